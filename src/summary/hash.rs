//! The one hash of a packet. Saved summaries depend on it, so it is written out here, where no
//! dependency can change it. It also takes half the instructions of XXH3 on a key's 40 bytes.

use crate::flow::FlowKey;
use crate::sketch::split_mix;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct KeyHasher([u64; 6]);

/// Multiplies to 128 bits and folds the halves together, so every input bit reaches every output bit.
#[inline(always)]
fn fold(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    product as u64 ^ (product >> 64) as u64
}

impl KeyHasher {
    pub fn new(seed: u64) -> Self {
        Self([1, 2, 3, 4, 5, 6].map(|step| split_mix(split_mix(seed).wrapping_add(step))))
    }

    /// Each word of the key passes through two multiplications.
    #[inline(always)]
    pub fn hash(&self, key: &FlowKey) -> u64 {
        let word = |at: usize| key.words()[at] ^ self.0[at];
        fold(fold(word(0), word(3)) ^ fold(word(2), self.0[5]), fold(word(4), word(1)))
    }
}
