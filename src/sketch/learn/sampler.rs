//! Exact counts for a bounded, uniform sample of a stream's items.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash};

use foldhash::quality::FixedState;

use super::sizes::Sizes;

/// The most items in the sample. It fills a hash map of 4 MiB.
const CAPACITY: usize = 200_000;

/// Learns the [`Sizes`] of a stream's items in a few megabytes.
///
/// An item's hash decides whether it is sampled, so a sampled item is counted from its first
/// appearance, and rare items are as likely to be chosen as heavy ones.
///
/// ```
/// let mut sampler = flowmon::sketch::SizeSampler::default();
/// (0..1_000_000).for_each(|n| sampler.insert(&(n / 2), 1));
/// assert!((sampler.sizes().items() / 500_000.0 - 1.0).abs() < 0.01);
/// ```
#[derive(Clone, Debug, Default)]
pub struct SizeSampler {
    counts: HashMap<u64, u64, FixedState>,
    /// One item in 2^`halvings` is sampled.
    halvings: u32,
}

impl SizeSampler {
    /// Adds `weight` to the size of `key`.
    pub fn insert<K: Hash + ?Sized>(&mut self, key: &K, weight: u64) {
        // A seed apart from the sketch's default keeps the sample independent of its counters.
        let hash = FixedState::with_seed(u64::MAX).hash_one(key);
        if hash.leading_zeros() < self.halvings {
            return;
        }
        let count = self.counts.entry(hash).or_default();
        *count = count.saturating_add(weight);
        while self.counts.len() > CAPACITY {
            self.halvings += 1;
            self.counts.retain(|hash, _| hash.leading_zeros() >= self.halvings);
        }
    }

    /// The sizes of the whole stream, as the sample shows them.
    pub fn sizes(&self) -> Sizes {
        let stands_for = f64::from(self.halvings).exp2();
        Sizes::new(self.counts.values().map(|&size| (size, stands_for)))
    }
}
