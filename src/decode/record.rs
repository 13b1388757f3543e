//! What is counted: a key, with its packets and bytes.

use crate::flow::FlowKey;
use crate::sketch::BATCH;

/// Some traffic of one flow: a packet, a packet that stands for others, or a router's flow record.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Record {
    pub key: FlowKey,
    /// It may be 0, since some firewalls export only bytes.
    pub packets: u64,
    pub bytes: u64,
}

/// Up to [`Self::CAPACITY`] records, which is few enough to stay in the first cache while each
/// stage of counting passes over them.
#[derive(Clone)]
pub(crate) struct Records {
    pub(super) len: usize,
    pub(super) keys: [FlowKey; Self::CAPACITY],
    pub(super) bytes: [u64; Self::CAPACITY],
    /// All 1 unless `is_weighted`, so that a single packet need not write here.
    packets: [u64; Self::CAPACITY],
    is_weighted: bool,
}

impl Records {
    pub const CAPACITY: usize = BATCH;

    pub fn new() -> Self {
        Self {
            len: 0,
            keys: [FlowKey::default(); Self::CAPACITY],
            bytes: [0; Self::CAPACITY],
            packets: [1; Self::CAPACITY],
            is_weighted: false,
        }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len.min(Self::CAPACITY)
    }

    pub fn room(&self) -> usize {
        Self::CAPACITY - self.len
    }

    /// Whether any record is other than one packet.
    pub fn is_weighted(&self) -> bool {
        self.is_weighted
    }

    /// Adds a record, for which there is room.
    #[inline(always)]
    pub fn push(&mut self, record: Record) {
        self.keys[self.len] = record.key;
        self.bytes[self.len] = record.bytes;
        if record.packets != 1 {
            self.packets[self.len] = record.packets;
            self.is_weighted = true;
        }
        self.len += 1;
    }

    /// Makes each record from `first` on stand for `factor` times as much.
    pub(super) fn scale_from(&mut self, first: usize, factor: u64) {
        for count in self.packets[first..self.len].iter_mut().chain(&mut self.bytes[first..self.len]) {
            *count = count.saturating_mul(factor);
        }
        self.is_weighted = true;
    }

    pub fn clear(&mut self) {
        self.len = 0;
        if std::mem::take(&mut self.is_weighted) {
            self.packets.fill(1);
        }
    }

    /// These three give every place, also those past [`len`](Self::len), to spare bounds checks.
    #[inline(always)]
    pub fn keys(&self) -> &[FlowKey; Self::CAPACITY] {
        &self.keys
    }

    #[inline(always)]
    pub fn packets(&self) -> &[u64; Self::CAPACITY] {
        &self.packets
    }

    #[inline(always)]
    pub fn bytes(&self) -> &[u64; Self::CAPACITY] {
        &self.bytes
    }

    pub fn keys_mut(&mut self) -> &mut [FlowKey] {
        &mut self.keys[..self.len]
    }
}
