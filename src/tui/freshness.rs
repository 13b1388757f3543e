//! When something that was worked out from a snapshot has to be worked out again.

/// Numbers of snapshots, which are counted from the start.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Version {
    pub current: u64,
    /// The last one that differed from the one before it.
    pub last_change: u64,
    /// The last one after which nothing older may be shown: a reset, another layout, or the end of the input.
    pub last_break: u64,
}

/// The snapshot from which something was worked out, if it still holds.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Freshness(Option<u64>);

impl Freshness {
    /// Whether the work is due, which it is at most once in `period` snapshots. If so, it counts as done.
    pub fn renew(&mut self, version: Version, period: u64) -> bool {
        let is_due = self.0.is_none_or(|made| {
            let is_period_over = made / period != version.current / period;
            made < version.last_break || (made < version.last_change && is_period_over)
        });
        if is_due {
            self.0 = Some(version.current);
        }
        is_due
    }

    pub fn expire(&mut self) {
        self.0 = None;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn work_is_done_once_in_a_period_until_it_has_seen_the_last_change() {
        let mut freshness = Freshness::default();
        let version = |current: u64| Version { current, last_change: current.min(9), last_break: 0 };
        let done: Vec<u64> = (0..30).filter(|&current| freshness.renew(version(current), 4)).collect();
        assert_eq!(done, [0, 4, 8, 12]);
        assert!(freshness.renew(Version { last_break: 13, ..version(13) }, 4));
    }
}
