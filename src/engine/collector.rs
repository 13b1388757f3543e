//! The thread that keeps the clock: it ends epochs and intervals, and turns tallies into snapshots.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant, SystemTime};

use crossbeam_channel::{Receiver, RecvTimeoutError};

use super::intervals::{ClockIntervals, Slot};
use super::rates::{self, Rates};
use super::snapshot::{Snapshot, WorkerLoad};
use super::tally::Sealed;
use super::worker::Message;
use super::{Event, Pace, Shared};
use crate::capture::{Notice, Timestamp};
use crate::summary::{Answers, Span, Summary};

/// The longest sleep, after which a step of the wall clock is noticed.
const TICK: Duration = Duration::from_millis(100);

pub(super) struct Collector<'a, F> {
    shared: &'a Shared<'a>,
    on_event: F,
    began: Instant,
    /// Where the dashboard's clock starts: at the beginning, or at the last reset.
    origin: Duration,
    /// Saved summaries, and the intervals that are over.
    closed: Option<Arc<Summary>>,
    incomplete: bool,
    clock: Option<ClockIntervals>,
    viewed: Duration,
    epochs: Option<Epochs>,
}

struct Epochs {
    rates: Rates,
    /// An empty summary to exchange for each worker's epoch.
    spares: Vec<Summary>,
    began: Duration,
}

/// The messages that may wait. From a file each can hold a summary of every thread.
pub(super) fn inbox_size(pace: Pace) -> usize {
    if pace == Pace::Live { 256 } else { 2 }
}

fn wall_clock() -> Timestamp {
    SystemTime::now().into()
}

impl<'a, F: FnMut(Event<'_>)> Collector<'a, F> {
    pub fn new(shared: &'a Shared<'a>, earlier: Option<Summary>, on_event: F) -> Self {
        let config = shared.config;
        let epochs = config.rates.then(|| Epochs {
            rates: Rates::new(if let Pace::Replay(speed) = config.pace { speed } else { 1.0 }),
            spares: vec![rates::epoch_summary(&config.settings); config.threads],
            began: Duration::ZERO,
        });
        Self {
            shared,
            on_event,
            began: Instant::now(),
            origin: Duration::ZERO,
            closed: earlier.map(Arc::new),
            incomplete: false,
            clock: config
                .interval
                .filter(|_| config.pace == Pace::Live)
                .map(|length| ClockIntervals::new(length, wall_clock())),
            viewed: Duration::ZERO,
            epochs,
        }
    }

    /// Runs until every worker has ended.
    pub fn run(mut self, inbox: Receiver<Message>) -> Snapshot {
        loop {
            match inbox.recv_timeout(self.time_to_sleep()) {
                Ok(Message::Notice(notice)) => self.notice(notice),
                Ok(Message::Closed(sealed)) => self.report(sealed.slot.0, sealed),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
            self.tick(self.began.elapsed());
        }
        if let Some(clock) = &self.clock {
            self.report(Some(clock.current()), self.shared.tallies.seal(Slot::UNTIMED));
        }
        self.whole_run(true)
    }

    fn time_to_sleep(&self) -> Duration {
        let (config, now) = (self.shared.config, self.began.elapsed());
        let interval = self.clock.as_ref().map(|clock| clock.current().end.since(wall_clock()));
        let view = config.views.map(|period| (self.viewed + period).saturating_sub(now));
        let end = config.duration.and_then(|duration| duration.checked_sub(now));
        [interval, view, end].into_iter().flatten().fold(TICK, Duration::min)
    }

    fn notice(&mut self, notice: Notice) {
        if !(matches!(notice, Notice::Interrupted(_)) && self.shared.at_limit.load(Relaxed)) {
            self.incomplete |= notice.leaves_a_gap();
            (self.on_event)(Event::Notice(notice));
        }
    }

    fn tick(&mut self, now: Duration) {
        let Shared { config, control, tallies, at_limit, .. } = self.shared;
        if config.duration.is_some_and(|duration| now >= duration) {
            at_limit.store(true, Relaxed);
        }
        if control.reset.swap(false, Relaxed) {
            tallies.reset();
            (self.closed, self.origin) = (None, now);
        }
        if let Some(over) = self.clock.as_mut().and_then(|clock| clock.advance(wall_clock(), now)) {
            self.report(Some(over), tallies.seal(Slot::UNTIMED));
        }
        if config.views.is_some_and(|period| now >= self.viewed + period) {
            self.viewed = now;
            self.end_epoch(now);
            let rates = self.epochs.as_ref().map(|epochs| epochs.rates.clone());
            let view = Arc::new(Snapshot { rates, ..self.whole_run(false) });
            (self.on_event)(Event::View(view));
        }
        (self.on_event)(Event::Tick);
    }

    fn end_epoch(&mut self, now: Duration) {
        if let Some(Epochs { rates, spares, began }) = &mut self.epochs {
            self.shared.tallies.swap_epochs(spares);
            rates.push(now - std::mem::replace(began, now), spares);
            spares.iter_mut().for_each(Summary::clear);
        }
    }

    /// Announces an interval.
    fn report(&mut self, span: Option<Span>, sealed: Sealed) {
        let tallies = &self.shared.tallies;
        let summaries = tallies.take(sealed);
        let load = |(worker, summary): (usize, &Option<Arc<Summary>>)| {
            let totals = summary.as_ref().map(|summary| *summary.totals()).unwrap_or_default();
            WorkerLoad {
                core: tallies.lock(worker).load.core,
                packets: totals.packets,
                dropped: totals.dropped.total(),
            }
        };
        let loads = summaries.iter().enumerate().map(load).collect();
        let snapshot = Snapshot { span, ..self.snapshot(summaries.into_iter().flatten().collect(), loads) };
        (self.on_event)(Event::Interval(&snapshot));
        for summary in snapshot.answers.into_summaries() {
            if self.shared.config.keep_total {
                Arc::make_mut(self.closed.get_or_insert_with(|| Arc::new(tallies.blank()))).absorb(&summary);
            }
            tallies.recycle(summary);
        }
    }

    fn whole_run(&self, last: bool) -> Snapshot {
        let (open, loads) = self.shared.tallies.look(last);
        self.snapshot(self.closed.iter().cloned().chain(open).collect(), loads)
    }

    fn snapshot(&self, summaries: Vec<Arc<Summary>>, loads: Vec<WorkerLoad>) -> Snapshot {
        let answers =
            Answers::of(summaries).unwrap_or_else(|| Answers::new(Arc::new(self.shared.tallies.blank())));
        let mut snapshot = Snapshot::new(answers.with_estimator(self.shared.config.estimator), loads);
        snapshot.totals.incomplete |= self.incomplete;
        Snapshot { elapsed: self.began.elapsed() - self.origin, ..snapshot }
    }
}
