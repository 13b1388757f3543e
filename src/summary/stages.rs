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
use super::table::Probes;
use crate::decode::Records;
use crate::flow::FlowKey;
use crate::sketch::{Hashes, Isa, ItemList, Mask, Offsets, TUNED};

/// How many items ahead counters are fetched: enough to hide a trip to main memory.
const LOOKAHEAD: usize = 16;

/// What the stages work out about a chunk. Records of unlisted flows are its *items*.
#[derive(Clone)]
pub(super) struct Stages {
    probes: Probes,
    pub(super) items: Hashes,
    /// Each item's place in the chunk, and its weight.
    places: ItemList,
    weights: PerUnit<[u32; CHUNK]>,
    /// What the sketches answered for each item before it went in.
    pub(super) answers: PerUnit<[u64; CHUNK]>,
    /// The items that went to an entry after all.
    pub(super) listed: Mask,
    /// The flows that lost their entries to items, and the `max` of each.
    pub(super) evicted: Hashes,
    pub(super) evicted_max: PerUnit<[u64; CHUNK]>,
    pub(super) packet_offsets: Offsets<{ TUNED.bits.len() }>,
    pub(super) byte_offsets: Offsets<{ BYTE_SHAPE.bits.len() }>,
}

impl Stages {
    pub fn new() -> Self {
        Self {
            probes: Probes::new(),
            items: Hashes::new(),
            places: [0; _],
            weights: PerUnit::from_fn(|_| [0; CHUNK]),
            answers: PerUnit::from_fn(|_| [0; CHUNK]),
            listed: Mask::default(),
            evicted: Hashes::new(),
            evicted_max: PerUnit::from_fn(|_| [0; CHUNK]),
            packet_offsets: Offsets::new(),
            byte_offsets: Offsets::new(),
        }
    }

    /// Makes items of the records at the first `len` places.
    ///
    /// Not inlined, since with AVX-512 the compiler would gather, which is slower.
    #[inline(never)]
    fn make_items<const WEIGHTED: bool>(&mut self, len: usize, records: &Records, hashes: &[u64; CHUNK]) {
        self.items.len = len;
        for (item, &place) in self.places[..len.min(CHUNK)].iter().enumerate() {
            self.items.set(item, hashes[usize::from(place)]);
            self.weights.bytes[item] = records.bytes()[usize::from(place)] as u32;
            if WEIGHTED {
                self.weights.packets[item] = records.packets()[usize::from(place)] as u32;
            }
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
        let union_of =
            |counts: &[u64; CHUNK]| counts[places.clone()].iter().fold(0, |bits, count| bits | count);
        let has_huge_counts = union_of(records.bytes()) >> 32 != 0
            || (records.is_weighted() && union_of(records.packets()) >> 32 != 0);
        if records.is_weighted() || has_huge_counts {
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
        if self.is_exact() || has_huge_counts {
            self.prefetch_slots(isa, &chunk.hashes, places.clone(), &mut chunk.stages.probes);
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

    /// Fetches the entries that the records at `places` will add to, or take.
    fn prefetch_slots(&self, isa: Isa, hashes: &[u64; CHUNK], places: Range<usize>, probes: &mut Probes) {
        isa.run(
            #[inline(always)]
            || {
                let likely = self.table.probe(hashes, places.clone(), probes);
                Mask::all(places)
                    .without(likely)
                    .for_each(|place| self.table.prefetch_weakest(hashes[place]));
                likely.for_each(|place| self.table.prefetch(probes.likely_slot(place)));
            },
        );
    }

    /// Each stage is a function of its own, so that its loops have the registers to themselves.
    fn count_in_stages<const WEIGHTED: bool>(&mut self, isa: Isa, chunk: &mut Chunk, places: Range<usize>) {
        let Chunk { records, hashes, stages, .. } = chunk;
        isa.run(
            #[inline(always)]
            || self.add_listed::<WEIGHTED>(records, hashes, places, stages),
        );
        stages.listed = Mask::default();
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
        let Stages { probes, places: list, .. } = stages;
        let likely = self.table.probe(hashes, places.clone(), probes);
        let mut unlisted = Mask::all(places).without(likely);
        let likely = likely.list(list);
        for &place in likely {
            self.table.prefetch(probes.likely_slot(place.into()));
        }
        for &place in likely {
            let place = usize::from(place);
            let (key, weight) = (&records.keys()[place], weight_at::<WEIGHTED>(records, place));
            if !self.table.add_if_holds(probes.likely_slot(place), key, weight) {
                match self.table.find(hashes[place], key) {
                    Some(slot) => self.table.add(slot, weight),
                    None => unlisted.insert(place),
                }
            }
        }

        let items = unlisted.list(list).len();
        stages.make_items::<WEIGHTED>(items, records, hashes);
    }

    /// Puts the items in both sketches, and notes their answers.
    #[inline(always)]
    fn insert_items<const WEIGHTED: bool>(&mut self, stages: &mut Stages) {
        let Stages { items, weights, answers, packet_offsets, byte_offsets, .. } = stages;
        if let Some(mut packets) = self.sketches.packets.place(&TUNED, items, packet_offsets)
            && let Some(mut bytes) = self.sketches.bytes.place(&BYTE_SHAPE, items, byte_offsets)
        {
            for item in 0..LOOKAHEAD {
                packets.prefetch(item);
                bytes.prefetch(item);
            }
            for item in 0..packets.len().min(bytes.len()).min(CHUNK) {
                packets.prefetch(item + LOOKAHEAD);
                answers.packets[item] = packets.insert(item, WEIGHTED.then_some(weights.packets[item]));
                bytes.prefetch(item + LOOKAHEAD);
                answers.bytes[item] = bytes.insert(item, Some(weights.bytes[item]));
            }
            return;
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
        let items = &stages.items;
        let len = items.len.min(CHUNK);
        let sum = |weights: &[u32; CHUNK]| weights[..len].iter().copied().map(u64::from).sum();
        let packets = if WEIGHTED { sum(&stages.weights.packets) } else { len as u64 };
        let mut rest = PerUnit { packets, bytes: sum(&stages.weights.bytes) };

        let (position, cutoff) = (self.samples.volume.position(), self.samples.volume.cutoff());
        let may_be_kept = Mask::of(
            0..len,
            #[inline(always)]
            |item| {
                let (hash, weight) = ([items.low(item), items.high(item)], stages.weight::<WEIGHTED>(item));
                let draw = VolumeSample::draw(hash, position.wrapping_add(item as u32), weight);
                cutoff.may_admit(draw, weight.packets as u32, weight.bytes as u32)
            },
        );
        may_be_kept.without(stages.listed).for_each(|item| {
            let (key, weight) = (stages.key(item, records), stages.weight::<WEIGHTED>(item));
            self.samples.volume.offer(items.get(item), position.wrapping_add(item as u32), key, weight);
        });
        stages.listed.for_each(|item| rest = rest.minus(stages.weight::<WEIGHTED>(item)));
        self.samples.volume.advance(len as u32, rest);

        // With another seed the hash says nothing of a key's rank, so each is hashed again.
        let limit = if self.settings.seed == 0 { self.samples.flows.low_half_limit() } else { u32::MAX };
        let may_rank = Mask::of(0..len, |item| items.low(item) <= limit);
        may_rank.for_each(|item| self.samples.flows.add(stages.key(item, records)));
        rest
    }
}
