//! Packets that a card or its driver lost. libpcap looks for them only in promiscuous mode, and
//! never on `any`.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use super::interfaces::ANY;
use super::sysfs;

/// The pause between readings grows with their cost, for `any` on a host with thousands of interfaces.
const PAUSE_PER_INTERFACE: Duration = Duration::from_millis(100);

pub(super) struct InterfaceDrops {
    name: String,
    /// Each interface's running count at the last reading.
    counts: HashMap<String, u64>,
    read_at: Instant,
}

impl InterfaceDrops {
    pub fn new(name: &str) -> Self {
        Self { name: name.into(), counts: read_counts(name), read_at: Instant::now() }
    }

    /// The drops since the last reading, if another is due or this is the `last`.
    pub fn take(&mut self, last: bool) -> u64 {
        if !last && self.read_at.elapsed() < PAUSE_PER_INTERFACE * self.counts.len() as u32 {
            return 0;
        }
        let counts = read_counts(&self.name);
        let mut drops = 0_u64;
        for (name, &count) in &counts {
            // An interface that is new, or whose count was reset, starts from where it is now.
            let increase = self.counts.get(name).map_or(0, |&before| count.saturating_sub(before));
            // A bond repeats the counts of its members.
            if increase > 0 && (self.name != ANY || sysfs::lower_devices(name).is_empty()) {
                drops = drops.saturating_add(increase);
            }
        }
        self.counts = counts;
        self.read_at = Instant::now();
        drops
    }
}

fn read_counts(name: &str) -> HashMap<String, u64> {
    let names = if name == ANY { sysfs::names() } else { vec![name.into()] };
    names.into_iter().filter_map(|name| sysfs::missed_packets(&name).map(|count| (name, count))).collect()
}
