//! The recent past, as a row of short epochs.
//!
//! An epoch is counted from nothing, so a flow or a flood that starts now shows at once, whatever
//! came before. Rates are estimates: a flow that is not among an epoch's heaviest has none there,
//! and it has nothing from a thread whose table does not list it.

use std::cmp::Reverse;
use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use super::config::Config;
use super::epochs::EPOCH;
use crate::analysis::Evidence;
use crate::flow::{FlowKey, Grouping};
use crate::summary::{Answers, PerUnit, Samples, Settings, Summary, Unit};

/// The times over which rates are averaged, as in iftop. Alerts take the first.
pub(crate) const WINDOWS: [Duration; 3] = [SHORT_WINDOW, MEDIUM_WINDOW, LONG_WINDOW];
pub(crate) const SHORT_WINDOW: Duration = Duration::from_secs(2);
pub(crate) const MEDIUM_WINDOW: Duration = Duration::from_secs(10);
pub(crate) const LONG_WINDOW: Duration = Duration::from_secs(40);
/// A router's record can cover a long time, and would be a spike in a shorter window. So windows
/// grow to the longest time that a recent record covers, up to this.
const MAX_STRETCHED_WINDOW: Duration = Duration::from_secs(60);
/// The heaviest flows in each unit that are kept of an epoch.
const HEAVIEST: usize = 200;
/// The items sampled of each epoch of the shortest window, and of each older one.
const FRESH_ITEMS: usize = 4096;
const OLDER_ITEMS: usize = 1024;

/// Packets and bytes a second.
pub(crate) type Rate = PerUnit<f64>;
type ByFlow<T> = HashMap<FlowKey, T, foldhash::fast::RandomState>;

/// What one thread counted in an epoch.
pub(crate) struct EpochCounts {
    pub summary: Summary,
    /// The longest time that one of its records covers.
    pub longest: Duration,
}

impl EpochCounts {
    /// For flows that are counted by `settings`, whose key and hash it shares.
    pub fn new(settings: &Settings) -> Self {
        let small = Settings::new(512 << 10).unwrap_or_default();
        let summary = Summary::new(small.with_grouping(*settings.grouping()).with_seed(settings.seed()));
        Self { summary, longest: Duration::ZERO }
    }

    /// For one of a run's threads. Alerts alone need no single flows, and so no sketches.
    pub(super) fn for_run(config: &Config) -> Self {
        let mut counts = Self::new(&config.settings);
        counts.summary = counts.summary.with_samples_of(FRESH_ITEMS / config.threads.min(2));
        if !config.has_rates() && config.labeller.is_none() {
            counts.summary.drop_counters();
        }
        counts
    }

    pub fn clear(&mut self) {
        self.summary.clear();
        self.longest = Duration::ZERO;
    }
}

#[derive(Clone)]
struct Epoch {
    length: Duration,
    longest: Duration,
    total: PerUnit<u64>,
    distinct: u64,
    heaviest: Arc<ByFlow<PerUnit<u64>>>,
    /// Of all its traffic, heavy or not.
    samples: Arc<Samples>,
}

/// The last epochs, newest first. A clone shares them.
#[derive(Clone)]
pub(crate) struct Rates {
    epochs: VecDeque<Epoch>,
    key: Grouping,
    /// Whether people see these rates. Alerts alone need no single flows and no long windows.
    is_watched: bool,
    /// No window is shorter.
    shortest_window: Duration,
}

/// The traffic of the last seconds.
pub(crate) struct Recent<'a> {
    pub evidence: Evidence<'a>,
    /// The time that it covers.
    pub length: Duration,
}

fn epochs_in(window: Duration) -> usize {
    window.as_millis().div_ceil(EPOCH.as_millis()) as usize
}

fn total_of<'a>(epochs: impl Iterator<Item = &'a Epoch>) -> PerUnit<u64> {
    epochs.fold(PerUnit::default(), |sum, epoch| sum.plus(epoch.total))
}

impl Rates {
    pub fn new(key: Grouping, is_watched: bool) -> Self {
        Self { epochs: VecDeque::new(), key, is_watched, shortest_window: Duration::ZERO }
    }

    /// How many epochs are kept.
    pub fn capacity(&self) -> usize {
        match (self.shortest_window > SHORT_WINDOW, self.is_watched) {
            // Twice the window, so that it is still long when the same flows are next exported.
            (true, _) => epochs_in(LONG_WINDOW.max(2 * self.shortest_window)),
            (false, true) => epochs_in(LONG_WINDOW),
            (false, false) => epochs_in(SHORT_WINDOW),
        }
    }

    /// Adds an epoch of `length`, from what each thread counted in it.
    pub fn push(&mut self, length: Duration, threads: &[EpochCounts]) {
        let samples = Arc::new(Samples::new(FRESH_ITEMS));
        self.epochs.push_front(Epoch {
            length,
            longest: Duration::ZERO,
            total: PerUnit::default(),
            distinct: 0,
            heaviest: Arc::default(),
            samples,
        });
        self.extend(threads);
        self.epochs.truncate(self.capacity());
        if let Some(older) =
            self.epochs.get_mut(epochs_in(SHORT_WINDOW)).filter(|older| older.total != PerUnit::default())
        {
            let mut thinned = Samples::new(OLDER_ITEMS);
            thinned.merge(&older.samples);
            older.samples = Arc::new(thinned);
        }
    }

    /// Adds to the newest epoch.
    pub fn extend(&mut self, threads: &[EpochCounts]) {
        if let Some(epoch) = self.epochs.front_mut() {
            for EpochCounts { summary, longest } in threads {
                epoch.longest = epoch.longest.max(*longest);
                epoch.total = epoch.total.plus(summary.totals().volume());
                summary.sample_into(Arc::make_mut(&mut epoch.samples));
            }
            if self.is_watched {
                epoch.note_flows(threads);
            }
        }
        self.shortest_window =
            self.epochs.iter().map(|epoch| epoch.longest).max().unwrap_or_default().min(MAX_STRETCHED_WINDOW);
    }

    /// The time over which a rate is really averaged when `window` is asked for.
    pub fn window(&self, window: Duration) -> Duration {
        if self.shortest_window > SHORT_WINDOW { window.max(self.shortest_window) } else { window }
    }

    /// The newest epochs that fill `window`, and the time that their counts stand for.
    fn within(&self, window: Duration) -> (impl Iterator<Item = &Epoch> + Clone, Duration) {
        let (mut count, mut length) = (0, Duration::ZERO);
        while count < self.epochs.len() && length + EPOCH / 2 < self.window(window) {
            length += self.epochs[count].length;
            count += 1;
        }
        (self.epochs.range(..count), length.max(self.window(Duration::from_millis(1))))
    }

    /// The flows of the last epoch.
    pub fn active_flows(&self) -> u64 {
        self.epochs.front().map_or(0, |epoch| epoch.distinct)
    }

    /// The heaviest flows of the last epoch, if people see these rates.
    pub fn heaviest(&self) -> impl Iterator<Item = &FlowKey> {
        self.epochs.front().into_iter().flat_map(|epoch| epoch.heaviest.keys())
    }

    /// The rate of all traffic.
    pub fn total(&self, window: Duration) -> Rate {
        let (epochs, length) = self.within(window);
        let total = total_of(epochs);
        PerUnit::from_fn(|unit| total[unit] as f64 / length.as_secs_f64())
    }

    /// The rate of each flow that was heavy at some time in `window`.
    pub fn flows(&self, window: Duration) -> ByFlow<Rate> {
        let (epochs, length) = self.within(window);
        let mut rates = ByFlow::<Rate>::default();
        for (&key, count) in epochs.flat_map(|epoch| &*epoch.heaviest) {
            let rate = rates.entry(key).or_default();
            Unit::ALL.into_iter().for_each(|unit| rate[unit] += count[unit] as f64 / length.as_secs_f64());
        }
        rates
    }

    /// The rate of a flow in each epoch, oldest first.
    pub fn history(&self, key: &FlowKey, unit: Unit) -> Vec<f64> {
        let rate = |epoch: &Epoch| {
            epoch
                .heaviest
                .get(key)
                .map_or(0.0, |count| count[unit] as f64 / epoch.length.as_secs_f64().max(1e-3))
        };
        self.epochs.iter().rev().map(rate).collect()
    }

    /// All traffic of the last `window`, for groups, patterns and alerts. It has no labels yet.
    pub fn recent(&self, window: Duration) -> Recent<'_> {
        let (epochs, length) = self.within(window);
        let whole = total_of(epochs.clone());
        let samples: Vec<&Samples> = epochs.map(|epoch| &*epoch.samples).collect();
        Recent { evidence: Evidence::of_samples(&samples, self.key, whole), length }
    }
}

impl Epoch {
    fn note_flows(&mut self, threads: &[EpochCounts]) {
        let summaries = || threads.iter().map(|counts| &counts.summary);
        let mut listed = ByFlow::<PerUnit<u64>>::default();
        listed.reserve(summaries().map(Summary::listed_len).sum());
        for flow in summaries().flat_map(Summary::listed_flows) {
            let sum = listed.entry(flow.key).or_default();
            *sum = sum.plus(PerUnit::from_fn(|unit| flow[unit].estimate));
        }
        let mut listed: Vec<_> = listed.into_iter().collect();
        let mut new = ByFlow::default();
        for unit in Unit::ALL {
            if listed.len() > HEAVIEST {
                listed.select_nth_unstable_by_key(HEAVIEST, |&(key, count)| (Reverse(count[unit]), key));
            }
            new.extend(listed.iter().take(HEAVIEST).copied());
        }

        let heaviest = Arc::make_mut(&mut self.heaviest);
        for (key, count) in new {
            // An epoch that comes in many pieces must not grow with them.
            if heaviest.len() < 4 * HEAVIEST || heaviest.contains_key(&key) {
                heaviest.entry(key).and_modify(|sum| *sum = sum.plus(count)).or_insert(count);
            }
        }
        let distinct = Answers::of(summaries()).map_or(0, |answers| answers.distinct_flows());
        self.distinct = self.distinct.max(distinct);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn epoch(round: u32, flows: u32) -> [EpochCounts; 1] {
        let mut counts = EpochCounts::new(&Settings::default());
        let key = |flow: u32| FlowKey::from_wire((round << 16 | flow).to_be_bytes(), [0; 4], [0; 4], 1);
        counts.summary.add_all(&(0..flows).map(|flow| (key(flow), 100)).collect::<Vec<_>>());
        [counts]
    }

    #[test]
    fn memory_is_bounded_and_a_long_epoch_is_no_spike() {
        let mut rates = Rates::new(Grouping::default(), true);
        (0..100).for_each(|round| rates.push(EPOCH, &epoch(round, 2000)));
        assert!(
            rates.epochs.len() == 80 && rates.epochs.iter().all(|epoch| epoch.heaviest.len() <= 2 * HEAVIEST)
        );
        assert!(rates.epochs.range(4..).all(|epoch| epoch.samples.volume.places() <= OLDER_ITEMS));
        assert_eq!(rates.total(LONG_WINDOW), Rate { packets: 4000.0, bytes: 400_000.0 });
        assert_eq!(rates.recent(LONG_WINDOW).evidence.total().packets.value, 160_000);

        rates.push(Duration::from_secs(100), &epoch(0, 1000));
        assert_eq!(rates.total(SHORT_WINDOW).packets, 10.0);
    }

    #[test]
    fn records_that_cover_a_minute_make_a_steady_rate() {
        let mut rates = Rates::new(Grouping::default(), false);
        for round in 0..400 {
            let mut counts = epoch(0, if round % 120 == 0 { 600 } else { 0 });
            counts[0].longest = Duration::from_secs(if round % 120 == 0 { 60 } else { 0 });
            rates.push(EPOCH, &counts);
            assert_eq!(rates.total(SHORT_WINDOW).packets, 10.0, "in round {round}");
        }
    }
}
