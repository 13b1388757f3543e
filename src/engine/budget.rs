//! How many summaries may exist at once: three for each thread, and what fits in a fixed allowance.
//!
//! A *set* is one summary for each thread. Two sets are for the open intervals, since one stays open
//! for late packets, and one is for the total, a view or a file that is being added to.

use super::config::Config;

/// Of the 64 MiB beyond three sets, the part that the rest of the process leaves.
const ALLOWANCE: usize = 40 << 20;

#[derive(Clone, Copy, Debug)]
pub(super) struct Budget {
    /// The sets beyond three.
    extra_sets: usize,
}

impl Budget {
    pub fn new(config: &Config) -> Self {
        Self { extra_sets: ALLOWANCE / (config.settings.memory_with_samples() * config.threads) }
    }

    /// The most intervals of a file that are open at once.
    pub fn open_intervals(self) -> usize {
        (2 + self.extra_sets).min(4)
    }

    /// The most intervals of a file that may wait for their reports while counting goes on.
    pub fn unreported_intervals(self) -> usize {
        self.extra_sets.min(2)
    }

    /// Whether there is room for nothing but the three sets.
    pub fn is_tight(self) -> bool {
        self.extra_sets == 0
    }
}
