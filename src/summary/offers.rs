//! The stage of counting in which items win entries, and the flows that lose them go to the sketches.

use super::counting::{Offer, Summary, UNBOUNDED};
use super::counts::{PerUnit, Unit};
use super::settings::BYTE_SHAPE;
use super::stages::Stages;
use crate::decode::Records;
use crate::sketch::{Mask, TUNED};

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
        let mut to_offer = self.candidates::<WEIGHTED>(stages);
        to_offer.for_each(|item| self.table.prefetch_weakest(stages.items.get(item)));
        let mut may_be_listed = false;
        while let Some(item) = to_offer.pop_first() {
            let (hash, key) = (stages.items.get(item), stages.key(item, records));
            let weight = stages.weight::<WEIGHTED>(item);
            let is_listed = if may_be_listed && let Some(slot) = self.table.find(hash, key) {
                self.table.add(slot, weight);
                true
            } else {
                let prior = self.tighten(PerUnit::from_fn(|unit| stages.answers[unit][item]));
                match self.offer(hash, key, prior, weight) {
                    Offer::Taken { evicted } => {
                        if let Some((hash, max)) = evicted {
                            stages.note_eviction(hash, max);
                        }
                        // Once a flow with further items here has won an entry, no item can be passed over.
                        if !may_be_listed && stages.items.may_recur(item) {
                            may_be_listed = true;
                            to_offer = Mask::all(item + 1..stages.items.len);
                        }
                        true
                    }
                    Offer::Refused => false,
                }
            };
            if is_listed {
                stages.listed.insert(item);
            }
        }
    }

    /// Hands the evicted flows to the sketches together, so that their cache misses overlap.
    #[inline(always)]
    pub(super) fn raise_evicted(&mut self, stages: &mut Stages) {
        let Stages { evicted, evicted_max, packet_offsets, byte_offsets, .. } = stages;
        if let Some(mut packets) = self.sketches.packets.place(&TUNED, evicted, packet_offsets)
            && let Some(mut bytes) = self.sketches.bytes.place(&BYTE_SHAPE, evicted, byte_offsets)
        {
            for flow in 0..evicted.len {
                packets.prefetch(flow);
                bytes.prefetch(flow);
            }
            for flow in 0..evicted.len {
                packets.raise(flow, evicted_max.packets[flow]);
                bytes.raise(flow, evicted_max.bytes[flow]);
            }
        } else {
            for flow in 0..evicted.len {
                self.raise(evicted.get(flow), PerUnit::from_fn(|unit| evicted_max[unit][flow]));
            }
        }
        evicted.len = 0;
    }

    /// The items that may raise the mark or win an entry. No offer adds to them, as marks and bars only rise.
    #[inline(always)]
    fn candidates<const WEIGHTED: bool>(&self, stages: &Stages) -> Mask {
        // First vectors rule out those that are below every set's bar.
        let least_bar = self.table.least_bar();
        let limit = PerUnit::from_fn(|unit| least_bar[unit].min(self.mark[unit]));
        let notable = Mask::of(
            0..stages.items.len,
            #[inline(always)]
            |item| self.most::<WEIGHTED>(stages, item).exceeds(limit),
        );
        notable.filter(
            #[inline(always)]
            |item| {
                let most = self.most::<WEIGHTED>(stages, item);
                most.exceeds(self.mark) | self.table.may_displace(stages.items.get(item), most)
            },
        )
    }

    /// The most that an item's `max` can come to, whatever becomes of the mark.
    #[inline(always)]
    fn most<const WEIGHTED: bool>(&self, stages: &Stages, item: usize) -> PerUnit<u64> {
        let PerUnit { packets, bytes } = PerUnit::from_fn(|unit| stages.answers[unit][item]);
        // As in `tighten`, but with a product that a vector unit has.
        let bounds_bytes = (packets >> 32 == 0) & (self.largest != UNBOUNDED);
        let by_packets =
            if bounds_bytes { u64::from(packets as u32) * u64::from(self.largest) } else { u64::MAX };
        PerUnit { packets, bytes: bytes.min(by_packets) }.plus(stages.weight::<WEIGHTED>(item))
    }
}
