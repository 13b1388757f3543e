//! A counting thread: read a batch, pass the source on, count the batch.
//!
//! Workers that share a source stand in a ring and hand it round, so that one reads while the
//! others count. Which packets a worker gets depends only on their position.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use core_affinity::CoreId;
use crossbeam_channel::{Receiver, Sender, TryRecvError};

use super::intervals::{PacketIntervals, Slot, Step};
use super::{Pace, Shared};
use crate::capture::{Batch, Notice, Source, Status, Timestamp};
use crate::summary::Summary;

/// How long a worker stays awake for its turn at a file. Waking a core takes a good part of a turn.
const SPIN: Duration = Duration::from_micros(200);

/// From a worker to the collector.
pub(super) enum Message {
    Notice(Notice),
    /// An interval of a file is over. This is each worker's summary of it.
    Closed(Slot, Vec<Option<Arc<Summary>>>),
}

/// A source, and all else that has to see its packets in order. Its holder may read.
struct Baton {
    source: Box<dyn Source>,
    intervals: Option<PacketIntervals>,
    /// `--duration` in packet time, and the end that follows from the first packet.
    duration: Option<Duration>,
    end: Option<Timestamp>,
}

pub(super) struct Worker<'a> {
    pub id: usize,
    shared: &'a Shared<'a>,
    baton: Receiver<Box<Baton>>,
    next: Sender<Box<Baton>>,
    messages: Sender<Message>,
}

impl<'a> Worker<'a> {
    pub fn team(
        shared: &'a Shared<'a>,
        sources: Vec<Box<dyn Source>>,
        messages: Sender<Message>,
    ) -> Vec<Self> {
        let config = shared.config;
        let (mut senders, receivers): (Vec<_>, Vec<_>) =
            (0..config.threads).map(|_| crossbeam_channel::bounded(1)).unzip();
        let is_ring = sources.len() == 1;
        for (source, sender) in sources.into_iter().zip(&senders) {
            let intervals = config.interval.filter(|_| config.pace != Pace::Live).map(PacketIntervals::new);
            let duration = config.duration.filter(|_| matches!(config.pace, Pace::Flat | Pace::Piped));
            let _ = sender.send(Box::new(Baton { source, intervals, duration, end: None }));
        }
        senders.rotate_left(usize::from(is_ring));
        let worker = |(id, (baton, next))| Self { id, shared, baton, next, messages: messages.clone() };
        receivers.into_iter().zip(senders).enumerate().map(worker).collect()
    }

    /// Returns at the source's end. That drops `next`, which ends the rest of the ring in turn.
    pub fn run(self, core: Option<CoreId>) {
        let tallies = &self.shared.tallies;
        tallies.lock(self.id).load.core =
            core.filter(|&core| core_affinity::set_for_current(core)).map(|core| core.id);
        let (mut batch, mut steps, mut held) = (Batch::new(), Vec::new(), None);
        while let Some(mut baton) = held.take().or_else(|| self.await_baton()) {
            let status = self.read(&mut baton, &mut batch, &mut steps);

            // The lock comes before the baton goes: whoever closes an interval next then waits
            // for this batch. And while this batch closes one itself, the baton stays.
            let mut tally = tallies.lock(self.id);
            tally.note_drops(baton.source.take_drops(), tallies);
            held = Some(baton);
            let mut pass = || held.take_if(|_| status == Status::TurnOver).map(|baton| self.next.send(baton));
            let closings =
                steps.iter().rposition(|step| matches!(step, Step::Close(_))).map_or(0, |last| last + 1);
            for (at, step) in steps.drain(..).enumerate() {
                if at == closings {
                    pass();
                }
                match step {
                    Step::Count(slot, frames) => tally.count(slot, &batch, frames, tallies),
                    Step::Close(slot) => {
                        drop(tally);
                        let _ = self.messages.send(Message::Closed(slot, tallies.take(slot)));
                        tally = tallies.lock(self.id);
                    }
                }
            }
            pass();
            if status == Status::End {
                return;
            }
        }
    }

    fn await_baton(&self) -> Option<Box<Baton>> {
        let began = Instant::now();
        while self.shared.config.pace == Pace::Flat && began.elapsed() < SPIN {
            match self.baton.try_recv() {
                Err(TryRecvError::Empty) => std::thread::yield_now(),
                received => return received.ok(),
            }
        }
        self.baton.recv().ok()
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

        if let Some(duration) = baton.duration {
            let mut is_past = |time: Timestamp| time >= *baton.end.get_or_insert_with(|| time.plus(duration));
            let past = batch.frames().position(|frame| frame.time.is_some_and(&mut is_past));
            if let Some(past) = past {
                batch.truncate(past);
                status = Status::End;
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
}
