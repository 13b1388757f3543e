//! How much is remembered of exporters. One exporter's entries never push out another's.

use std::hash::Hash;

use foldhash::HashMap;

pub(super) const MAX_EXPORTERS: usize = 16_384;
/// The most templates of one exporter, and the most numbered streams.
pub(super) const MAX_ENTRIES: usize = 4096;
/// The most sampling rates of one exporter.
pub(super) const MAX_RATES: usize = 512;
/// Half of each quota is kept for exporters that hold fewer entries than this.
const FEW_ENTRIES: usize = 32;

/// The entries of one kind that all exporters together may hold.
#[derive(Debug)]
pub(super) struct Quota {
    limit: usize,
    pub used: usize,
}

impl Quota {
    /// Takes one more entry, if there is one for an exporter that has `held` already.
    pub fn take(&mut self, held: usize) -> bool {
        let is_granted = if held < FEW_ENTRIES { self.used < self.limit } else { !self.is_low() };
        self.used += usize::from(is_granted);
        is_granted
    }

    pub fn release(&mut self, entries: usize) {
        self.used -= entries;
    }

    fn is_low(&self) -> bool {
        self.used >= self.limit / 2
    }
}

#[derive(Debug)]
pub(super) struct Quotas {
    pub templates: Quota,
    pub streams: Quota,
    pub rates: Quota,
}

impl Quotas {
    pub fn new() -> Self {
        let quota = |limit| Quota { limit, used: 0 };
        Self { templates: quota(1 << 18), streams: quota(1 << 18), rates: quota(1 << 18) }
    }

    pub fn are_low(&self) -> bool {
        self.templates.is_low() || self.streams.is_low() || self.rates.is_low()
    }
}

/// A map of at most [`MAX_ENTRIES`], which makes room by forgetting those unused for longest.
#[derive(Debug)]
pub(super) struct Table<K, V> {
    entries: HashMap<K, Entry<V>>,
    uses: u64,
}

#[derive(Debug)]
struct Entry<V> {
    value: V,
    last_use: u64,
}

impl<K: Eq + Hash, V> Table<K, V> {
    pub fn new() -> Self {
        Self { entries: HashMap::default(), uses: 0 }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn get(&mut self, key: &K) -> Option<&mut V> {
        let entry = self.entries.get_mut(key)?;
        self.uses += 1;
        entry.last_use = self.uses;
        Some(&mut entry.value)
    }

    /// Replaces the key's value. A new key is left out, with `false`, if the quota is spent.
    pub fn insert(&mut self, key: K, value: V, quota: &mut Quota) -> bool {
        if !self.entries.contains_key(&key) {
            if self.len() == MAX_ENTRIES {
                self.forget_a_quarter(quota);
            }
            if !quota.take(self.len()) {
                return false;
            }
        }
        self.uses += 1;
        self.entries.insert(key, Entry { value, last_use: self.uses });
        true
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (&K, &mut V)> {
        self.entries.iter_mut().map(|(key, entry)| (key, &mut entry.value))
    }

    /// Many go at once, so that a run of new keys does not cost a search each.
    fn forget_a_quarter(&mut self, quota: &mut Quota) {
        let mut last_uses: Vec<u64> = self.entries.values().map(|entry| entry.last_use).collect();
        let forgotten = last_uses.len() / 4;
        let oldest_kept = *last_uses.select_nth_unstable(forgotten).1;
        self.entries.retain(|_, entry| entry.last_use >= oldest_kept);
        quota.release(forgotten);
    }
}
