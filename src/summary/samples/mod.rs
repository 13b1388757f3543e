//! Two small samples of the *rest*: all traffic that is in no table entry's `min`.
//!
//! A sketch cannot list its keys, but these can. So any function of the key can be grouped by or
//! filtered on after counting. They change no count and no bound.

mod flows;
mod volume;

pub(crate) use flows::FlowSample;
pub(crate) use volume::{Sampled, VolumeSample};

use super::counts::PerUnit;
use crate::flow::FlowKey;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Samples {
    pub volume: VolumeSample,
    pub flows: FlowSample,
}

impl Samples {
    /// The most items. With the keys, they take just under 5 MiB.
    pub(super) const MAX_ITEMS: usize = 1 << 16;

    /// Room for so many items of volume, and for keys in proportion.
    pub fn new(items: usize) -> Self {
        Self { volume: VolumeSample::new(items), flows: FlowSample::new(Self::keys_for(items)) }
    }

    fn keys_for(items: usize) -> usize {
        items / 4
    }

    /// The most bytes that samples of so many `items` take.
    pub(super) fn memory(items: usize) -> usize {
        items * VolumeSample::ITEM_BYTES + Self::keys_for(items) * FlowSample::KEY_BYTES
    }

    /// Takes some traffic of a flow whose seeded hash is `hash`.
    pub fn add(&mut self, hash: u64, key: &FlowKey, volume: PerUnit<u64>) {
        self.volume.offer(hash, self.volume.position(), key, volume);
        self.volume.advance(1, volume);
        self.flows.add(key);
    }

    /// Takes in samples of any size.
    pub fn merge(&mut self, other: &Self) {
        self.volume.merge(&other.volume);
        self.flows.merge(&other.flows);
    }

    /// Becomes a copy of `other` in the memory that it has.
    pub(super) fn copy_from(&mut self, other: &Self) {
        self.volume.copy_from(&other.volume);
        self.flows.copy_from(&other.flows);
    }

    pub fn clear(&mut self) {
        self.volume.clear();
        self.flows.clear();
    }

    /// The keys that either sample holds, some more than once.
    pub fn keys(&self) -> impl Iterator<Item = &FlowKey> {
        self.volume.items().map(|item| item.key).chain(self.flows.keys())
    }
}
