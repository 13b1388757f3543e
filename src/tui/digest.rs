//! What the views need of a snapshot, worked out once, and what is remembered of earlier ones.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::engine::{EPOCH, Rate, Snapshot, WINDOWS};
use crate::sketch::LayerStats;
use crate::summary::{PerUnit, Unit};

/// The points that a graph can have, which is more than a terminal has columns.
const POINTS: usize = 512;

#[derive(Clone)]
pub(super) struct Digest {
    pub snapshot: Arc<Snapshot>,
    pub layers: PerUnit<Vec<LayerStats>>,
    pub distinct: u64,
    /// The traffic's rate, or for a file at full speed, the rate at which it is read.
    pub rate: Rate,
    /// Each thread's packets a second.
    pub thread_rates: Vec<f64>,
    /// The rate at each snapshot, oldest first.
    pub rate_history: VecDeque<Rate>,
    /// Each layer's share of overflowed counters at each snapshot, oldest first.
    pub overflow_history: VecDeque<Arc<PerUnit<Vec<f64>>>>,
}

impl Digest {
    pub fn new(snapshot: Arc<Snapshot>) -> Self {
        Self {
            layers: PerUnit::from_fn(|unit| snapshot.answers.layers(unit)),
            distinct: snapshot.answers.distinct_flows(),
            rate: Rate::default(),
            thread_rates: vec![0.0; snapshot.workers.len()],
            rate_history: VecDeque::new(),
            overflow_history: VecDeque::new(),
            snapshot,
        }
    }

    pub fn advance(&mut self, next: Arc<Snapshot>) {
        let earlier = std::mem::replace(&mut self.snapshot, Arc::clone(&next));
        // On an idle link nothing has changed, and scanning the sketches would be all the work.
        if next.totals != earlier.totals {
            self.layers = PerUnit::from_fn(|unit| next.answers.layers(unit));
            self.distinct = next.answers.distinct_flows();
        }
        if next.totals.packets < earlier.totals.packets {
            self.overflow_history.clear();
        }
        let seconds = next.elapsed.saturating_sub(earlier.elapsed).as_secs_f64().max(1e-3);
        let speed = |now: u64, then: u64| now.saturating_sub(then) as f64 / seconds;
        let reading = Rate::from_fn(|unit| speed(next.totals.volume()[unit], earlier.totals.volume()[unit]));
        self.rate = next.rates.as_ref().map_or(reading, |rates| rates.total(WINDOWS[0]));
        self.thread_rates = next
            .workers
            .iter()
            .zip(&earlier.workers)
            .map(|(now, then)| speed(now.packets, then.packets))
            .collect();

        if let Some(rates) = &next.rates {
            remember(&mut self.rate_history, rates.total(EPOCH));
        }
        let overflow = |unit: Unit| self.layers[unit].iter().map(LayerStats::overflowed_share).collect();
        remember(&mut self.overflow_history, Arc::new(PerUnit::from_fn(overflow)));
    }
}

fn remember<T>(history: &mut VecDeque<T>, point: T) {
    if history.len() == POINTS {
        history.pop_front();
    }
    history.push_back(point);
}
