//! The fast way to count: a chunk of packets at a time, in stages.
//!
//! First the packets of listed flows add to their entries. Then all others go into the sketches.
//! Last, those that came out heavy are offered to the table. Each stage is a tight loop without an
//! unpredictable branch. Estimates depend a little on where chunks begin; the bounds do not.

use std::ops::Range;

use super::chunk::{CHUNK, Chunk};
use super::counting::Summary;
use super::counts::{PerUnit, Unit};
use super::settings::BYTE_SHAPE;
use super::table::NO_SLOT;
use super::totals::Totals;
use crate::capture::Batch;
use crate::decode;
use crate::flow::FlowKey;
use crate::sketch::{Hashes, Isa, Offsets, TUNED, mask_of, ones};

/// How many items ahead counters are fetched: enough to hide a trip to main memory.
const LOOKAHEAD: usize = 24;

/// Packets that are in a summary's totals, but wait for their chunk to fill.
///
/// With a backlog, chunks begin at the same packets however those arrive in batches, so a file
/// and a slow pipe give the same counts. The summary's bounds hold again once it is flushed.
#[derive(Clone)]
pub(crate) struct Backlog {
    chunk: Chunk,
    stages: Stages,
}

/// What the stages work out about a chunk. Packets of unlisted flows are its *items*.
#[derive(Clone)]
struct Stages {
    hashes: [u64; CHUNK],
    /// Where each packet's entry most likely is.
    slots: [u32; CHUNK],
    items: Hashes,
    /// Each item's place in the chunk, and its bytes.
    places: [u8; CHUNK],
    bytes: [u32; CHUNK],
    /// What the sketches answered for each item before it went in.
    answers: PerUnit<[u64; CHUNK]>,
    packet_offsets: Offsets<{ TUNED.bits.len() }>,
    byte_offsets: Offsets<{ BYTE_SHAPE.bits.len() }>,
}

impl Backlog {
    pub fn new() -> Box<Self> {
        let stages = Stages {
            hashes: [0; CHUNK],
            slots: [0; CHUNK],
            items: Hashes::new(),
            places: [0; CHUNK],
            bytes: [0; CHUNK],
            answers: PerUnit::from_fn(|_| [0; CHUNK]),
            packet_offsets: Offsets::new(),
            byte_offsets: Offsets::new(),
        };
        Box::new(Self { chunk: Chunk::new(), stages })
    }

    pub fn is_empty(&self) -> bool {
        self.chunk.len == 0
    }
}

impl Summary {
    /// Decodes and counts every frame of `batch`.
    pub fn count(&mut self, batch: &Batch) {
        let mut backlog = Backlog::new();
        self.count_with(&mut backlog, batch, 0..batch.len());
        self.flush(&mut backlog);
    }

    /// Counts packets given as their key and their bytes.
    pub fn add_all(&mut self, packets: &[(FlowKey, u32)]) {
        let mut backlog = Backlog::new();
        self.fill_chunks(&mut backlog, 0..packets.len(), |chunk, range| chunk.copy(&packets[range]));
        self.flush(&mut backlog);
    }

    /// Decodes `frames`, and counts those that fill whole chunks. The rest stay in `backlog`.
    pub(crate) fn count_with(&mut self, backlog: &mut Backlog, batch: &Batch, frames: Range<usize>) {
        let inner = self.settings.grouping.is_inner();
        self.fill_chunks(backlog, frames, |chunk, range| chunk.decode(batch.range(range), inner));
    }

    fn fill_chunks(
        &mut self,
        backlog: &mut Backlog,
        mut left: Range<usize>,
        fill: impl Fn(&mut Chunk, Range<usize>) -> Totals,
    ) {
        while !left.is_empty() {
            let end = left.end.min(left.start + backlog.chunk.room());
            self.totals.add(fill(&mut backlog.chunk, std::mem::replace(&mut left.start, end)..end));
            if backlog.chunk.room() == 0 {
                self.flush(backlog);
            }
        }
    }

    /// Counts the packets that wait in `backlog`.
    pub(crate) fn flush(&mut self, backlog: &mut Backlog) {
        self.flush_in(Isa::best(), backlog);
    }

    fn flush_in(&mut self, isa: Isa, Backlog { chunk, stages }: &mut Backlog) {
        let (keys, grouping) = (&mut chunk.keys[..chunk.len], self.settings.grouping);
        self.totals.tunnelled = self.totals.tunnelled.saturating_add(tunnelled(keys));
        self.largest = chunk.bytes[..chunk.len].iter().copied().fold(self.largest, u32::max);
        if grouping.changes_keys() {
            keys.iter_mut().for_each(|key| *key = grouping.apply(*key));
        }
        if self.is_exact() {
            // While the table takes every flow, the sketches' pages are best left untouched.
            keys.iter().zip(&chunk.bytes).for_each(|(key, &bytes)| self.add_grouped(key, bytes));
        } else {
            // Each stage is a function of its own, so that its loops have the registers to themselves.
            isa.run(
                #[inline(always)]
                || self.add_listed(chunk, stages),
            );
            isa.run(
                #[inline(always)]
                || self.insert_items(stages),
            );
            isa.run(
                #[inline(always)]
                || self.offer_items(chunk, stages),
            );
        }
        chunk.len = 0;
        self.gauge_if_due();
    }

    /// Counts the packets of listed flows, and makes items of the others.
    #[inline(always)]
    fn add_listed(&mut self, chunk: &Chunk, stages: &mut Stages) {
        let (hasher, len) = (self.hasher, chunk.len.min(CHUNK));
        for (hash, key) in stages.hashes[..len].iter_mut().zip(&chunk.keys) {
            *hash = hasher.hash(key);
        }
        self.table.likely_slots(&stages.hashes[..len], &mut stages.slots);
        let mut items = 0;
        for (first, slots) in (0..).step_by(64).zip(stages.slots[..len].chunks(64)) {
            // Through a mask of bits, because a branch for each packet would be unpredictable.
            let mut unlisted = mask_of(slots, |slot| slot == NO_SLOT);
            for bit in ones(!unlisted & u64::MAX >> (64 - slots.len())) {
                let at = (first + bit) % CHUNK;
                let (key, weight) = (&chunk.keys[at], PerUnit::packet(chunk.bytes[at]));
                match self
                    .table
                    .confirm(stages.slots[at], key)
                    .or_else(|| self.table.find(stages.hashes[at], key))
                {
                    Some(slot) => self.table.add(slot, weight),
                    None => unlisted |= 1 << bit,
                }
            }
            for at in ones(unlisted).map(|bit| (first + bit) % CHUNK) {
                stages.items.set(items, stages.hashes[at]);
                (stages.places[items % CHUNK], stages.bytes[items % CHUNK]) = (at as u8, chunk.bytes[at]);
                items += 1;
            }
        }
        stages.items.len = items;
    }

    /// Puts the items in both sketches, and notes their answers.
    #[inline(always)]
    fn insert_items(&mut self, stages: &mut Stages) {
        let Stages { items, bytes: weights, answers, packet_offsets, byte_offsets, .. } = stages;
        if let Some(packets) = self.sketches.packets.place(&TUNED, items, packet_offsets) {
            (0..LOOKAHEAD).for_each(|item| packets.prefetch(item));
            if let Some(bytes) = self.sketches.bytes.place(&BYTE_SHAPE, items, byte_offsets) {
                packets.insert_all(
                    None,
                    &mut answers.packets,
                    #[inline(always)]
                    |packets, item| {
                        packets.prefetch(item + LOOKAHEAD);
                        bytes.prefetch(item);
                    },
                );
                return bytes.insert_all(Some(weights), &mut answers.bytes, |_, _| {});
            }
        }
        for (item, &bytes) in weights[..items.len].iter().enumerate() {
            for unit in Unit::ALL {
                answers[unit][item] =
                    self.sketches[unit].insert(items.get(item), PerUnit::packet(bytes)[unit]);
            }
        }
    }

    /// Offers the items to the table, or else covers them with the mark.
    #[inline(always)]
    fn offer_items(&mut self, chunk: &Chunk, stages: &mut Stages) {
        self.distinct.insert_batch(&stages.items);
        // Once a flow with further items here has won an entry, no item can be passed over.
        let (mut item, mut is_tangled) = (0, false);
        while let Some(next) =
            if is_tangled { (item..stages.items.len).next() } else { self.next_to_offer(stages, item) }
        {
            let (hash, key) = (stages.items.get(next), &chunk.keys[usize::from(stages.places[next])]);
            let weight = PerUnit::packet(stages.bytes[next]);
            if is_tangled && let Some(slot) = self.table.find(hash, key) {
                self.table.add(slot, weight);
            } else {
                let prior = self.tighten(PerUnit::from_fn(|unit| stages.answers[unit][next]));
                is_tangled |= self.offer(hash, key, prior, weight).is_some() && stages.items.may_recur(next);
            }
            item = next + 1;
        }
    }

    /// The first item from `first` on that may raise the mark or win an entry.
    #[inline(always)]
    fn next_to_offer(&self, stages: &Stages, first: usize) -> Option<usize> {
        (first..stages.items.len.min(CHUNK)).find(
            #[inline(always)]
            |&item| {
                let max = PerUnit::from_fn(|unit| stages.answers[unit][item])
                    .plus(PerUnit::packet(stages.bytes[item]));
                max.packets > self.mark.packets
                    || max.bytes > self.mark.bytes
                    || self.table.may_displace(stages.items.get(item), max)
            },
        )
    }
}

/// About how many of `keys` are a tunnel's. It only prompts a hint, so a sample will do.
fn tunnelled(keys: &[FlowKey]) -> u64 {
    // A prime, so that no alternation of flows can hide from it.
    let step = if keys.len() == CHUNK { 37 } else { 1 };
    let sample = keys.iter().step_by(step);
    (keys.len() * sample.clone().filter(|key| decode::is_tunnel(key)).count() / sample.len().max(1)) as u64
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::Settings;
    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 32, rng_seed: prop::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn neither_batching_nor_instructions_change_a_count(seed: u64, flows in 1_u32..20_000, memory in 8_usize..200, batch in 1_usize..3000) {
            let mut rng = fastrand::Rng::with_seed(seed);
            let packet = |_| {
                let flow = (rng.f64().powi(4) * f64::from(flows)) as u32;
                (FlowKey::from_wire(flow.to_be_bytes(), [1; 4], [2; 4], 6), [0, 60, 1514, 70_000][rng.usize(..4)])
            };
            let packets: Vec<_> = (0..40_000).map(packet).collect();
            let mut whole = Summary::new(Settings::new(memory << 10).unwrap().with_seed(seed));
            let (mut batched, mut portable, mut backlog) = (whole.clone(), whole.clone(), Backlog::new());

            whole.add_all(&packets);
            for packets in packets.chunks(batch) {
                batched.fill_chunks(&mut backlog, 0..packets.len(), |chunk, range| chunk.copy(&packets[range]));
            }
            batched.flush(&mut backlog);
            for packets in packets.chunks(CHUNK) {
                portable.totals.add(backlog.chunk.copy(packets));
                portable.flush_in(Isa::PORTABLE, &mut backlog);
            }
            prop_assert!(whole == batched && whole == portable);
        }
    }
}
