//! Where each worker keeps its summaries, and where the collector finds them.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crossbeam_channel::{Receiver, Sender};

use super::intervals::Slot;
use super::rates;
use super::snapshot::WorkerLoad;
use super::{Config, Pace};
use crate::capture::{Batch, Drops};
use crate::summary::{Chunk, Settings, Summary};

/// One worker's counts.
#[derive(Default)]
pub(super) struct Tally {
    open: Vec<Open>,
    /// A small summary of the last moments alone, from which rates are made.
    epoch: Option<(Summary, Box<Chunk>)>,
    pub load: WorkerLoad,
}

/// The summary of a slot that has packets.
#[derive(Clone)]
struct Open {
    slot: Slot,
    seal: Option<u64>,
    /// Shared with views. Whoever next writes to it copies it first.
    summary: Arc<Summary>,
    backlog: Box<Chunk>,
}

/// A slot that takes no more packets.
pub(super) struct Sealed {
    pub slot: Slot,
    number: u64,
}

pub(super) struct Tallies {
    seals: AtomicU64,
    each: Vec<Mutex<Tally>>,
    settings: Settings,
    filter: Option<String>,
    is_live: bool,
    /// Cleared summaries of reported intervals. Clearing is far cheaper than making one anew.
    spares: (Sender<Summary>, Receiver<Summary>),
}

impl Tallies {
    pub fn new(config: &Config) -> Self {
        let epoch = || config.rates.then(|| (rates::epoch_summary(&config.settings), Chunk::new()));
        Self {
            each: (0..config.threads)
                .map(|_| Mutex::new(Tally { epoch: epoch(), ..Tally::default() }))
                .collect(),
            seals: AtomicU64::new(0),
            settings: config.settings.clone(),
            filter: config.filter.clone(),
            is_live: config.pace == Pace::Live,
            spares: crossbeam_channel::bounded(2 * config.threads),
        }
    }

    pub fn lock(&self, worker: usize) -> MutexGuard<'_, Tally> {
        // A worker's panic ends the run when the threads are joined.
        self.each[worker].lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn is_busy(&self, worker: usize) -> bool {
        self.each[worker].try_lock().is_err()
    }

    fn all(&self) -> impl Iterator<Item = MutexGuard<'_, Tally>> {
        (0..self.each.len()).map(|worker| self.lock(worker))
    }

    pub fn blank(&self) -> Summary {
        let new = |_| {
            Summary::new(self.settings.clone())
                .with_selection(crate::summary::Selection { filter: self.filter.clone(), condition: None })
        };
        self.spares.1.try_recv().unwrap_or_else(new)
    }

    pub fn recycle(&self, summary: Arc<Summary>) {
        if let Some(mut summary) = Arc::into_inner(summary) {
            summary.clear();
            let _ = self.spares.0.try_send(summary);
        }
    }

    /// Ends `slot` in every tally, once the batch that it is counting is done. Further packets of
    /// the slot start new summaries. The old ones stay in views until they are taken.
    pub fn seal(&self, slot: Slot) -> Sealed {
        let number = self.seals.fetch_add(1, Ordering::Relaxed);
        for mut tally in self.all() {
            tally.position(slot).into_iter().for_each(|at| tally.open[at].seal = Some(number));
        }
        Sealed { slot, number }
    }

    /// Removes each tally's summary of a sealed slot.
    pub fn take(&self, sealed: Sealed) -> Vec<Option<Arc<Summary>>> {
        let take = |mut tally: MutexGuard<'_, Tally>| {
            tally.open.extract_if(.., |open| open.seal == Some(sealed.number)).next()
        };
        self.all().map(take).map(|open| open.map(Open::into_summary)).collect()
    }

    /// Every open summary, with the workers' loads at the same moment. Looking changes no count.
    /// The `last` look takes the summaries, and so need not copy them.
    pub fn look(&self, last: bool) -> (Vec<Arc<Summary>>, Vec<WorkerLoad>) {
        let look = |mut tally: MutexGuard<'_, Tally>| {
            (if last { std::mem::take(&mut tally.open) } else { tally.open.clone() }, tally.load)
        };
        let (open, loads): (Vec<_>, _) = self.all().map(look).unzip();
        (open.into_iter().flatten().map(Open::into_summary).collect(), loads)
    }

    /// Exchanges each worker's epoch for an empty summary from `spares`.
    pub fn swap_epochs(&self, spares: &mut [Summary]) {
        for (mut tally, spare) in self.all().zip(spares) {
            if let Some((epoch, backlog)) = &mut tally.epoch {
                epoch.count_chunk(backlog);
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

impl Open {
    fn into_summary(mut self) -> Arc<Summary> {
        if !self.backlog.is_empty() {
            Arc::make_mut(&mut self.summary).count_chunk(&mut self.backlog);
        }
        self.summary
    }
}

impl Tally {
    fn position(&self, slot: Slot) -> Option<usize> {
        self.open.iter().position(|open| open.slot == slot && open.seal.is_none())
    }

    fn open(&mut self, slot: Slot, tallies: &Tallies) -> &mut Open {
        let at = self.position(slot).unwrap_or_else(|| {
            self.open.push(Open {
                slot,
                seal: None,
                summary: Arc::new(tallies.blank()),
                backlog: Chunk::new(),
            });
            self.open.len() - 1
        });
        &mut self.open[at]
    }

    pub fn count(&mut self, slot: Slot, batch: &Batch, frames: Range<usize>, tallies: &Tallies) {
        let options = crate::decode::Options::for_key(tallies.settings.grouping());
        let decoder = crate::decode::records::Decoder { options, ..Default::default() };
        self.load.packets += frames.len() as u64;
        if let Some((epoch, backlog)) = &mut self.epoch {
            epoch.count_places_of(backlog, &decoder, batch, frames.clone());
        }
        let Open { summary, backlog, .. } = self.open(slot, tallies);
        let summary = Arc::make_mut(summary);
        summary.count_places_of(backlog, &decoder, batch, frames);
        // A live capture can never be repeated, so nothing is gained by holding its packets back.
        if tallies.is_live {
            summary.count_chunk(backlog);
        }
    }

    /// Drops carry no time, so they belong to the interval in which they are noticed.
    pub fn note_drops(&mut self, drops: Drops, tallies: &Tallies) {
        if drops.total() > 0 {
            self.load.dropped += drops.total();
            Arc::make_mut(&mut self.open(Slot::UNTIMED, tallies).summary)
                .add_totals(crate::summary::Totals { dropped: drops, ..Default::default() });
        }
    }
}
