//! The summary itself, and the plain way to count: one packet at a time.

use super::counts::{Count, Flow, PerUnit, Unit};
use super::hash::KeyHasher;
use super::settings::Settings;
use super::table::Table;
use super::totals::Totals;
use crate::capture::Drops;
use crate::flow::FlowKey;
use crate::sketch::{Distinct, HashedSketch, Noise};

/// The packets between two measurements of the noise and of the mean packet size.
const GAUGE_PERIOD: u64 = 16_384;
/// Absent keys from which each measurement takes its median.
const GAUGE_PROBES: usize = 31;

/// The heavy flows of some traffic, and bounds for all the others.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Summary {
    pub(super) settings: Settings,
    pub(super) hasher: KeyHasher,
    pub(super) totals: Totals,
    pub(super) filter: Option<String>,
    pub(super) table: Table,
    pub(super) sketches: PerUnit<HashedSketch>,
    /// No flow outside the table has more than this.
    pub(super) mark: PerUnit<u64>,
    /// The bytes of the largest packet.
    pub(super) largest: u32,
    pub(super) distinct: Distinct,
    /// The sketches' noise a short while ago, to discount what a new entry inherits.
    noise: PerUnit<Noise>,
    /// The IP packets at that time.
    gauged: u64,
}

impl Summary {
    /// A summary of no packets. It takes [`Settings::memory`] and never more.
    pub fn new(settings: Settings) -> Self {
        Self {
            hasher: KeyHasher::new(settings.seed),
            totals: Totals::default(),
            filter: None,
            table: Table::new(settings.sets),
            sketches: PerUnit::from_fn(|unit| HashedSketch::new(&settings.layouts[unit], settings.update)),
            mark: PerUnit::default(),
            largest: 0,
            distinct: Distinct::new(settings.registers),
            noise: PerUnit::default(),
            gauged: 0,
            settings,
        }
    }

    /// Counts one packet of `bytes` bytes. [`add_all`](Self::add_all) is faster for many.
    pub fn add(&mut self, key: FlowKey, bytes: u32) {
        self.largest = self.largest.max(bytes);
        self.add_grouped(&self.settings.grouping.apply(key), bytes);
        self.totals.add(Totals { packets: 1, bytes: bytes.into(), ip_packets: 1, ..Totals::default() });
        self.gauge_if_due();
    }

    /// How this summary counts.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The exact totals.
    pub fn totals(&self) -> &Totals {
        &self.totals
    }

    /// Forgets all packets, and keeps the memory.
    pub fn clear(&mut self) {
        (self.totals, self.mark, self.largest, self.noise, self.gauged) = Default::default();
        self.table.clear();
        self.sketches.packets.clear();
        self.sketches.bytes.clear();
        self.distinct.registers_mut().fill(0);
    }

    /// Records the filter that packets had to pass.
    pub(crate) fn with_filter(self, filter: Option<String>) -> Self {
        Self { filter, ..self }
    }

    /// Records packets that never got here.
    pub(crate) fn note_losses(&mut self, dropped: Drops, incomplete: bool) {
        self.totals.add(Totals { dropped, incomplete, ..Totals::default() });
    }

    /// Whether the table has taken every flow, so that all counts are exact.
    pub(super) fn is_exact(&self) -> bool {
        self.mark.packets == 0
    }

    /// Counts a packet of a grouped key, but not in the totals.
    #[inline(always)]
    pub(super) fn add_grouped(&mut self, key: &FlowKey, bytes: u32) {
        let hash = self.hasher.hash(key);
        match self.table.find(hash, key) {
            Some(slot) => self.table.add(slot, PerUnit::packet(bytes)),
            None => self.add_unlisted(hash, key, PerUnit::packet(bytes)),
        }
    }

    #[inline(never)]
    fn add_unlisted(&mut self, hash: u64, key: &FlowKey, weight: PerUnit<u64>) {
        self.distinct.insert(hash);
        let prior = self.bound(hash);
        if self.offer(hash, key, prior, weight).is_none() {
            for unit in Unit::ALL {
                self.sketches[unit].insert(hash, weight[unit]);
            }
        }
    }

    /// Gives a flow an entry if it is heavy enough, and else raises the mark. What it may have
    /// had before this packet is its `prior`.
    pub(super) fn offer(
        &mut self,
        hash: u64,
        key: &FlowKey,
        prior: PerUnit<u64>,
        weight: PerUnit<u64>,
    ) -> Option<usize> {
        let max = prior.plus(weight);
        let Some(slot) = self.table.displace(hash, max) else {
            self.mark = self.mark.greater(max);
            return None;
        };
        let before =
            |unit| Count { min: 0, estimate: self.noise[unit].estimate(prior[unit]), max: prior[unit] };
        self.list(slot, hash, Flow::from_fn(*key, |unit| before(unit).plus(Count::exact(weight[unit]))));
        Some(slot)
    }

    /// Puts `flow` in the table at `slot`, and hands the flow that was there to the sketches.
    pub(super) fn list(&mut self, slot: usize, hash: u64, flow: Flow) {
        if let Some((hash, evicted)) = self.table.put(slot, hash, flow) {
            self.unlist(hash, evicted.max());
        }
    }

    /// Keeps the bounds of a flow that has no place in the table.
    pub(super) fn unlist(&mut self, hash: u64, max: PerUnit<u64>) {
        Unit::ALL.into_iter().for_each(|unit| self.sketches[unit].raise(hash, max[unit]));
        self.mark = self.mark.greater(max);
    }

    /// The most that a flow outside the table can have.
    fn bound(&self, hash: u64) -> PerUnit<u64> {
        if self.is_exact() {
            return PerUnit::default();
        }
        self.tighten(PerUnit::from_fn(|unit| self.sketches[unit].query(hash).unwrap_or(u64::MAX)))
    }

    /// The same, given the sketches' answers. Few packets cannot have many bytes.
    #[inline]
    pub(super) fn tighten(&self, answers: PerUnit<u64>) -> PerUnit<u64> {
        let PerUnit { packets, bytes } = PerUnit::from_fn(|unit| answers[unit].min(self.mark[unit]));
        PerUnit { packets, bytes: bytes.min(packets.saturating_mul(self.largest.into())) }
    }

    /// What is known of a flow, with `noise` taken out of the estimate if the sketches answer.
    pub(super) fn flow(&self, hash: u64, key: &FlowKey, noise: &PerUnit<Noise>) -> Flow {
        let unlisted = || {
            let max = self.bound(hash);
            Flow::from_fn(*key, |unit| Count {
                min: 0,
                estimate: noise[unit].estimate(max[unit]),
                max: max[unit],
            })
        };
        self.table.find(hash, key).map_or_else(unlisted, |slot| self.table.get(slot).1)
    }

    /// The sketches' noise as it is now.
    pub(super) fn measure_noise(&self) -> PerUnit<Noise> {
        const PROBES: usize = 255;
        PerUnit::from_fn(|unit| {
            if self.is_exact() { Noise::default() } else { Noise::measure(&self.sketches[unit], PROBES) }
        })
    }

    #[inline]
    pub(super) fn gauge_if_due(&mut self) {
        if self.totals.ip_packets.abs_diff(self.gauged) >= GAUGE_PERIOD {
            self.gauge();
        }
    }

    #[cold]
    pub(super) fn gauge(&mut self) {
        self.gauged = self.totals.ip_packets;
        self.distinct.raise_floor();
        self.table.weigh_packets(self.totals.volume());
        for unit in Unit::ALL {
            self.noise[unit].remeasure(&self.sketches[unit], &mut [0; GAUGE_PROBES]);
        }
    }
}
