//! The heavy table: a set-associative store of whole keys, each with its bounds.

use std::hint::select_unpredictable;

use bytemuck::{Pod, Zeroable};

use super::counts::{Count, Flow, PerUnit};
use crate::flow::FlowKey;
use crate::sketch::prefetch;

/// The entries of a set. With sixteen, a table a quarter full turns no flow away.
pub(super) const WAYS: usize = 16;
pub(super) const NO_SLOT: u32 = u32::MAX;
pub(super) const SET_BYTES: usize =
    size_of::<Tags>() + WAYS * (size_of::<Entry>() + size_of::<Margins>()) + size_of::<u64>();

/// Sixteen bits of each entry's hash, which only speed up the search. Zero marks a vacancy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C, align(32))]
struct Tags([u16; WAYS]);

impl Tags {
    /// A bit for each way that has `tag`.
    #[cfg(any(test, not(target_arch = "x86_64")))]
    fn matching_portably(&self, tag: u16) -> u32 {
        (0..).zip(self.0).fold(0, |ways, (way, own)| ways | u32::from(own == tag) << way)
    }

    #[inline(always)]
    fn matching(&self, tag: u16) -> u32 {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: these need only SSE2, which every x86-64 has.
        unsafe {
            use std::arch::x86_64::{
                __m128i, _mm_cmpeq_epi16, _mm_movemask_epi8, _mm_packs_epi16, _mm_set1_epi16,
            };
            let ([low, high], tag): ([__m128i; 2], _) = (bytemuck::cast(*self), _mm_set1_epi16(tag as i16));
            _mm_movemask_epi8(_mm_packs_epi16(_mm_cmpeq_epi16(low, tag), _mm_cmpeq_epi16(high, tag))) as u32
        }
        #[cfg(not(target_arch = "x86_64"))]
        self.matching_portably(tag)
    }
}

/// All that a packet touches, in one cache line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(align(64))]
struct Entry {
    key: FlowKey,
    hash: u64,
    max: PerUnit<u64>,
}

/// How far an entry's `min` and estimate lie below its `max`. Counting a packet changes neither.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Margins {
    min: PerUnit<u64>,
    estimate: PerUnit<u64>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Table {
    tags: Vec<Tags>,
    entries: Vec<Entry>,
    margins: Vec<Margins>,
    /// For each set, a score that is too low to get in. It spares most packets a look at the entries.
    bars: Vec<u64>,
    /// No bar is lower.
    least_bar: u64,
    /// The bytes that weigh as much as one packet, so that one table serves both rankings.
    packet_size: u64,
}

#[inline(always)]
fn set_of(hash: u64, sets: usize) -> usize {
    (((hash >> 32) * sets as u64) >> 32) as usize
}

impl Table {
    /// Until the mean packet size is known.
    const USUAL_PACKET_SIZE: u64 = 512;

    pub fn new(sets: usize) -> Self {
        Self {
            tags: vec![Tags::zeroed(); sets],
            entries: vec![Entry::default(); sets * WAYS],
            margins: vec![Margins::default(); sets * WAYS],
            bars: vec![0; sets],
            least_bar: 0,
            packet_size: Self::USUAL_PACKET_SIZE,
        }
    }

    pub fn clear(&mut self) {
        self.tags.fill(Tags::zeroed());
        self.bars.fill(0);
        self.least_bar = 0;
        self.packet_size = Self::USUAL_PACKET_SIZE;
    }

    pub fn sets(&self) -> usize {
        self.tags.len()
    }

    /// The entries in use.
    pub fn len(&self) -> usize {
        self.tags.iter().map(|tags| WAYS - tags.matching(0).count_ones() as usize).sum()
    }

    pub fn has_room_for(&self, hash: u64) -> bool {
        self.tags[set_of(hash, self.tags.len())].matching(0) != 0
    }

    #[inline(always)]
    fn tag(hash: u64) -> u16 {
        (hash >> 16) as u16 | 1
    }

    /// For each hash, the first slot with its tag, or else [`NO_SLOT`]. The entries are fetched meanwhile.
    #[inline(always)]
    pub fn likely_slots(&self, hashes: &[u64], slots: &mut [u32]) {
        let (tags, entries) = (self.tags.as_slice(), self.entries.as_ptr());
        for (slot, &hash) in slots.iter_mut().zip(hashes) {
            let set = set_of(hash, tags.len());
            let ways = tags[set].matching(Self::tag(hash));
            *slot = select_unpredictable(ways == 0, NO_SLOT, (set * WAYS) as u32 + ways.trailing_zeros());
            // A miss fetches the first entry, which then stays in the cache.
            prefetch(entries.wrapping_add(select_unpredictable(ways == 0, 0, *slot as usize)));
        }
    }

    /// A [likely slot](Self::likely_slots), if it does hold `key`.
    #[inline(always)]
    pub fn confirm(&self, slot: u32, key: &FlowKey) -> Option<usize> {
        (self.entries[slot as usize].key == *key).then_some(slot as usize)
    }

    #[inline(always)]
    pub fn find(&self, hash: u64, key: &FlowKey) -> Option<usize> {
        let set = set_of(hash, self.tags.len());
        let mut ways = self.tags[set].matching(Self::tag(hash));
        while ways != 0 {
            let slot = set * WAYS + ways.trailing_zeros() as usize;
            if self.entries[slot].key == *key {
                return Some(slot);
            }
            ways &= ways - 1;
        }
        None
    }

    #[inline(always)]
    pub fn add(&mut self, slot: usize, weight: PerUnit<u64>) {
        let entry = &mut self.entries[slot];
        entry.max = entry.max.plus(weight);
    }

    pub fn get(&self, slot: usize) -> (u64, Flow) {
        let (Entry { key, hash, max }, margins) = (self.entries[slot], self.margins[slot]);
        let count = |unit| Count {
            min: max[unit] - margins.min[unit],
            estimate: max[unit] - margins.estimate[unit],
            max: max[unit],
        };
        (hash, Flow::from_fn(key, count))
    }

    /// Puts `flow` in `slot`, and gives back the flow that was there.
    pub fn put(&mut self, slot: usize, hash: u64, flow: Flow) -> Option<(u64, Flow)> {
        let tag = std::mem::replace(&mut self.tags[slot / WAYS].0[slot % WAYS], Self::tag(hash));
        let replaced = (tag != 0).then(|| self.get(slot));
        self.entries[slot] = Entry { key: flow.key, hash, max: flow.max() };
        let (min, estimate) =
            (|unit| flow[unit].max - flow[unit].min, |unit| flow[unit].max - flow[unit].estimate);
        self.margins[slot] = Margins { min: PerUnit::from_fn(min), estimate: PerUnit::from_fn(estimate) };
        replaced
    }

    /// The slots in use.
    #[inline]
    pub fn slots(&self) -> impl Iterator<Item = usize> {
        // Entries are only ever replaced, so a set's vacancies are at its end.
        self.tags.iter().enumerate().flat_map(|(set, tags)| {
            set * WAYS..set * WAYS + tags.matching(0).trailing_zeros().min(WAYS as u32) as usize
        })
    }

    pub fn flows(&self) -> impl Iterator<Item = (u64, Flow)> {
        self.slots().map(|slot| self.get(slot))
    }

    pub fn keys(&self) -> impl Iterator<Item = &FlowKey> {
        self.slots().map(|slot| &self.entries[slot].key)
    }

    /// Each entry's hash, key and `min`.
    pub fn seen(&self) -> impl Iterator<Item = (u64, &FlowKey, PerUnit<u64>)> {
        self.slots().map(|slot| {
            let Entry { key, hash, max } = &self.entries[slot];
            (*hash, key, max.minus(self.margins[slot].min))
        })
    }

    /// The hash and key of each entry whose `max` [reaches](PerUnit::reaches) `least`.
    pub fn reaching(&self, least: PerUnit<u64>) -> impl Iterator<Item = (u64, &FlowKey)> {
        let entries = self.slots().map(|slot| &self.entries[slot]);
        entries.filter(move |entry| entry.max.reaches(least)).map(|entry| (entry.hash, &entry.key))
    }

    pub fn max(&self, slot: usize) -> PerUnit<u64> {
        self.entries[slot].max
    }

    /// Follows the traffic's mean packet size, unless it has barely moved, and renews the least bar.
    pub fn weigh_packets(&mut self, total: PerUnit<u64>) {
        let size = (total.bytes / total.packets.max(1)).max(1);
        if size.abs_diff(self.packet_size) > self.packet_size / 8 {
            self.packet_size = size;
            self.bars.fill(0);
        }
        self.least_bar = self.bars.iter().copied().min().unwrap_or(0);
    }

    /// A flow whose `max` is above this in no unit cannot [displace](Self::displace) another.
    #[inline(always)]
    pub fn least_bar(&self) -> PerUnit<u64> {
        PerUnit { packets: self.least_bar / self.packet_size, bytes: self.least_bar }
    }

    #[inline(always)]
    fn score(&self, max: PerUnit<u64>) -> u64 {
        max.bytes.max(max.packets.saturating_mul(self.packet_size))
    }

    /// False if a flow with `max` surely cannot [displace](Self::displace) another.
    #[inline(always)]
    pub fn may_displace(&self, hash: u64, max: PerUnit<u64>) -> bool {
        let bar = self.bars[set_of(hash, self.bars.len())];
        max.bytes > bar || max.packets.saturating_mul(self.packet_size) > bar
    }

    /// A vacant slot for `hash` with a score of zero, or else the weakest of its set.
    fn weakest(&self, hash: u64) -> (u64, usize) {
        let set = set_of(hash, self.tags.len());
        match self.tags[set].matching(0) {
            0 => {
                let scored = (set * WAYS..)
                    .zip(&self.entries[set * WAYS..][..WAYS])
                    .map(|(slot, entry)| (self.score(entry.max), slot));
                let weaker = |weakest: (u64, usize), next: (u64, usize)| {
                    select_unpredictable(next.0 < weakest.0, next, weakest)
                };
                scored.fold((u64::MAX, set * WAYS), weaker)
            }
            vacant => (0, set * WAYS + vacant.trailing_zeros() as usize),
        }
    }

    /// The slot that a flow with `max` may take as it is counted. It must be clearly ahead, or
    /// flows of about one size would keep evicting each other.
    pub fn displace(&mut self, hash: u64, max: PerUnit<u64>) -> Option<usize> {
        if !self.may_displace(hash, max) {
            return None;
        }
        let (weakest, slot) = self.weakest(hash);
        let (set, bar) = (set_of(hash, self.tags.len()), weakest.saturating_add(weakest / 2));
        self.bars[set] = bar;
        self.least_bar = self.least_bar.min(bar);
        (self.score(max) > bar).then_some(slot)
    }

    /// The slot that a flow with `max` may take in a merge, where any lead will do.
    pub fn outrank(&self, hash: u64, max: PerUnit<u64>) -> Option<usize> {
        let (weakest, slot) = self.weakest(hash);
        (self.score(max) > weakest).then_some(slot)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_vector_search_equals_its_portable_twin() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut tag = || [0, 1, 0x00ff, 0x8000, 0xffff][rng.usize(..5)];
        for _ in 0..1000 {
            let (tags, wanted) = (Tags(std::array::from_fn(|_| tag())), tag());
            assert_eq!(tags.matching(wanted), tags.matching_portably(wanted));
        }
    }

    #[test]
    fn keys_with_one_hash_stay_apart() {
        let flow = |port| {
            Flow::from_fn(FlowKey::from_wire([1; 4], [2; 4], [0, port, 0, 0], 6), |_| {
                Count::exact(port.into())
            })
        };
        let mut table = Table::new(4);
        for port in [1, 2] {
            let slot = table.displace(7, flow(port).max()).unwrap();
            assert_eq!(table.put(slot, 7, flow(port)), None);
        }
        let found = [1, 2, 3].map(|port| table.find(7, &flow(port).key).map(|slot| table.get(slot).1));
        assert_eq!(found, [Some(flow(1)), Some(flow(2)), None]);
    }
}
