//! A counting thread: read a batch, pass the source on, count the batch.
//!
//! Workers that share a source take turns with it, so that one reads while the others count. Which
//! tally a packet goes to depends only on its position. While workers keep pace, each keeps to one
//! tally. One that gets ahead takes the next turn itself, so a slow core holds nobody back.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use core_affinity::CoreId;
use crossbeam_channel::{Receiver, Sender};

use super::intervals::{PacketIntervals, Slot, Step};
use super::tally::Sealed;
use super::{Pace, Shared};
use crate::capture::{Batch, Notice, Source, Status};

/// How long a worker stays awake for its turn at a file. Waking a core takes a good part of a turn.
const SPIN: Duration = Duration::from_micros(200);

/// From a worker to the collector.
pub(super) enum Message {
    Notice(Notice),
    /// An interval of a file is over.
    Closed(Sealed),
}

/// A source, and all else that has to see its packets in order. Its holder may read.
struct Baton {
    source: Box<dyn Source>,
    intervals: Option<PacketIntervals>,
    /// The tallies that the source feeds, and the one whose turn it is.
    tallies: Range<usize>,
    turn: usize,
    /// The only sender of its channel, so that the end of the baton ends all who wait for it.
    rack: Sender<Box<Self>>,
}

impl Baton {
    fn pass(mut self: Box<Self>) {
        self.turn = if self.tallies.contains(&(self.turn + 1)) { self.turn + 1 } else { self.tallies.start };
        let _ = self.rack.clone().send(self);
    }
}

pub(super) struct Worker<'a> {
    pub id: usize,
    shared: &'a Shared<'a>,
    rack: Receiver<Box<Baton>>,
    messages: Sender<Message>,
}

impl<'a> Worker<'a> {
    /// The workers, in equal teams for each source.
    pub fn all(
        shared: &'a Shared<'a>,
        sources: Vec<Box<dyn Source>>,
        messages: Sender<Message>,
    ) -> Vec<Self> {
        let (config, mut workers) = (shared.config, Vec::new());
        let team = config.threads / sources.len();
        for source in sources {
            let (sender, rack) = crossbeam_channel::bounded(1);
            let tallies = workers.len()..workers.len() + team;
            workers.extend(tallies.clone().map(|id| Self {
                id,
                shared,
                rack: rack.clone(),
                messages: messages.clone(),
            }));
            let intervals = config.interval.filter(|_| config.pace != Pace::Live).map(PacketIntervals::new);
            Box::new(Baton { source, intervals, turn: tallies.end, tallies, rack: sender }).pass();
        }
        workers
    }

    /// Pins the calling thread, and notes whether that worked.
    pub fn pin(&self, core: Option<CoreId>) {
        let core = core.filter(|&core| core_affinity::set_for_current(core));
        self.shared.tallies.lock(self.id).load.core = core.map(|core| core.id);
    }

    /// Returns at the source's end.
    pub fn run(self) {
        let (mut batch, mut steps, mut held) = (Batch::new(), Vec::new(), None);
        while let Some(mut baton) = held.take().or_else(|| self.await_baton()) {
            let status = self.read(&mut baton, &mut batch, &mut steps);
            held = self.count(baton, status, &batch, &mut steps).filter(|_| status == Status::More);
        }
    }

    fn spin_while(&self, is_waiting: impl Fn() -> bool) {
        let began = Instant::now();
        while self.shared.config.pace == Pace::Flat && is_waiting() && began.elapsed() < SPIN {
            std::thread::yield_now();
        }
    }

    fn await_baton(&self) -> Option<Box<Baton>> {
        self.spin_while(|| self.rack.is_empty());
        self.rack.recv().ok()
    }

    /// Reads a batch, and plans how it is counted.
    fn read(&self, baton: &mut Baton, batch: &mut Batch, steps: &mut Vec<Step>) -> Status {
        let Shared { config, control, allowance, at_limit, .. } = self.shared;
        if control.is_stopped() || at_limit.load(Relaxed) {
            baton.source.stop();
        }
        let mut notices = Vec::new();
        let mut status = baton.source.fill(batch, &mut notices);
        for notice in notices {
            // A live thread must not wait on whoever prints its news.
            if notice.leaves_a_gap() {
                let _ = self.messages.send(Message::Notice(notice));
            } else {
                let _ = self.messages.try_send(Message::Notice(notice));
            }
        }
        if config.count.is_some() {
            let len = batch.len() as u64;
            let (Ok(allowed) | Err(allowed)) =
                allowance.fetch_update(Relaxed, Relaxed, |left| Some(left.saturating_sub(len)));
            if allowed <= len {
                batch.truncate(allowed as usize);
                status = Status::End;
            }
        }
        match &mut baton.intervals {
            None => steps.extend((!batch.is_empty()).then_some(Step::Count(Slot::UNTIMED, 0..batch.len()))),
            Some(intervals) => {
                intervals.plan(batch.frames().map(|frame| frame.time), steps);
                if status == Status::End {
                    intervals.finish(steps);
                }
            }
        }
        status
    }

    /// Takes the `steps`. At the end of a turn the baton goes on as early as it can; else it is given back.
    fn count(
        &self,
        mut baton: Box<Baton>,
        status: Status,
        batch: &Batch,
        steps: &mut Vec<Step>,
    ) -> Option<Box<Baton>> {
        // The lock comes before the baton goes, which keeps each tally's batches in order and makes
        // whoever closes an interval wait for this one. While this batch closes one, the baton stays.
        let (tallies, turn) = (&self.shared.tallies, baton.turn);
        self.spin_while(|| tallies.is_busy(turn));
        let mut tally = tallies.lock(turn);
        tally.note_drops(baton.source.take_drops(status == Status::End), tallies);

        let mut held = Some(baton);
        let mut pass = || held.take_if(|_| status == Status::TurnOver).map(Baton::pass);
        let closings =
            steps.iter().rposition(|step| matches!(step, Step::Close(_))).map_or(0, |last| last + 1);
        for (at, step) in steps.drain(..).enumerate() {
            if at == closings {
                pass();
            }
            match step {
                Step::Count(slot, frames) => tally.count(slot, batch, frames, tallies),
                Step::Close(slot) => {
                    drop(tally);
                    let _ = self.messages.send(Message::Closed(tallies.seal(slot)));
                    tally = tallies.lock(turn);
                }
            }
        }
        pass();
        held
    }
}
