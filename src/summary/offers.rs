//! The stage of counting in which items win entries, and the flows that lose them go to the sketches.

use super::chunk::CHUNK;
use super::counting::{Offer, Summary};
use super::counts::{PerUnit, Unit};
use super::settings::BYTE_SHAPE;
use super::stages::Stages;
use crate::decode::Records;
use crate::sketch::{TUNED, mask_of, ones};

impl Stages {
    fn note_eviction(&mut self, hash: u64, max: PerUnit<u64>) {
        self.evicted.set(self.evicted.len, hash);
        Unit::ALL.into_iter().for_each(|unit| self.evicted_max[unit][self.evicted.len] = max[unit]);
        self.evicted.len += 1;
    }
}

impl Summary {
    /// Offers the items to the table, or else covers them with the mark.
    #[inline(always)]
    pub(super) fn offer_items<const WEIGHTED: bool>(&mut self, records: &Records, stages: &mut Stages) {
        self.distinct.insert_batch(&stages.items);
        let notable = self.notable_items::<WEIGHTED>(stages);
        // Once a flow with further items here has won an entry, no item can be passed over.
        let mut may_be_listed = false;
        let mut item = 0;
        loop {
            if !may_be_listed {
                item = self.next_to_offer::<WEIGHTED>(stages, &notable, item);
            }
            if item >= stages.items.len {
                return;
            }
            let (hash, key) = (stages.items.get(item), stages.key(item, records));
            let weight = stages.weight::<WEIGHTED>(item);
            let is_listed = if may_be_listed && let Some(slot) = self.table.find(hash, key) {
                self.table.add(slot, weight);
                true
            } else {
                let prior = self.tighten(PerUnit::from_fn(|unit| stages.answers[unit][item]));
                match self.offer(hash, key, prior, weight) {
                    Offer::Taken { evicted } => {
                        evicted.into_iter().for_each(|(hash, max)| stages.note_eviction(hash, max));
                        may_be_listed |= stages.items.may_recur(item);
                        true
                    }
                    Offer::Refused => false,
                }
            };
            stages.listed[item / 64] |= u64::from(is_listed) << (item % 64);
            item += 1;
        }
    }

    /// Hands the evicted flows to the sketches together, so that their cache misses overlap.
    #[inline(always)]
    pub(super) fn raise_evicted(&mut self, stages: &mut Stages) {
        let Stages { evicted, evicted_max, packet_offsets, byte_offsets, .. } = stages;
        if let Some(packets) = self.sketches.packets.place(&TUNED, evicted, packet_offsets)
            && let Some(bytes) = self.sketches.bytes.place(&BYTE_SHAPE, evicted, byte_offsets)
        {
            (0..evicted.len).for_each(|flow| bytes.prefetch(flow));
            packets.raise_all(&evicted_max.packets);
            bytes.raise_all(&evicted_max.bytes);
        } else {
            for flow in 0..evicted.len {
                self.raise(evicted.get(flow), PerUnit::from_fn(|unit| evicted_max[unit][flow]));
            }
        }
        evicted.len = 0;
    }

    /// A bit for each item that is above the mark or above any set's bar. Vectors rule out the others.
    #[inline(always)]
    fn notable_items<const WEIGHTED: bool>(&self, stages: &Stages) -> [u64; CHUNK / 64] {
        let least_bar = self.table.least_bar();
        let limit = PerUnit::from_fn(|unit| least_bar[unit].min(self.mark[unit]).min(u64::MAX >> 2));
        let len = stages.items.len.min(CHUNK);
        let mut is_notable = [0; CHUNK];
        for (item, is_notable) in is_notable.iter_mut().enumerate().take(len.next_multiple_of(8)) {
            let weight = stages.weight::<WEIGHTED>(item);
            // The top bit is set if the answer, or the sum, is above the limit.
            let excess = |unit| {
                let answer: u64 = stages.answers[unit][item];
                answer
                    | limit[unit].wrapping_sub(answer)
                    | limit[unit].wrapping_sub(answer).wrapping_sub(weight[unit])
            };
            *is_notable = ((excess(Unit::Packets) | excess(Unit::Bytes)) >> 63) as u32;
        }
        let mut masks = [0; CHUNK / 64];
        for (mask, is_notable) in masks.iter_mut().zip(is_notable[..len].chunks(64)) {
            *mask = mask_of(is_notable, |is_notable| is_notable != 0);
        }
        masks
    }

    /// The first `notable` item from `first` on that may raise the mark or win an entry, or else the end.
    #[inline(always)]
    fn next_to_offer<const WEIGHTED: bool>(&self, stages: &Stages, notable: &[u64], first: usize) -> usize {
        for (word, &mask) in notable.iter().enumerate().skip(first / 64) {
            let passed = first.saturating_sub(64 * word);
            for item in ones(mask >> passed << passed).map(|bit| (64 * word + bit) % CHUNK) {
                let max =
                    PerUnit::from_fn(|unit| stages.answers[unit][item]).plus(stages.weight::<WEIGHTED>(item));
                if max.packets > self.mark.packets
                    || max.bytes > self.mark.bytes
                    || self.table.may_displace(stages.items.get(item), max)
                {
                    return item;
                }
            }
        }
        CHUNK
    }
}
