//! Inserting many items at once. For a sketch of a known [`Shape`] this is the fast path.
//!
//! It leaves exactly the counters that one insertion after another would. But the whole batch is
//! mapped to counters first, in vectors, each counter is fetched well ahead, and only rare steps branch.

use super::hashed::{FIRST_PAIR, HashedSketch, Update, choose};
use super::layout::{LINE_WORDS, top};
use super::machine::{greatest, least, prefetch, rare};
use super::packed::Packed;
use super::shape::Shape;

/// The most items in a batch.
pub(crate) const BATCH: usize = 256;

/// A batch of hashes, in two halves each, which is how a vector unit wants them.
#[derive(Clone)]
pub(crate) struct Hashes {
    pub len: usize,
    low: [u32; BATCH],
    high: [u32; BATCH],
}

impl Hashes {
    pub fn new() -> Self {
        Self { len: 0, low: [0; BATCH], high: [0; BATCH] }
    }

    #[inline(always)]
    pub fn set(&mut self, item: usize, hash: u64) {
        self.low[item % BATCH] = hash as u32;
        self.high[item % BATCH] = (hash >> 32) as u32;
    }

    #[inline(always)]
    pub fn get(&self, item: usize) -> u64 {
        u64::from(self.low[item % BATCH]) | u64::from(self.high[item % BATCH]) << 32
    }

    #[inline(always)]
    pub fn low(&self, item: usize) -> u32 {
        self.low[item % BATCH]
    }

    #[inline(always)]
    pub fn high(&self, item: usize) -> u32 {
        self.high[item % BATCH]
    }

    /// False if no later item has the hash of `item`.
    #[inline(always)]
    pub fn may_recur(&self, item: usize) -> bool {
        self.low[item + 1..self.len].iter().fold(false, |found, &low| found | (low == self.low[item]))
    }
}

/// Scratch space for where a batch's counters lie, layer by layer.
#[derive(Clone)]
pub(crate) struct Offsets<const N: usize> {
    bytes: [[u32; BATCH]; N],
    /// The first bit in its byte, of a counter that is smaller than one.
    shifts: [[u32; BATCH]; N],
}

impl<const N: usize> Offsets<N> {
    pub fn new() -> Self {
        Self { bytes: [[0; BATCH]; N], shifts: [[0; BATCH]; N] }
    }
}

impl HashedSketch {
    /// Finds the counters of a batch. `None` unless this sketch has `shape`, which must be a constant.
    #[inline(always)]
    pub fn place<'a, const N: usize>(
        &'a mut self,
        shape: &Shape<N>,
        hashes: &Hashes,
        offsets: &'a mut Offsets<N>,
    ) -> Option<Placed<'a, N>> {
        if !self.has_shape(shape) {
            return None;
        }
        let (layers, words, touched) = self.parts_for(hashes.len);
        let (lines, last) = (layers[0].runs, layers[N - 1]);
        // Whole vectors are quicker than a remainder.
        for item in 0..hashes.len.next_multiple_of(8).min(BATCH) {
            let choose =
                |multiplier, choices| choose(hashes.low[item], hashes.high[item], multiplier, choices);
            for pair in 0..N / 2 {
                let mut first_bit =
                    (pair as u32 * lines + choose(FIRST_PAIR + pair, lines)) * 64 * LINE_WORDS as u32;
                for depth in [pair, pair + N / 2] {
                    let (bits, run_bits) = (shape.bits[depth], shape.words[depth] as u32 * 64);
                    let bit = first_bit + choose(depth, run_bits / bits) * bits;
                    offsets.bytes[depth][item] = bit / 8;
                    if bits < 8 {
                        offsets.shifts[depth][item] = bit % 8;
                    }
                    first_bit += run_bits;
                }
            }
            offsets.bytes[N - 1][item] = (last.first_word as u32 + choose(N - 1, last.run_width)) * 8;
        }
        let placed =
            Placed { bytes: bytemuck::cast_slice_mut(words), bits: shape.bits, offsets, len: hashes.len };
        if let Some(touched) = touched {
            for pair in 0..N / 2 {
                (0..hashes.len).for_each(|item| touched.mark(placed.offset(pair, item) / (8 * LINE_WORDS)));
            }
        }
        Some(placed)
    }

    #[inline(always)]
    fn has_shape<const N: usize>(&self, shape: &Shape<N>) -> bool {
        let Ok(layers) = <&[Packed; N]>::try_from(self.layers.as_slice()) else { return false };
        let shares_lines = |depth: usize| {
            layers[depth].runs == layers[0].runs
                && layers[depth].run_width == shape.words[depth] as u32 * 64 / shape.bits[depth]
        };
        let has_bits = layers.iter().zip(shape.bits).all(|(packed, bits)| packed.layer.bits == bits);
        let is_interleaved = layers[N / 2].first_word == shape.words[0] && (0..N - 1).all(shares_lines);
        has_bits && is_interleaved && self.update == Update::Conservative && cfg!(target_endian = "little")
    }
}

/// A sketch's bytes, and where a batch's counters are in them. Every method is inlined, so that
/// `bits` is a constant and the loops over layers unroll.
pub(crate) struct Placed<'a, const N: usize> {
    bytes: &'a mut [u8],
    bits: [u32; N],
    offsets: &'a Offsets<N>,
    len: usize,
}

impl<const N: usize> Placed<'_, N> {
    /// The number of items.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    /// The first byte of a counter of `item`.
    #[inline(always)]
    fn offset(&self, depth: usize, item: usize) -> usize {
        self.offsets.bytes[depth][item % BATCH] as usize
    }

    /// The bytes that hold a counter of `item`, and its first bit in them.
    #[inline(always)]
    fn locate(&mut self, depth: usize, item: usize) -> (&mut [u8], u32) {
        assert!(item < self.len);
        let (at, bits) = (self.offset(depth, item), self.bits[depth]);
        let shift = if bits < 8 { self.offsets.shifts[depth][item % BATCH] } else { 0 };
        // SAFETY: `place` made the offsets of the first `len` items, for the shape that this sketch has.
        (unsafe { self.bytes.get_unchecked_mut(at..at + bits.div_ceil(8) as usize) }, shift)
    }

    /// Writes a counter of whole bytes.
    #[inline(always)]
    fn set(&mut self, depth: usize, item: usize, value: u64) {
        let (bytes, _) = self.locate(depth, item);
        bytes.copy_from_slice(&value.to_le_bytes()[..bytes.len()]);
    }

    #[inline(always)]
    fn counter(&mut self, depth: usize, item: usize) -> u64 {
        let top = top(self.bits[depth]);
        let (bytes, shift) = self.locate(depth, item);
        (word_of(bytes) >> shift) & top
    }

    /// Adds a `gain` for which the counter has room.
    #[inline(always)]
    fn add(&mut self, depth: usize, item: usize, gain: u64) {
        let (bytes, shift) = self.locate(depth, item);
        let word = word_of(bytes) + (gain << shift);
        bytes.copy_from_slice(&word.to_le_bytes()[..bytes.len()]);
    }

    /// The first layer of a pair stands for both, and the last layer is small enough to stay near.
    #[inline(always)]
    pub fn prefetch(&self, item: usize) {
        for depth in 0..N / 2 {
            prefetch(self.bytes.as_ptr().wrapping_add(self.offset(depth, item)));
        }
    }

    /// Makes the item's answer at least `count`, as [`HashedSketch::raise`] does.
    #[inline(always)]
    pub fn raise(&mut self, item: usize, count: u64) {
        for depth in 0..N {
            let old = self.counter(depth, item);
            self.add(depth, item, greatest(old, least(count, top(self.bits[depth]))) - old);
        }
    }

    /// Inserts `weight`, or else 1, and gives what [`HashedSketch::insert`] gives.
    #[inline(always)]
    pub fn insert(&mut self, item: usize, weight: Option<u32>) -> u64 {
        let (widest, last) = (N - 2, N - 1);
        let mut counters = [0; N];
        // The same, but the greatest of all numbers where a counter has overflowed.
        let mut bounds = [0; N];
        for depth in 0..N {
            counters[depth] = self.counter(depth, item);
            bounds[depth] = if depth < widest {
                ((counters[depth] + 1) & top(self.bits[depth])).wrapping_sub(1)
            } else {
                counters[depth]
            };
        }
        let mut answer =
            bounds[..widest].iter().fold(counters[widest], |answer, &bound| least(answer, bound));
        let count = answer + u64::from(weight.unwrap_or(1));

        // The last layer's few counters are shared by so many items that nearly all stay below them.
        if count > counters[last] || count >= top(self.bits[widest]) {
            rare();
            answer =
                if answer == top(self.bits[widest]) { counters[last] } else { answer.min(counters[last]) };
            self.raise(item, answer.saturating_add(weight.unwrap_or(1).into()));
            return answer;
        }
        for depth in 0..last {
            // No bound is below the answer, so a weight of one raises only those that equal it.
            if weight.is_none() {
                self.add(depth, item, u64::from(bounds[depth] < count));
                continue;
            }
            let count = if depth < widest { least(count, top(self.bits[depth])) } else { count };
            let raised = greatest(count, counters[depth]);
            if self.bits[depth] < 8 {
                self.add(depth, item, raised - counters[depth]);
            } else {
                self.set(depth, item, raised);
            }
        }
        answer
    }
}

/// The number that up to eight `bytes` spell.
#[inline(always)]
fn word_of(bytes: &[u8]) -> u64 {
    let mut word = [0; 8];
    word[..bytes.len()].copy_from_slice(bytes);
    u64::from_le_bytes(word)
}

#[cfg(all(test, target_endian = "little"))]
mod tests {
    use super::super::hashed::split_mix;
    use super::super::machine::Isa;
    use super::super::shape::TUNED;
    use super::*;

    fn assert_equals_plain_insertion<const N: usize>(shape: &Shape<N>, isa: Isa) {
        let mut rng = fastrand::Rng::with_seed(1);
        for memory in [144, 1000, 20_000, 100_000] {
            let mut plain = HashedSketch::new(&shape.layout(memory).unwrap(), Update::Conservative);
            let (mut fast, mut hashes, mut offsets) = (plain.clone(), Hashes::new(), Offsets::new());
            for round in 0..130 {
                hashes.len = rng.usize(1..=BATCH);
                (0..hashes.len).for_each(|item| hashes.set(item, split_mix(rng.u64(..3000))));
                // Weights grow until every narrow layer has overflowed.
                let weights: Option<[u32; BATCH]> =
                    (round % 2 == 1).then(|| std::array::from_fn(|_| rng.u64(..=top(round / 4)) as u32));
                let weight = |item: usize| weights.map_or(1, |weights| weights[item].into());
                let mut answers = [0; BATCH];
                isa.run(
                    #[inline(always)]
                    || {
                        let mut placed = fast.place(shape, &hashes, &mut offsets).unwrap();
                        for item in 0..hashes.len {
                            answers[item] = placed.insert(item, weights.map(|weights| weights[item]));
                        }
                    },
                );

                let expected: Vec<u64> =
                    (0..hashes.len).map(|item| plain.insert(hashes.get(item), weight(item))).collect();
                assert_eq!(answers[..hashes.len], expected);
                assert_eq!(fast, plain);

                hashes.len = hashes.len.min(8);
                let mut placed = fast.place(shape, &hashes, &mut offsets).unwrap();
                for item in 0..hashes.len {
                    let count = rng.u64(..=top(round / 4));
                    placed.raise(item, count);
                    plain.raise(hashes.get(item), count);
                }
                assert_eq!((&fast, fast.stats()), (&plain, plain.stats()));
            }
        }
    }

    #[test]
    fn the_fast_path_equals_plain_insertion() {
        for isa in Isa::all() {
            assert_equals_plain_insertion(&TUNED, isa);
            assert_equals_plain_insertion(&Shape { bits: [1, 2, 32, 32, 64], words: [1, 4, 7, 4, 20] }, isa);
        }
    }
}
