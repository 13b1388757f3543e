//! The names that DNS answers gave to addresses, in bounded memory.
//!
//! An address has the name that each client last asked for, and for all others the last name of
//! all. Times to live are ignored, since connections outlast them.

use std::net::IpAddr;
use std::sync::Arc;

use xxhash_rust::xxh3::xxh3_64;

use super::cache::Cache;
use super::dns::Answer;
use super::text::shortened;

const MAX_ENTRIES: usize = 49_152;
const TEXT_BUDGET: usize = 3 << 20;
/// What the allocator and the reference counts add to a text.
const TEXT_OVERHEAD: usize = 32;

struct Entry {
    name: Arc<str>,
    /// The time of the answer.
    time: i64,
    /// It is held while [`Names::period`] is below this.
    held_until: u32,
}

impl Entry {
    fn text_bytes(&self) -> usize {
        self.name.len() + TEXT_OVERHEAD
    }
}

pub(super) struct Names {
    entries: Cache<Entry>,
    text_bytes: usize,
    period: u32,
}

impl Names {
    pub fn new() -> Self {
        Self { entries: Cache::new(MAX_ENTRIES), text_bytes: 0, period: 0 }
    }

    pub fn get(&self, address: IpAddr, client: Option<IpAddr>) -> Option<Arc<str>> {
        let own = client.and_then(|client| self.entries.get(hash(address, Some(client))));
        own.or_else(|| self.entries.get(hash(address, None))).map(|entry| entry.name.clone())
    }

    /// The order of calls does not matter, as long as there is room.
    pub fn learn(&mut self, answer: &Answer, client: IpAddr, time: i64) {
        let name = shortened(&answer.name);
        for &address in &answer.addresses {
            self.store(hash(address, Some(client)), &name, time);
            self.store(hash(address, None), &name, time);
        }
    }

    fn store(&mut self, hash: u64, name: &Arc<str>, time: i64) {
        let known = self.entries.get(hash);
        if known.is_some_and(|known| (known.time, &known.name) >= (time, name)) {
            return;
        }
        let entry = Entry { name: name.clone(), time, held_until: known.map_or(0, |known| known.held_until) };
        let period = self.period;
        let worth = |entry: &Entry| (entry.held_until > period, entry.time);
        while self.text_bytes + entry.text_bytes() > TEXT_BUDGET {
            let Some(evicted) = self.entries.evict((true, i64::MIN), worth) else { return };
            self.text_bytes -= evicted.text_bytes();
        }
        self.text_bytes += entry.text_bytes();
        if let Some(evicted) = self.entries.insert(hash, entry, worth) {
            self.text_bytes -= evicted.text_bytes();
        }
    }

    /// Keeps the names that two hosts have for each other through this period and the next.
    pub fn hold(&mut self, one: IpAddr, other: IpAddr) {
        for hash in [hash(one, None), hash(one, Some(other)), hash(other, None), hash(other, Some(one))] {
            if let Some(entry) = self.entries.get_mut(hash) {
                entry.held_until = self.period + 2;
            }
        }
    }

    pub fn begin_period(&mut self) {
        self.period += 1;
    }
}

/// It has no seed, so that the same capture forgets the same names.
fn hash(address: IpAddr, client: Option<IpAddr>) -> u64 {
    let bits = |address| match address {
        IpAddr::V4(address) => address.to_ipv6_mapped().to_bits(),
        IpAddr::V6(address) => address.to_bits(),
    };
    xxh3_64(bytemuck::bytes_of(&[bits(address), client.map_or(u128::MAX, bits)]))
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;

    fn address(number: u32) -> IpAddr {
        Ipv4Addr::from(0x0a00_0000 + number).into()
    }

    #[test]
    fn a_flood_keeps_what_is_held_and_leaves_room_for_the_next_name() {
        for flood_name in ["x.test".to_owned(), "x".repeat(250)] {
            let (mut names, client) = (Names::new(), address(0));
            let learn = |names: &mut Names, name: &str, number: u32| {
                names.learn(
                    &Answer { name: name.into(), addresses: vec![address(number)] },
                    client,
                    number.into(),
                );
            };
            (1..=200).for_each(|number| learn(&mut names, "early.test", number));
            (1..=100).for_each(|number| names.hold(client, address(number)));
            names.begin_period();
            (1000..100_000).for_each(|number| learn(&mut names, &flood_name, number));
            learn(&mut names, "late.test", 100_000);

            let name = |number| names.get(address(number), Some(client));
            assert!((1..=100).all(|number| name(number).as_deref() == Some("early.test")));
            assert!((101..=200).all(|number| name(number).is_none()));
            assert_eq!(name(100_000).as_deref(), Some("late.test"));
            assert!(names.text_bytes <= TEXT_BUDGET);
        }
    }
}
