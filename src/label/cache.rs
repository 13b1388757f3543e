//! A map of bounded size that forgets what is worth least. It never rehashes, so its memory has no
//! peaks, and it grows only as it fills.

/// The entries among which a new one looks for room.
const WAYS: usize = 16;
/// The sets in which one eviction looks.
const EVICTION_TRIES: usize = 64;

/// A set-associative cache. Its keys are 64-bit hashes, which stand for what was hashed.
pub(super) struct Cache<V> {
    sets: Vec<Vec<(u64, V)>>,
    /// The set that [`Self::evict`] tried last.
    hand: usize,
}

impl<V> Cache<V> {
    pub fn new(capacity: usize) -> Self {
        Self { sets: std::iter::repeat_with(Vec::new).take(capacity.div_ceil(WAYS)).collect(), hand: 0 }
    }

    fn set_of(&self, hash: u64) -> usize {
        (((hash >> 32) * self.sets.len() as u64) >> 32) as usize
    }

    pub fn get(&self, hash: u64) -> Option<&V> {
        self.sets[self.set_of(hash)].iter().find(|(own, _)| *own == hash).map(|(_, value)| value)
    }

    pub fn get_mut(&mut self, hash: u64) -> Option<&mut V> {
        let set = self.set_of(hash);
        self.sets[set].iter_mut().find(|(own, _)| *own == hash).map(|(_, value)| value)
    }

    /// Stores `value`, and returns what made room for it: the one with the same hash, or else the
    /// neighbour that is worth least. So a flood of worthless entries takes one place in each set.
    pub fn insert<W: Ord>(&mut self, hash: u64, value: V, worth: impl Fn(&V) -> W) -> Option<V> {
        let set = self.set_of(hash);
        let set = &mut self.sets[set];
        let place = match set.iter().position(|(own, _)| *own == hash) {
            Some(same) => same,
            None if set.len() == WAYS => least(set, worth)?,
            None => {
                set.push((hash, value));
                return None;
            }
        };
        Some(std::mem::replace(&mut set[place], (hash, value)).1)
    }

    #[cfg(target_os = "linux")]
    pub fn retain(&mut self, keep: impl Fn(&V) -> bool) {
        self.sets.iter_mut().for_each(|set| set.retain(|(_, value)| keep(value)));
    }

    /// Removes an entry that is worth less than `limit`, if one of the next few sets has one.
    pub fn evict<W: Ord>(&mut self, limit: W, worth: impl Fn(&V) -> W) -> Option<V> {
        for _ in 0..EVICTION_TRIES {
            self.hand = (self.hand + 1) % self.sets.len();
            let set = &mut self.sets[self.hand];
            if let Some(place) = least(set, &worth).filter(|&place| worth(&set[place].1) < limit) {
                return Some(set.swap_remove(place).1);
            }
        }
        None
    }
}

fn least<V, W: Ord>(set: &[(u64, V)], worth: impl Fn(&V) -> W) -> Option<usize> {
    (0..set.len()).min_by_key(|&place| worth(&set[place].1))
}
