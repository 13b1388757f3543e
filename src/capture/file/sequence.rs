//! Several captures, read as one. A bad one is reported, and the others still count.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::error::ReadError;
use super::input::{Input, Progress};
use super::reader::{Reader, TURN};
use crate::capture::batch::Batch;
use crate::capture::filter::Filter;
use crate::capture::source::{Notice, Source, Status};
use crate::capture::time::Timestamp;

/// Ctrl-C stops a pipe's writer too, which then flushes its last packets. They get this long.
const LAST_PACKETS: Duration = Duration::from_millis(200);

pub(crate) struct Files {
    waiting: VecDeque<Input>,
    current: Option<Current>,
    filter: Option<Filter>,
    /// `--duration`, and the packet time at which it ends once the first packet has said.
    duration: Option<(Duration, Option<Timestamp>)>,
    progress: Progress,
    /// What is left of the turn. It runs on from one file into the next.
    turn: isize,
    stopped: Option<Instant>,
}

struct Current {
    name: String,
    is_pipe: bool,
    reader: Reader,
}

impl Files {
    /// Files are read in the order of their first packets, so the order in which rotated files
    /// are named changes no count and splits no interval.
    pub fn new(
        mut inputs: Vec<Input>,
        filter: Option<Filter>,
        duration: Option<Duration>,
        progress: Progress,
    ) -> Self {
        if inputs.len() > 1 && inputs.iter().all(|input| input.twin().is_some()) {
            let mut batch = Batch::new();
            inputs.sort_by_cached_key(|input| (first_time(input, &mut batch), input.name()));
        }
        Self {
            waiting: inputs.into(),
            current: None,
            filter,
            duration: duration.map(|duration| (duration, None)),
            progress,
            turn: TURN,
            stopped: None,
        }
    }

    /// Reads on in the current input or opens the next. False when there is none.
    fn read(&mut self, batch: &mut Batch) -> Result<bool, (String, ReadError)> {
        let mut current = match self.current.take() {
            Some(current) => current,
            None => {
                let Some(input) = self.waiting.pop_front() else { return Ok(false) };
                let (name, is_pipe) = (input.name(), input.is_pipe());
                let stream = input.open(&self.progress).map_err(|error| (name.clone(), error.into()))?;
                Current { name, is_pipe, reader: Reader::of(stream) }
            }
        };
        match current.reader.read_turn(batch, &mut self.turn) {
            Ok(more) => self.current = more.then_some(current),
            // The signal that stopped us may have cut the writer off in the middle of a packet.
            Err(_) if current.is_pipe && self.stopped.is_some() => {}
            Err(error) => return Err((current.name, error)),
        }
        Ok(true)
    }

    fn keep_to_duration(&mut self, batch: &mut Batch) {
        let Some((duration, end)) = &mut self.duration else { return };
        let mut is_past = |time: Timestamp| time >= *end.get_or_insert_with(|| time.plus(*duration));
        let past = batch.frames().position(|frame| frame.time.is_some_and(&mut is_past));
        if let Some(past) = past {
            batch.truncate(past);
            (self.current, self.waiting) = (None, VecDeque::new());
        }
    }

    /// What stopping now leaves unread. A pipe has no end to fall short of.
    fn unread(&self) -> Option<Notice> {
        let text = match (&self.current, self.waiting.front()) {
            (Some(Current { name, is_pipe: false, reader }), _) => {
                format!("{name}: interrupted after packet {}", reader.packets())
            }
            (_, Some(next)) if !next.is_pipe() => format!("{}: interrupted before it was read", next.name()),
            _ => return None,
        };
        Some(Notice::Interrupted(text))
    }
}

fn first_time(input: &Input, batch: &mut Batch) -> Option<Timestamp> {
    let mut reader = Reader::of(input.twin()?.open(&Progress::default()).ok()?);
    while reader.read_turn(batch, &mut 1).ok()? && batch.is_empty() {}
    batch.frames().next()?.time
}

impl Source for Files {
    fn fill(&mut self, batch: &mut Batch, notices: &mut Vec<Notice>) -> Status {
        batch.truncate(0);
        let in_pipe = self.current.as_ref().is_some_and(|current| current.is_pipe);
        if self.stopped.is_some_and(|stopped| !in_pipe || stopped.elapsed() > LAST_PACKETS) {
            notices.extend(self.unread());
            return Status::End;
        }
        match self.read(batch) {
            Ok(true) => {}
            Ok(false) => return Status::End,
            Err((name, error)) if error.place.is_some() => {
                notices.push(Notice::Damaged(format!("{name}: {error}")))
            }
            Err((name, error)) => notices.push(Notice::Unreadable(format!("{name}: {error}"))),
        }
        self.keep_to_duration(batch);
        if let Some(filter) = &mut self.filter {
            filter.apply(batch, notices);
        }
        if self.turn > 0 {
            return Status::More;
        }
        self.turn = TURN;
        Status::TurnOver
    }

    fn stop(&mut self) {
        self.stopped.get_or_insert_with(Instant::now);
    }
}
