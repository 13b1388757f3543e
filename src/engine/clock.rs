//! The engine's only source of the present time, so that tests can set it.

use std::time::{Duration, Instant, SystemTime};

use crate::capture::Timestamp;

pub(crate) trait Clock: Sync {
    /// The time since the run began. It never steps.
    fn steady(&self) -> Duration;

    fn wall(&self) -> Timestamp;
}

pub(crate) struct SystemClock(Instant);

impl SystemClock {
    pub fn start() -> Self {
        Self(Instant::now())
    }
}

impl Clock for SystemClock {
    fn steady(&self) -> Duration {
        self.0.elapsed()
    }

    fn wall(&self) -> Timestamp {
        SystemTime::now().into()
    }
}
