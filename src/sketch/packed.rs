//! Counters of 1 to 64 bits, packed without gaps into 64-bit words, lowest bits first.

use super::layout::{LINE_WORDS, Layer};

/// Where one layer's counters lie among a sketch's words: in equal runs, one to a cache line if
/// the layer is [interleaved](super::Layout), and else all in one run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Packed {
    pub layer: Layer,
    pub first_word: usize,
    pub runs: u32,
    /// The counters in each run.
    pub run_width: u32,
}

/// One counter of a layer.
#[derive(Clone, Copy, Debug)]
pub(super) struct Place {
    pub run: u32,
    pub index: u32,
}

/// Of the `high` bits of a word's counters, those of the counters that are not zero.
#[inline(always)]
fn nonzero(word: u64, high: u64) -> u64 {
    ((word & !high).wrapping_add(!high) | word) & high
}

impl Packed {
    pub fn new(layer: Layer, first_word: usize, runs: u32) -> Self {
        Self { layer, first_word, runs, run_width: layer.width / runs }
    }

    pub fn run_words(self) -> usize {
        Layer { width: self.run_width, ..self.layer }.words()
    }

    /// The place of each of the layer's words.
    fn words(self) -> impl Iterator<Item = usize> {
        let starts = (self.first_word..).step_by(LINE_WORDS).take(self.runs as usize);
        let len = self.run_words();
        starts.flat_map(move |start| start..start + len)
    }

    pub fn places(self) -> impl Iterator<Item = Place> {
        (0..self.runs).flat_map(move |run| (0..self.run_width).map(move |index| Place { run, index }))
    }

    /// The word in which a counter begins, and its first bit there.
    #[inline]
    fn locate(self, Place { run, index }: Place) -> (usize, u32) {
        let bit = u64::from(index) * u64::from(self.layer.bits);
        (self.first_word + run as usize * LINE_WORDS + (bit / 64) as usize, (bit % 64) as u32)
    }

    #[inline]
    pub fn get(self, words: &[u64], place: Place) -> u64 {
        let (word, shift) = self.locate(place);
        let mut value = words[word] >> shift;
        if shift + self.layer.bits > 64 {
            value |= words[word + 1] << (64 - shift);
        }
        value & self.layer.top()
    }

    /// Replaces a counter by `change` of it, or by the top value if that is less.
    #[inline]
    pub fn update(self, words: &mut [u64], place: Place, change: impl FnOnce(u64) -> u64) {
        let old = self.get(words, place);
        let flipped = old ^ change(old).min(self.layer.top());
        let (word, shift) = self.locate(place);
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
            for place in self.places() {
                self.update(words, place, |own| own.saturating_add(self.get(other, place)));
            }
            return;
        };
        // A whole word at once: add below the high bits, so that no carry leaves its counter.
        self.words().for_each(|at| {
            let (a, b) = (words[at], other[at]);
            let sum = ((a & !high) + (b & !high)) ^ ((a ^ b) & high);
            let carried = ((a & b) | ((a | b) & !sum)) & high;
            words[at] = sum | carried | (carried - (carried >> (self.layer.bits - 1)));
        });
    }

    /// How many counters are zero, and how many have overflowed.
    #[inline(always)]
    pub fn extremes(self, words: &[u64]) -> (u32, u32) {
        let Some(high) = self.high_bits() else {
            let count = |value| self.places().filter(|&place| self.get(words, place) == value).count();
            return (count(0) as u32, count(self.layer.top()) as u32);
        };
        let (mut used, mut full) = (0, 0);
        self.words().for_each(|at| {
            used += nonzero(words[at], high).count_ones();
            full += (high & !nonzero(!words[at], high)).count_ones();
        });
        (self.layer.width - used, full)
    }

    /// The [`extremes`](Self::extremes) of this layer and of the one that shares its cache lines,
    /// in one pass of whole lines. If the `written` lines are known, in order, only those are read.
    #[inline(always)]
    pub fn extremes_with(
        self,
        partner: Self,
        words: &[u64],
        written: Option<&[usize]>,
    ) -> Option<[(u32, u32); 2]> {
        let own_words = self.run_words();
        if self.runs == 1 || partner.first_word != self.first_word + own_words {
            return None;
        }
        let mut highs = [0; LINE_WORDS];
        highs[..own_words].fill(self.high_bits()?);
        highs[own_words..][..partner.run_words()].fill(partner.high_bits()?);

        let (mut used, mut full) = ([0_u64; LINE_WORDS], [0_u64; LINE_WORDS]);
        let lines = words.as_chunks::<LINE_WORDS>().0;
        let own = self.first_word / LINE_WORDS..self.first_word / LINE_WORDS + self.runs as usize;
        let written = written.map(|all| {
            &all[all.partition_point(|&line| line < own.start)..all.partition_point(|&line| line < own.end)]
        });
        for nth in 0..written.map_or(own.len(), <[_]>::len) {
            let line = &lines[written.map_or(own.start + nth, |written| written[nth])];
            for (at, &high) in highs.iter().enumerate() {
                used[at] += u64::from(nonzero(line[at], high).count_ones());
                full[at] += u64::from((high & !nonzero(!line[at], high)).count_ones());
            }
        }
        let sum = |counts: &[u64]| counts.iter().sum::<u64>() as u32;
        Some(
            [(self, 0..own_words), (partner, own_words..LINE_WORDS)]
                .map(|(packed, words)| (packed.layer.width - sum(&used[words.clone()]), sum(&full[words]))),
        )
    }

    /// Whether the bits after the last counter are zero, as `extremes` needs them to be.
    pub fn is_padded(self, words: &[u64]) -> bool {
        let (word, shift) = self.locate(Place { run: 0, index: self.run_width });
        shift == 0 || words[word] >> shift == 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_size_behaves_like_plain_integers() {
        let mut rng = fastrand::Rng::with_seed(1);
        let in_one_run = (1..=64).map(|bits| Packed::new(Layer { bits, width: 131 }, 1, 1));
        let interleaved =
            [(4, 48), (6, 32), (64, 2)].map(|(bits, run)| Packed::new(Layer { bits, width: 5 * run }, 1, 5));
        for packed in in_one_run.chain(interleaved) {
            let top = packed.layer.top();
            let mut random = || {
                let mut words = vec![0; 132];
                let plain: Vec<u64> =
                    packed.places().map(|_| [0, top, top / 2 + 1, rng.u64(..=top)][rng.usize(..4)]).collect();
                packed
                    .places()
                    .zip(&plain)
                    .for_each(|(place, &value)| packed.update(&mut words, place, |_| value));
                (words, plain)
            };
            let ((mut words, a), (other, b)) = (random(), random());
            packed.add(&mut words, &other);

            let sums: Vec<u64> = a.iter().zip(b).map(|(a, b)| a.saturating_add(b).min(top)).collect();
            let stored: Vec<u64> = packed.places().map(|place| packed.get(&words, place)).collect();
            let count = |value| sums.iter().filter(|&&sum| sum == value).count() as u32;
            assert_eq!(stored, sums, "{packed:?}");
            assert_eq!(packed.extremes(&words), (count(0), count(top)), "{packed:?}");
            assert!(packed.is_padded(&words) && words[0] == 0, "{packed:?}");
        }
    }
}
