//! Counting on pinned threads, and the snapshots that everything else is drawn from.
//!
//! Each [`worker`] counts whole batches into summaries of its own. The calling thread is the
//! [`collector`]: it keeps the clock, closes intervals and takes snapshots. The two meet at a
//! [`tally`], whose lock is taken once for a batch and never for a packet.

mod collector;
mod intervals;
mod rates;
mod snapshot;
mod tally;
mod worker;

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread;
use std::time::Duration;

pub(crate) use rates::{EPOCH, Rate, WINDOWS};
pub(crate) use snapshot::Snapshot;
#[cfg(test)]
pub(crate) use {rates::Rates, snapshot::WorkerLoad};

use crate::capture::{Notice, Source};
use crate::sketch::Estimator;
use crate::summary::{Settings, Summary};
use collector::Collector;
use tally::Tallies;
use worker::Worker;

/// More threads than this only wait for their turn to read.
const MAX_DEFAULT_THREADS: usize = 4;

/// The cores that the process may use, up to a cap.
pub(crate) fn default_threads() -> usize {
    thread::available_parallelism().map_or(1, usize::from).min(MAX_DEFAULT_THREADS)
}

/// How packets arrive, which decides whose clock counts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Pace {
    /// From files, as fast as they can be read.
    Flat,
    /// From a pipe, as its writer sends them.
    Piped,
    /// From files, at this multiple of their recorded pace.
    Replay(f64),
    Live,
}

#[derive(Clone, Debug)]
pub(crate) struct Config {
    pub settings: Settings,
    pub estimator: Estimator,
    pub filter: Option<String>,
    pub pace: Pace,
    pub threads: usize,
    pub pin: bool,
    pub count: Option<u64>,
    /// By the wall clock. Files keep their own limit in packet time.
    pub duration: Option<Duration>,
    pub interval: Option<Duration>,
    /// Whether finished intervals are folded into a total of the whole run.
    pub keep_total: bool,
    /// How often a [view](Event::View) of the whole run is wanted.
    pub views: Option<Duration>,
    /// Whether views have rates.
    pub rates: bool,
}

/// Requests to a running engine, from any thread or from a signal handler.
#[derive(Clone, Debug, Default)]
pub(crate) struct Control {
    pub stop: Arc<AtomicBool>,
    reset: Arc<AtomicBool>,
}

impl Control {
    pub fn stop(&self) {
        self.stop.store(true, Ordering::Relaxed);
    }

    pub fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    /// Forgets all counts so far.
    pub fn reset(&self) {
        self.reset.store(true, Ordering::Relaxed);
    }
}

pub(crate) enum Event<'a> {
    Notice(Notice),
    /// A finished interval, on its own.
    Interval(&'a Snapshot),
    /// The whole run so far.
    View(Arc<Snapshot>),
    /// Some time has passed.
    Tick,
}

/// What the threads of one run share.
struct Shared<'a> {
    config: &'a Config,
    control: &'a Control,
    tallies: Tallies,
    /// The packets that `--count` still allows.
    allowance: AtomicU64,
    /// Set when `--duration` ends the run, which is then no interruption.
    at_limit: AtomicBool,
}

/// Counts until the sources end, a limit is reached or `control` stops it, and gives the whole run.
///
/// There is one source for each thread, or one for all to take turns at. `earlier` is what saved
/// summaries have counted.
pub(crate) fn run(
    config: &Config,
    sources: Vec<Box<dyn Source>>,
    earlier: Option<Summary>,
    control: &Control,
    on_event: impl FnMut(Event<'_>),
) -> io::Result<Snapshot> {
    let allowance = AtomicU64::new(config.count.unwrap_or(u64::MAX));
    let shared = &Shared {
        config,
        control,
        tallies: Tallies::new(config),
        allowance,
        at_limit: AtomicBool::new(false),
    };
    let cores = core_affinity::get_core_ids().filter(|_| config.pin).unwrap_or_default();
    let (messages, inbox) = crossbeam_channel::bounded(collector::inbox_size(config.pace));

    thread::scope(|scope| {
        // Should this thread fail, the scope waits for the workers, so they have to stop.
        let _stop_on_failure = StopOnFailure(shared);
        let (pinning, all_pinned) = crossbeam_channel::bounded::<()>(0);
        for worker in Worker::all(shared, sources, messages) {
            let pinning = pinning.clone();
            let core = cores.get(worker.id % cores.len().max(1)).copied();
            let spawned =
                thread::Builder::new().name(format!("count-{}", worker.id)).spawn_scoped(scope, move || {
                    let _stop_on_failure = StopOnFailure(shared);
                    worker.pin(core);
                    drop(pinning);
                    worker.run();
                });
            spawned.inspect_err(|_| control.stop())?;
        }
        // Reports name each worker's core, so the first must wait until all are known.
        drop(pinning);
        _ = all_pinned.recv();
        Ok(Collector::new(shared, earlier, on_event).run(inbox))
    })
}

struct StopOnFailure<'a>(&'a Shared<'a>);

impl Drop for StopOnFailure<'_> {
    fn drop(&mut self) {
        if thread::panicking() {
            self.0.control.stop();
        }
    }
}
