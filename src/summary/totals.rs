//! The exact totals of a summary. No packet is missing from them.

use super::counts::{Count, Flow, PerUnit, Unit};
use crate::capture::{Drops, Timestamp};
use crate::flow::FlowKey;

/// A stretch of time, with both ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    /// The earliest time.
    pub start: Timestamp,
    /// The latest time.
    pub end: Timestamp,
}

/// Exact counts of everything seen: `packets = ip_packets + non_ip + malformed + unsupported`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Totals {
    /// All packets.
    pub packets: u64,
    /// Their bytes on the wire.
    pub bytes: u64,
    /// Packets that belong to a flow.
    pub ip_packets: u64,
    /// Packets of other protocols.
    pub non_ip: u64,
    /// Packets with invalid or cut headers.
    pub malformed: u64,
    /// Packets of a link type that cannot be decoded.
    pub unsupported: u64,
    /// About how many IP packets were counted as a tunnel's.
    pub(crate) tunnelled: u64,
    /// Packets lost before they could be counted. They are not among `packets`.
    pub dropped: Drops,
    /// From the earliest packet to the latest.
    pub span: Option<Span>,
    /// Whether an input failed or was not read to its end.
    pub incomplete: bool,
}

impl Totals {
    pub(crate) fn volume(&self) -> PerUnit<u64> {
        PerUnit { packets: self.packets, bytes: self.bytes }
    }

    /// The part of these totals that `count` is, from 0 to 1.
    pub(crate) fn share(&self, count: u64, unit: Unit) -> f64 {
        (count as f64 / self.volume()[unit].max(1) as f64).min(1.0)
    }

    /// All traffic besides `flows`, under an empty key.
    pub(crate) fn rest<'a>(&self, flows: impl IntoIterator<Item = &'a Flow>) -> Flow {
        let nothing = Flow::from_fn(FlowKey::default(), |_| Count::default());
        let listed = flows.into_iter().fold(nothing, |sum, &flow| sum.plus(flow));
        Flow::from_fn(nothing.key, |unit| {
            let less = |count| self.volume()[unit].saturating_sub(count);
            Count {
                min: less(listed[unit].max),
                estimate: less(listed[unit].estimate),
                max: less(listed[unit].min),
            }
        })
    }

    /// The counts, in the order in which they are saved.
    pub(super) fn counts_mut(&mut self) -> [&mut u64; 9] {
        let Self { packets, bytes, ip_packets, non_ip, malformed, unsupported, tunnelled, dropped, .. } =
            self;
        [
            packets,
            bytes,
            ip_packets,
            non_ip,
            malformed,
            unsupported,
            tunnelled,
            &mut dropped.kernel,
            &mut dropped.interface,
        ]
    }

    pub(crate) fn add(&mut self, mut other: Self) {
        for (own, other) in self.counts_mut().into_iter().zip(other.counts_mut()) {
            *own = own.saturating_add(*other);
        }
        let both = |a: Span, b: Span| Span { start: a.start.min(b.start), end: a.end.max(b.end) };
        self.span = self.span.into_iter().chain(other.span).reduce(both);
        self.incomplete |= other.incomplete;
    }
}
