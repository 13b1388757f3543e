//! `--save`: every count is stored exactly once, and what was stored before is never lost.
//!
//! Counts wait in memory under the name of their file until they are [stored](store::store). Those
//! for one file merge while they wait, so a full disk can be sat out for as long as it takes.

mod store;
mod target;
#[cfg(test)]
mod tests;

use std::collections::{HashSet, VecDeque};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

pub(crate) use target::Target;

use super::queue::{Policy, Queue};
use super::sink::{Message, Messenger, Severity, Sink};
use super::words::{self, plural};
use crate::engine::{Control, Snapshot};
use crate::summary::Archive;
use store::{Mode, Obstacle, Stored};
use target::SaveError;

/// The most bytes of summaries that wait for a failure to pass. One file's may always wait.
const MAX_WAITING: usize = 32 << 20;
/// The bytes of intervals that may wait for their turn to be written.
const QUEUE_BYTES: usize = 16 << 20;
/// How long a live interval waits for room in that queue.
const LIVE_ROOM_TIMEOUT: Duration = Duration::from_secs(10);
const RETRY_INTERVAL: Duration = Duration::from_millis(250);
/// How long storing is tried again once the run is over.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);
/// How long a disk that does not answer can put off a requested stop.
const STOP_TIMEOUT: Duration = Duration::from_secs(60);

pub(crate) struct Setup {
    pub target: Target,
    pub is_live: bool,
    /// Whether files from before this run are added to. Each message must then have new counts.
    pub adds: bool,
    /// The files whose summaries are part of this run's counts.
    pub inputs: Vec<FileVersion>,
}

/// A file as it was at one time.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct FileVersion {
    path: PathBuf,
    /// Saving makes a new file, whose inode may be one that was just freed.
    stamp: (u64, i64, i64),
}

impl FileVersion {
    pub fn of(path: &Path) -> Option<Self> {
        let metadata = path.metadata().ok()?;
        Some(Self {
            path: path.canonicalize().ok()?,
            stamp: (metadata.ino(), metadata.mtime(), metadata.mtime_nsec()),
        })
    }
}

struct Waiting {
    path: PathBuf,
    counts: Archive,
}

struct Saver {
    setup: Setup,
    waiting: VecDeque<Waiting>,
    /// The dated files that this run has written. Needed only while it replaces others.
    written: HashSet<PathBuf>,
    /// The last failure, until it has passed. Only the first of a series is announced.
    failure: Option<SaveError>,
    /// The intervals that found no room to wait in.
    lost: u64,
    /// The last file that took counts which were meant for another. Each is announced once.
    substitute: Option<PathBuf>,
    control: Control,
    messenger: Messenger,
}

pub(crate) fn spawn(setup: Setup, control: &Control, messenger: &Messenger) -> io::Result<Box<dyn Sink>> {
    let policy = Policy {
        thread: "save",
        capacity: QUEUE_BYTES,
        room_timeout: setup.is_live.then_some(LIVE_ROOM_TIMEOUT),
        stop_timeout: STOP_TIMEOUT,
        close_is_stop: false,
        when_full: "the disk does not keep up with --save, so intervals are being lost",
        describe_loss: |lost, error| match (lost, error) {
            (0, None) => None,
            (0, Some(_)) => Some("the last counts may not be saved: the disk does not answer".into()),
            _ => Some(format!("lost {} for --save: the disk did not keep up", plural(lost, "interval"))),
        },
    };
    Queue::spawn(Saver::new(setup, control, messenger), policy, control, messenger)
}

impl Saver {
    fn new(setup: Setup, control: &Control, messenger: &Messenger) -> Self {
        Self {
            setup,
            waiting: VecDeque::new(),
            written: HashSet::new(),
            failure: None,
            lost: 0,
            substitute: None,
            control: control.clone(),
            messenger: messenger.clone(),
        }
    }

    /// Puts a snapshot among the counts that wait.
    fn take(&mut self, path: PathBuf, snapshot: &Snapshot) {
        let is_cumulative = !self.setup.adds && !self.setup.target.is_dated();
        if is_cumulative {
            self.waiting.clear();
        }
        if !self.waiting.iter().any(|waiting| waiting.path == path) {
            if !self.make_room() {
                return self.lose_interval();
            }
            self.waiting.push_back(Waiting { path: path.clone(), counts: Archive::default() });
        }
        if let Some(waiting) = self.waiting.iter_mut().find(|waiting| waiting.path == path) {
            snapshot.add_to(&mut waiting.counts);
        }
    }

    fn is_full(&self) -> bool {
        self.waiting.iter().map(|waiting| waiting.counts.memory()).sum::<usize>() >= MAX_WAITING
    }

    /// Says whether a further file's counts may wait. Files and pipes wait here until they may.
    fn make_room(&mut self) -> bool {
        if self.is_full() {
            self.flush();
        }
        if self.setup.is_live {
            return !self.is_full();
        }
        // After a stop only the few open intervals are still to come.
        while self.is_full() && !self.control.is_stopped() {
            thread::sleep(RETRY_INTERVAL);
            self.flush();
        }
        true
    }

    fn lose_interval(&mut self) {
        if self.lost == 0 {
            let limit = words::memory(MAX_WAITING as u64);
            (self.messenger)(
                Severity::Failure,
                &format!("{limit} of summaries wait to be saved, so further intervals are being lost"),
            );
        }
        self.lost += 1;
    }

    fn mode_for(&self, path: &Path) -> Mode {
        let now = FileVersion::of(path);
        let input =
            self.setup.inputs.iter().find(|input| now.as_ref().is_some_and(|now| now.path == input.path));
        match input {
            _ if self.written.contains(path) => Mode::Add,
            // Its counts are among the new ones, so adding to it or keeping it would count them twice.
            Some(input) if Some(input) == now.as_ref() => Mode::Overwrite,
            // Another run has stored something there since it was read.
            Some(_) if self.setup.adds || self.setup.target.is_dated() => Mode::Replace,
            _ if self.setup.adds && self.setup.is_live => Mode::AddLive,
            _ if self.setup.adds => Mode::Add,
            _ if self.setup.target.is_dated() => Mode::Replace,
            _ => Mode::Overwrite,
        }
    }

    fn announce(&mut self, meant: &Path, Stored { path, obstacle, kept }: Stored) {
        if let Some(kept) = kept {
            let advice = if self.setup.adds {
                "It was changed while this run read it"
            } else {
                "--append adds to a summary instead"
            };
            (self.messenger)(
                Severity::Remark,
                &format!("replaced {}, and kept the old one as {}. {advice}", path.display(), kept.display()),
            );
        }
        let Some(obstacle) = obstacle.filter(|_| self.substitute.as_ref() != Some(&path)) else { return };
        let (severity, cause) = match obstacle {
            Obstacle::OtherKey(key) => (Severity::Remark, format!("it was counted with '{key}'")),
            Obstacle::Unreadable(cause) => (Severity::Failure, cause),
        };
        (self.messenger)(
            severity,
            &format!(
                "{}: {cause}, so it is not overwritten, and the new counts go to {}",
                meant.display(),
                path.display()
            ),
        );
        self.substitute = Some(path);
    }
}

impl Sink for Saver {
    fn write(&mut self, message: &Message) -> io::Result<()> {
        let (Message::Counts(snapshot) | Message::Progress(snapshot)) = message else { return Ok(()) };
        let path = self.setup.target.path_at(snapshot.span.map(|span| span.start))?;
        // A run that has counted nothing, and has failed or may yet fail, replaces nothing.
        let may_fail = snapshot.totals.incomplete || matches!(message, Message::Progress(_));
        if snapshot.totals.is_empty() && may_fail && !self.setup.adds && path.exists() {
            return Ok(());
        }
        self.take(path, snapshot);
        // Live intervals may gather while the disk is busy. A file's must merge alike on every run.
        if !self.setup.is_live {
            self.flush();
        }
        Ok(())
    }

    fn flush(&mut self) {
        let earlier_failure = self.failure.take();
        for Waiting { path, counts } in std::mem::take(&mut self.waiting) {
            match store::store(&path, &counts, self.mode_for(&path)) {
                Ok(stored) => {
                    self.announce(&path, stored);
                    if self.setup.target.is_dated() && !self.setup.adds {
                        self.written.insert(path);
                    }
                }
                Err(cause) => {
                    self.failure.get_or_insert(SaveError { path: path.clone(), cause });
                    self.waiting.push_back(Waiting { path, counts });
                }
            }
        }
        match (earlier_failure, &self.failure) {
            (None, Some(failure)) => (self.messenger)(
                Severity::Remark,
                &format!("{failure}; the counts wait, and it is tried again"),
            ),
            (Some(failure), None) => {
                (self.messenger)(Severity::Remark, &format!("saved to {} after all", failure.path.display()))
            }
            _ => {}
        }
    }

    fn close(&mut self) {
        let began = Instant::now();
        self.flush();
        while !self.waiting.is_empty() && began.elapsed() < CLOSE_TIMEOUT {
            thread::sleep(RETRY_INTERVAL);
            self.flush();
        }
        if let Some(failure) = &self.failure {
            let parts = self.waiting.iter().flat_map(|waiting| waiting.counts.parts());
            let packets = parts.map(|part| part.totals().packets).fold(0, u64::saturating_add);
            (self.messenger)(
                Severity::Failure,
                &format!("{failure}. The counts of {} are not saved", plural(packets, "packet")),
            );
        }
        if self.lost > 0 {
            (self.messenger)(
                Severity::Failure,
                &format!("lost {} for --save", plural(self.lost, "interval")),
            );
        }
    }
}
