//! A cluster's filter, and the terms by which it leaves out other clusters' traffic.
//!
//! Narrowing never costs a filter more than a sliver of its own cluster.

use super::cluster::{Cluster, LONG_LIST};
use super::column::Column;
use super::region::{ADDRESSES, Region};
use super::sample::{Point, tally_of};
use super::tally::TOLERANCE;
use crate::flow::{Condition, Field};

/// The most terms with `not` in a filter.
const MAX_EXCLUSIONS: usize = 3;

/// The points of another cluster that a filter takes.
struct Overlap<'c, 'a> {
    cluster: &'c Cluster<'a>,
    points: Vec<&'c Point>,
}

impl Overlap<'_, '_> {
    fn packets(&self) -> f32 {
        tally_of(self.points.iter().copied()).packets
    }
}

/// A cluster's region while it is being narrowed.
#[derive(Clone)]
pub(super) struct Filter<'c, 'a> {
    pub cluster: &'c Cluster<'a>,
    pub region: Region<'a>,
    /// Always that of `region`.
    pub condition: Condition,
}

impl<'c, 'a> Filter<'c, 'a> {
    pub fn new(cluster: &'c Cluster<'a>) -> Self {
        Self { cluster, region: cluster.region.clone(), condition: cluster.region.condition() }
    }

    /// Narrows the filter until it takes at most the share `allowed` of the packets that are not its
    /// own from the `others`, or can do no better.
    pub fn sharpen(&mut self, others: impl Iterator<Item = &'c Cluster<'a>>, allowed: f32) {
        let allowed = allowed * (1.0 - self.cluster.tally.packets).max(0.1);
        let mut overlaps: Vec<Overlap<'c, 'a>> =
            others.map(|cluster| Overlap { cluster, points: self.taken(cluster).collect() }).collect();
        for address in ADDRESSES {
            if self.worst(&mut overlaps, allowed).is_some() {
                self.list(address, &overlaps);
            }
        }
        while let Some(other) = self.worst(&mut overlaps, allowed) {
            let unwanted = overlaps.iter().flat_map(|overlap| overlap.points.iter().copied());
            if !self.exclude(other, unwanted) {
                break;
            }
        }
    }

    /// Brings the overlaps up to date. If they exceed `allowed`, gives the cluster most to blame.
    fn worst(&self, overlaps: &mut [Overlap<'c, 'a>], allowed: f32) -> Option<&'c Cluster<'a>> {
        for overlap in overlaps.iter_mut() {
            overlap.points.retain(|point| self.condition.matches(&point.key));
        }
        let all: f32 = overlaps.iter().map(Overlap::packets).sum();
        let worst = overlaps.iter().max_by(|a, b| a.packets().total_cmp(&b.packets()))?;
        (all > allowed && worst.packets() > allowed / 2.0).then_some(worst.cluster)
    }

    /// Names the hosts or subnets of one end singly, if they are few and that halves the overlaps.
    fn list(&mut self, address: Field, overlaps: &[Overlap<'c, 'a>]) {
        let mut listed = self.region.clone();
        listed.values[address as usize] =
            Column::new(listed.space, address, &self.cluster.points).cover(LONG_LIST);
        let condition = listed.condition();
        let unwanted = || overlaps.iter().flat_map(|overlap| overlap.points.iter().copied());
        if weight(&condition, unwanted()) <= tally_of(unwanted()).weight / 2.0 {
            self.region = listed;
            self.condition = condition;
        }
    }

    /// Leaves out `other` if this takes most of it. Tells whether the two are apart now.
    pub fn keep_clear_of(&mut self, other: &Cluster<'a>) -> bool {
        self.taken_from(other) <= other.tally.weight / 2.0 || self.exclude(other, other.points.iter())
    }

    /// Leaves out the term of `other` that takes the most of `unwanted` and next to nothing of the
    /// filter's own cluster. Tells whether there was one.
    fn exclude<'p>(
        &mut self,
        other: &Cluster<'a>,
        unwanted: impl Iterator<Item = &'p Point> + Clone,
    ) -> bool {
        if self.region.excluded.len() == MAX_EXCLUSIONS {
            return false;
        }
        let own = self.cluster.points.iter();
        let harmless = other.region.terms().into_iter().filter(|term| {
            !self.region.excluded.contains(term)
                && weight(term, own.clone()) <= TOLERANCE * self.cluster.tally.weight
        });
        // Of equals the last wins, which is an address rather than a port.
        let gains = harmless.map(|term| (weight(&term, unwanted.clone()), term));
        let Some((_, term)) = gains.max_by(|a, b| a.0.total_cmp(&b.0)) else { return false };
        self.region.excluded.push(term);
        self.condition = self.region.condition();
        true
    }

    fn taken<'p>(&self, other: &'p Cluster<'a>) -> impl Iterator<Item = &'p Point> {
        let points = if self.region.may_overlap(&other.region) { &other.points[..] } else { &[] };
        points.iter().filter(|point| self.condition.matches(&point.key))
    }

    pub fn taken_from(&self, other: &Cluster<'a>) -> f32 {
        tally_of(self.taken(other)).weight
    }
}

fn weight<'p>(term: &Condition, points: impl Iterator<Item = &'p Point>) -> f32 {
    tally_of(points.filter(|point| term.matches(&point.key))).weight
}
