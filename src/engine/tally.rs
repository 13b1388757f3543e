//! Where each worker keeps its summaries, and where the collector finds them.

use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crossbeam_channel::{Receiver, Sender};

use super::Config;
use super::intervals::Slot;
use super::rates;
use super::snapshot::WorkerLoad;
use crate::capture::{Batch, Drops};
use crate::summary::{Settings, Summary};

/// One worker's counts.
#[derive(Default)]
pub(super) struct Tally {
    /// A summary for each slot that has packets. A view shares them, and the worker copies one
    /// before it next writes to it.
    open: Vec<(Slot, Arc<Summary>)>,
    /// A small summary of the last moments alone, from which rates are made.
    epoch: Option<Summary>,
    pub load: WorkerLoad,
}

pub(super) struct Tallies {
    each: Vec<Mutex<Tally>>,
    settings: Settings,
    filter: Option<String>,
    /// Cleared summaries of reported intervals. Clearing is far cheaper than making one anew.
    spares: (Sender<Summary>, Receiver<Summary>),
}

impl Tallies {
    pub fn new(config: &Config) -> Self {
        let epoch = || config.rates.then(|| rates::epoch_summary(&config.settings));
        Self {
            each: (0..config.threads)
                .map(|_| Mutex::new(Tally { epoch: epoch(), ..Tally::default() }))
                .collect(),
            settings: config.settings.clone(),
            filter: config.filter.clone(),
            spares: crossbeam_channel::bounded(2 * config.threads),
        }
    }

    pub fn lock(&self, worker: usize) -> MutexGuard<'_, Tally> {
        // A worker's panic ends the run when the threads are joined.
        self.each[worker].lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn all(&self) -> impl Iterator<Item = MutexGuard<'_, Tally>> {
        (0..self.each.len()).map(|worker| self.lock(worker))
    }

    pub fn blank(&self) -> Summary {
        let new = |_| Summary::new(self.settings.clone()).with_filter(self.filter.clone());
        self.spares.1.try_recv().unwrap_or_else(new)
    }

    pub fn recycle(&self, summary: Arc<Summary>) {
        if let Some(mut summary) = Arc::into_inner(summary) {
            summary.clear();
            let _ = self.spares.0.try_send(summary);
        }
    }

    /// Removes each worker's summary of `slot`, once it has finished the batch that it is counting.
    pub fn take(&self, slot: Slot) -> Vec<Option<Arc<Summary>>> {
        let take =
            |mut tally: MutexGuard<'_, Tally>| tally.position(slot).map(|at| tally.open.swap_remove(at).1);
        self.all().map(take).collect()
    }

    /// Shares every open summary, with the workers' loads at the same moment.
    pub fn share(&self) -> (Vec<Arc<Summary>>, Vec<WorkerLoad>) {
        let mut summaries = Vec::new();
        let share = |tally: MutexGuard<'_, Tally>| {
            summaries.extend(tally.open.iter().map(|(_, summary)| Arc::clone(summary)));
            tally.load
        };
        let loads = self.all().map(share).collect();
        (summaries, loads)
    }

    /// Exchanges each worker's epoch for an empty summary from `spares`.
    pub fn swap_epochs(&self, spares: &mut [Summary]) {
        for (mut tally, spare) in self.all().zip(spares) {
            if let Some(epoch) = &mut tally.epoch {
                std::mem::swap(epoch, spare);
            }
        }
    }

    pub fn reset(&self) {
        for mut tally in self.all() {
            tally.open.clear();
            tally.load = WorkerLoad { core: tally.load.core, ..WorkerLoad::default() };
        }
    }
}

impl Tally {
    fn position(&self, slot: Slot) -> Option<usize> {
        self.open.iter().position(|&(open, _)| open == slot)
    }

    fn summary(&mut self, slot: Slot, tallies: &Tallies) -> &mut Summary {
        let at = self.position(slot).unwrap_or_else(|| {
            self.open.push((slot, Arc::new(tallies.blank())));
            self.open.len() - 1
        });
        Arc::make_mut(&mut self.open[at].1)
    }

    pub fn count(&mut self, slot: Slot, batch: &Batch, frames: Range<usize>, tallies: &Tallies) {
        self.load.packets += frames.len() as u64;
        if let Some(epoch) = &mut self.epoch {
            epoch.count_range(batch, frames.clone());
        }
        self.summary(slot, tallies).count_range(batch, frames);
    }

    /// Drops carry no time, so they belong to the interval in which they are noticed.
    pub fn note_drops(&mut self, drops: Drops, tallies: &Tallies) {
        if drops.total() > 0 {
            self.load.dropped += drops.total();
            self.summary(Slot::UNTIMED, tallies).note_losses(drops, false);
        }
    }
}
