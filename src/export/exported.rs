//! What some datagrams held.

use std::time::Duration;

use crate::decode::Record;

#[derive(Clone, Debug, Default)]
pub(crate) struct Exported {
    /// Scaled by their sampling rates. None has neither packets nor bytes.
    pub records: Vec<Record>,
    /// When each record arrived, in nanoseconds since 1970.
    pub arrivals: Vec<i64>,
    pub totals: ExportTotals,
    /// The longest time that one of the records covers, as far as that can be believed.
    pub longest: Duration,
}

/// Exact counts of what exporters sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct ExportTotals {
    /// Data records and flow samples, even those that add to no flow.
    pub records: u64,
    /// Those among them that were scaled by a rate above 1.
    pub sampled: u64,
    /// Those among them whose exporter samples at a rate that it has not told yet.
    pub rate_unknown: u64,
    /// What sequence numbers show to be missing.
    pub lost: u64,
    /// Sets of records that were skipped for want of their template.
    pub without_template: u64,
    /// Datagrams with a fault.
    pub malformed: u64,
    /// Datagrams from senders that `--exporters` does not name, or past the limit of exporters.
    pub refused: u64,
}

impl Exported {
    /// Empties it, and keeps its memory.
    pub fn clear(&mut self) {
        self.records.clear();
        self.arrivals.clear();
        self.totals = ExportTotals::default();
        self.longest = Duration::ZERO;
    }
}

impl ExportTotals {
    pub fn add(&mut self, other: Self) {
        self.records = self.records.saturating_add(other.records);
        self.sampled = self.sampled.saturating_add(other.sampled);
        self.rate_unknown = self.rate_unknown.saturating_add(other.rate_unknown);
        self.lost = self.lost.saturating_add(other.lost);
        self.without_template = self.without_template.saturating_add(other.without_template);
        self.malformed = self.malformed.saturating_add(other.malformed);
        self.refused = self.refused.saturating_add(other.refused);
    }
}
