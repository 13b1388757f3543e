//! The t-sketch over 64-bit hashes, for any layout. This is the reference implementation.
//!
//! The invariant: each of an item's counters has overflowed, or is at least the item's count.

use super::layout::{Layer, Layout};
use super::packed::Packed;

/// How an insertion changes an item's counters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Update {
    /// Raise only the counters below the item's new answer. Far more accurate, but it rules
    /// out deletion.
    #[default]
    Conservative,
    /// Add to the counter in every layer, as the paper does.
    All,
}

/// How full one layer is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LayerStats {
    /// The size and number of its counters.
    pub layer: Layer,
    /// The counters that no item has reached.
    pub zero: u32,
    /// The counters that have reached their top value.
    pub overflowed: u32,
}

impl LayerStats {
    /// The share of the counters that have overflowed, from 0 to 1.
    pub fn overflowed_share(&self) -> f64 {
        f64::from(self.overflowed) / f64::from(self.layer.width)
    }
}

/// The SplitMix64 output function: distinct, well-mixed numbers from consecutive ones.
pub(super) const fn split_mix(step: u64) -> u64 {
    let z = step.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

const MULTIPLIERS: [u32; Layout::MAX_LAYERS] = {
    let mut multipliers = [0; Layout::MAX_LAYERS];
    let mut depth = 0;
    while depth < multipliers.len() {
        multipliers[depth] = split_mix(depth as u64 + 1) as u32 | 1;
        depth += 1;
    }
    multipliers
};

/// The counter of `hash` in the layer at `depth`. Saved summaries depend on this mapping.
///
/// It uses 32-bit arithmetic, so that a vector unit maps eight hashes at once.
#[inline(always)]
pub(super) fn index(hash: u64, depth: usize, width: u32) -> u32 {
    let mixed = (hash as u32).wrapping_mul(MULTIPLIERS[depth]).wrapping_add((hash >> 32) as u32);
    ((u64::from(mixed) * u64::from(width)) >> 32) as u32
}

/// A t-sketch whose items are well-mixed hashes.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct HashedSketch {
    pub(super) layers: Vec<Packed>,
    pub(super) words: Vec<u64>,
    pub(super) update: Update,
    /// False while every counter is zero. The words' pages then need never be touched.
    pub(super) written: bool,
    /// Whether counters are sums, as after a merge, so that noise lies on top of every count.
    pub(super) summed: bool,
}

impl HashedSketch {
    pub fn new(layout: &Layout, update: Update) -> Self {
        let mut words = 0;
        let place = |&layer: &Layer| {
            words += layer.words();
            Packed { layer, first_word: words - layer.words() }
        };
        let layers = layout.layers().iter().map(place).collect();
        Self { layers, words: vec![0; words], update, written: false, summed: update == Update::All }
    }

    /// Each layer with the place of `hash` in it.
    fn places(layers: &[Packed], hash: u64) -> impl Iterator<Item = (Packed, u32)> {
        let place =
            move |(depth, packed): (usize, &Packed)| (*packed, index(hash, depth, packed.layer.width));
        layers.iter().enumerate().map(place)
    }

    /// The item's counter in each layer, or `None` where it has overflowed.
    pub fn counters(&self, hash: u64) -> impl Iterator<Item = (Layer, Option<u64>)> {
        Self::places(&self.layers, hash).map(|(packed, index)| {
            let value = if self.written { packed.get(&self.words, index) } else { 0 };
            (packed.layer, (value < packed.layer.top()).then_some(value))
        })
    }

    /// The least of the item's counters that have not overflowed.
    pub fn query(&self, hash: u64) -> Option<u64> {
        self.counters(hash).filter_map(|(_, value)| value).min()
    }

    fn update_each(&mut self, hash: u64, change: impl Fn(Layer, u64) -> u64) {
        self.written = true;
        for (packed, index) in Self::places(&self.layers, hash) {
            packed.update(&mut self.words, index, |value| change(packed.layer, value));
        }
    }

    pub fn insert(&mut self, hash: u64, weight: u64) {
        let answer = match self.update {
            Update::Conservative => self.query(hash),
            Update::All => None,
        };
        self.insert_bounded(hash, weight, answer.unwrap_or(u64::MAX).saturating_add(weight));
    }

    /// Inserts `weight` of an item whose new count is known to be at most `bound`.
    pub fn insert_bounded(&mut self, hash: u64, weight: u64, bound: u64) {
        match self.update {
            Update::Conservative => self.raise(hash, bound),
            Update::All => self.update_each(hash, |_, value| value.saturating_add(weight)),
        }
    }

    /// Makes the item's answer at least `count`.
    pub fn raise(&mut self, hash: u64, count: u64) {
        self.update_each(hash, |_, value| value.max(count));
    }

    /// Subtracts from the item's counters, except overflowed ones, whose true value is lost.
    pub(super) fn subtract(&mut self, hash: u64, weight: u64) {
        let less = |layer: Layer, value: u64| if value == layer.top() { value } else { value - weight };
        self.update_each(hash, less);
    }

    /// Adds the counters of a sketch of the same layout.
    pub fn merge(&mut self, other: &Self) {
        debug_assert_eq!(self.layers, other.layers);
        if other.written {
            self.summed |= self.written || other.summed;
            self.written = true;
            self.layers.iter().for_each(|packed| packed.add(&mut self.words, &other.words));
        }
    }

    pub fn clear(&mut self) {
        self.summed = self.update == Update::All;
        if std::mem::take(&mut self.written) {
            self.words.fill(0);
        }
    }

    pub fn stats(&self) -> Vec<LayerStats> {
        let stats = |packed: &Packed| {
            let layer = packed.layer;
            let (zero, overflowed) =
                if self.written { packed.extremes(&self.words) } else { (layer.width, 0) };
            LayerStats { layer, zero, overflowed }
        };
        self.layers.iter().map(stats).collect()
    }

    /// The counters of the layer at `depth`. Their order is random, so any run is a fair sample.
    pub fn values(&self, depth: usize) -> impl Iterator<Item = u64> {
        let packed = self.layers[depth];
        (0..packed.layer.width).map(move |index| packed.get(&self.words, index))
    }

    /// A count that no item exceeds: the largest of the widest counters, unless one has overflowed.
    pub fn ceiling(&self) -> Option<u64> {
        let depth = self.layers.len() - 1;
        let largest = if self.written { self.values(depth).max()? } else { 0 };
        (largest < self.layers[depth].layer.top()).then_some(largest)
    }

    /// The packed counters, or `None` if nothing was ever counted.
    pub fn words(&self) -> Option<&[u64]> {
        self.written.then_some(&self.words)
    }

    /// Lets `fill` write the packed counters, and says whether they fit the layout.
    pub fn restore<E>(&mut self, fill: impl FnOnce(&mut [u64]) -> Result<(), E>) -> Result<bool, E> {
        (self.written, self.summed) = (true, true);
        fill(&mut self.words)?;
        Ok(self.layers.iter().all(|packed| packed.is_padded(&self.words)))
    }
}

impl Clone for HashedSketch {
    fn clone(&self) -> Self {
        let words = if self.written { self.words.clone() } else { vec![0; self.words.len()] };
        Self { layers: self.layers.clone(), words, ..*self }
    }
}
