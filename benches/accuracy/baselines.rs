//! The sketches that the t-sketch is measured against.

use std::hash::BuildHasher;

use flowmon::sketch::{Layer, Layout, TSketch, Update};
use foldhash::quality::FixedState;

use crate::data::Key;

/// The paper's baselines all have four arrays.
pub const DEPTH: usize = 4;

/// Count-Min with `Update::All`, and its conservative form CU.
pub fn rectangle(bits: u32, width: u32, update: Update) -> TSketch<Key> {
    TSketch::new(Layout::new([Layer { bits, width }; DEPTH]).unwrap(), update)
}

/// TowerSketch (Yang et al., ICNP 2021): equal memory for counters of 2, 4, 8, 16 and 32 bits.
pub fn tower(memory: usize) -> TSketch<Key> {
    // An odd number of words keeps the layers from being interleaved.
    let words = (memory as u32 / 8 / 5 - 1) | 1;
    TSketch::new(
        Layout::new([2, 4, 8, 16, 32].map(|bits| Layer { bits, width: words * 64 / bits })).unwrap(),
        Update::Conservative,
    )
}

/// Count sketch (Charikar, Chen and Farach-Colton, 2002): the median of counters with random signs.
pub struct CountSketch {
    rows: [Vec<i32>; DEPTH],
}

impl CountSketch {
    pub fn new(width: u32) -> Self {
        Self { rows: std::array::from_fn(|_| vec![0; width as usize]) }
    }

    fn place(&self, row: usize, key: &Key) -> (usize, i32) {
        let hash = FixedState::with_seed(row as u64).hash_one(key);
        ((((hash >> 32) * self.rows[row].len() as u64) >> 32) as usize, (hash & 2) as i32 - 1)
    }

    pub fn insert(&mut self, key: &Key, weight: u32) {
        for row in 0..DEPTH {
            let (at, sign) = self.place(row, key);
            self.rows[row][at] += sign * weight as i32;
        }
    }

    pub fn query(&self, key: &Key) -> u64 {
        let mut answers: [i32; DEPTH] = std::array::from_fn(|row| {
            let (at, sign) = self.place(row, key);
            sign * self.rows[row][at]
        });
        answers.sort_unstable();
        answers[1].midpoint(answers[2]).max(0) as u64
    }

    /// The share of 1 bits, were the counters `bits` bits of sign and magnitude.
    pub fn ones(&self, bits: u32) -> f64 {
        let ones = self
            .rows
            .iter()
            .flatten()
            .map(|counter| counter.unsigned_abs().count_ones() + u32::from(*counter < 0));
        ones.map(f64::from).sum::<f64>() / (DEPTH * self.rows[0].len() * bits as usize) as f64
    }
}

/// Augmented sketch (Roy, Khan and Alonso, 2016): Count-Min behind a filter of 32 heavy items.
pub struct Augmented {
    pub sketch: TSketch<Key>,
    /// Each item with its count, and the part of that which the sketch has.
    filter: Vec<(Key, u64, u64)>,
}

impl Augmented {
    const FILTER: usize = 32;

    pub fn new(bits: u32, width: u32) -> Self {
        Self { sketch: rectangle(bits, width, Update::All), filter: Vec::new() }
    }

    pub fn insert(&mut self, key: &Key, weight: u32) {
        if let Some((_, count, _)) = self.filter.iter_mut().find(|(own, ..)| own == key) {
            return *count += u64::from(weight);
        }
        if self.filter.len() < Self::FILTER {
            return self.filter.push((*key, weight.into(), 0));
        }
        self.sketch.insert(key, weight.into());
        let (answer, weakest) = (
            self.sketch.query(key).unwrap_or(0),
            self.filter.iter_mut().min_by_key(|(_, count, _)| *count).unwrap(),
        );
        if answer > weakest.1 {
            let (evicted, count, sketched) = std::mem::replace(weakest, (*key, answer, answer));
            self.sketch.insert(&evicted, count - sketched);
        }
    }

    pub fn query(&self, key: &Key) -> Option<u64> {
        self.filter
            .iter()
            .find(|(own, ..)| own == key)
            .map(|&(_, count, _)| count)
            .or_else(|| self.sketch.query(key))
    }
}
