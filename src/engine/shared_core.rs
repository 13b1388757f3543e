//! The core that the first worker leaves to the collector, when workers fill all cores.
//!
//! If the collector took a core in the middle of a worker's turn, the whole team would wait for it.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// How often the collector lets the worker run on. One that is asleep needs no more.
const MAX_YIELDS: usize = 64;

#[derive(Default)]
pub(super) struct SharedCore {
    collecting: Mutex<()>,
    has_given_way: AtomicBool,
}

impl SharedCore {
    /// For the worker, between turns: waits for as long as the collector works.
    pub fn give_way(&self) {
        if self.collecting.try_lock().is_err() {
            self.has_given_way.store(true, Relaxed);
            drop(self.collecting.lock());
            self.has_given_way.store(false, Relaxed);
        }
    }

    /// For the collector: lets the worker end its turn, and keeps it from the next.
    pub fn take(&self) -> MutexGuard<'_, ()> {
        let guard = self.collecting.lock().unwrap_or_else(PoisonError::into_inner);
        for _ in 0..MAX_YIELDS {
            if self.has_given_way.load(Relaxed) {
                break;
            }
            std::thread::yield_now();
        }
        guard
    }
}
