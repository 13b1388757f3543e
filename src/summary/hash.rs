//! The one hash of a packet. Saved summaries depend on it, so it is written out here, where no
//! dependency can change it. It also takes half the instructions of XXH3 on a key's 40 bytes.

use crate::flow::FlowKey;
use crate::sketch::{Isa, split_mix};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct KeyHasher([u64; 6]);

/// Multiplies to 128 bits and folds the halves together, so every input bit reaches every output bit.
/// The factors go in too, or one that is zero would erase the other.
#[inline(always)]
fn fold(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    product as u64 ^ (product >> 64) as u64 ^ a ^ b
}

/// The same from four products of halves, which a vector unit has.
#[inline(always)]
fn fold_by_halves(a: u64, b: u64) -> u64 {
    let low = |word: u64| word & u64::from(u32::MAX);
    let high = |word: u64| word >> 32;
    let least = low(a) * low(b);
    let cross = low(a) * high(b) + high(least);
    let middle = high(a) * low(b) + low(cross);
    let upper = high(a) * high(b) + high(cross) + high(middle);
    (middle << 32 | low(least)) ^ upper ^ a ^ b
}

impl KeyHasher {
    pub const fn new(seed: u64) -> Self {
        let mut constants = [0; 6];
        let mut at = 0;
        while at < constants.len() {
            constants[at] = split_mix(split_mix(seed).wrapping_add(at as u64 + 1));
            at += 1;
        }
        Self(constants)
    }

    #[inline(always)]
    pub fn hash(&self, key: &FlowKey) -> u64 {
        self.hash_by(key, fold)
    }

    /// Writes the hash of each key.
    pub fn hash_all(self, isa: Isa, keys: &[FlowKey], hashes: &mut [u64]) {
        let pairs = hashes.iter_mut().zip(keys);
        if isa.is_wide() {
            isa.run(
                #[inline(always)]
                move || {
                    for (hash, key) in pairs {
                        *hash = self.hash_by(key, fold_by_halves);
                    }
                },
            );
        } else {
            for (hash, key) in pairs {
                *hash = self.hash(key);
            }
        }
    }

    /// Each word of the key passes through two multiplications.
    #[inline(always)]
    fn hash_by(&self, key: &FlowKey, fold: impl Fn(u64, u64) -> u64) -> u64 {
        let word = |at: usize| key.words()[at] ^ self.0[at];
        fold(fold(word(0), word(3)) ^ fold(word(2), self.0[5]), fold(word(4), word(1)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn test_vectors() {
        let v4 = FlowKey::new(6, "10.0.0.1:443".parse().unwrap(), "10.0.0.2:51000".parse().unwrap());
        let v6 =
            FlowKey::new(17, "[2001:db8::1]:53".parse().unwrap(), "[2001:db8::2]:40000".parse().unwrap());
        let hashes = [(0, v4), (0, v6), (7, v4)].map(|(seed, key)| KeyHasher::new(seed).hash(&key));
        assert_eq!(hashes, [0x03ea_cddb_2b33_ef35, 0x6316_c57d_7f34_a987, 0x4ac8_f31f_b0e2_25a5]);
    }

    #[test]
    fn the_product_of_halves_equals_the_whole_one() {
        let edges =
            [0, 1, u64::from(u32::MAX), 1 << 32, 1 << 63, !0 << 32, u64::MAX, split_mix(1), split_mix(2)];
        for (a, b) in edges.into_iter().flat_map(|a| edges.map(|b| (a, b))) {
            assert_eq!(fold_by_halves(a, b), fold(a, b), "{a:x} {b:x}");
        }
    }

    #[test]
    fn a_word_that_cancels_its_constant_hides_no_other() {
        let hasher = KeyHasher::new(0);
        for (cancelled, varied) in (0..5).flat_map(|a| (0..5).map(move |b| (a, b))).filter(|(a, b)| a != b) {
            let [one, other] = [1, 2].map(|value| {
                let mut words = [0; 5];
                (words[cancelled], words[varied]) = (hasher.0[cancelled], value);
                hasher.hash(&FlowKey::from_words(words))
            });
            assert_ne!(one, other);
        }
    }

    #[test]
    fn any_bit_of_a_key_flips_each_bit_of_the_hash_about_half_the_time() {
        let (hasher, mut flips) = (KeyHasher::new(0), [[0_u32; 64]; 320]);
        // Mostly zeros, as IPv4 keys are.
        for words in (0..1000).map(|n| [n, 0, 0x0100_000a, 0, 6 << 32 | n << 16]) {
            for (bit, flips) in flips.iter_mut().enumerate() {
                let mut changed = words;
                changed[bit / 64] ^= 1 << (bit % 64);
                let difference =
                    hasher.hash(&FlowKey::from_words(words)) ^ hasher.hash(&FlowKey::from_words(changed));
                (0..).zip(flips).for_each(|(bit, flips)| *flips += (difference >> bit) as u32 & 1);
            }
        }
        assert!(flips.as_flattened().iter().all(|flips| (400..600).contains(flips)));
    }
}
