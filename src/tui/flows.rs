//! The rows of the flow table: which flows, in which order.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use foldhash::fast::RandomState;

use super::freshness::Freshness;
use super::labels::label_text;
use super::list::List;
use super::order::Order;
use super::request::Request;
use crate::engine::{LONG_WINDOW, MEDIUM_WINDOW, Rate, SHORT_WINDOW, Snapshot, WINDOWS};
use crate::flow::FlowKey;
use crate::summary::{Flow, Unit};

/// More would crowd out the heavy flows. The last report has all queries.
const MAX_PINNED: usize = 5;
/// On a busy link, what changes slowly is worked out once in so many snapshots: which flows are the
/// heaviest of the whole run, and the rates of the longest window.
const SLOW_PERIOD: u64 = 4;

#[derive(Clone, Copy, Debug)]
pub(super) struct FlowRow {
    pub flow: Flow,
    /// For each of the [`WINDOWS`]. Zero if the snapshot has no rates.
    pub rates: [Rate; WINDOWS.len()],
}

impl FlowRow {
    /// What rows are compared by, most important first.
    fn rank(&self, order: Order) -> [f64; 4] {
        let total = self.flow[order.unit()].estimate as f64;
        let [short, medium, long] = self.rates.map(|rate| rate[order.unit()]);
        if matches!(order, Order::Rate(_)) { [short, medium, long, total] } else { [total, 0.0, 0.0, 0.0] }
    }
}

/// The rates over one window.
#[derive(Default)]
struct WindowRates {
    total: Rate,
    flows: HashMap<FlowKey, Rate, RandomState>,
}

impl WindowRates {
    fn new(snapshot: &Snapshot, window: Duration) -> Self {
        let Some(rates) = &snapshot.rates else { return Self::default() };
        Self { total: rates.total(window), flows: rates.flows(window) }
    }

    fn of(&self, key: &FlowKey) -> Rate {
        self.flows.get(key).copied().unwrap_or_default()
    }
}

#[derive(Default)]
pub(super) struct FlowTable {
    pub list: List<FlowRow>,
    /// Flows that were asked for by their keys. They stand above the others.
    pub pinned: Vec<FlowKey>,
    /// The rate of all traffic in each of the [`WINDOWS`].
    total_rates: [Rate; WINDOWS.len()],
    rows_freshness: Freshness,

    /// The keys in the scope. `None` if that is everything.
    members: Option<HashSet<FlowKey, RandomState>>,
    heavy: Vec<FlowKey>,
    long_rates: WindowRates,
    slow_freshness: Freshness,
}

impl FlowTable {
    /// Puts a flow above the others, heavy or not.
    pub fn pin(&mut self, key: FlowKey) {
        self.pinned.retain(|&pinned| pinned != key);
        self.pinned.insert(0, key);
        self.pinned.truncate(MAX_PINNED);
        self.expire();
    }

    pub fn with_pinned(keys: &[FlowKey]) -> Self {
        Self { pinned: keys.iter().copied().take(MAX_PINNED).collect(), ..Self::default() }
    }

    pub fn expire(&mut self) {
        self.rows_freshness.expire();
        self.slow_freshness.expire();
    }

    pub fn refresh(&mut self, request: &Request<'_>) {
        let digest = request.digest;
        if self.slow_freshness.renew(digest.rates_version, digest.period_if_busy(SLOW_PERIOD)) {
            self.rank_whole_run(request);
            self.long_rates = WindowRates::new(&digest.snapshot, LONG_WINDOW);
            self.rows_freshness.expire();
        }
        if self.rows_freshness.renew(digest.rates_version, 1) {
            self.make_rows(request);
        }
    }

    fn rank_whole_run(&mut self, request: &Request<'_>) {
        let snapshot = &*request.digest.snapshot;
        self.members = (!request.scope.is_everything()).then(|| {
            let recent = request.scope.recent(snapshot, SHORT_WINDOW).map(|recent| recent.evidence);
            let sources = [request.scope.whole_run(snapshot)].into_iter().chain(recent);
            let mut members = HashSet::default();
            sources.for_each(|evidence| members.extend(evidence.items().iter().map(|item| *item.key)));
            members
        });
        let ranking =
            snapshot.answers.top_among(request.rows, request.order.unit(), |key| self.wants(key, request));
        self.heavy = ranking.flows.iter().map(|flow| flow.key).collect();
    }

    fn make_rows(&mut self, request: &Request<'_>) {
        let snapshot = &*request.digest.snapshot;
        let order = request.order;
        let short = WindowRates::new(snapshot, SHORT_WINDOW);
        let medium = WindowRates::new(snapshot, MEDIUM_WINDOW);
        let windows = [&short, &medium, &self.long_rates];

        let mut keys = self.fastest(&short, request);
        if keys.len() < request.rows {
            keys.extend(self.fastest(&medium, request));
        }
        keys.extend(self.heavy.iter().chain(&self.pinned));
        keys.extend(self.list.chosen().map(|row| row.flow.key));
        let mut seen = HashSet::with_capacity_and_hasher(keys.len(), RandomState::default());
        keys.retain(|&key| seen.insert(key));

        let row =
            |key| FlowRow { flow: snapshot.answers.flow(key), rates: windows.map(|window| window.of(&key)) };
        let mut rows: Vec<FlowRow> = keys.into_iter().map(row).collect();
        // Floats that are not negative have the order of their bits.
        rows.sort_by_cached_key(|row| {
            let rank = std::cmp::Reverse(row.rank(order).map(f64::to_bits));
            (!self.pinned.contains(&row.flow.key), rank, row.flow.key)
        });
        self.total_rates = windows.map(|window| window.total);
        self.list.replace(rows, |a, b| a.flow.key == b.flow.key);
    }

    /// The wanted flows with the highest rates in a window, in no order.
    fn fastest(&self, window: &WindowRates, request: &Request<'_>) -> Vec<FlowKey> {
        let wanted = window.flows.iter().filter(|(key, _)| self.wants(key, request));
        let mut flows: Vec<(&FlowKey, f64)> =
            wanted.map(|(key, rate)| (key, rate[request.order.unit()])).collect();
        if flows.len() > request.rows {
            flows.select_nth_unstable_by(request.rows, |a, b| b.1.total_cmp(&a.1).then(a.0.cmp(b.0)));
            flows.truncate(request.rows);
        }
        flows.into_iter().map(|(key, _)| *key).collect()
    }

    fn wants(&self, key: &FlowKey, request: &Request<'_>) -> bool {
        let is_in_scope = self.members.as_ref().is_none_or(|members| members.contains(key));
        is_in_scope && (request.search.is_empty() || is_found(key, request))
    }

    /// All traffic besides the first `count` rows.
    pub fn rest(&self, snapshot: &Snapshot, count: usize) -> FlowRow {
        let rows = &self.list.rows()[..count];
        let rates = std::array::from_fn(|window| {
            let total = self.total_rates[window];
            let rest = |unit: Unit| rows.iter().fold(total[unit], |rest, row| rest - row.rates[window][unit]);
            // What is left by rounding alone is nothing.
            Rate::from_fn(|unit| if rest(unit) > total[unit] * 1e-9 { rest(unit) } else { 0.0 })
        });
        FlowRow { flow: snapshot.totals.rest(rows.iter().map(|row| &row.flow)), rates }
    }
}

fn is_found(key: &FlowKey, request: &Request<'_>) -> bool {
    let grouping = request.digest.snapshot.grouping();
    let label = request.digest.label(key);
    let mut words = vec![grouping.describe(key)];
    words.extend(grouping.service_name(key).map(String::from));
    words.extend(request.digest.known_labels.iter().filter_map(|&dimension| label_text(dimension, &label)));
    let addresses: Vec<_> = grouping.ends(key).iter().filter_map(|end| end.address).collect();
    request.search.finds(&words.join(" "), &addresses)
}
