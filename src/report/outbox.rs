//! A bounded queue in front of a destination that may be slow, so that it cannot hold up capture.

use std::collections::VecDeque;
use std::io;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use crate::engine::Control;

/// How often a waiting thread looks for a request to stop.
const GLANCE: Duration = Duration::from_millis(50);

#[derive(Clone, Copy)]
pub(crate) struct Policy {
    /// The bytes that may wait. A larger parcel is still taken when the queue is empty.
    pub capacity: usize,
    /// Whether a parcel that finds the queue full is lost. If not, its sender waits.
    pub lossy: bool,
    /// Once a stop is requested, how long a wait may go on without a delivery.
    pub patience: Duration,
}

struct State<T> {
    queue: VecDeque<(T, usize)>,
    /// The parcels that are waiting or on their way, and their bytes.
    parcels: u64,
    bytes: usize,
    lost: u64,
    /// Since when there has been no delivery, for all that a stop was requested.
    stalled: Option<Instant>,
    closed: bool,
    failed: bool,
    error: Option<io::Error>,
}

struct Shared<T> {
    state: Mutex<State<T>>,
    changed: Condvar,
}

impl<T> Shared<T> {
    fn lock(&self) -> MutexGuard<'_, State<T>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn serve(&self, mut deliver: impl FnMut(T) -> io::Result<()>) {
        loop {
            let idle = self.changed.wait_while(self.lock(), |state| state.queue.is_empty() && !state.closed);
            let Some((parcel, bytes)) = idle.unwrap_or_else(PoisonError::into_inner).queue.pop_front() else {
                return;
            };
            let result = deliver(parcel);
            let mut state = self.lock();
            self.changed.notify_all();
            if let Err(error) = result {
                (state.failed, state.error) = (true, Some(error));
                return;
            }
            (state.parcels, state.bytes, state.stalled) = (state.parcels - 1, state.bytes - bytes, None);
        }
    }
}

/// How an outbox ended.
pub(crate) struct Outcome {
    /// The parcels that were never delivered.
    pub lost: u64,
    pub error: Option<io::Error>,
}

pub(crate) struct Outbox<T> {
    shared: Arc<Shared<T>>,
    policy: Policy,
    control: Control,
}

impl<T: Send + 'static> Outbox<T> {
    /// Calls `deliver` for each parcel in order, on a thread of its own, until it first fails.
    pub fn spawn(
        name: &str,
        policy: Policy,
        control: Control,
        deliver: impl FnMut(T) -> io::Result<()> + Send + 'static,
    ) -> io::Result<Self> {
        let state = State {
            queue: VecDeque::new(),
            parcels: 0,
            bytes: 0,
            lost: 0,
            stalled: None,
            closed: false,
            failed: false,
            error: None,
        };
        let shared = Arc::new(Shared { state: Mutex::new(state), changed: Condvar::new() });
        let served = Arc::clone(&shared);
        thread::Builder::new().name(name.into()).spawn(move || served.serve(deliver))?;
        Ok(Self { shared, policy, control })
    }

    /// Waits until `ready`, a failure, or the end of patience, which runs only while `hurried`.
    fn wait(
        &self,
        mut hurried: impl FnMut() -> bool,
        ready: impl Fn(&State<T>) -> bool,
    ) -> MutexGuard<'_, State<T>> {
        let mut state = self.shared.lock();
        while !ready(&state) && !state.failed {
            if hurried() && state.stalled.get_or_insert_with(Instant::now).elapsed() >= self.policy.patience {
                break;
            }
            state = self.shared.changed.wait_timeout(state, GLANCE).unwrap_or_else(PoisonError::into_inner).0;
        }
        state
    }

    /// Queues a parcel of `bytes`, and says whether there was room.
    pub fn post(&self, parcel: T, bytes: usize) -> bool {
        let has_room = |state: &State<T>| state.parcels == 0 || state.bytes + bytes <= self.policy.capacity;
        let mut state = self.wait(|| self.control.is_stopped(), |state| self.policy.lossy || has_room(state));
        if state.failed || !has_room(&state) {
            state.lost += 1;
            return false;
        }
        state.queue.push_back((parcel, bytes));
        (state.parcels, state.bytes) = (state.parcels + 1, state.bytes + bytes);
        self.shared.changed.notify_all();
        true
    }

    pub fn has_failed(&self) -> bool {
        self.shared.lock().failed
    }

    /// Waits for what is queued: without limit, unless `hurried` or a stop is requested.
    /// `hurried` is asked again and again meanwhile.
    pub fn close(self, mut hurried: impl FnMut() -> bool) -> Outcome {
        let mut state = self.wait(|| hurried() || self.control.is_stopped(), |state| state.parcels == 0);
        state.queue.clear();
        state.closed = true;
        self.shared.changed.notify_all();
        Outcome { lost: state.lost + state.parcels, error: state.error.take() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const POLICY: Policy = Policy { capacity: 30, lossy: true, patience: Duration::ZERO };

    #[test]
    fn a_stalled_destination_costs_fixed_memory_and_the_loss_is_counted() {
        let (sender, receiver) = crossbeam_channel::bounded(0);
        let outbox = Outbox::spawn("test", POLICY, Control::default(), move |parcel| {
            sender.send(parcel).map_err(io::Error::other)
        })
        .unwrap();
        let taken = (0..100).filter(|&parcel| outbox.post(parcel, 10)).count();
        assert_eq!(taken, 3);
        assert_eq!(receiver.iter().take(3).collect::<Vec<_>>(), [0, 1, 2]);
        assert_eq!(outbox.close(|| false).lost, 97);
    }

    #[test]
    fn a_patient_sender_loses_nothing_until_it_is_stopped() {
        let (control, (sender, receiver)) = (Control::default(), crossbeam_channel::bounded(50));
        let policy = Policy { lossy: false, ..POLICY };
        let outbox = Outbox::spawn("test", policy, control.clone(), move |parcel| {
            sender.send(parcel).map_err(io::Error::other)
        })
        .unwrap();
        assert!((0..53).all(|parcel| outbox.post(parcel, 10)));
        control.stop();
        assert!(!outbox.post(53, 10));
        assert_eq!((outbox.close(|| false).lost, receiver.len()), (4, 50));
    }
}
