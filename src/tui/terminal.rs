//! The terminal: taking it over, reading its keys, and always giving it back as it was.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Stdout};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use crossbeam_channel::Receiver;
use crossterm::event::{self, Event};
use crossterm::terminal::{self, Clear, ClearType, EnterAlternateScreen, LeaveAlternateScreen};
use crossterm::{cursor, execute};
use nix::sys::signal::{self, Signal};
use nix::sys::termios::{self, LocalFlags};
use nix::unistd;
use ratatui::backend::CrosstermBackend;
use ratatui::{Frame, Terminal};
use signal_hook::consts::{SIGCONT, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP};
use signal_hook::iterator::Signals;

/// Whether the terminal is ours, and so has to be restored. The panic hook needs to know.
static TAKEN: AtomicBool = AtomicBool::new(false);

/// Whether there is a capable terminal to draw on, and one to take keys from.
pub(crate) fn is_possible() -> bool {
    let has_keys = || io::stdin().is_terminal() || File::open("/dev/tty").is_ok();
    io::stdout().is_terminal() && std::env::var_os("TERM").is_none_or(|name| name != "dumb") && has_keys()
}

/// Whether another program, such as ssh at the other end of a pipe, has turned the echo off.
pub(crate) fn is_asking_for_a_password() -> bool {
    let modes = termios::tcgetattr(io::stdout()).map(|terminal| terminal.local_flags);
    modes.is_ok_and(|modes| modes.contains(LocalFlags::ICANON) && !modes.contains(LocalFlags::ECHO))
}

pub(super) enum Input {
    Terminal(Event),
    Suspend,
    Resumed,
    /// A signal to end, or a terminal that has gone.
    End,
}

pub(super) struct Screen {
    terminal: Terminal<CrosstermBackend<BufWriter<Stdout>>>,
    failed: bool,
}

impl Screen {
    pub fn open() -> io::Result<(Self, Receiver<Input>)> {
        let earlier_hook = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            restore();
            earlier_hook(panic);
        }));
        let mut signals = Signals::new([SIGTSTP, SIGCONT, SIGINT, SIGTERM, SIGHUP, SIGQUIT])?;
        let backend = CrosstermBackend::new(BufWriter::with_capacity(64 << 10, io::stdout()));
        let mut screen = Self { terminal: Terminal::new(backend)?, failed: false };
        screen.take_over()?;

        // Both threads block for good, and end with the process.
        let (from_signals, inputs) = crossbeam_channel::bounded(256);
        let from_keys = from_signals.clone();
        thread::Builder::new().name("signals".into()).spawn(move || {
            let input = |signal| match signal {
                SIGTSTP => Input::Suspend,
                SIGCONT => Input::Resumed,
                _ => Input::End,
            };
            signals.forever().try_for_each(|signal| from_signals.send(input(signal)).ok())
        })?;
        // Keys come from the controlling terminal if standard input is a pipe of packets.
        thread::Builder::new().name("keys".into()).spawn(move || {
            while let Ok(event) = event::read() {
                from_keys.send(Input::Terminal(event)).ok()?;
            }
            from_keys.send(Input::End).ok()
        })?;
        Ok((screen, inputs))
    }

    /// Enters raw mode and the alternate screen, and forgets what was drawn.
    pub fn take_over(&mut self) -> io::Result<()> {
        // After a stop that could not be caught, the shell has put its own modes back.
        terminal::disable_raw_mode()?;
        terminal::enable_raw_mode()?;
        if !TAKEN.swap(true, Ordering::Relaxed) {
            execute!(io::stdout(), EnterAlternateScreen)?;
        }
        execute!(io::stdout(), Clear(ClearType::All))?;
        self.terminal.swap_buffers();
        Ok(())
    }

    pub fn draw(&mut self, draw: impl FnOnce(&mut Frame<'_>)) -> io::Result<()> {
        // After another thread's panic, its message is on the screen.
        if !TAKEN.load(Ordering::Relaxed) {
            return Ok(());
        }
        self.terminal.draw(draw).map(drop).inspect_err(|_| self.failed = true)
    }

    pub fn has_failed(&self) -> bool {
        self.failed
    }

    /// Gives the terminal back until the shell resumes the process.
    pub fn suspend(&mut self) -> io::Result<()> {
        restore();
        signal::raise(Signal::SIGSTOP)?;
        self.take_over()
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        // Left hidden, ratatui would try again and panic if the terminal has gone.
        let _ = self.terminal.show_cursor();
        restore();
    }
}

/// Does what Ctrl-Z does outside raw mode: it stops the whole pipeline.
pub(super) fn request_suspend() {
    let is_foreground = unistd::tcgetpgrp(io::stdout()) == Ok(unistd::getpgrp());
    let _ = if is_foreground {
        signal::killpg(unistd::getpgrp(), Signal::SIGTSTP)
    } else {
        signal::raise(Signal::SIGTSTP)
    };
}

/// Errors are ignored, as they mean that there is no terminal left to restore.
fn restore() {
    if TAKEN.swap(false, Ordering::Relaxed) {
        let _ = execute!(io::stdout(), LeaveAlternateScreen, cursor::Show);
        let _ = terminal::disable_raw_mode();
    }
}
