//! What becomes of each epoch: rates are renewed, alerts are judged, and owners are looked up.

use std::sync::Arc;
use std::time::Duration;

use super::config::Config;
use super::epochs::EPOCH;
use super::rates::{EpochCounts, Rates, Recent, SHORT_WINDOW};
use super::snapshot::labelled;
use crate::analysis::{Alert, Alerts};
use crate::capture::Timestamp;
use crate::summary::Span;

/// Rules are judged at least this often in a window, and at most once in an epoch.
const JUDGEMENTS_IN_A_WINDOW: u32 = 30;
/// While lookups find no owners, a watched run asks only for its heaviest flows and so many others.
const SPARING_KEYS: usize = 300;

pub(super) struct Watch<'a> {
    config: &'a Config,
    pub rates: Rates,
    pub alerts: Alerts,
    /// The end of the last epoch of a file.
    reached: Option<Timestamp>,
    /// The time since the rules were last judged.
    unjudged: Duration,
    /// Alerts that have started or ended, and that nobody has been told of.
    pub changes: Vec<Arc<Alert>>,
}

impl<'a> Watch<'a> {
    pub fn new(config: &'a Config) -> Self {
        Self {
            config,
            rates: Rates::new(*config.settings.grouping(), config.has_rates()),
            alerts: Alerts::new(&config.rules),
            reached: None,
            unjudged: Duration::ZERO,
            changes: Vec::new(),
        }
    }

    /// Takes an epoch of a live run, which lasted for `length` and ends `now`.
    pub fn live_epoch(&mut self, length: Duration, now: Timestamp, counts: &[EpochCounts]) {
        if self.config.has_rates() || self.alerts.has_rules() {
            self.push(length, now, counts);
        }
        if let Some(labeller) = &self.config.labeller {
            let is_sparing = self.config.has_rates() && labeller.finds_no_owners();
            let others = counts.iter().flat_map(|counts| counts.summary.keys());
            let others = others.take(if is_sparing { SPARING_KEYS } else { usize::MAX });
            labeller.watch(&mut self.rates.heaviest().chain(others).copied());
        }
    }

    /// Takes an epoch of a file, after the empty ones that a live run would have had before it.
    pub fn packet_epoch(&mut self, span: Span, counts: &[EpochCounts]) {
        match self.reached.replace(span.end) {
            Some(reached) if reached == span.end => {
                self.rates.extend(counts);
                return self.judge(span.end);
            }
            Some(mut reached) => {
                // Once all that is kept is empty, further empty epochs change nothing.
                for _ in 0..self.rates.capacity() {
                    if reached < span.start {
                        reached = reached.plus(EPOCH);
                        self.push(EPOCH, reached, &[]);
                    }
                }
                self.changes.extend(self.alerts.expire(span.start));
            }
            None => {}
        }
        self.push(EPOCH, span.end, counts);
    }

    /// Judges what a long window has not been judged on yet.
    pub fn finish(&mut self) {
        if let Some(reached) = self.reached.filter(|_| !self.unjudged.is_zero()) {
            self.judge(reached);
        }
    }

    fn push(&mut self, length: Duration, now: Timestamp, counts: &[EpochCounts]) {
        self.rates.push(length, counts);
        self.unjudged += length;
        if self.unjudged >= self.rates.window(SHORT_WINDOW) / JUDGEMENTS_IN_A_WINDOW {
            self.judge(now);
        }
    }

    fn judge(&mut self, now: Timestamp) {
        self.unjudged = Duration::ZERO;
        if self.alerts.has_rules() {
            let Recent { evidence, length } = self.rates.recent(SHORT_WINDOW);
            let evidence = labelled(evidence, self.config.labeller.as_deref());
            // A run's first moments are no shorter window, in which a burst would count fourfold.
            self.changes.extend(self.alerts.judge(now, length.max(SHORT_WINDOW), &evidence));
            self.changes.extend(self.alerts.expire(now));
        }
    }
}
