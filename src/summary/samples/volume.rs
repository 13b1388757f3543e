//! A priority sample of traffic (Duffield, Lund and Thorup, 2007).
//!
//! An item's priority is its weight over a uniform draw. The sample is every item whose priority
//! is above a threshold, which rises whenever room runs out. An item of weight `w` then stands for
//! `max(1, threshold / w)` of its kind, which is unbiased for any subset. Samples merge by union.

use std::collections::HashMap;
use std::mem::take;

use crate::flow::FlowKey;
use crate::sketch::{BATCH, Mask, prefetch};
use crate::summary::PerUnit;

/// The bytes that a packet weighs besides its own, so that one sample serves both units.
const PACKET_WEIGHT: f32 = 512.0;
/// A rise by this factor frees about a ninth of the places.
const THRESHOLD_STEP: f32 = 1.125;
/// Draws are the whole numbers below this.
const DRAWS: f32 = (1_u32 << 31) as f32;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct VolumeSample {
    items: Vec<Item>,
    /// Apart from the items, so that looking for a free place reads little memory.
    ranks: Vec<Rank>,
    capacity: usize,
    /// An item whose priority is not above it has left the sample, and its place is free.
    threshold: f32,
    /// The places before this one have been searched since the threshold last rose.
    searched: usize,
    /// The free ones among the last batch of those.
    free: Mask,
    /// How many items were offered, modulo 2^32.
    position: u32,
    /// The exact sum of all that was offered.
    pub offered: PerUnit<u64>,
    /// The most traffic that was never offered, because format version 1 had no samples.
    pub unsampled: PerUnit<u64>,
}

/// No priority or threshold is ever NaN.
impl Eq for VolumeSample {}

#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(C)]
struct Item {
    key: FlowKey,
    volume: PerUnit<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Rank {
    priority: f32,
    /// Summaries of the same packets make the same draws. Their items are kept as one, since they
    /// are no independent evidence.
    copies: u32,
}

/// An item of the sample.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sampled<'a> {
    pub key: &'a FlowKey,
    /// Of one copy.
    pub volume: PerUnit<u64>,
    pub copies: u32,
    pub priority: f32,
}

/// The threshold, in the form in which a vector unit tests many draws against it.
#[derive(Clone, Copy)]
pub(in crate::summary) struct Cutoff(f32);

impl Cutoff {
    /// False if the item surely has too low a priority.
    #[inline(always)]
    pub fn may_admit(self, draw: u32, packets: u32, bytes: u32) -> bool {
        draw as i32 as f32 * self.0 <= bytes as f32 + PACKET_WEIGHT * packets as f32
    }
}

fn weight(volume: PerUnit<u64>) -> f32 {
    volume.bytes as f32 + PACKET_WEIGHT * volume.packets as f32
}

impl VolumeSample {
    pub(super) const ITEM_BYTES: usize = size_of::<Item>() + size_of::<Rank>();

    /// Room for at least so many items, in whole batches.
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            items: Vec::new(),
            ranks: Vec::new(),
            capacity: capacity.next_multiple_of(BATCH),
            threshold: 0.0,
            searched: 0,
            free: Mask::default(),
            position: 0,
            offered: PerUnit::default(),
            unsampled: PerUnit::default(),
        }
    }

    pub(super) fn copy_from(&mut self, other: &Self) {
        self.items.clone_from(&other.items);
        self.ranks.clone_from(&other.ranks);
        *self = Self { items: take(&mut self.items), ranks: take(&mut self.ranks), ..*other };
    }

    pub(super) fn clear(&mut self) {
        self.copy_from(&Self::new(self.capacity));
    }

    /// A number below [`DRAWS`] from the halves of an item's seeded hash, its position and its size.
    /// So runs repeat, while other hosts and intervals draw independently.
    #[inline(always)]
    pub(in crate::summary) fn draw([low, high]: [u32; 2], position: u32, volume: PerUnit<u64>) -> u32 {
        let stir = |bits: u32, multiplier: u32| (bits ^ bits >> 16).wrapping_mul(multiplier);
        let stirred = stir(low.wrapping_add(position.wrapping_mul(0x9e37_79b9)), 0x85eb_ca6b);
        stir(stir(stirred ^ high.wrapping_add(volume.bytes as u32), 0xc2b2_ae35), 0x85eb_ca6b) >> 1
    }

    #[inline(always)]
    pub(in crate::summary) fn position(&self) -> u32 {
        self.position
    }

    #[inline(always)]
    pub(in crate::summary) fn cutoff(&self) -> Cutoff {
        Cutoff(self.threshold / DRAWS)
    }

    /// Draws for the item at `position`, and keeps it if its priority is high enough.
    pub(in crate::summary) fn offer(
        &mut self,
        hash: u64,
        position: u32,
        key: &FlowKey,
        volume: PerUnit<u64>,
    ) {
        let draw = Self::draw([hash as u32, (hash >> 32) as u32], position, volume);
        // Further bits keep the least draws uniform, which are all that matter after many days.
        let fraction = (f32::from((hash >> 24) as u16 ^ position as u16) + 0.5) / 65_536.0;
        let priority = weight(volume) * (DRAWS / (draw as f32 + fraction));
        self.insert(Sampled { key, volume, copies: 1, priority });
    }

    /// Notes that so many `items` were passed, with so much traffic that no entry took.
    #[inline(always)]
    pub(in crate::summary) fn advance(&mut self, items: u32, offered: PerUnit<u64>) {
        self.position = self.position.wrapping_add(items);
        self.offered = self.offered.plus(offered);
    }

    /// Keeps an item, whose priority is finite, for as long as that is above the threshold.
    pub(in crate::summary) fn insert(&mut self, Sampled { key, volume, copies, priority }: Sampled<'_>) {
        let (item, rank) = (Item { key: *key, volume }, Rank { priority, copies });
        while priority > self.threshold {
            if self.items.len() < self.capacity {
                // Pages that are never written cost nothing, and the vectors never move.
                self.items.reserve_exact(self.capacity - self.items.len());
                self.ranks.reserve_exact(self.capacity - self.ranks.len());
                self.items.push(item);
                self.ranks.push(rank);
                return;
            }
            if let Some(place) = self.take_free_place() {
                self.items[place] = item;
                self.ranks[place] = rank;
                return;
            }
            let threshold = self.threshold;
            let lowest = if threshold > 0.0 { threshold } else { self.lowest_priority().min(priority) };
            self.raise_threshold((lowest * THRESHOLD_STEP).max(lowest.next_up()).min(f32::MAX));
        }
    }

    /// The first place whose item has left the sample.
    #[inline(always)]
    fn take_free_place(&mut self) -> Option<usize> {
        loop {
            if let Some(offset) = self.free.pop_first() {
                return Some(self.searched - BATCH + offset);
            }
            let ranks: &[Rank; BATCH] = self.ranks.get(self.searched..)?.first_chunk()?;
            self.free = Mask::of(0..BATCH, |offset| ranks[offset].priority <= self.threshold);
            // They are written soon, and each would hold up all later writes with its cache miss.
            self.free.for_each(|offset| {
                let item = &self.items[self.searched + offset];
                prefetch(&item.key);
                prefetch(&item.volume.bytes);
            });
            self.searched += BATCH;
        }
    }

    fn lowest_priority(&self) -> f32 {
        self.ranks.iter().map(|rank| rank.priority).fold(f32::MAX, f32::min)
    }

    pub(in crate::summary) fn raise_threshold(&mut self, threshold: f32) {
        if threshold > self.threshold {
            self.threshold = threshold;
            self.searched = 0;
            self.free = Mask::default();
        }
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.raise_threshold(other.threshold);
        self.advance(other.position, other.offered);
        self.unsampled = self.unsampled.plus(other.unsampled);
        if other.items.is_empty() {
            return;
        }
        let own = self.ranks.iter().enumerate().filter(|(_, rank)| rank.priority > self.threshold);
        let places: HashMap<u32, usize, foldhash::fast::RandomState> =
            own.map(|(place, rank)| (rank.priority.to_bits(), place)).collect();
        for new in other.items() {
            if new.priority <= self.threshold {
                continue;
            }
            let same = places.get(&new.priority.to_bits()).copied().filter(|&place| {
                self.ranks[place].priority == new.priority
                    && self.items[place] == Item { key: *new.key, volume: new.volume }
            });
            match same.and_then(|place| Some((place, self.ranks[place].copies.checked_add(new.copies)?))) {
                Some((place, copies)) => self.ranks[place].copies = copies,
                None => self.insert(new),
            }
        }
    }

    /// 0 while the sample has every item.
    pub fn threshold(&self) -> f32 {
        self.threshold
    }

    /// The most that one sampled item which is not certain can stand for.
    pub fn resolution(&self) -> PerUnit<f64> {
        PerUnit { packets: f64::from(self.threshold / PACKET_WEIGHT), bytes: self.threshold.into() }
    }

    /// How many of its kind an item of this `volume` stands for.
    #[inline]
    pub fn scale(&self, volume: PerUnit<u64>) -> f32 {
        (self.threshold / weight(volume).max(1.0)).max(1.0)
    }

    /// The most items that it has now.
    pub fn places(&self) -> usize {
        self.items.len()
    }

    pub fn items(&self) -> impl Iterator<Item = Sampled<'_>> {
        let kept = self.items.iter().zip(&self.ranks).filter(|(_, rank)| rank.priority > self.threshold);
        kept.map(|(item, &Rank { priority, copies })| Sampled {
            key: &item.key,
            volume: item.volume,
            copies,
            priority,
        })
    }
}
