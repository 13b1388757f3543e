//! Which interval a packet belongs to, and when an interval is over. Time is always an argument.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use crate::capture::Timestamp;
use crate::summary::Span;

/// How long after its end an interval of a file still takes packets that are out of order.
const LATENESS: Duration = Duration::from_secs(2);
/// The most intervals of a file that are open at once. Each takes a summary on each thread.
const MAX_OPEN: usize = 4;

/// What a summary is being counted for: an interval of packet time, or whatever arrives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Slot(pub Option<Span>);

impl Slot {
    pub const UNTIMED: Self = Self(None);
}

/// The interval around `time`. Intervals begin at whole multiples of their length since 1970.
fn interval_at(time: Timestamp, length: Duration) -> Span {
    let (time, length) = (i128::from(time.nanos()), length.as_nanos() as i128);
    let start = time - time.rem_euclid(length);
    Span { start: Timestamp::saturating(start), end: Timestamp::saturating(start + length) }
}

/// One thing to do with a batch.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Step {
    Count(Slot, Range<usize>),
    Close(Slot),
}

/// The intervals of a file, by packet time. Only intervals with packets ever open.
pub(super) struct PacketIntervals {
    length: Duration,
    /// In the order of their opening, each with the packet time at which it closes.
    open: VecDeque<(Slot, Timestamp)>,
    /// The previous packet's slot, which a packet without a time shares.
    current: Slot,
    latest: Timestamp,
}

impl PacketIntervals {
    pub fn new(length: Duration) -> Self {
        Self {
            length,
            open: VecDeque::new(),
            current: Slot::UNTIMED,
            latest: Timestamp::from_nanos(i64::MIN),
        }
    }

    /// Adds the steps that count packets with these `times`.
    pub fn plan(&mut self, times: impl Iterator<Item = Option<Timestamp>>, steps: &mut Vec<Step>) {
        // Packets within these times change nothing, and only lengthen the last step.
        let mut uneventful = None::<Range<Timestamp>>;
        for (at, time) in times.enumerate() {
            self.latest = self.latest.max(time.unwrap_or(self.latest));
            if let (Some(times), Some(Step::Count(_, frames))) = (&uneventful, steps.last_mut())
                && time.is_none_or(|time| times.contains(&time))
            {
                frames.end += 1;
                continue;
            }
            self.enter(time, steps);
            steps.push(Step::Count(self.current, at..at + 1));
            let next_closing = self.open.iter().map(|&(_, closes)| closes).min().unwrap_or(self.latest);
            let Span { start, end } = self.current.0.unwrap_or(Span { start: self.latest, end: self.latest });
            uneventful = Some(start..end.min(next_closing));
        }
    }

    fn enter(&mut self, time: Option<Timestamp>, steps: &mut Vec<Step>) {
        if let Some(time) = time {
            self.current = Slot(Some(interval_at(time, self.length)));
        }
        self.open.retain(|&(slot, closes)| {
            let stays = closes > self.latest || slot == self.current;
            steps.extend((!stays).then_some(Step::Close(slot)));
            stays
        });
        if self.open.iter().all(|&(slot, _)| slot != self.current) {
            if self.open.len() == MAX_OPEN {
                steps.extend(self.open.pop_front().map(|(slot, _)| Step::Close(slot)));
            }
            let end = self.current.0.map_or(self.latest, |span| span.end.max(self.latest));
            self.open.push_back((self.current, end.plus(LATENESS.min(self.length))));
        }
    }

    /// Adds the steps that close all that is still open.
    pub fn finish(&mut self, steps: &mut Vec<Step>) {
        self.open.make_contiguous().sort_by_key(|(slot, _)| slot.0.map(|span| span.start));
        steps.extend(self.open.drain(..).map(|(slot, _)| Step::Close(slot)));
    }
}

/// The intervals of a live capture, which end on round times of the wall clock.
pub(super) struct ClockIntervals {
    length: Duration,
    current: Span,
    /// The time of the last look, by the steady clock.
    looked: Duration,
}

impl ClockIntervals {
    pub fn new(length: Duration, wall: Timestamp) -> Self {
        Self { length, current: interval_at(wall, length), looked: Duration::ZERO }
    }

    pub fn current(&self) -> Span {
        self.current
    }

    /// The interval that is over, if `wall` has left it in either direction.
    ///
    /// A step of the clock, or a suspend, makes no flood of empty intervals. If time really passed
    /// unwatched, the report is as long as the time for which it has packets.
    pub fn advance(&mut self, wall: Timestamp, steady: Duration) -> Option<Span> {
        let passed = steady.saturating_sub(std::mem::replace(&mut self.looked, steady));
        let next = interval_at(wall, self.length);
        let over = std::mem::replace(&mut self.current, next);
        let really_passed = next.start > over.end && next.start.since(over.end) <= passed;
        (over != next).then_some(Span { end: if really_passed { next.start } else { over.end }, ..over })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: i64) -> Timestamp {
        Timestamp::from_nanos(seconds * 1_000_000_000)
    }

    fn span(start: i64, end: i64) -> Span {
        Span { start: at(start), end: at(end) }
    }

    /// The start and the packets of each report, for ten-second intervals.
    fn reports(seconds: &[i64], batch: usize) -> Vec<(i64, usize)> {
        let (mut intervals, mut steps) = (PacketIntervals::new(Duration::from_secs(10)), Vec::new());
        seconds
            .chunks(batch)
            .for_each(|times| intervals.plan(times.iter().map(|&s| Some(at(s))), &mut steps));
        intervals.finish(&mut steps);
        let (mut open, mut reports) = (std::collections::HashMap::new(), Vec::new());
        let start = |slot: Slot| slot.0.unwrap().start.nanos() / 1_000_000_000;
        for step in steps {
            match step {
                Step::Count(slot, frames) => *open.entry(start(slot)).or_default() += frames.len(),
                Step::Close(slot) => reports.push((start(slot), open.remove(&start(slot)).unwrap())),
            }
            assert!(open.len() <= MAX_OPEN);
        }
        reports
    }

    #[test]
    fn packets_count_in_their_own_interval() {
        for batch in [1, 3, 100] {
            assert_eq!(reports(&[1, 11, 9, 12, 5000], batch), [(0, 2), (10, 2), (5000, 1)]);
            assert_eq!(
                reports(&[1, 12, 9, 13, 8], batch),
                [(0, 1), (0, 2), (10, 2)],
                "late: a further report"
            );
            assert_eq!(
                reports(&[-1, 50, 40, 30, 20, 10], batch),
                [(-10, 1), (50, 1), (10, 1), (20, 1), (30, 1), (40, 1)]
            );
        }
    }

    #[test]
    fn clock_steps_close_one_interval_and_stalls_lengthen_it() {
        let mut clock = ClockIntervals::new(Duration::from_secs(10), at(103));
        let mut look = |wall, steady| clock.advance(at(wall), Duration::from_secs(steady));
        assert_eq!(look(109, 6), None);
        assert_eq!(look(110, 7), Some(span(100, 110)));
        assert_eq!(look(90_005, 8), Some(span(110, 120)), "a suspend, or a step forwards");
        assert_eq!(look(55, 9), Some(span(90_000, 90_010)), "a step backwards");
        assert_eq!(look(87, 41), Some(span(50, 80)), "stopped for 32 seconds");
    }
}
