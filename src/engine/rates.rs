//! Recent rates, built from short epochs.
//!
//! An epoch is counted from nothing, so a flow that starts now shows at once, whatever came
//! before. Rates are estimates: a flow that is not among an epoch's heaviest has none there.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use crate::flow::FlowKey;
use crate::summary::{Answers, PerUnit, Settings, Summary, Unit};

pub(crate) const EPOCH: Duration = Duration::from_millis(500);
/// The times over which rates are averaged, as in iftop.
pub(crate) const WINDOWS: [Duration; 3] =
    [Duration::from_secs(2), Duration::from_secs(10), Duration::from_secs(40)];
const EPOCHS: usize = (WINDOWS[2].as_millis() / EPOCH.as_millis()) as usize;
/// The heaviest flows in each unit that are kept of an epoch.
const KEPT: usize = 200;

/// Packets and bytes a second.
pub(crate) type Rate = PerUnit<f64>;
type ByFlow<T> = HashMap<FlowKey, T, foldhash::fast::RandomState>;

/// An empty summary for an epoch of flows that are counted by `settings`.
pub(super) fn epoch_summary(settings: &Settings) -> Summary {
    let small = Settings::new(512 << 10).unwrap_or_default();
    Summary::new(small.with_grouping(*settings.grouping()).with_seed(settings.seed()))
}

struct Epoch {
    length: Duration,
    total: PerUnit<u64>,
    distinct: u64,
    flows: ByFlow<PerUnit<u64>>,
}

/// The last epochs, newest first. A clone shares them.
#[derive(Clone)]
pub(crate) struct Rates {
    epochs: VecDeque<Arc<Epoch>>,
    /// A replay's speed. Its rates are those of the recording.
    speed: f64,
}

impl Rates {
    pub fn new(speed: f64) -> Self {
        Self { epochs: VecDeque::new(), speed }
    }

    /// Adds an epoch of `length`, from what each thread counted in it.
    pub fn push(&mut self, length: Duration, threads: &[Summary]) {
        let Some(answers) = Answers::of(threads) else { return };
        let heaviest = Unit::ALL.into_iter().flat_map(|unit| answers.top(KEPT, unit).flows);
        let flows = heaviest.map(|flow| (flow.key, PerUnit::from_fn(|unit| flow[unit].estimate))).collect();
        self.epochs.truncate(EPOCHS - 1);
        self.epochs.push_front(Arc::new(Epoch {
            length,
            total: answers.totals().volume(),
            distinct: answers.distinct_flows(),
            flows,
        }));
    }

    /// The newest epochs that fill `window`, and the factor that turns their counts into rates.
    fn within(&self, window: Duration) -> (impl Iterator<Item = &Arc<Epoch>>, f64) {
        let (mut count, mut length) = (0, Duration::ZERO);
        while count < self.epochs.len() && length + EPOCH / 2 < window {
            length += self.epochs[count].length;
            count += 1;
        }
        (self.epochs.range(..count), self.per_second(length))
    }

    fn per_second(&self, length: Duration) -> f64 {
        1.0 / (length.as_secs_f64().max(1e-3) * self.speed)
    }

    /// The flows of the last epoch.
    pub fn active_flows(&self) -> u64 {
        self.epochs.front().map_or(0, |epoch| epoch.distinct)
    }

    /// The rate of all traffic.
    pub fn total(&self, window: Duration) -> Rate {
        let (epochs, factor) = self.within(window);
        let total = epochs.fold(PerUnit::default(), |sum, epoch| sum.plus(epoch.total));
        PerUnit::from_fn(|unit| total[unit] as f64 * factor)
    }

    /// The rate of each flow that was heavy at some time in `window`.
    pub fn flows(&self, window: Duration) -> ByFlow<Rate> {
        let (epochs, factor) = self.within(window);
        let mut rates = ByFlow::<Rate>::default();
        for (&key, count) in epochs.flat_map(|epoch| &epoch.flows) {
            let rate = rates.entry(key).or_default();
            Unit::ALL.into_iter().for_each(|unit| rate[unit] += count[unit] as f64 * factor);
        }
        rates
    }

    /// The rate of a flow in each epoch, oldest first.
    pub fn history(&self, key: &FlowKey, unit: Unit) -> Vec<f64> {
        let rate = |epoch: &Arc<Epoch>| {
            epoch.flows.get(key).map_or(0.0, |count| count[unit] as f64 * self.per_second(epoch.length))
        };
        self.epochs.iter().rev().map(rate).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn memory_is_bounded_and_a_long_epoch_is_no_spike() {
        let (mut rates, mut epoch) = (Rates::new(1.0), epoch_summary(&Settings::default()));
        for round in 0..200_u32 {
            epoch.clear();
            (0..1000).for_each(|flow| {
                epoch.add(FlowKey::from_wire((round << 16 | flow).to_be_bytes(), [0; 4], [0; 4], 1), 100)
            });
            rates.push(EPOCH, std::slice::from_ref(&epoch));
        }
        assert!(
            rates.epochs.len() == EPOCHS && rates.epochs.iter().all(|epoch| epoch.flows.len() <= 2 * KEPT)
        );
        assert_eq!(rates.total(WINDOWS[2]), Rate { packets: 2000.0, bytes: 200_000.0 });

        rates.push(Duration::from_secs(100), &[epoch]);
        assert_eq!(rates.total(WINDOWS[0]).packets, 10.0);
    }
}
