//! The patterns on the screen: of the last seconds if there are rates, and else of the whole run.
//!
//! People copy their filters, so a filter and its place change only when the traffic does.

use std::time::Duration;

use super::digest::Digest;
use super::freshness::Freshness;
use super::list::List;
use super::scope::Scope;
use crate::analysis::{Evidence, Measure, Pattern};
use crate::engine::{SHORT_WINDOW, Snapshot};
use crate::flow::{Condition, FlowKey};
use crate::report::Question;
use crate::summary::{PerUnit, Unit};

/// The patterns that the first screen has room for.
pub(super) const LEADING: usize = 2;
/// On a busy link they are searched for once in so many snapshots.
const PERIOD: u64 = 2;
/// The flows that patterns are weighed against, which is about what 24 lines show.
const WEIGHED_FLOWS: usize = 10;
/// Patterns that are on the first screen stay until they have less than this part of those flows' weight.
const WEIGHT_TO_STAY: f64 = 0.7;
/// A filter is kept while it shares so much of its traffic with the one that would replace it.
const SAME_TRAFFIC: f64 = 0.99;
/// A pattern passes a leading one only with a share that is greater by this factor.
const LEAD_TO_PASS: f64 = 1.1;

#[derive(Default)]
pub(super) struct Patterns {
    pub list: List<Pattern>,
    /// All traffic of the time that they describe.
    pub whole: PerUnit<u64>,
    /// That time, unless it is the whole run.
    pub window: Option<Duration>,
    pub outweigh_flows: bool,
    /// Whether the search was left out, since no patterns could have outweighed the flows.
    was_skipped: bool,
    freshness: Freshness,
}

/// A heavy flow, with its shares of all traffic.
struct Listed {
    key: FlowKey,
    share: PerUnit<f64>,
}

impl Patterns {
    /// Unless `are_all_shown`, patterns are wanted only if they outweigh the listed flows.
    pub fn refresh(&mut self, digest: &Digest, scope: &Scope, question: &Question, are_all_shown: bool) {
        if self.was_skipped && are_all_shown {
            self.freshness.expire();
        }
        if question.patterns == 0
            || !self.freshness.renew(digest.rates_version, digest.period_if_busy(PERIOD))
        {
            return;
        }
        let snapshot = &*digest.snapshot;
        let listed = listed_flows(snapshot, scope, question);
        let weighed = &listed[..listed.len().min(WEIGHED_FLOWS)];
        let factor = if self.outweigh_flows { WEIGHT_TO_STAY } else { 1.0 };
        let flows = PerUnit::from_fn(|unit| weighed.iter().map(|flow| flow.share[unit]).sum::<f64>());

        let could_outweigh = Unit::ALL.into_iter().any(|unit| 1.0 - flows[unit] > factor * flows[unit]);
        self.was_skipped = !could_outweigh && !are_all_shown;
        if self.was_skipped {
            self.outweigh_flows = false;
            return;
        }
        let keys: Vec<FlowKey> = listed.iter().map(|flow| flow.key).collect();
        self.search(snapshot, scope, question.patterns, &keys);
        self.outweigh_flows =
            Unit::ALL.into_iter().any(|unit| self.share_besides(weighed, unit) > factor * flows[unit]);
    }

    fn search(&mut self, snapshot: &Snapshot, scope: &Scope, limit: usize, listed: &[FlowKey]) {
        let recent = scope.recent(snapshot, SHORT_WINDOW);
        self.window = recent.as_ref().map(|recent| recent.length);
        let evidence = recent.map_or_else(|| scope.whole_run(snapshot), |recent| recent.evidence);
        self.whole = evidence.whole();
        let mut patterns = evidence.patterns(limit, listed);
        // The whole run's patterns are those of the text report.
        if self.window.is_some() {
            self.keep_leading(&mut patterns, &evidence);
        }
        self.list.replace(patterns, |a, b| a.filter == b.filter);
    }

    /// Gives the new `patterns` the filters and the places of the leading ones, where little has changed.
    fn keep_leading(&self, patterns: &mut [Pattern], evidence: &Evidence<'_>) {
        let leading: Vec<&Condition> = self.list.rows().iter().take(LEADING).map(|old| &old.filter).collect();
        for &old in &leading {
            if patterns.iter().any(|new| new.filter == *old) {
                continue;
            }
            let mut newcomers =
                patterns.iter_mut().take(LEADING).filter(|new| !leading.contains(&&new.filter));
            if let Some(new) = newcomers.find(|new| take_the_same(old, &new.filter, evidence)) {
                new.filter = old.clone();
                new.amount = evidence.only(|key| old.matches(key)).total();
            }
        }
        let standing = |pattern: &Pattern| {
            let place = leading.iter().position(|&old| *old == pattern.filter).unwrap_or(LEADING);
            pattern.share * LEAD_TO_PASS.powi((LEADING - place) as i32)
        };
        patterns.sort_by(|a, b| standing(b).total_cmp(&standing(a)));
    }

    /// The part of all traffic that the patterns have, besides the `listed` flows that their filters take.
    fn share_besides(&self, listed: &[Listed], unit: Unit) -> f64 {
        let besides = |pattern: &Pattern| {
            let taken = listed.iter().filter(|flow| pattern.filter.matches(&flow.key));
            (self.share(pattern, unit) - taken.map(|flow| flow.share[unit]).sum::<f64>()).max(0.0)
        };
        self.list.rows().iter().map(besides).sum()
    }

    pub fn share(&self, pattern: &Pattern, unit: Unit) -> f64 {
        (pattern.amount[Measure::from(unit)].value as f64 / self.whole[unit].max(1) as f64).min(1.0)
    }
}

/// The heaviest flows of the time that patterns describe, heaviest first. They are of all traffic if
/// no filter takes the scope.
fn listed_flows(snapshot: &Snapshot, scope: &Scope, question: &Question) -> Vec<Listed> {
    let unit = question.sort.unit();
    let filter = scope.filter().unwrap_or_else(Condition::everything);
    let Some(rates) = &snapshot.rates else {
        let flows = snapshot.answers.top_among(question.top, unit, |key| filter.matches(key)).flows;
        let listed = flows.iter().map(|flow| Listed {
            key: flow.key,
            share: PerUnit::from_fn(|unit| snapshot.totals.share(flow[unit].estimate, unit)),
        });
        return listed.collect();
    };
    let total = rates.total(SHORT_WINDOW);
    let flows = rates.flows(SHORT_WINDOW).into_iter().filter(|(key, _)| filter.matches(key));
    let mut listed: Vec<Listed> = flows
        .map(|(key, rate)| Listed {
            key,
            share: PerUnit::from_fn(|unit| rate[unit] / total[unit].max(f64::MIN_POSITIVE)),
        })
        .collect();
    let heavier_first =
        |a: &Listed, b: &Listed| b.share[unit].total_cmp(&a.share[unit]).then(a.key.cmp(&b.key));
    if listed.len() > question.top {
        listed.select_nth_unstable_by(question.top, heavier_first);
        listed.truncate(question.top);
    }
    listed.sort_by(heavier_first);
    listed
}

/// Whether two filters take nearly the same packets and the same bytes.
fn take_the_same(first: &Condition, second: &Condition, evidence: &Evidence<'_>) -> bool {
    let either = evidence.only(|key| first.matches(key) || second.matches(key));
    let both = either.only(|key| first.matches(key) && second.matches(key)).total();
    let either = either.total();
    [Measure::Packets, Measure::Bytes]
        .into_iter()
        .all(|measure| both[measure].value as f64 >= SAME_TRAFFIC * either[measure].value as f64)
}
