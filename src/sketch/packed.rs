//! Counters of 1 to 64 bits, packed without gaps into 64-bit words, lowest bits first.

use std::ops::Range;

use super::layout::Layer;

/// Where one layer's counters lie among a sketch's words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Packed {
    pub layer: Layer,
    pub first_word: usize,
}

impl Packed {
    fn span(self) -> Range<usize> {
        self.first_word..self.first_word + self.layer.words()
    }

    /// The word in which a counter begins, and its first bit there.
    #[inline]
    fn locate(self, index: u32) -> (usize, u32) {
        let bit = u64::from(index) * u64::from(self.layer.bits);
        (self.first_word + (bit / 64) as usize, (bit % 64) as u32)
    }

    #[inline]
    pub fn get(self, words: &[u64], index: u32) -> u64 {
        let (word, shift) = self.locate(index);
        let mut value = words[word] >> shift;
        if shift + self.layer.bits > 64 {
            value |= words[word + 1] << (64 - shift);
        }
        value & self.layer.top()
    }

    /// Replaces a counter by `change` of it, or by the top value if that is less.
    #[inline]
    pub fn update(self, words: &mut [u64], index: u32, change: impl FnOnce(u64) -> u64) {
        let old = self.get(words, index);
        let flipped = old ^ change(old).min(self.layer.top());
        let (word, shift) = self.locate(index);
        words[word] ^= flipped << shift;
        if shift + self.layer.bits > 64 {
            words[word + 1] ^= flipped >> (64 - shift);
        }
    }

    /// The highest bit of every counter in a word, if no counter straddles two words.
    fn high_bits(self) -> Option<u64> {
        let bits = self.layer.bits;
        bits.is_power_of_two().then(|| (u64::MAX / self.layer.top()) << (bits - 1))
    }

    /// Adds `other`'s counters to those in `words`, saturating.
    pub fn add(self, words: &mut [u64], other: &[u64]) {
        let Some(high) = self.high_bits() else {
            for index in 0..self.layer.width {
                self.update(words, index, |own| own.saturating_add(self.get(other, index)));
            }
            return;
        };
        // A whole word at once: add below the high bits, so that no carry leaves its counter.
        for (own, &b) in words[self.span()].iter_mut().zip(&other[self.span()]) {
            let a = *own;
            let sum = ((a & !high) + (b & !high)) ^ ((a ^ b) & high);
            let carried = ((a & b) | ((a | b) & !sum)) & high;
            *own = sum | carried | (carried - (carried >> (self.layer.bits - 1)));
        }
    }

    /// How many counters are zero, and how many have overflowed.
    pub fn extremes(self, words: &[u64]) -> (u32, u32) {
        let Some(high) = self.high_bits() else {
            let count = |value| (0..self.layer.width).filter(|&i| self.get(words, i) == value).count();
            return (count(0) as u32, count(self.layer.top()) as u32);
        };
        let nonzero = |word: u64| (((word & !high) + !high) | word) & high;
        let (mut used, mut full) = (0, 0);
        for &word in &words[self.span()] {
            used += nonzero(word).count_ones();
            full += (high & !nonzero(!word)).count_ones();
        }
        (self.layer.width - used, full)
    }

    /// Whether the bits after the last counter are zero, as `extremes` needs them to be.
    pub fn is_padded(self, words: &[u64]) -> bool {
        let (word, shift) = self.locate(self.layer.width);
        shift == 0 || words[word] >> shift == 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_size_behaves_like_plain_integers() {
        let mut rng = fastrand::Rng::with_seed(1);
        for bits in 1..=64 {
            let layer = Layer { bits, width: 131 };
            let (packed, top) = (Packed { layer, first_word: 1 }, layer.top());
            let mut random = || {
                let mut words = vec![0; layer.words() + 1];
                let mut value = |_| [0, top, top / 2 + 1, rng.u64(..=top)][rng.usize(..4)];
                let plain: Vec<u64> = (0..layer.width).map(&mut value).collect();
                (0..).zip(&plain).for_each(|(i, &value)| packed.update(&mut words, i, |_| value));
                (words, plain)
            };
            let ((mut words, a), (other, b)) = (random(), random());
            packed.add(&mut words, &other);

            let sums: Vec<u64> = a.iter().zip(b).map(|(a, b)| a.saturating_add(b).min(top)).collect();
            let stored: Vec<u64> = (0..layer.width).map(|i| packed.get(&words, i)).collect();
            let count = |value| sums.iter().filter(|&&sum| sum == value).count() as u32;
            assert_eq!(stored, sums, "{bits} bits");
            assert_eq!(packed.extremes(&words), (count(0), count(top)), "{bits} bits");
            assert!(packed.is_padded(&words) && words[0] == 0, "{bits} bits");
        }
    }
}
