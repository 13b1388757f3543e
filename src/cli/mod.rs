//! The command: from flags to a run, and from its errors to an exit code.

mod args;
mod console;
mod exports;
mod generate;
mod habits;
mod labels;
mod outputs;
mod printer;
mod session;
mod settings;
mod sources;
mod suggest;
mod values;

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::Parser;

use crate::capture::live;
use crate::report::words::printable;
use args::Args;

/// How a run ended. The worst of all that happened decides the exit code.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Exit {
    #[default]
    Done = 0,
    /// An input or an output failed.
    Failed = 1,
    /// The command line was wrong.
    Usage = 2,
}

/// An error that ends in [`Exit::Usage`].
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Usage(String);

fn usage(message: impl Display) -> anyhow::Error {
    Usage(message.to_string()).into()
}

/// Runs the command with the process's arguments.
pub fn main() -> ExitCode {
    keep_large_blocks_off_the_heap();
    let result = match Args::try_parse() {
        Ok(args) => run(&args),
        Err(error) if error.use_stderr() => {
            console::say_lines(&error.render().to_string());
            Ok(Exit::Usage)
        }
        Err(help) => to_stdout(|_| help.print()),
    };
    let exit = result.unwrap_or_else(|error| {
        console::say(&format!("{error:#}"));
        if error.is::<Usage>() { Exit::Usage } else { Exit::Failed }
    });
    ExitCode::from(exit as u8)
}

/// Views copy summaries twice a second. By default glibc soon serves such blocks from each
/// thread's heap, which they fragment until the process has twice its size.
fn keep_large_blocks_off_the_heap() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: this only sets a number in the allocator, before any other thread exists.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 200 << 10);
    }
}

fn run(args: &Args) -> Result<Exit> {
    args.refuse_stray_words()?;
    if let Some(what) = args.generate {
        to_stdout(|out| generate::write(what, out))
    } else if args.list_interfaces {
        list_interfaces()
    } else if args.suggest_layout {
        suggest::run(args)
    } else {
        session::run(args)
    }
}

/// Writes to standard output. A reader that has gone, such as `head`, is no error.
fn to_stdout(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<Exit> {
    let mut out = io::stdout();
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(error).context("cannot write to standard output")
        }
        _ => Ok(Exit::Done),
    }
}

fn list_interfaces() -> Result<Exit> {
    let interfaces = live::list_interfaces().context("cannot list the interfaces")?;
    let width = interfaces.iter().map(|interface| interface.name.len()).max().unwrap_or(0);
    to_stdout(|out| {
        interfaces.iter().try_for_each(|interface| {
            let default = if interface.is_default { " (default)" } else { "" };
            let line =
                format!("{:width$}  {:10}  {}{default}", interface.name, interface.state, interface.detail);
            writeln!(out, "{}", printable(line.trim_end()))
        })
    })
}
