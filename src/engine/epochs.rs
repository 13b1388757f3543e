//! The epochs of a file, by packet time, so that rates and alerts are the same at any speed.
//!
//! A packet that is out of order counts in the epoch under way. One that jumps in time starts an
//! epoch whose time the next packet decides, so a lone outlier moves no clock.

use std::ops::Range;
use std::time::Duration;

use super::step::Step;
use crate::capture::Timestamp;
use crate::summary::Span;

pub(crate) const EPOCH: Duration = Duration::from_millis(500);
/// A packet this far past the epoch's end, or this far before its start, has jumped.
const JUMP_AHEAD: Duration = Duration::from_millis(100);
const JUMP_BACK: Duration = Duration::from_secs(10);

fn epoch_at(time: Timestamp) -> Span {
    let start = i128::from(time.nanos()) - i128::from(time.nanos()).rem_euclid(EPOCH.as_nanos() as i128);
    Span { start: Timestamp::saturating(start), end: Timestamp::saturating(start).plus(EPOCH) }
}

#[derive(Default)]
pub(super) struct PacketEpochs {
    current: Option<Span>,
    /// The time of a packet that jumped, and is alone in the epoch under way.
    jump: Option<Timestamp>,
    /// The packet time at which the source fell silent.
    silent_since: Option<Timestamp>,
}

impl PacketEpochs {
    /// Takes the time of the next packet.
    pub fn enter(&mut self, time: Timestamp, steps: &mut Vec<Step>) {
        // Silence may have carried the clock past packets that were only held up.
        if self
            .silent_since
            .take()
            .is_some_and(|since| self.current.is_some_and(|epoch| since < epoch.start && time < epoch.start))
        {
            self.current = Some(epoch_at(time));
        }
        if let Some(jump) = self.jump.take() {
            match self.current {
                Some(before) if time.distance(before.end) < time.distance(jump) => {}
                Some(_) => self.current = Some(epoch_at(jump)),
                None => self.current = Some(epoch_at(jump.min(time))),
            }
        }
        let Some(current) = self.current else {
            self.jump = Some(time);
            return;
        };
        if time >= current.end.plus(JUMP_AHEAD) || time.plus(JUMP_BACK) < current.start {
            steps.push(Step::EndEpoch(current));
            self.jump = Some(time);
        } else if time >= current.end {
            steps.push(Step::EndEpoch(current));
            self.current = Some(epoch_at(time));
        }
    }

    /// The times at which the next packet would change nothing.
    pub fn uneventful(&self) -> Option<Range<Timestamp>> {
        self.current.filter(|_| self.jump.is_none()).map(|epoch| epoch.start..epoch.end)
    }

    /// Lets the clock run on through a `silence`, so that rates fall and alerts end.
    pub fn idle(&mut self, silence: Duration, steps: &mut Vec<Step>) {
        let Some(current) = self.settle() else { return };
        let now = self.silent_since.get_or_insert(current.start).plus(silence);
        if now >= current.end {
            steps.push(Step::EndEpoch(current));
            self.current = Some(epoch_at(now));
        }
    }

    pub fn finish(&mut self, steps: &mut Vec<Step>) {
        steps.extend(self.settle().map(Step::EndEpoch));
    }

    /// Believes a jump that no packet has followed, and gives the epoch under way.
    fn settle(&mut self) -> Option<Span> {
        self.current = self.jump.take().map(epoch_at).or(self.current);
        self.current
    }
}
