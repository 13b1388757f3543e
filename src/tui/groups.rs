//! The rows of a table of groups: totals from the whole run, and rates from the last seconds.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::time::Duration;

use super::freshness::Freshness;
use super::list::List;
use super::listing::Listing;
use super::order::Order;
use super::request::Request;
use super::scope::GroupId;
use crate::analysis::{Amount, Evidence, Group, Measure};
use crate::engine::{MEDIUM_WINDOW, Rate, Recent, SHORT_WINDOW};
use crate::flow::{Dimension, FlowKey, GroupBy, Value};
use crate::report::{look_up_far_ends, words};

/// The longest window has five times the samples of these, and would be most of the work.
pub(super) const GROUP_WINDOWS: [Duration; 2] = [SHORT_WINDOW, MEDIUM_WINDOW];
/// The table is worked out once in so many snapshots, and on a busy link once in so many.
const PERIOD: u64 = 2;
const BUSY_PERIOD: u64 = 4;
/// The groups of each grouping in a listing of parts.
const PART_ROWS: usize = 4;
/// A search looks through so many of the largest groups.
const SEARCHED_GROUPS: usize = 20_000;

#[derive(Clone, Debug, Default)]
pub(super) struct Figures {
    /// Of the whole run.
    pub amount: Amount,
    /// For each of the [`GROUP_WINDOWS`]. Zero if the snapshot has no rates.
    pub rates: [Rate; GROUP_WINDOWS.len()],
    /// Present for hosts.
    pub exchange: Option<Exchange>,
}

impl Figures {
    /// What rows are compared by, most important first.
    pub fn rank(&self, order: Order) -> [f64; 3] {
        let total = self.amount[order.measure()].value as f64;
        match order {
            Order::Rate(unit) => [self.rates[0][unit], self.rates[1][unit], total],
            Order::Total(_) => [total, 0.0, 0.0],
        }
    }
}

/// What a host sent and received.
#[derive(Clone, Copy, Debug)]
pub(super) struct Exchange {
    pub sent: Amount,
    pub received: Amount,
    /// The time that they cover in a table that is sorted by rate. Else they are of the whole run.
    pub window: Option<Duration>,
}

#[derive(Clone, Debug)]
pub(super) struct GroupRow {
    pub id: GroupId,
    pub figures: Figures,
}

#[derive(Default)]
pub(super) struct GroupTable {
    pub list: List<GroupRow>,
    /// Of all traffic in the scope.
    pub total: Figures,
    freshness: Freshness,
}

impl GroupTable {
    pub fn expire(&mut self) {
        self.freshness.expire();
    }

    pub fn refresh(&mut self, listing: &Listing, request: &Request<'_>) {
        let period = request.digest.period_if_busy(BUSY_PERIOD).max(PERIOD);
        if !self.freshness.renew(request.digest.rates_version, period) {
            return;
        }
        if let Some(resolver) = &request.scope.resolver
            && listing.groupings().iter().any(|by| by.has(Dimension::Name))
        {
            look_up_far_ends(&request.digest.snapshot, resolver, request.order.unit());
        }
        let snapshot = &*request.digest.snapshot;
        let traffic = Traffic {
            whole_run: request.scope.whole_run(snapshot),
            recent: GROUP_WINDOWS
                .iter()
                .filter_map(|&window| request.scope.recent(snapshot, window))
                .collect(),
        };
        let are_parts = matches!(listing, Listing::Parts(_));
        let mut rows = Vec::new();
        for by in listing.groupings() {
            let ranked = traffic.rank(by, if are_parts { PART_ROWS } else { request.rows }, request);
            let mut groups = ranked.groups();
            let chosen = self.list.chosen().map(|row| &row.id);
            if let Some(chosen) = chosen.filter(|id| id.by == *by && !groups.contains(&id.values)) {
                groups.push(chosen.values.clone());
            }
            let mut figures = traffic.figures(by, &groups, &ranked);
            if !are_parts {
                traffic.add_exchanges(by, &groups, request.order, &mut figures);
            }
            let row = |(values, figures)| GroupRow { id: GroupId { by: by.clone(), values }, figures };
            let first = rows.len();
            rows.extend(groups.into_iter().zip(figures).map(row));
            // Floats that are not negative have the order of their bits.
            rows[first..].sort_by_key(|row| Reverse(row.figures.rank(request.order).map(f64::to_bits)));
        }
        self.total = traffic.total();
        self.list.replace(rows, |a, b| a.id == b.id);
    }
}

/// The evidence of the scope.
struct Traffic<'a> {
    whole_run: Evidence<'a>,
    /// For each of the [`GROUP_WINDOWS`], if there are rates.
    recent: Vec<Recent<'a>>,
}

/// The first groups of the shortest window, and of the whole run.
#[derive(Default)]
struct Ranked {
    by_rate: Vec<Group>,
    by_total: Vec<Group>,
}

impl Ranked {
    /// The values of each, once.
    fn groups(&self) -> Vec<Vec<Value>> {
        let mut seen = HashSet::new();
        let values = self.by_rate.iter().chain(&self.by_total).map(|group| &group.values);
        values.filter(|&values| seen.insert(values)).cloned().collect()
    }
}

impl Traffic<'_> {
    /// The evidence that rows are ranked by, and the time that it covers unless that is the whole run.
    fn ranking(&self, order: Order) -> (&Evidence<'_>, Option<Duration>) {
        match (order, self.recent.first()) {
            (Order::Rate(_), Some(recent)) => (&recent.evidence, Some(recent.length)),
            _ => (&self.whole_run, None),
        }
    }

    /// The `count` first groups. Where few have a rate, those of the whole run follow.
    fn rank(&self, by: &GroupBy, count: usize, request: &Request<'_>) -> Ranked {
        let top = |evidence: &Evidence<'_>, count: usize| -> Vec<Group> {
            let candidates = if request.search.is_empty() { count } else { SEARCHED_GROUPS };
            let table = evidence.top(by, candidates, request.order.measure());
            let groups = table.map(|table| table.groups).unwrap_or_default();
            groups.into_iter().filter(|group| is_found(by, &group.values, request)).take(count).collect()
        };
        let mut ranked = Ranked::default();
        if let (recent, Some(_)) = self.ranking(request.order) {
            ranked.by_rate = top(recent, count);
        }
        if ranked.by_rate.len() < count {
            ranked.by_total = top(&self.whole_run, count);
        }
        ranked
    }

    fn figures(&self, by: &GroupBy, groups: &[Vec<Value>], ranked: &Ranked) -> Vec<Figures> {
        let totals = amounts(&self.whole_run, by, groups, &ranked.by_total);
        let mut figures: Vec<Figures> =
            totals.into_iter().map(|amount| Figures { amount, ..Figures::default() }).collect();
        for (window, recent) in self.recent.iter().enumerate() {
            let known = if window == 0 { ranked.by_rate.as_slice() } else { &[] };
            for (figures, amount) in figures.iter_mut().zip(amounts(&recent.evidence, by, groups, known)) {
                figures.rates[window] = rate(&amount, recent.length);
            }
        }
        figures
    }

    fn add_exchanges(&self, by: &GroupBy, groups: &[Vec<Value>], order: Order, figures: &mut [Figures]) {
        let Some([as_source, as_destination]) = ends_of_hosts(by) else { return };
        let (evidence, window) = self.ranking(order);
        let sent = amounts(evidence, &as_source, groups, &[]);
        let received = amounts(evidence, &as_destination, groups, &[]);
        for ((figures, sent), received) in figures.iter_mut().zip(sent).zip(received) {
            figures.exchange = Some(Exchange { sent, received, window });
        }
    }

    fn total(&self) -> Figures {
        let mut total = Figures { amount: self.whole_run.total(), ..Figures::default() };
        for (window, recent) in self.recent.iter().enumerate() {
            total.rates[window] = rate(&recent.evidence.total(), recent.length);
        }
        total
    }
}

/// The amounts of `groups` in `evidence`. If all are `known` from it already, it is not gone through again.
fn amounts(evidence: &Evidence<'_>, by: &GroupBy, groups: &[Vec<Value>], known: &[Group]) -> Vec<Amount> {
    let known: HashMap<&Vec<Value>, Amount> =
        known.iter().map(|group| (&group.values, group.amount)).collect();
    let amounts: Option<Vec<Amount>> = groups.iter().map(|values| known.get(values).copied()).collect();
    amounts
        .unwrap_or_else(|| evidence.find(by, groups.to_vec()).into_iter().map(|group| group.amount).collect())
}

pub(super) fn rate(amount: &Amount, length: Duration) -> Rate {
    Rate::from_fn(|unit| amount[Measure::from(unit)].value as f64 / length.as_secs_f64())
}

/// For a grouping by host alone, the same by source and by destination, if the flows tell them apart.
fn ends_of_hosts(by: &GroupBy) -> Option<[GroupBy; 2]> {
    let [host] = by.terms() else { return None };
    let is_directed_host = host.dimension == Dimension::Host && !by.is_bidirectional();
    is_directed_host
        .then(|| [Dimension::Src, Dimension::Dst].map(|end| GroupBy::of([end]).with_prefix(host.prefix)))
}

/// A group's values as people read them. Port 0 stands for having none, as later fragments do.
pub(super) fn value_texts(by: &GroupBy, values: &[Value]) -> Vec<String> {
    let protocol = values.iter().find(|value| matches!(value, Value::Protocol(_)));
    let text = |(dimension, value): (Dimension, &Value)| match (dimension, value, protocol) {
        (Dimension::Sport | Dimension::Dport, Value::Number(0), Some(&Value::Protocol(proto))) => {
            if FlowKey::has_ports(proto) { "fragments" } else { "" }.into()
        }
        (Dimension::Sport | Dimension::Dport, Value::Number(0), _) => "none".into(),
        _ => words::value(dimension, value),
    };
    by.dimensions().zip(values).map(text).collect()
}

fn is_found(by: &GroupBy, values: &[Value], request: &Request<'_>) -> bool {
    if request.search.is_empty() {
        return true;
    }
    let address = |value: &Value| match *value {
        Value::Address(address) | Value::Network(address, _) => Some(address),
        _ => None,
    };
    let addresses: Vec<_> = values.iter().filter_map(address).collect();
    request.search.finds(&value_texts(by, values).join(" "), &addresses)
}
