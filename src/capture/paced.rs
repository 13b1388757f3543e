//! Plays a source at its recorded pace.

use std::time::{Duration, Instant};

use super::batch::Batch;
use super::source::{Drops, Notice, Source, Status};
use super::time::Timestamp;

/// The longest pause, so that a jump in the timestamps cannot stall the replay for years.
const MAX_GAP: Duration = Duration::from_secs(60);
/// Frames that fall due within this time go out together.
const TICK: Duration = Duration::from_millis(10);

pub(crate) struct Paced<S> {
    source: S,
    clock: ReplayClock,
    /// Frames read ahead, of which the first `played` have gone out.
    waiting: Batch,
    played: usize,
    status: Status,
    began: Option<Instant>,
    stopped: bool,
}

/// Turns packet times into times since the replay began.
struct ReplayClock {
    speed: f64,
    latest: Option<Timestamp>,
    due: Duration,
}

impl ReplayClock {
    /// When a frame at `time` is due. Asking again for the same frame gives the same answer.
    fn due(&mut self, time: Option<Timestamp>) -> Duration {
        let Some(time) = time else { return self.due };
        let latest = self.latest.get_or_insert(time);
        let gap = (time.since(*latest).as_secs_f64() / self.speed).min(MAX_GAP.as_secs_f64());
        self.due += Duration::from_secs_f64(gap);
        // A frame slightly out of order goes out at once. A long step back sets the clock.
        if time > *latest || latest.since(time) > MAX_GAP {
            *latest = time;
        }
        self.due
    }
}

impl<S> Paced<S> {
    /// `speed` is positive.
    pub fn new(source: S, speed: f64) -> Self {
        let clock = ReplayClock { speed, latest: None, due: Duration::ZERO };
        Self {
            source,
            clock,
            waiting: Batch::new(),
            played: 0,
            status: Status::More,
            began: None,
            stopped: false,
        }
    }
}

impl<S: Source> Source for Paced<S> {
    fn fill(&mut self, batch: &mut Batch, notices: &mut Vec<Notice>) -> Status {
        batch.truncate(0);
        if self.stopped && self.played < self.waiting.len() {
            notices.push(Notice::Interrupted("the replay was stopped before its end".into()));
            return Status::End;
        }
        if self.played == self.waiting.len() {
            self.status = self.source.fill(&mut self.waiting, notices);
            self.played = 0;
        }
        for &entry in &self.waiting.entries[self.played..] {
            if self.clock.due(entry.trusted_time()) > self.began.get_or_insert_with(Instant::now).elapsed() {
                std::thread::sleep(TICK);
                return Status::More;
            }
            batch.push_entry(entry, &self.waiting);
            self.played += 1;
        }
        self.status
    }

    fn stop(&mut self) {
        self.stopped = true;
        self.source.stop();
    }

    fn take_drops(&mut self, last: bool) -> Drops {
        self.source.take_drops(last)
    }

    fn reports_drops(&self) -> bool {
        self.source.reports_drops()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn jumps_in_time_neither_stall_nor_rush_a_replay() {
        let mut clock = ReplayClock { speed: 2.0, latest: None, due: Duration::ZERO };
        let seconds = [1000, 1004, 1004, 1002, 1006, 2_000_000_000, 10, 12];
        let due = seconds.map(|s| clock.due(Some(Timestamp::from_nanos(s * 1_000_000_000))).as_secs());
        assert_eq!(due, [0, 2, 2, 2, 3, 63, 63, 64]);
    }
}
