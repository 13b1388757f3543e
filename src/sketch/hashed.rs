//! The t-sketch over 64-bit hashes, for any layout. This is the reference implementation.
//!
//! The invariant: each of an item's counters has overflowed, or is at least the item's count.

use bytemuck::{Pod, Zeroable};

use super::layout::{LINE_WORDS, Layer, Layout};
use super::machine::Isa;
use super::packed::{Packed, Place};
use super::touched::Touched;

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
pub(crate) const fn split_mix(step: u64) -> u64 {
    let z = step.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

/// An odd multiplier for each layer, and then one for each pair of layers.
const MULTIPLIERS: [u32; FIRST_PAIR + Layout::MAX_LAYERS / 2] = {
    let mut multipliers = [0; FIRST_PAIR + Layout::MAX_LAYERS / 2];
    let mut depth = 0;
    while depth < multipliers.len() {
        multipliers[depth] = split_mix(depth as u64 + 1) as u32 | 1;
        depth += 1;
    }
    multipliers
};

/// A number below `choices` for a hash with these halves. Saved summaries depend on this mapping.
///
/// It uses 32-bit arithmetic, so that a vector unit maps eight hashes at once.
#[inline(always)]
pub(super) fn choose(low: u32, high: u32, multiplier: usize, choices: u32) -> u32 {
    let mixed = low.wrapping_mul(MULTIPLIERS[multiplier]).wrapping_add(high);
    ((u64::from(mixed) * u64::from(choices)) >> 32) as u32
}

/// The multiplier that chooses the cache line of the first pair.
pub(super) const FIRST_PAIR: usize = Layout::MAX_LAYERS;

/// A cache line's worth of counters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C, align(64))]
struct Line([u64; LINE_WORDS]);

/// A t-sketch whose items are well-mixed hashes.
#[derive(Clone, Debug)]
pub(crate) struct HashedSketch {
    pub(super) layers: Vec<Packed>,
    /// Empty until the first write, so that a sketch which is never needed costs no time.
    lines: Vec<Line>,
    words: usize,
    /// Whether nothing was written since it was made or cleared.
    is_blank: bool,
    /// The lines that pairs of layers share, which come first.
    shared_lines: usize,
    /// `None` once any line may have been written.
    touched: Option<Touched>,
    pub(super) update: Update,
    /// Whether counters are sums, as after a merge, so that noise lies on top of every count.
    pub(super) summed: bool,
}

impl PartialEq for HashedSketch {
    fn eq(&self, other: &Self) -> bool {
        (&self.layers, self.words(), self.update, self.summed)
            == (&other.layers, other.words(), other.update, other.summed)
    }
}

impl Eq for HashedSketch {}

impl HashedSketch {
    pub fn new(layout: &Layout, update: Update) -> Self {
        let (pairs, mut layers, mut words) = (layout.paired_lines(), Vec::<Packed>::new(), 0);
        for (depth, &layer) in layout.layers().iter().enumerate() {
            let partner =
                depth.checked_sub(pairs.len()).filter(|&pair| pair < pairs.len()).map(|pair| layers[pair]);
            let (packed, taken) = match (pairs.get(depth), partner) {
                (Some(&lines), _) => (Packed::new(layer, words, lines), lines as usize * LINE_WORDS),
                (_, Some(partner)) => {
                    (Packed::new(layer, partner.first_word + partner.run_words(), partner.runs), 0)
                }
                _ => (Packed::new(layer, words, 1), layer.words()),
            };
            layers.push(packed);
            words += taken;
        }
        let shared_lines = pairs.iter().map(|&lines| lines as usize).sum();
        Self {
            layers,
            lines: Vec::with_capacity(words.div_ceil(LINE_WORDS)),
            words,
            is_blank: true,
            shared_lines,
            touched: Touched::none_of(shared_lines),
            update,
            summed: update == Update::All,
        }
    }

    /// The packed counters, or `None` if nothing was ever counted.
    pub fn words(&self) -> Option<&[u64]> {
        (!self.is_blank).then(|| &bytemuck::cast_slice(&self.lines)[..self.words])
    }

    /// Whether so few items went in that most counters are surely zero.
    pub(super) fn is_sparse(&self) -> bool {
        self.touched.is_some()
    }

    /// The layers, and the packed counters to write anywhere in.
    fn parts_mut(&mut self) -> (&[Packed], &mut [u64]) {
        let (layers, words, _) = self.parts_for(usize::MAX);
        (layers, words)
    }

    /// The same for writing the counters of so many `items`, and where to mark their lines.
    #[inline]
    pub(super) fn parts_for(&mut self, items: usize) -> (&[Packed], &mut [u64], Option<&mut Touched>) {
        if std::mem::take(&mut self.is_blank) {
            self.lines.resize(self.words.div_ceil(LINE_WORDS), Line::zeroed());
        }
        self.touched.take_if(|touched| !touched.admits(items));
        (&self.layers, &mut bytemuck::cast_slice_mut(&mut self.lines)[..self.words], self.touched.as_mut())
    }

    /// Each layer with the place of `hash` in it.
    fn places(layers: &[Packed], hash: u64) -> impl Iterator<Item = (Packed, Place)> {
        let choose = move |multiplier, choices| choose(hash as u32, (hash >> 32) as u32, multiplier, choices);
        let pairs = layers.len() / 2;
        let place = move |(depth, &packed): (usize, &Packed)| {
            let run = if packed.runs > 1 { choose(FIRST_PAIR + depth % pairs, packed.runs) } else { 0 };
            (packed, Place { run, index: choose(depth, packed.run_width) })
        };
        layers.iter().enumerate().map(place)
    }

    /// The item's counter in each layer, or `None` where it has overflowed.
    pub fn counters(&self, hash: u64) -> impl Iterator<Item = (Layer, Option<u64>)> {
        let words = self.words();
        Self::places(&self.layers, hash).map(move |(packed, place)| {
            let value = words.map_or(0, |words| packed.get(words, place));
            (packed.layer, (value < packed.layer.top()).then_some(value))
        })
    }

    /// The least of the item's counters that have not overflowed.
    pub fn query(&self, hash: u64) -> Option<u64> {
        self.counters(hash).filter_map(|(_, value)| value).min()
    }

    fn update_each(&mut self, hash: u64, change: impl Fn(Layer, u64) -> u64) {
        let (layers, words, mut touched) = self.parts_for(1);
        for (packed, place) in Self::places(layers, hash) {
            let line = packed.first_word / LINE_WORDS + place.run as usize;
            if let Some(touched) = touched.as_deref_mut().filter(|touched| touched.all().contains(&line)) {
                touched.mark(line);
            }
            packed.update(words, place, |value| change(packed.layer, value));
        }
    }

    /// Adds `weight` to the item. Gives its answer from before, or `u64::MAX` if it had none.
    pub fn insert(&mut self, hash: u64, weight: u64) -> u64 {
        let answer = self.query(hash).unwrap_or(u64::MAX);
        match self.update {
            Update::Conservative => self.raise(hash, answer.saturating_add(weight)),
            Update::All => self.update_each(hash, |_, value| value.saturating_add(weight)),
        }
        answer
    }

    /// Makes the item's answer at least `count`.
    pub fn raise(&mut self, hash: u64, count: u64) {
        self.update_each(hash, |_, value| value.max(count));
    }

    /// Makes every item's answer at least `count`.
    pub fn raise_all(&mut self, count: u64) {
        self.summed = true;
        let (layers, words) = self.parts_mut();
        for packed in layers {
            packed.places().for_each(|place| packed.update(words, place, |value| value.max(count)));
        }
    }

    /// Subtracts from the item's counters, except overflowed ones, whose true value is lost.
    pub(super) fn subtract(&mut self, hash: u64, weight: u64) {
        let less = |layer: Layer, value: u64| if value == layer.top() { value } else { value - weight };
        self.update_each(hash, less);
    }

    /// Adds the counters of a sketch of the same layout.
    pub fn merge(&mut self, other: &Self) {
        debug_assert_eq!(self.layers, other.layers);
        if let Some(others) = other.words() {
            self.summed |= self.words().is_some() || other.summed;
            let (layers, words) = self.parts_mut();
            layers.iter().for_each(|packed| packed.add(words, others));
        }
    }

    /// Becomes a copy of `other` in the memory that it has.
    pub fn copy_from(&mut self, other: &Self) {
        let mut lines = std::mem::take(&mut self.lines);
        lines.clone_from(&other.lines);
        *self = Self { layers: other.layers.clone(), lines, touched: other.touched.clone(), ..*other };
    }

    pub fn clear(&mut self) {
        match std::mem::replace(&mut self.touched, Touched::none_of(self.shared_lines)) {
            Some(touched) => {
                touched.marked().into_iter().for_each(|line| self.lines[line] = Line::zeroed());
                self.lines.truncate(self.shared_lines);
            }
            None => self.lines.clear(),
        }
        self.is_blank = true;
        self.summed = self.update == Update::All;
    }

    pub fn stats(&self) -> Vec<LayerStats> {
        let mut extremes: Vec<_> = self.layers.iter().map(|packed| (packed.layer.width, 0)).collect();
        if let Some(words) = self.words() {
            Isa::best().run(
                #[inline(always)]
                || self.count_extremes(words, &mut extremes),
            );
        }
        let stats =
            |(packed, (zero, overflowed)): (&Packed, _)| LayerStats { layer: packed.layer, zero, overflowed };
        self.layers.iter().zip(extremes).map(stats).collect()
    }

    #[inline(always)]
    fn count_extremes(&self, words: &[u64], extremes: &mut [(u32, u32)]) {
        let pairs = self.layers.len() / 2;
        let lines = self.touched.as_ref().map(Touched::marked);
        for depth in 0..pairs {
            let (first, second) = (self.layers[depth], self.layers[depth + pairs]);
            [extremes[depth], extremes[depth + pairs]] =
                match first.extremes_with(second, words, lines.as_deref()) {
                    Some(both) => both,
                    None => [first.extremes(words), second.extremes(words)],
                };
        }
        if let Some(last) = self.layers.get(2 * pairs) {
            extremes[2 * pairs] = last.extremes(words);
        }
    }

    /// The counters of the layer at `depth`. Their order is random, so any run is a fair sample.
    pub fn values(&self, depth: usize) -> impl Iterator<Item = u64> {
        let (packed, words) = (self.layers[depth], self.words());
        packed.places().map(move |place| words.map_or(0, |words| packed.get(words, place)))
    }

    /// A count that no item exceeds: the largest of the widest counters, unless one has overflowed.
    pub fn ceiling(&self) -> Option<u64> {
        let depth = self.layers.len() - 1;
        self.values(depth).max().filter(|&largest| largest < self.layers[depth].layer.top())
    }

    /// Lets `fill` write the packed counters, and says whether they fit the layout.
    pub fn restore<E>(&mut self, fill: impl FnOnce(&mut [u64]) -> Result<(), E>) -> Result<bool, E> {
        self.summed = true;
        let (layers, words) = self.parts_mut();
        fill(words)?;
        Ok(layers.iter().all(|packed| packed.is_padded(words)))
    }
}

#[cfg(test)]
mod tests {
    use super::super::shape::{Shape, TUNED};
    use super::*;

    #[test]
    fn statistics_and_clearing_miss_no_counter() {
        let odd = Shape { bits: [1, 2, 32, 32, 64], words: [1, 4, 7, 4, 20] };
        for layout in [TUNED.layout(4000), odd.layout(100_000), Layout::tuned(144), Layout::tuned(100_000)] {
            let mut sketch = HashedSketch::new(&layout.unwrap(), Update::Conservative);
            let blank = sketch.clone();
            for items in [300, 3000, 20, 300] {
                let mut fresh = blank.clone();
                sketch.clear();
                assert_eq!(sketch, blank);
                for sketch in [&mut sketch, &mut fresh] {
                    (items..2 * items).for_each(|item| sketch.raise(split_mix(item), 1 << (item % 40)));
                }
                assert!(sketch == fresh, "clearing left a counter");
                for (depth, stats) in sketch.stats().into_iter().enumerate() {
                    let count =
                        |value| sketch.values(depth).filter(|&counter| counter == value).count() as u32;
                    assert_eq!(
                        (stats.zero, stats.overflowed),
                        (count(0), count(stats.layer.top())),
                        "{stats:?}"
                    );
                }
            }
        }
    }
}
