//! Standard error: messages, and the progress bar.

use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use indicatif::{ProgressBar, ProgressStyle};
use nix::poll::{PollFd, PollFlags, poll};

use super::Exit;
use crate::capture::{Notice, Progress};
use crate::report::words::printable;

/// The most messages that are kept while the dashboard has the screen.
const MAX_HELD: usize = 200;
/// How long a message waits for room on standard error.
const PATIENCE_MS: u16 = 2000;

/// One line, which stays one line whatever names it quotes.
pub(super) fn say(message: &str) {
    say_lines(&format!("flowmon: {}", printable(message)));
}

pub(super) fn say_lines(text: &str) {
    let text: String = text.lines().map(|line| printable(line) + "\n").collect();
    // A reader that has stalled must not stall the run, and is waited for only once.
    static IS_STALLED: AtomicBool = AtomicBool::new(false);
    let (mut out, patience) = (io::stderr(), if IS_STALLED.load(Relaxed) { 0 } else { PATIENCE_MS });
    let is_stalled = poll(&mut [PollFd::new(out.as_fd(), PollFlags::POLLOUT)], patience) == Ok(0);
    IS_STALLED.store(is_stalled, Relaxed);
    if !is_stalled {
        // With standard error gone there is nobody left to tell.
        let _ = out.write_all(text.as_bytes());
    }
}

/// All that a run has to say, and the exit code that follows from it.
#[derive(Default)]
pub(super) struct Console {
    pub exit: Exit,
    bar: Option<(ProgressBar, Progress)>,
    /// Messages for when the dashboard has closed.
    held: Option<Vec<String>>,
}

impl Console {
    /// Shows how far reading has come, if there is a person to see it.
    pub fn show_progress(&mut self, progress: Progress) {
        let Some(total) = progress.total.filter(|_| io::stderr().is_terminal()) else { return };
        let style = ProgressStyle::with_template("[{wide_bar}] {percent:>3}% of {total_bytes}, {eta} left");
        let style = style.unwrap_or_else(|_| ProgressStyle::default_bar()).progress_chars("=> ");
        self.bar = Some((ProgressBar::new(total).with_style(style), progress));
    }

    pub fn tick(&self) {
        if let Some((bar, progress)) = &self.bar {
            bar.set_position(progress.read());
        }
    }

    /// Keeps messages back until [`Self::release`].
    pub fn hold(&mut self) {
        self.held = Some(Vec::new());
    }

    /// Clears the progress bar, and says what was held back.
    pub fn release(&mut self) {
        self.bar.take().inspect(|(bar, _)| bar.finish_and_clear());
        self.held.take().into_iter().flatten().for_each(|message| say(&message));
    }

    pub fn tell(&mut self, message: &str, exit: Exit) {
        self.exit = self.exit.max(exit);
        match (&mut self.held, &self.bar) {
            (Some(held), _) => {
                held.drain(..held.len().saturating_sub(MAX_HELD - 1));
                held.push(message.into());
            }
            (None, Some((bar, _))) => bar.suspend(|| say(message)),
            (None, None) => say(message),
        }
    }
}

impl From<&Notice> for Exit {
    fn from(notice: &Notice) -> Self {
        match notice {
            Notice::Link(_) | Notice::Hint(_) => Self::Done,
            Notice::Unreadable(_) | Notice::Damaged(_) | Notice::Interrupted(_) => Self::Failed,
            Notice::BadFilter(_) => Self::Usage,
        }
    }
}
