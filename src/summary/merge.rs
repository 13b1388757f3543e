//! Folding one summary into another, in fixed memory, with the bounds intact.

use super::counting::Summary;
use super::counts::{Flow, Unit};
use super::settings::{Mismatch, Settings};

/// What stands for the filter of summaries whose filters differed, as each host's may.
pub(super) const SEVERAL_FILTERS: &str = "(several filters)";

impl Summary {
    /// Adds all that `other` has counted. The table takes the size of the larger one.
    ///
    /// Adding counters gives up some of conservative update's gain, so ranges widen a little.
    pub fn merge(&mut self, other: &Self) -> Result<(), Mismatch> {
        self.settings.admit(&other.settings)?;
        self.absorb(other);
        Ok(())
    }

    /// Merges a summary whose settings are known to fit.
    pub(crate) fn absorb(&mut self, other: &Self) {
        if other.settings.sets > self.settings.sets {
            let larger = Self::new(Settings { sets: other.settings.sets, ..self.settings.clone() });
            let smaller = std::mem::replace(self, larger);
            self.absorb(&smaller);
        }
        if self.totals.packets == 0 {
            self.filter.clone_from(&other.filter);
        } else if other.totals.packets > 0 && self.filter != other.filter {
            self.filter = Some(SEVERAL_FILTERS.into());
        }
        self.totals.add(other.totals);
        self.distinct.merge(&other.distinct);
        self.table.weigh_packets(self.totals.volume());

        // Each side answers for the other's entries while the sketches are still apart.
        let (own_noise, other_noise) = (self.measure_noise(), other.measure_noise());
        let is_new = |&(hash, flow): &(u64, Flow)| self.table.find(hash, &flow.key).is_none();
        let with_own = |(hash, flow): (u64, Flow)| (hash, flow.plus(self.flow(hash, &flow.key, &own_noise)));
        let newcomers: Vec<_> = other.table.flows().filter(is_new).map(with_own).collect();
        for slot in self.table.slots().collect::<Vec<_>>() {
            let (hash, flow) = self.table.get(slot);
            self.table.put(slot, hash, flow.plus(other.flow(hash, &flow.key, &other_noise)));
        }

        (self.mark, self.largest) = (self.mark.plus(other.mark), self.largest.max(other.largest));
        for unit in Unit::ALL.into_iter().filter(|_| !other.is_exact()) {
            self.sketches[unit].merge(&other.sketches[unit]);
            // Marks only ever add up, while the largest counter follows the flows themselves.
            self.mark[unit] = self.mark[unit].min(self.sketches[unit].ceiling().unwrap_or(u64::MAX));
        }
        for (hash, flow) in newcomers {
            match self.table.outrank(hash, flow.max()) {
                Some(slot) => self.list(slot, hash, flow),
                None => self.unlist(hash, flow.max()),
            }
        }
        self.gauge();
    }
}
