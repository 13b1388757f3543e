//! The rows of the flow table: which flows, in which order.

use std::collections::HashSet;

use crate::engine::{Rate, Snapshot, WINDOWS};
use crate::flow::FlowKey;
use crate::summary::{Flow, Unit};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Order {
    /// By the rate of the last two seconds.
    Rate(Unit),
    Total(Unit),
}

impl Order {
    pub fn unit(self) -> Unit {
        let (Self::Rate(unit) | Self::Total(unit)) = self;
        unit
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Row {
    pub flow: Flow,
    /// For each of the [`WINDOWS`]. Zero if the snapshot has no rates.
    pub rates: [Rate; WINDOWS.len()],
}

impl Row {
    /// What rows are compared by, most important first.
    fn rank(&self, order: Order) -> [f64; 4] {
        let total = self.flow[order.unit()].estimate as f64;
        let [short, medium, long] = self.rates.map(|rate| rate[order.unit()]);
        if matches!(order, Order::Rate(_)) { [short, medium, long, total] } else { [total, 0.0, 0.0, 0.0] }
    }

    /// All traffic besides `rows`.
    pub fn rest(snapshot: &Snapshot, rows: &[Self]) -> Self {
        let rates = std::array::from_fn(|window| {
            let total = snapshot.rates.as_ref().map(|rates| rates.total(WINDOWS[window])).unwrap_or_default();
            let rest = |unit: Unit| rows.iter().fold(total[unit], |rest, row| rest - row.rates[window][unit]);
            // What is left by rounding alone is nothing.
            Rate::from_fn(|unit| if rest(unit) > total[unit] * 1e-9 { rest(unit) } else { 0.0 })
        });
        Self { flow: snapshot.totals.rest(rows.iter().map(|row| &row.flow)), rates }
    }
}

/// The `heavy` flows and those with a rate, as far as they are `wanted`, and `kept` in any case.
pub(super) fn rows(
    snapshot: &Snapshot,
    kept: impl Iterator<Item = FlowKey>,
    heavy: &[Flow],
    order: Order,
    wanted: impl Fn(&FlowKey) -> bool,
) -> Vec<Row> {
    let rates =
        WINDOWS.map(|window| snapshot.rates.as_ref().map(|rates| rates.flows(window)).unwrap_or_default());
    let mut seen = HashSet::with_hasher(foldhash::fast::RandomState::default());
    let mut flows: Vec<Flow> =
        heavy.iter().filter(|flow| wanted(&flow.key) && seen.insert(flow.key)).copied().collect();
    let recent = rates[1].keys().copied().filter(|key| matches!(order, Order::Rate(_)) && wanted(key));
    flows.extend(recent.chain(kept).filter(|&key| seen.insert(key)).map(|key| snapshot.answers.flow(key)));

    let row = |flow: Flow| Row {
        flow,
        rates: rates.each_ref().map(|rates| rates.get(&flow.key).copied().unwrap_or_default()),
    };
    let mut rows: Vec<Row> = flows.into_iter().map(row).collect();
    rows.sort_by(|a, b| {
        b.rank(order)
            .partial_cmp(&a.rank(order))
            .unwrap_or(std::cmp::Ordering::Equal)
            .then(a.flow.key.cmp(&b.flow.key))
    });
    rows
}
