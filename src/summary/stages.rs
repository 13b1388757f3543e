//! The fast way to count: a chunk of records at a time, in stages.
//!
//! First the records of listed flows add to their entries. Then all others go into the sketches.
//! Those that came out heavy are offered to the table, and the rest to the samples. Each stage is
//! a tight loop without an unpredictable branch. Estimates depend a little on where chunks begin;
//! the bounds do not.
//!
//! A stage is `WEIGHTED` if some record is not a single packet.

use std::ops::Range;

use super::chunk::{CHUNK, Chunk};
use super::counting::Summary;
use super::counts::{PerUnit, Unit};
use super::samples::VolumeSample;
use super::settings::BYTE_SHAPE;
use super::table::NO_SLOT;
use crate::decode::Records;
use crate::flow::FlowKey;
use crate::sketch::{Hashes, Isa, Offsets, TUNED, mask_of, ones};

/// How many items ahead counters are fetched: enough to hide a trip to main memory.
const LOOKAHEAD: usize = 24;

/// What the stages work out about a chunk. Records of unlisted flows are its *items*.
#[derive(Clone)]
pub(super) struct Stages {
    /// Where each record's entry most likely is.
    slots: [u32; CHUNK],
    pub(super) items: Hashes,
    /// Each item's place in the chunk, and its weight.
    places: [u8; CHUNK],
    weights: PerUnit<[u32; CHUNK]>,
    /// What the sketches answered for each item before it went in.
    pub(super) answers: PerUnit<[u64; CHUNK]>,
    /// A bit for each item that went to an entry after all.
    pub(super) listed: [u64; CHUNK / 64],
    /// The flows that lost their entries to items, and the `max` of each.
    pub(super) evicted: Hashes,
    pub(super) evicted_max: PerUnit<[u64; CHUNK]>,
    pub(super) packet_offsets: Offsets<{ TUNED.bits.len() }>,
    pub(super) byte_offsets: Offsets<{ BYTE_SHAPE.bits.len() }>,
}

impl Stages {
    pub fn new() -> Self {
        Self {
            slots: [0; CHUNK],
            items: Hashes::new(),
            places: [0; CHUNK],
            weights: PerUnit::from_fn(|_| [0; CHUNK]),
            answers: PerUnit::from_fn(|_| [0; CHUNK]),
            listed: [0; CHUNK / 64],
            evicted: Hashes::new(),
            evicted_max: PerUnit::from_fn(|_| [0; CHUNK]),
            packet_offsets: Offsets::new(),
            byte_offsets: Offsets::new(),
        }
    }

    #[inline(always)]
    pub(super) fn weight<const WEIGHTED: bool>(&self, item: usize) -> PerUnit<u64> {
        let packets = if WEIGHTED { self.weights.packets[item % CHUNK] } else { 1 };
        PerUnit { packets: packets.into(), bytes: self.weights.bytes[item % CHUNK].into() }
    }

    #[inline(always)]
    pub(super) fn key<'a>(&self, item: usize, records: &'a Records) -> &'a FlowKey {
        &records.keys()[usize::from(self.places[item % CHUNK])]
    }
}

#[inline(always)]
fn weight_at<const WEIGHTED: bool>(records: &Records, place: usize) -> PerUnit<u64> {
    PerUnit { packets: if WEIGHTED { records.packets()[place] } else { 1 }, bytes: records.bytes()[place] }
}

impl Summary {
    /// Counts the records at `places` of a chunk, which are grouped and hashed.
    pub(super) fn count_places(&mut self, isa: Isa, chunk: &mut Chunk, places: Range<usize>) {
        self.grow_table_for_counting();
        let (records, count) = (&chunk.records, places.len());
        let bits_of =
            |counts: &[u64; CHUNK]| counts[places.clone()].iter().fold(0, |bits, count| bits | count);
        let is_wide = bits_of(records.bytes()) >> 32 != 0
            || (records.is_weighted() && bits_of(records.packets()) >> 32 != 0);
        if records.is_weighted() || is_wide {
            places.clone().for_each(|place| self.note_size(weight_at::<true>(records, place)));
        } else {
            self.largest = isa.run(
                #[inline(always)]
                || {
                    records.bytes()[places.clone()]
                        .iter()
                        .map(|&bytes| bytes as u32)
                        .fold(self.largest, u32::max)
                },
            );
        }

        // While the table takes every flow, the sketches' pages are best left untouched.
        if self.is_exact() || is_wide {
            for place in places {
                self.add_hashed(
                    chunk.hashes[place],
                    &records.keys()[place],
                    weight_at::<true>(records, place),
                );
            }
        } else if records.is_weighted() {
            self.count_in_stages::<true>(isa, chunk, places);
        } else {
            self.count_in_stages::<false>(isa, chunk, places);
        }
        self.gauge_if_due(count);
    }

    /// Each stage is a function of its own, so that its loops have the registers to themselves.
    fn count_in_stages<const WEIGHTED: bool>(&mut self, isa: Isa, chunk: &mut Chunk, places: Range<usize>) {
        let Chunk { records, hashes, stages, .. } = chunk;
        isa.run(
            #[inline(always)]
            || self.add_listed::<WEIGHTED>(records, hashes, places, stages),
        );
        stages.listed.fill(0);
        if self.has_counters {
            isa.run(
                #[inline(always)]
                || self.insert_items::<WEIGHTED>(stages),
            );
            isa.run(
                #[inline(always)]
                || self.offer_items::<WEIGHTED>(records, stages),
            );
        }
        if stages.evicted.len > 0 {
            isa.run(
                #[inline(always)]
                || self.raise_evicted(stages),
            );
        }
        let rest = isa.run(
            #[inline(always)]
            || self.sample_items::<WEIGHTED>(records, stages),
        );
        if !self.has_counters {
            self.mark = self.mark.plus(rest);
        }
    }

    /// Counts the records of listed flows, and makes items of the others.
    #[inline(always)]
    fn add_listed<const WEIGHTED: bool>(
        &mut self,
        records: &Records,
        hashes: &[u64; CHUNK],
        places: Range<usize>,
        stages: &mut Stages,
    ) {
        self.table.likely_slots(&hashes[places.clone()], &mut stages.slots[places.clone()]);
        let mut items = 0;
        for (first, slots) in (places.start..).step_by(64).zip(stages.slots[places].chunks(64)) {
            // Through a mask of bits, because a branch for each record would be unpredictable.
            let mut unlisted = mask_of(slots, |slot| slot == NO_SLOT);
            for bit in ones(!unlisted & u64::MAX >> (64 - slots.len())) {
                let place = (first + bit) % CHUNK;
                let key = &records.keys()[place];
                match self
                    .table
                    .confirm(stages.slots[place], key)
                    .or_else(|| self.table.find(hashes[place], key))
                {
                    Some(slot) => self.table.add(slot, weight_at::<WEIGHTED>(records, place)),
                    None => unlisted |= 1 << bit,
                }
            }
            for place in ones(unlisted).map(|bit| (first + bit) % CHUNK) {
                stages.items.set(items, hashes[place]);
                stages.places[items % CHUNK] = place as u8;
                stages.weights.bytes[items % CHUNK] = records.bytes()[place] as u32;
                if WEIGHTED {
                    stages.weights.packets[items % CHUNK] = records.packets()[place] as u32;
                }
                items += 1;
            }
        }
        stages.items.len = items;
    }

    /// Puts the items in both sketches, and notes their answers.
    #[inline(always)]
    fn insert_items<const WEIGHTED: bool>(&mut self, stages: &mut Stages) {
        let Stages { items, weights, answers, packet_offsets, byte_offsets, .. } = stages;
        if let Some(packets) = self.sketches.packets.place(&TUNED, items, packet_offsets) {
            (0..LOOKAHEAD).for_each(|item| packets.prefetch(item));
            if let Some(bytes) = self.sketches.bytes.place(&BYTE_SHAPE, items, byte_offsets) {
                packets.insert_all(
                    WEIGHTED.then_some(&weights.packets),
                    &mut answers.packets,
                    #[inline(always)]
                    |packets, item| {
                        packets.prefetch(item + LOOKAHEAD);
                        bytes.prefetch(item);
                    },
                );
                return bytes.insert_all(Some(&weights.bytes), &mut answers.bytes, |_, _| {});
            }
        }
        for item in 0..stages.items.len {
            let weight = stages.weight::<WEIGHTED>(item);
            for unit in Unit::ALL {
                stages.answers[unit][item] = self.sketches[unit].insert(stages.items.get(item), weight[unit]);
            }
        }
    }

    /// Offers the items that no entry took to the samples, and gives their sum. Vectors rule out
    /// nearly all of them.
    #[inline(always)]
    fn sample_items<const WEIGHTED: bool>(&mut self, records: &Records, stages: &Stages) -> PerUnit<u64> {
        let len = stages.items.len.min(CHUNK);
        let sum = |weights: &[u32; CHUNK]| weights[..len].iter().copied().map(u64::from).sum();
        let packets = if WEIGHTED { sum(&stages.weights.packets) } else { len as u64 };
        let mut rest = PerUnit { packets, bytes: sum(&stages.weights.bytes) };

        let (position, cutoff) = (self.samples.volume.position(), self.samples.volume.cutoff());
        let mut passes = [0; CHUNK];
        for (item, passes) in passes.iter_mut().enumerate().take(len.next_multiple_of(8)) {
            let weight = stages.weight::<WEIGHTED>(item);
            let draw =
                VolumeSample::draw(stages.items.halves(item), position.wrapping_add(item as u32), weight);
            *passes = cutoff.may_admit(draw, weight.packets as u32, weight.bytes as u32).into();
        }
        for ((first, passes), listed) in (0..).step_by(64).zip(passes[..len].chunks(64)).zip(stages.listed) {
            for item in ones(mask_of(passes, |passes| passes != 0) & !listed).map(|bit| first + bit) {
                let (hash, weight) = (stages.items.get(item), stages.weight::<WEIGHTED>(item));
                self.samples.volume.offer(
                    hash,
                    position.wrapping_add(item as u32),
                    stages.key(item, records),
                    weight,
                );
            }
            for item in ones(listed).map(|bit| first + bit) {
                rest = rest.minus(stages.weight::<WEIGHTED>(item));
            }
        }
        self.samples.volume.advance(len as u32, rest);

        for first in (0..len).step_by(64) {
            // With another seed the hash says nothing of a key's rank, so each is hashed again.
            let limit = if self.settings.seed == 0 { self.samples.flows.low_half_limit() } else { u32::MAX };
            for item in ones(stages.items.low_at_most(first, limit)).map(|bit| first + bit) {
                self.samples.flows.add(stages.key(item, records));
            }
        }
        rest
    }
}
