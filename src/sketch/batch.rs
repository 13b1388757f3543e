//! Inserting many items at once. For a sketch of a known [`Shape`] this is the fast path.
//!
//! It leaves exactly the counters that one insertion after another would. But the whole batch is
//! mapped to counters first, in vectors, each counter is fetched well ahead, and no step branches.

use super::hashed::{FIRST_PAIR, HashedSketch, Update, choose};
use super::layout::{LINE_WORDS, top};
use super::machine::{greatest, least, mask_of, prefetch, unless_equal};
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

    /// The low and the high half of an item's hash.
    #[inline(always)]
    pub fn halves(&self, item: usize) -> [u32; 2] {
        [self.low[item % BATCH], self.high[item % BATCH]]
    }

    /// Whether each of up to 64 items from `first` has a low half of at most `limit`, as bits.
    #[inline(always)]
    pub fn low_at_most(&self, first: usize, limit: u32) -> u64 {
        mask_of(&self.low[first..self.len.min(first + 64)], |low| low <= limit)
    }

    /// Whether each of up to 64 items from `first` has a high half of at most `limit`, as bits.
    #[inline(always)]
    pub(super) fn high_at_most(&self, first: usize, limit: u32) -> u64 {
        mask_of(&self.high[first..self.len.min(first + 64)], |high| high <= limit)
    }

    /// False if no later item has the hash of `item`.
    #[inline(always)]
    pub fn may_recur(&self, item: usize) -> bool {
        self.low[item + 1..self.len].iter().fold(false, |found, &low| found | (low == self.low[item]))
    }
}

/// Scratch space for where a batch's counters lie: the offset of a bit for counters under a
/// byte, and else of a byte.
#[derive(Clone)]
pub(crate) struct Offsets<const N: usize>([[u32; BATCH]; N]);

impl<const N: usize> Offsets<N> {
    pub fn new() -> Self {
        Self([[0; BATCH]; N])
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
                    offsets.0[depth][item] = if bits < 8 { bit } else { bit / 8 };
                    first_bit += run_bits;
                }
            }
            offsets.0[N - 1][item] = (last.first_word as u32 + choose(N - 1, last.run_width)) * 8;
        }
        let placed =
            Placed { bytes: bytemuck::cast_slice_mut(words), bits: shape.bits, offsets, len: hashes.len };
        if let Some(touched) = touched {
            for pair in 0..N / 2 {
                (0..hashes.len).for_each(|item| touched.mark(placed.locate(pair, item).0 / (8 * LINE_WORDS)));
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
    /// The byte in which a counter of `item` begins, and its first bit there.
    #[inline(always)]
    fn locate(&self, depth: usize, item: usize) -> (usize, u32) {
        let offset = self.offsets.0[depth][item % BATCH];
        if self.bits[depth] < 8 { (offset as usize / 8, offset % 8) } else { (offset as usize, 0) }
    }

    /// The first layer of a pair stands for both, and the last layer is small enough to stay near.
    #[inline(always)]
    pub fn prefetch(&self, item: usize) {
        for depth in 0..N / 2 {
            prefetch(self.bytes.as_ptr().wrapping_add(self.locate(depth, item).0));
        }
    }

    /// Inserts each item with its weight or else with 1, and notes what [`HashedSketch::insert`] gives.
    ///
    /// `before` is called with each item's number, so that counters can be fetched meanwhile.
    #[inline(always)]
    pub fn insert_all(
        mut self,
        weights: Option<&[u32; BATCH]>,
        answers: &mut [u64; BATCH],
        before: impl Fn(&Self, usize),
    ) {
        for item in 0..self.len.min(BATCH) {
            before(&self, item);
            let weight = weights.map_or(1, |weights| weights[item].into());
            // SAFETY: `place` made the offsets of these items for the shape that this sketch has.
            answers[item] = unsafe { self.insert(item, weight, weights.is_none()) };
        }
    }

    /// Makes each item's answer at least its count, as [`HashedSketch::raise`] does.
    #[inline(always)]
    pub fn raise_all(self, counts: &[u64; BATCH]) {
        (0..self.len).for_each(|item| self.prefetch(item));
        for (item, &count) in counts.iter().enumerate().take(self.len) {
            for (depth, bits) in self.bits.into_iter().enumerate() {
                let (at, shift) = self.locate(depth, item);
                let bytes = &mut self.bytes[at..][..bits.div_ceil(8) as usize];
                let mut word = [0; 8];
                word[..bytes.len()].copy_from_slice(bytes);
                let word = u64::from_le_bytes(word);
                let old = (word >> shift) & top(bits);
                let gain = greatest(old, least(count, top(bits))) - old;
                bytes.copy_from_slice(&(word + (gain << shift)).to_le_bytes()[..bytes.len()]);
            }
        }
    }

    /// Conservative update. Gives the answer from before it.
    ///
    /// # Safety
    ///
    /// Each offset of `item` is that of a counter of its layer's size within `bytes`.
    #[inline(always)]
    unsafe fn insert(&mut self, item: usize, weight: u64, is_one: bool) -> u64 {
        let (mut places, mut values) = ([(0, 0); N], [0; N]);
        for (depth, bits) in self.bits.into_iter().enumerate() {
            let ((at, shift), len, mut word) = (self.locate(depth, item), bits.div_ceil(8) as usize, [0; 8]);
            // SAFETY: the caller vouches for the offset.
            word[..len].copy_from_slice(unsafe { self.bytes.get_unchecked(at..at + len) });
            places[depth] = (at, shift);
            values[depth] = (u64::from_le_bytes(word) >> shift) & top(bits);
        }
        // `answer` is the least counter so far, or their top value if all so far have overflowed.
        let mut answer = values[0];
        for (pair, &value) in self.bits.windows(2).zip(&values[1..N - 1]) {
            let lower = least(answer, value);
            answer =
                if pair[0] == pair[1] { lower } else { unless_equal(answer, top(pair[0]), lower, value) };
        }
        // The last layer's few counters are shared by so many items that nearly all stay below them.
        let (mut count, last) = (answer.saturating_add(weight), values[N - 1]);
        if answer == top(self.bits[N - 2]) || count > last {
            answer = if answer == top(self.bits[N - 2]) { last } else { answer.min(last) };
            count = answer.saturating_add(weight);
            self.bytes[places[N - 1].0..][..8].copy_from_slice(&count.max(last).to_le_bytes());
        }
        for depth in 0..N - 1 {
            let ((at, shift), bits, old) = (places[depth], self.bits[depth], values[depth]);
            let (len, count) = (bits.div_ceil(8) as usize, least(count, top(bits)));
            // No counter is below the answer, so a weight of one raises each by one at most.
            let gain = if is_one { u64::from(old < count) } else { greatest(old, count) - old };
            // SAFETY: these very bytes were read above.
            let bytes = unsafe { self.bytes.get_unchecked_mut(at..at + len) };
            if bits < 8 {
                bytes[0] += (gain << shift) as u8;
            } else {
                bytes.copy_from_slice(&(old + gain).to_le_bytes()[..len]);
            }
        }
        answer
    }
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
                let weights =
                    (round % 2 == 1).then(|| std::array::from_fn(|_| rng.u64(..=top(round / 4)) as u32));
                let weight = |item: usize| weights.map_or(1, |weights| weights[item].into());
                let mut answers = [0; BATCH];
                isa.run(
                    #[inline(always)]
                    || {
                        fast.place(shape, &hashes, &mut offsets).unwrap().insert_all(
                            weights.as_ref(),
                            &mut answers,
                            Placed::prefetch,
                        )
                    },
                );

                let expected: Vec<u64> =
                    (0..hashes.len).map(|item| plain.insert(hashes.get(item), weight(item))).collect();
                assert_eq!(answers[..hashes.len], expected);
                assert_eq!(fast, plain);

                hashes.len = hashes.len.min(8);
                let counts = std::array::from_fn(|_| rng.u64(..=top(round / 4)));
                fast.place(shape, &hashes, &mut offsets).unwrap().raise_all(&counts);
                (0..hashes.len).for_each(|item| plain.raise(hashes.get(item), counts[item]));
                assert_eq!((&fast, fast.stats()), (&plain, plain.stats()));
            }
        }
    }

    #[test]
    fn the_fast_path_equals_plain_insertion() {
        for isa in [Isa::PORTABLE, Isa::best()] {
            assert_equals_plain_insertion(&TUNED, isa);
            assert_equals_plain_insertion(&Shape { bits: [1, 2, 32, 32, 64], words: [1, 4, 7, 4, 20] }, isa);
        }
    }
}
