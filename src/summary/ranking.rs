//! The heaviest flows of some summaries, found with few looks at a sketch.

use std::cmp::Reverse;
use std::ops::Deref;

use super::answers::{Answers, Part};
use super::counting::Summary;
use super::counts::{Flow, PerUnit, Unit};
use crate::flow::FlowKey;

/// The heaviest flows, and a bound on all the rest.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ranking {
    /// Heaviest first, by their estimates.
    pub flows: Vec<Flow>,
    /// No flow that is missing from `flows` has more than this.
    pub unlisted_max: PerUnit<u64>,
}

impl<S: Deref<Target = Summary>> Answers<S> {
    /// The `count` heaviest flows by `unit`.
    pub fn top(&self, count: usize, unit: Unit) -> Ranking {
        self.top_among(count, unit, |_| true)
    }

    /// The same among the flows that are `wanted`.
    pub(crate) fn top_among(&self, count: usize, unit: Unit, wanted: impl Fn(&FlowKey) -> bool) -> Ranking {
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
        // The least estimate that stayed at the last cut.
        let mut least = 0;
        self.listed(self.notable(count, &wanted)).filter(|(key, _)| wanted(key)).for_each(|(key, hash)| {
            // Most entries can neither be listed nor raise the bound, and need no query.
            let ceiling = self.ceiling(key, hash);
            if ceiling[unit] < least && ranking.unlisted_max.greater(ceiling) == ranking.unlisted_max {
                return;
            }
            ranking.flows.push(self.hashed_flow(key, hash));
            if ranking.flows.len() > count.saturating_mul(2).max(256) {
                cut(&mut ranking);
                least = ranking.flows.iter().map(|flow| flow[unit].estimate).min().unwrap_or(u64::MAX);
            }
        });
        cut(&mut ranking);
        ranking.flows.sort_unstable_by_key(rank);
        ranking
    }

    /// A flow that can be among the `count` heaviest, or be the heaviest after them, has an entry
    /// whose `max` reaches this in some unit.
    fn notable(&self, count: usize, wanted: impl Fn(&FlowKey) -> bool) -> PerUnit<u64> {
        let entries = self.parts[0].summary.table.seen().filter(|(_, key, _)| wanted(key));
        let mut seen: Vec<_> = entries.map(|(.., seen)| seen).collect();
        if seen.len() <= count {
            return PerUnit::default();
        }
        // More than `count` flows surely have this much, and some part must give its share of it.
        let notable = PerUnit::from_fn(|unit| {
            seen.select_nth_unstable_by_key(count, |seen| Reverse(seen[unit])).1[unit]
                / self.parts.len() as u64
        });
        let is_above_marks = self.summaries().all(|summary| !summary.mark.reaches(notable));
        if is_above_marks { notable } else { PerUnit::default() }
    }

    /// A bound on a flow's `max` that takes no look at a sketch.
    fn ceiling(&self, key: &FlowKey, hash: (u64, &Summary)) -> PerUnit<u64> {
        let most = |part: &Part<S>| part.max(key, hash).unwrap_or(part.summary.mark);
        self.parts.iter().map(most).fold(PerUnit::default(), PerUnit::plus)
    }
}
