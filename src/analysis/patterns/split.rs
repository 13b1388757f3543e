//! Parts the sample into clusters: first by service, and then wherever some values stand out.
//!
//! A part has to differ from the rest, and not merely be large. So the busiest source of a flood
//! stays in the flood, and the busiest client of a service in the service.

use super::cluster::Cluster;
use super::column::{Column, Run};
use super::region::{ADDRESSES, Focus, LeadingBits, PORTS, Space, bits_of};
use super::sample::Point;
use super::service::by_service;
use super::tally::{MIN_POINTS, TOLERANCE, Tally};
use crate::flow::{Field, Grouping};

/// The most times that a service is split. It bounds the search's time on any traffic.
const MAX_DEPTH: usize = 6;

/// Traffic with less of the packets and bytes than this has too few points to show its kind.
const MIN_VOLUME: f32 = 0.003;

/// A host or subnet with this share of all packets, bytes or flows stands out by size alone.
const LARGE_SHARE: f32 = 0.03;

pub(super) fn split(points: Vec<Point>, counted: &Grouping) -> Vec<Cluster<'_>> {
    let mut clusters = Vec::new();
    for (family, points) in by_service(points, counted) {
        split_further(Space { counted, family }, points, MAX_DEPTH, &mut clusters);
    }
    clusters
}

fn split_further<'a>(space: Space<'a>, points: Vec<Point>, depth: usize, clusters: &mut Vec<Cluster<'a>>) {
    let columns = Field::ALL.map(|field| Column::new(space, field, &points));
    let cluster = Cluster::with_columns(space, points, &columns);
    let cut = if depth > 0 { best_cut(&cluster, &columns) } else { None };
    drop(columns);
    match cut {
        Some(cut) => {
            for part in cut.apply(cluster.points).into_iter().filter(|part| !part.is_empty()) {
                split_further(space, part, depth - 1, clusters);
            }
        }
        None => clusters.push(cluster),
    }
}

/// Values of one field and one length that leave a cluster. Each list is in order.
struct Cut {
    field: Field,
    level: u8,
    /// The values that leave together: the heaviest, and its like, as the victims of one flood are.
    together: Vec<LeadingBits>,
    /// Those that each become a cluster.
    apart: Vec<LeadingBits>,
    /// The weight of the heaviest value.
    weight: f32,
}

impl Cut {
    fn apply(&self, points: Vec<Point>) -> Vec<Vec<Point>> {
        let mut together = Vec::new();
        let mut apart = vec![Vec::new(); self.apart.len()];
        let mut staying = Vec::new();
        for point in points {
            let bits = LeadingBits::new(bits_of(&point.key, self.field), self.level).bits;
            let find = |values: &[LeadingBits]| values.binary_search_by_key(&bits, |value| value.bits);
            match (find(&self.together), find(&self.apart)) {
                (Ok(_), _) => together.push(point),
                (_, Ok(index)) => apart[index].push(point),
                _ => staying.push(point),
            }
        }
        apart.extend([together, staying]);
        apart
    }
}

/// The cut around the heaviest value that stands out. The narrowest wins a tie.
fn best_cut(cluster: &Cluster<'_>, columns: &[Column<'_>; 5]) -> Option<Cut> {
    let mut best: Option<Cut> = None;
    for field in PORTS.into_iter().chain(ADDRESSES) {
        let column = &columns[field as usize];
        for level in cluster.region.space.levels(field) {
            let runs = column.runs(level);
            if runs.iter().all(|run| run.tally.points < MIN_POINTS) {
                break;
            }
            let finer_by = level.saturating_sub(column.prefix.length);
            let cut = CutFinder { cluster, field, level, finer_by }.cut(runs);
            if cut.as_ref().is_some_and(|cut| best.as_ref().is_none_or(|best| cut.weight >= best.weight)) {
                best = cut;
            }
        }
    }
    best
}

/// Decides which values of one field and one length stand out from a cluster.
struct CutFinder<'c, 'a> {
    cluster: &'c Cluster<'a>,
    field: Field,
    level: u8,
    /// The bits by which these values are longer than the prefix of the whole cluster.
    finer_by: u8,
}

impl CutFinder<'_, '_> {
    fn cut(&self, runs: Vec<Run>) -> Option<Cut> {
        let stands_out = |run: &Run| self.differs(&run.tally) || self.is_dense(&run.tally);
        let candidates = runs.iter().filter(|run| run.tally.points >= MIN_POINTS && stands_out(run));
        let heaviest = *candidates.max_by(|a, b| a.tally.weight.total_cmp(&b.tally.weight))?;
        let is_peer = |run: &Run| {
            run.value == heaviest.value
                || heaviest.tally.is_even()
                    && run.tally.is_even()
                    && run.tally.weight >= heaviest.tally.weight / 10.0
                    && run.tally.is_like(&heaviest.tally)
        };
        let (together, mut apart): (Vec<Run>, Vec<Run>) = runs.into_iter().partition(is_peer);
        apart.retain(|run| run.tally.points >= MIN_POINTS && stands_out(run));

        let leaving: Tally = together.iter().map(|run| run.tally).sum();
        let staying = self.cluster.tally - leaving;
        let is_worthwhile = staying.weight > TOLERANCE * self.cluster.tally.weight || self.differs(&leaving);
        let values = |runs: Vec<Run>| runs.iter().map(|run| run.value).collect();
        is_worthwhile.then(|| Cut {
            field: self.field,
            level: self.level,
            together: values(together),
            apart: values(apart),
            weight: heaviest.tally.weight,
        })
    }

    /// Whether the cluster already has one victim or one sender, and this field is its other end.
    /// Sources and targets come in clumps, which do not make them separate events.
    fn is_far_end(&self) -> bool {
        let needed = if self.cluster.tally.is_even() { Focus::Subnet } else { Focus::Host };
        ADDRESSES.iter().any(|&address| address != self.field && self.cluster.region.focus(address) >= needed)
    }

    /// Whether `part` is another kind of traffic than the rest of the cluster.
    fn differs(&self, part: &Tally) -> bool {
        let rest = self.cluster.tally - *part;
        if part.volume().min(rest.volume()) < MIN_VOLUME {
            return false;
        }
        let (even, other) = if part.is_even() { (part, &rest) } else { (&rest, part) };
        if !even.is_even() {
            return false;
        }
        // Uneven traffic looks even in a small part, and once its longest flow has left. So it
        // takes a second sign, or many points.
        let is_other_kind = if other.is_even() {
            !other.is_like(even)
        } else if part.is_even() {
            rest.is_uneven() && (part.is_surely_even() || !part.has_size_of(&rest))
        } else {
            let is_more_than_one_flow = part.is_uneven() && part.points >= part.weight / 2.0;
            !part.has_size_of(&rest) && (is_more_than_one_flow || self.is_far_end())
        };
        let is_clump = self.is_far_end()
            && even.greatest_share() < LARGE_SHARE
            && even.weight < self.cluster.tally.weight / 4.0;
        is_other_kind && !is_clump
    }

    /// Whether `part` has far more of the cluster than its few addresses would lead one to expect.
    fn is_dense(&self, part: &Tally) -> bool {
        if !ADDRESSES.contains(&self.field) || self.is_far_end() {
            return false;
        }
        let share = part.weight / self.cluster.tally.weight;
        let excess = share * f32::from(self.finer_by).exp2();
        let is_narrow = self.cluster.region.space.focus(self.field, self.level) >= Focus::Subnet;
        let is_most = share >= 0.5 && self.finer_by >= 8;
        let is_large = part.greatest_share() >= LARGE_SHARE || share >= 0.2 && self.finer_by >= 8;
        is_most || is_narrow && is_large && excess >= 8.0
    }
}
