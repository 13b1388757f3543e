//! Standard error, with its messages and the progress bar; and plain text on standard output.

use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressStyle};
use nix::poll::{PollFd, PollFlags, poll};

use super::error::Exit;
use crate::capture::Progress;
use crate::report::words::printable;
use crate::report::{Messenger, Severity};
use crate::tui::Notifier;

/// The most messages that are kept while the dashboard has the screen.
const MAX_HELD: usize = 200;
/// How long a message waits for room on standard error.
const WRITE_TIMEOUT_MS: u16 = 2000;

/// One line, which stays one line whatever names it quotes.
pub(super) fn say(message: &str) {
    say_lines(&format!("flowmon: {}", printable(message)));
}

pub(super) fn say_lines(text: &str) {
    let text: String = text.lines().map(|line| printable(line) + "\n").collect();
    // A reader that has stalled must not stall the run, and is waited for only once.
    static IS_STALLED: AtomicBool = AtomicBool::new(false);
    let timeout = if IS_STALLED.load(Relaxed) { 0 } else { WRITE_TIMEOUT_MS };
    let mut out = io::stderr();
    let is_stalled = poll(&mut [PollFd::new(out.as_fd(), PollFlags::POLLOUT)], timeout) == Ok(0);
    IS_STALLED.store(is_stalled, Relaxed);
    if !is_stalled {
        // With standard error gone there is nobody left to tell.
        let _ = out.write_all(text.as_bytes());
    }
}

/// Writes to standard output. A reader that has gone, such as `head`, is no error.
pub(super) fn to_stdout(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<Exit> {
    let mut out = io::stdout();
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(error).context("cannot write to standard output")
        }
        _ => Ok(Exit::Done),
    }
}

/// All that a run has to say, from any thread, and the exit code that follows from it.
#[derive(Clone, Default)]
pub(super) struct Console(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    exit: Exit,
    bar: Option<(ProgressBar, Progress)>,
    /// The dashboard that has the screen, and the messages for when it has closed.
    dashboard: Option<(Notifier, Vec<String>)>,
}

impl Console {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn exit(&self) -> Exit {
        self.lock().exit
    }

    /// Shows how far reading has come, if there is a person to see it.
    pub fn show_progress(&self, progress: Progress) {
        let Some(total) = progress.total.filter(|_| io::stderr().is_terminal()) else { return };
        let style = ProgressStyle::with_template("[{wide_bar}] {percent:>3}% of {total_bytes}, {eta} left");
        let style = style.unwrap_or_else(|_| ProgressStyle::default_bar()).progress_chars("=> ");
        self.lock().bar = Some((ProgressBar::new(total).with_style(style), progress));
    }

    pub fn tick(&self) {
        if let Some((bar, progress)) = &self.lock().bar {
            bar.set_position(progress.read());
        }
    }

    /// Shows messages on the dashboard, and keeps them back until [`Self::release`].
    pub fn hold(&self, dashboard: Notifier) {
        self.lock().dashboard = Some((dashboard, Vec::new()));
    }

    /// Clears the progress bar, and says what was held back.
    pub fn release(&self) {
        let mut state = self.lock();
        if let Some((bar, _)) = state.bar.take() {
            bar.finish_and_clear();
        }
        if let Some((_, held)) = state.dashboard.take() {
            held.iter().for_each(|message| say(message));
        }
    }

    pub fn tell(&self, message: &str, exit: Exit) {
        let mut state = self.lock();
        state.exit = state.exit.max(exit);
        if let Some((dashboard, _)) = &state.dashboard {
            dashboard.notify(message);
        }
        state.log(message);
    }

    /// For news that the dashboard shows in a way of its own.
    pub fn log(&self, message: &str) {
        self.lock().log(message);
    }

    pub fn messenger(&self) -> Messenger {
        let console = self.clone();
        Arc::new(move |severity, message| {
            console.tell(message, if severity == Severity::Failure { Exit::Failed } else { Exit::Done });
        })
    }
}

impl State {
    fn log(&mut self, message: &str) {
        match (&mut self.dashboard, &self.bar) {
            (Some((_, held)), _) => {
                held.drain(..held.len().saturating_sub(MAX_HELD - 1));
                held.push(message.into());
            }
            (None, Some((bar, _))) => bar.suspend(|| say(message)),
            (None, None) => say(message),
        }
    }
}
