//! Questions put to one summary or to several at once.
//!
//! Each summary answers for itself and the answers are added, which is tighter than merging first.

use std::cmp::Reverse;
use std::ops::Deref;

use super::counting::Summary;
use super::counts::{Count, Flow, PerUnit, Unit};
use super::merge::SEVERAL_FILTERS;
use super::settings::{Mismatch, Settings};
use super::totals::Totals;
use crate::flow::FlowKey;
use crate::sketch::{Estimator, HashedSketch, LayerStats, Noise, paper_estimate};

/// Summaries, ready for questions. `S` is a reference or any other pointer to them.
#[derive(Clone, Debug)]
pub struct Answers<S> {
    /// Never empty, and all of matching settings.
    parts: Vec<Part<S>>,
    estimator: Estimator,
}

/// The heaviest flows, and a bound on all the rest.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ranking {
    /// Heaviest first, by their estimates.
    pub flows: Vec<Flow>,
    /// No flow that is missing from `flows` has more than this.
    pub unlisted_max: PerUnit<u64>,
}

/// A flow in one summary.
pub(crate) struct Trace {
    pub is_listed: bool,
    /// Its counter in each layer, or `None` where that has overflowed.
    pub counters: Vec<Option<u64>>,
}

#[derive(Clone, Debug)]
struct Part<S> {
    summary: S,
    noise: PerUnit<Noise>,
    /// The paper's n and F: the flows, and what of them went through the sketches.
    distinct: f64,
    sketched: PerUnit<u64>,
}

impl<S: Deref<Target = Summary>> Part<S> {
    fn new(summary: S) -> Self {
        let (mut distinct, mut sketched) = (0.0, PerUnit::default());
        if !summary.is_exact() {
            let beyond = |unit| {
                summary.table.flows().fold(summary.totals.volume()[unit], |rest, (_, flow)| {
                    rest.saturating_sub(flow[unit].min)
                })
            };
            (distinct, sketched) = (summary.distinct.estimate(), PerUnit::from_fn(beyond));
        }
        Self { noise: summary.measure_noise(), summary, distinct, sketched }
    }

    fn flow(&self, hash: u64, key: &FlowKey, estimator: Estimator) -> Flow {
        let flow = self.summary.flow(hash, key, &self.noise);
        let paper = |unit, answer| {
            let layers = self.summary.settings.layouts[unit].layers();
            let live = &layers[layers.partition_point(|layer| layer.top() <= answer)..];
            paper_estimate(answer, live, self.distinct, self.sketched[unit])
        };
        Flow::from_fn(*key, |unit| {
            let count @ Count { min, max, .. } = flow[unit];
            match estimator {
                Estimator::Noise => count,
                Estimator::Min => Count { estimate: max, ..count },
                Estimator::Paper => Count { estimate: min + paper(unit, max - min), ..count },
            }
        })
    }
}

impl Summary {
    /// Prepares for questions, by measuring the sketches' noise.
    pub fn answers(&self) -> Answers<&Self> {
        Answers::new(self)
    }
}

impl<S: Deref<Target = Summary>> Answers<S> {
    /// The answers of one summary.
    pub fn new(summary: S) -> Self {
        Self { parts: vec![Part::new(summary)], estimator: Estimator::default() }
    }

    /// Answers for the traffic of `summary` as well.
    pub fn and(mut self, summary: S) -> Result<Self, Mismatch> {
        self.settings().admit(&summary.settings)?;
        self.parts.push(Part::new(summary));
        Ok(self)
    }

    /// The answers of summaries whose settings are known to match, if there are any.
    pub(crate) fn of(summaries: impl IntoIterator<Item = S>) -> Option<Self> {
        let parts: Vec<_> = summaries.into_iter().map(Part::new).collect();
        (!parts.is_empty()).then_some(Self { parts, estimator: Estimator::default() })
    }

    /// Estimates with `estimator`. The bounds stay the same.
    pub fn with_estimator(self, estimator: Estimator) -> Self {
        Self { estimator, ..self }
    }

    fn summaries(&self) -> impl Iterator<Item = &Summary> {
        self.parts.iter().map(|part| &*part.summary)
    }

    pub(crate) fn into_summaries(self) -> impl Iterator<Item = S> {
        self.parts.into_iter().map(|part| part.summary)
    }

    /// How the summaries count.
    pub fn settings(&self) -> &Settings {
        &self.parts[0].summary.settings
    }

    /// The exact totals.
    pub fn totals(&self) -> Totals {
        let mut totals = Totals::default();
        self.summaries().for_each(|summary| totals.add(summary.totals));
        totals
    }

    /// The counts of any flow, heavy or not. `key` is grouped first.
    pub fn flow(&self, key: FlowKey) -> Flow {
        let key = self.settings().grouping.apply(key);
        self.hashed_flow(self.parts[0].summary.hasher.hash(&key), &key)
    }

    fn hashed_flow(&self, hash: u64, key: &FlowKey) -> Flow {
        let nothing = Flow::from_fn(*key, |_| Count::default());
        self.parts.iter().fold(nothing, |sum, part| sum.plus(part.flow(hash, key, self.estimator)))
    }

    /// Each flow that any table lists, once.
    fn listed(&self) -> impl Iterator<Item = (u64, FlowKey)> {
        self.summaries().enumerate().flat_map(move |(index, summary)| {
            let is_first = move |(hash, key): &_| {
                self.summaries().take(index).all(|earlier| earlier.table.find(*hash, key).is_none())
            };
            summary.table.flows().map(|(hash, flow)| (hash, flow.key)).filter(is_first)
        })
    }

    /// The `count` heaviest flows by `unit`.
    pub fn top(&self, count: usize, unit: Unit) -> Ranking {
        let other = if unit == Unit::Bytes { Unit::Packets } else { Unit::Bytes };
        let rank =
            |flow: &Flow| (Reverse((flow[unit].estimate, flow[unit].min, flow[other].estimate)), flow.key);
        let mut ranking = Ranking { flows: Vec::new(), unlisted_max: self.mark() };
        let cut = |Ranking { flows, unlisted_max }: &mut Ranking| {
            if flows.len() > count {
                flows.select_nth_unstable_by_key(count, rank);
                *unlisted_max =
                    flows.drain(count..).fold(*unlisted_max, |most, flow| most.greater(flow.max()));
            }
        };
        for (hash, key) in self.listed() {
            ranking.flows.push(self.hashed_flow(hash, &key));
            if ranking.flows.len() > count.saturating_mul(2).max(256) {
                cut(&mut ranking);
            }
        }
        cut(&mut ranking);
        ranking.flows.sort_unstable_by_key(rank);
        ranking
    }

    /// The most that a flow in no table can have.
    pub(crate) fn mark(&self) -> PerUnit<u64> {
        self.summaries().fold(PerUnit::default(), |sum, summary| sum.plus(summary.mark))
    }

    /// Whether the tables took every flow, so that every count is exact.
    pub fn is_exact(&self) -> bool {
        self.summaries().all(Summary::is_exact)
    }

    /// The number of flows: exact if [all counts are](Self::is_exact), else within about 1%.
    pub fn distinct_flows(&self) -> u64 {
        if self.is_exact() {
            return self.listed().count() as u64;
        }
        let mut distinct = self.parts[0].summary.distinct.clone();
        self.summaries().for_each(|summary| distinct.merge(&summary.distinct));
        (distinct.estimate().round() as u64).min(self.totals().ip_packets)
    }

    /// The sketches that hold anything, or else one that does not.
    fn sketches(&self, unit: Unit) -> impl Iterator<Item = &HashedSketch> {
        let is_exact = self.is_exact();
        let used = self.summaries().filter(move |summary| is_exact || !summary.is_exact());
        used.map(move |summary| &summary.sketches[unit]).take(if is_exact { 1 } else { usize::MAX })
    }

    /// How full each layer is, as the mean over the sketches in use.
    pub fn layers(&self, unit: Unit) -> Vec<LayerStats> {
        let all: Vec<_> = self.sketches(unit).map(HashedSketch::stats).collect();
        let mean = |(depth, &first): (usize, &LayerStats)| {
            let sum = |count: fn(&LayerStats) -> u32| {
                all.iter().map(|stats| u64::from(count(&stats[depth]))).sum::<u64>()
            };
            let (zero, overflowed) = (
                sum(|stats| stats.zero) / all.len() as u64,
                sum(|stats| stats.overflowed).div_ceil(all.len() as u64),
            );
            LayerStats { zero: zero as u32, overflowed: overflowed as u32, ..first }
        };
        all[0].iter().enumerate().map(mean).collect()
    }

    /// By how much the `max` of a small flow typically exceeds its count.
    pub(crate) fn noise(&self, unit: Unit) -> u64 {
        let typical = |part: &Part<S>| part.noise[unit].typical().min(part.summary.mark[unit]);
        self.parts.iter().map(typical).fold(0, u64::saturating_add)
    }

    /// Where a flow stands in each summary that has packets.
    pub(crate) fn traces(&self, key: &FlowKey, unit: Unit) -> Vec<Trace> {
        let hash = self.parts[0].summary.hasher.hash(key);
        let trace = |summary: &Summary| Trace {
            is_listed: summary.table.find(hash, key).is_some(),
            counters: summary.sketches[unit].counters(hash).map(|(_, value)| value).collect(),
        };
        self.summaries().filter(|summary| summary.totals.packets > 0).map(trace).collect()
    }

    /// A fair sample of the counters in the layer at `depth`.
    pub(crate) fn sample_layer(&self, unit: Unit, depth: usize) -> impl Iterator<Item = u64> {
        self.sketches(unit).flat_map(move |sketch| sketch.values(depth).take(8192))
    }

    /// The filter that the packets passed.
    pub(crate) fn filter(&self) -> Option<&str> {
        let mut filters = self
            .summaries()
            .filter(|summary| summary.totals.packets > 0)
            .map(|summary| summary.filter.as_deref());
        let first = filters.next().unwrap_or(self.parts[0].summary.filter.as_deref());
        if filters.all(|other| other == first) { first } else { Some(SEVERAL_FILTERS) }
    }

    /// One summary of all the traffic.
    pub(crate) fn merged(&self) -> Summary {
        let mut merged = self.parts[0].summary.clone();
        self.summaries().skip(1).for_each(|summary| merged.absorb(summary));
        merged
    }
}
