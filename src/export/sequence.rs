//! Losses, from the sequence numbers of one stream, modulo 2^32.
//!
//! A gap stays open for a while, since its datagrams may only be late. Neither reordering nor a
//! restart is reported as a loss.

use super::SECOND;

/// How long a gap waits for late datagrams.
const REORDER_TIME: u64 = 2 * SECOND as u64;
/// With more open gaps than this, the oldest is a loss at once.
const MAX_OPEN_GAPS: usize = 8;
/// A longer step forward is a new numbering, and no loss.
const MAX_GAP: u32 = 1 << 24;
/// So is a longer step back.
const MAX_LATENESS: u32 = 1 << 16;
/// And so are this many datagrams in a row that are behind and fill no gap.
const MAX_STRAYS: u8 = 3;
/// An uptime that falls back has only wrapped if that takes fewer milliseconds than this.
const MAX_WRAP_STEP: u32 = 600_000;

/// A datagram's or a sample's place in its stream.
#[derive(Clone, Copy, Debug)]
pub(super) struct Position {
    pub number: u32,
    /// How many numbers it takes up. That is unknown for IPFIX with a set that could not be read.
    pub count: Option<u32>,
    /// The exporter's, in milliseconds. IPFIX has none.
    pub uptime: Option<u32>,
    /// The sender's. Another port is another process, with numbers of its own.
    pub port: u16,
}

/// Whether a datagram's number includes its own records. The standards say no, and softflowd's
/// IPFIX says yes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Numbering {
    Before,
    After,
    Unknown,
}

#[derive(Debug)]
pub(super) struct Sequence {
    latest: Position,
    numbering: Numbering,
    strays: u8,
    gaps: Vec<Gap>,
}

#[derive(Debug)]
struct Gap {
    start: u32,
    len: u32,
    missing: u32,
    opened: i64,
}

impl Sequence {
    pub fn new(first: Position, numbering: Numbering) -> Self {
        Self { latest: first, numbering, strays: 0, gaps: Vec::new() }
    }

    pub fn has_open_gaps(&self) -> bool {
        !self.gaps.is_empty()
    }

    /// Takes note of an arrival, and returns the losses that have become certain by it.
    pub fn advance(&mut self, position: Position, now: i64) -> u64 {
        let step = position.number.wrapping_sub(self.latest.number);
        if position.port != self.latest.port {
            self.move_to(position);
            return 0;
        }
        if step > MAX_GAP {
            self.step_back(position);
            return 0;
        }
        self.learn_numbering(step, position);
        let expected = if self.numbering == Numbering::After { position.count } else { self.latest.count };
        if let Some(expected) = expected.filter(|&expected| step > expected && !self.has_restarted(position))
        {
            let len = step - expected;
            let start = self.first_number(position).wrapping_sub(len);
            self.gaps.push(Gap { start, len, missing: len, opened: now });
        }
        self.move_to(position);
        if self.gaps.len() > MAX_OPEN_GAPS { self.gaps.remove(0).missing.into() } else { 0 }
    }

    /// Closes the gaps that have waited long enough by `now`, or else all, and returns their losses.
    pub fn close_gaps(&mut self, now: Option<i64>) -> u64 {
        let is_due = |gap: &mut Gap| now.is_none_or(|now| now.abs_diff(gap.opened) >= REORDER_TIME);
        self.gaps.extract_if(.., is_due).map(|gap| u64::from(gap.missing)).sum()
    }

    /// A loss can look like the other numbering, so one that is not the standard's stays open to doubt.
    fn learn_numbering(&mut self, step: u32, position: Position) {
        let (Some(before), Some(own)) = (self.latest.count, position.count) else { return };
        self.numbering = match (self.numbering, step == before, step == own) {
            (Numbering::Unknown, true, false) => Numbering::Before,
            (Numbering::Unknown, false, true) if before > 0 && own > 0 => Numbering::After,
            (Numbering::After, true, false) => Numbering::Unknown,
            (numbering, ..) => numbering,
        };
    }

    fn first_number(&self, position: Position) -> u32 {
        match self.numbering {
            Numbering::After => position.number.wrapping_sub(position.count.unwrap_or(0)),
            Numbering::Before | Numbering::Unknown => position.number,
        }
    }

    /// A datagram that is late, repeated, or the first of a new numbering.
    fn step_back(&mut self, position: Position) {
        let first = self.first_number(position);
        if let Some(at) = self.gaps.iter().position(|gap| first.wrapping_sub(gap.start) < gap.len) {
            let gap = &mut self.gaps[at];
            gap.missing = gap.missing.saturating_sub(position.count.unwrap_or(0));
            if gap.missing == 0 {
                self.gaps.remove(at);
            }
            return;
        }
        self.strays += 1;
        let lateness = self.latest.number.wrapping_sub(position.number);
        if self.has_restarted(position) || lateness > MAX_LATENESS || self.strays == MAX_STRAYS {
            self.move_to(position);
        }
    }

    /// A late datagram's uptime is a little lower than the last, and that after a restart far lower.
    fn has_restarted(&self, position: Position) -> bool {
        let (Some(before), Some(now)) = (self.latest.uptime, position.uptime) else { return false };
        now < before / 2 && now.wrapping_sub(before) > MAX_WRAP_STEP
    }

    fn move_to(&mut self, position: Position) {
        self.latest = position;
        self.strays = 0;
    }
}
