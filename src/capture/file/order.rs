//! Which input gives the next packets: the one whose packets are earliest, or each in its turn.
//!
//! The order depends on the packets alone, unless a pipe keeps the others waiting for a second.
//! They then go on without it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::{Duration, Instant};

use super::inputs::Inputs;
use super::open_input::OpenInput;
use crate::capture::batch::Batch;
use crate::capture::source::READ_TIMEOUT;
use crate::capture::time::Timestamp;

/// How often several silent pipes are looked at.
const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// Reads the next packets of all inputs, in order of time.
pub(super) fn read_by_time(inputs: &mut Inputs, batch: &mut Batch, turn: &mut isize) {
    if inputs.open.is_empty() {
        inputs.open_next();
        return;
    }
    let is_past_limit = inputs.limit.as_ref().is_some_and(|limit| limit.is_reached);
    let first = &inputs.open[0];
    let may_block = !first.is_pipe || (inputs.is_one_left() && !is_past_limit);
    // One input alone needs no merging, and so no copying.
    if inputs.open.len() == 1 && first.head().is_none() && may_block {
        let until = inputs.next_start().unwrap_or(Timestamp::MAX);
        inputs.open[0].read(batch, turn, until, Instant::now() + READ_TIMEOUT);
        inputs.open[0].renew_wait();
        return inputs.accept(0, batch, 0);
    }
    if !fill_queues(inputs) {
        return;
    }
    let earliest = inputs.open.iter().filter_map(|input| Some(input.head()?.order())).min();
    let mut until = inputs.next_start().unwrap_or(Timestamp::MAX);
    if earliest.is_none_or(|earliest| earliest > until) {
        if inputs.open_next() {
            return;
        }
        until = Timestamp::MAX;
    }
    if earliest.is_some() {
        merge(inputs, batch, turn, until);
    } else if is_past_limit {
        // Only silent pipes are left, and the others have passed the end.
        inputs.open.iter_mut().for_each(OpenInput::stop_reading);
    } else {
        std::thread::sleep(POLL_INTERVAL);
    }
}

/// Gives every input a next packet. False if one has none yet and is waited for, or has ended.
fn fill_queues(inputs: &mut Inputs) -> bool {
    let deadline = Instant::now() + POLL_INTERVAL;
    let mut are_ready = true;
    for input in inputs.open.iter_mut().filter(|input| input.head().is_none()) {
        let is_awaited = input.is_awaited() && !inputs.is_stopped;
        input.fill_queue(if is_awaited { deadline } else { Instant::now() });
        if input.head().is_some() {
            input.renew_wait();
        } else if input.has_ended() || (input.is_awaited() && !inputs.is_stopped) {
            are_ready = false;
        }
    }
    are_ready
}

/// Takes queued packets, the earliest first, until a queue is empty or the time `until` is passed.
fn merge(inputs: &mut Inputs, batch: &mut Batch, turn: &mut isize, until: Timestamp) {
    let head = |index, input: &OpenInput| Some(Reverse((input.head()?.order(), input.position, index)));
    let mut heads: BinaryHeap<_> =
        inputs.open.iter().enumerate().filter_map(|(index, input)| head(index, input)).collect();
    while let Some(Reverse((time, position, index))) = heads.pop()
        && time <= until
        && *turn > 0
    {
        let before_next = match heads.peek() {
            Some(&Reverse((next, next_position, _))) if position < next_position => next,
            Some(&Reverse((next, ..))) => Timestamp::from_nanos(next.nanos() - 1),
            None => Timestamp::MAX,
        };
        let first = batch.len();
        inputs.open[index].take_queued(batch, turn, before_next.min(until));
        inputs.accept(index, batch, first);
        let Some(next) = head(index, &inputs.open[index]) else { break };
        heads.push(next);
    }
}

/// Reads the next packets of the first input that has any or is waited for.
///
/// Inputs follow one another, except that several pipes take turns.
pub(super) fn read_in_turn(inputs: &mut Inputs, batch: &mut Batch, turn: &mut isize, takes_turns: bool) {
    if inputs.open_files() == 0 && inputs.open_next() {
        if !takes_turns {
            inputs.open.make_contiguous().sort_by_key(|input| input.position);
        }
        return;
    }
    let is_alone = inputs.is_one_left();
    for index in 0..inputs.open.len() {
        let input = &mut inputs.open[index];
        let is_awaited = input.is_awaited() && !inputs.is_stopped;
        let wait = match (is_alone, is_awaited) {
            (true, _) => READ_TIMEOUT,
            (false, true) => POLL_INTERVAL,
            (false, false) => Duration::ZERO,
        };
        input.read(batch, turn, Timestamp::MAX, Instant::now() + wait);
        if !is_alone && !is_awaited && batch.is_empty() && !input.has_ended() {
            continue;
        }
        // A live capture would lose packets while it kept step with a slower one.
        if *turn <= 0 && is_awaited && !input.is_live() {
            input.renew_wait();
        }
        inputs.accept(index, batch, 0);
        if *turn <= 0 && takes_turns {
            inputs.open.rotate_left(1);
        }
        return;
    }
    std::thread::sleep(POLL_INTERVAL);
}
