//! One thread's share of every interface, as a source of batches.

use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use crossbeam_channel::{Receiver, Sender};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::handle::{BLOCK_GRACE, Handle};
use crate::capture::batch::Batch;
use crate::capture::source::{Drops, Notice, READ_TIMEOUT, Source, Status};

/// The most packets from one handle in one batch, so that a flood cannot starve another interface.
const SHARE: usize = 1024;

pub(super) enum Message {
    /// A handle to read, for as long as its group's flag is set.
    Open(Handle, Arc<AtomicBool>),
    Notice(String),
}

pub(super) struct Tap {
    messages: Receiver<Message>,
    feeds: Vec<Feed>,
    drops: Drops,
    drops_asked: Instant,
    stopped: bool,
}

struct Feed {
    handle: Handle,
    /// Cleared by whoever finds the group's interface gone or replaced.
    alive: Arc<AtomicBool>,
    closing: Option<Closing>,
}

/// A handle is read until its last block has surely arrived, so that closing it loses nothing.
struct Closing {
    since: Instant,
    muted: bool,
}

impl Feed {
    /// Reads a share of packets. False once there will be no more.
    fn read(&mut self, batch: &mut Batch, stopped: bool) -> bool {
        if self.closing.is_none() && (stopped || !self.alive.load(Ordering::Relaxed)) {
            self.closing = Some(Closing { muted: self.handle.mute(), since: Instant::now() });
        }
        let due = self.closing.as_ref().filter(|closing| closing.since.elapsed() > BLOCK_GRACE);
        let before = batch.len();
        if !self.handle.read(batch, SHARE) {
            self.alive.store(false, Ordering::Relaxed);
        }
        due.is_none_or(|closing| closing.muted && batch.len() > before)
    }
}

impl Tap {
    pub fn new() -> (Sender<Message>, Self) {
        let (sender, messages) = crossbeam_channel::unbounded();
        (
            sender,
            Self {
                messages,
                feeds: Vec::new(),
                drops: Drops::default(),
                drops_asked: Instant::now(),
                stopped: false,
            },
        )
    }

    /// Sleeps until a block of packets is ready. libpcap's own timeout would not wake an idle capture.
    fn wait(&self) {
        // A broken descriptor is always ready, so those that are closing are only looked at now and then.
        let open = self.feeds.iter().filter(|feed| feed.closing.is_none());
        let mut descriptors: Vec<_> =
            open.map(|feed| PollFd::new(feed.handle.as_fd(), PollFlags::POLLIN)).collect();
        let timeout = if descriptors.len() < self.feeds.len() { BLOCK_GRACE / 8 } else { READ_TIMEOUT };
        // An interrupted wait is only a short one.
        let _ = poll(&mut descriptors, PollTimeout::try_from(timeout).unwrap_or(PollTimeout::ZERO));
    }
}

impl Source for Tap {
    fn fill(&mut self, batch: &mut Batch, notices: &mut Vec<Notice>) -> Status {
        for message in self.messages.try_iter() {
            match message {
                Message::Open(handle, alive) => self.feeds.push(Feed { handle, alive, closing: None }),
                Message::Notice(text) => notices.push(Notice::Link(text)),
            }
        }
        let ask_drops = self.drops_asked.elapsed() >= READ_TIMEOUT;
        if ask_drops {
            self.drops_asked = Instant::now();
        }
        batch.truncate(0);
        self.feeds.retain_mut(|feed| {
            let open = feed.read(batch, self.stopped);
            if ask_drops || !open {
                self.drops.add(feed.handle.take_drops());
            }
            open
        });
        if self.stopped && self.feeds.is_empty() {
            return Status::End;
        }
        if batch.is_empty() {
            self.wait();
            return Status::More;
        }
        Status::TurnOver
    }

    fn stop(&mut self) {
        self.stopped = true;
    }

    fn take_drops(&mut self, last: bool) -> Drops {
        if last {
            self.feeds.iter_mut().for_each(|feed| self.drops.add(feed.handle.take_drops()));
        }
        std::mem::take(&mut self.drops)
    }
}
