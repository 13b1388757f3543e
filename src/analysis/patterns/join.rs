//! Puts one event back together when its flows lie in several clusters.
//!
//! A botnet may use two ports, a sweep a hundred, and large answers come with their fragments.
//! Each cluster with a narrow end takes in what else has that end and is traffic of its kind. Then
//! the same flood at several victims becomes one cluster.

use super::cluster::{Cluster, LONG_LIST};
use super::region::{Focus, Fragments, PORTS};
use super::sample::{Point, tally_of};
use super::tally::Tally;
use crate::flow::{Field, FlowKey};

/// Fewer points than this may be alike by accident, and more so among uneven traffic.
const MIN_EVEN_PIECE_POINTS: f32 = 3.0;
const MIN_PIECE_POINTS: f32 = 8.0;

/// With this many points, a piece that is not plainly uneven may be of even traffic.
const SURE_PIECE_POINTS: f32 = 24.0;

/// The most clusters that take others in. It bounds the search's time on any traffic.
const MAX_JOINS: usize = 32;

pub(super) fn join(mut clusters: Vec<Cluster<'_>>) -> Vec<Cluster<'_>> {
    clusters.sort_by(|a, b| b.tally.weight.total_cmp(&a.tally.weight));
    let mut joins = 0;
    for index in 0..clusters.len() {
        if joins < MAX_JOINS && can_gather(&clusters[index]) {
            joins += 1;
            gather(&mut clusters, index);
        }
    }
    clusters.retain(|cluster| !cluster.points.is_empty());
    join_twins(clusters)
}

/// Makes one cluster of those that differ only in their victim or sender, as many as a filter can list.
fn join_twins(clusters: Vec<Cluster<'_>>) -> Vec<Cluster<'_>> {
    let (mut narrow, mut joined): (Vec<_>, Vec<_>) =
        clusters.into_iter().partition(|cluster| cluster.focus() >= Focus::Subnet && cluster.is_salient());
    narrow.sort_by_key(|cluster| !cluster.tally.is_even());
    let mut sets: Vec<Vec<Cluster<'_>>> = Vec::new();
    for cluster in narrow {
        let ends = |cluster: &Cluster<'_>| cluster.region.values(cluster.region.anchor()).len();
        let has_room =
            |twins: &[Cluster<'_>]| twins.iter().map(ends).sum::<usize>() + ends(&cluster) <= LONG_LIST;
        match sets.iter_mut().find(|twins| are_twins(&twins[0], &cluster) && has_room(twins)) {
            Some(twins) => twins.push(cluster),
            None => sets.push(vec![cluster]),
        }
    }
    for mut twins in sets {
        if twins.len() == 1 {
            joined.append(&mut twins);
        } else {
            let space = twins[0].region.space;
            joined.push(Cluster::new(space, twins.into_iter().flat_map(|twin| twin.points).collect()));
        }
    }
    joined
}

/// A victim's own few long flows make its cluster uneven, but hardly move its means.
fn are_twins(one: &Cluster<'_>, other: &Cluster<'_>) -> bool {
    let anchor = one.region.anchor();
    let agrees = |field| field == anchor || one.region.values(field) == other.region.values(field);
    one.region.space == other.region.space
        && one.region.fragments == other.region.fragments
        && one.region.length(anchor) == other.region.length(anchor)
        && Field::ALL.into_iter().all(agrees)
        && one.tally.is_even()
        && if other.tally.is_even() {
            one.tally.is_like(&other.tally)
        } else {
            one.tally.has_means_of(&other.tally)
        }
}

/// The services of a site are all uneven, and are worth telling apart.
fn can_gather(cluster: &Cluster<'_>) -> bool {
    cluster.focus() >= if cluster.tally.is_even() { Focus::Site } else { Focus::Host }
}

fn gather(clusters: &mut [Cluster<'_>], index: usize) {
    let mut gathered = Vec::new();
    for other_index in (0..clusters.len()).filter(|&other_index| other_index != index) {
        let [cluster, other] = clusters.get_disjoint_mut([index, other_index]).expect("they differ");
        if !may_give(other, cluster) {
            continue;
        }
        let piece = tally_of(other.points.iter().filter(|point| at_anchor(cluster, &point.key).is_some()));
        if !belongs(&piece, other, cluster) {
            continue;
        }
        let mut kept = Vec::new();
        for point in std::mem::take(&mut other.points) {
            match at_anchor(cluster, &point.key) {
                Some(key) => gathered.push(Point { key, ..point }),
                None => kept.push(point),
            }
        }
        // A region still holds its points when a few have gone.
        if piece.weight > other.tally.weight / 10.0 {
            *other = Cluster::new(other.region.space, kept);
        } else {
            other.tally = tally_of(&kept);
            other.points = kept;
        }
    }
    if !gathered.is_empty() {
        let cluster = &mut clusters[index];
        gathered.append(&mut cluster.points);
        *cluster = Cluster::new(cluster.region.space, gathered);
    }
}

/// Whether a filter for both would still be narrow: `other` has no narrower end of its own, and
/// differs in its protocol or its ports but not in both.
fn may_give(other: &Cluster<'_>, cluster: &Cluster<'_>) -> bool {
    let agrees = |field| other.region.values(field) == cluster.region.values(field);
    let has_own_end = other.focus() > cluster.focus()
        || other.focus() == Focus::Host
            && other.region.anchor() != cluster.region.anchor()
            && !is_undirected(other);
    // A whole site has so much other traffic that some of it is bound to be alike.
    let is_stranger =
        cluster.focus() == Focus::Site && !(other.tally.is_even() && agrees(cluster.region.far_end()));
    other.region.space == cluster.region.space
        && !has_own_end
        && !is_stranger
        && (agrees(Field::Proto) || cluster.tally.is_even() && PORTS.into_iter().all(agrees))
}

fn is_undirected(cluster: &Cluster<'_>) -> bool {
    cluster.region.space.counted.is_bidirectional()
}

/// `key` if it has the cluster's narrow end, turned around if it has no direction and needs that.
#[inline]
fn at_anchor(cluster: &Cluster<'_>, key: &FlowKey) -> Option<FlowKey> {
    let fits = |key: &FlowKey| cluster.region.fixes(cluster.region.anchor(), key);
    Some(*key).filter(fits).or_else(|| is_undirected(cluster).then(|| key.reversed()).filter(fits))
}

/// Whether a `piece` of `other` is traffic of the cluster's kind.
fn belongs(piece: &Tally, other: &Cluster<'_>, cluster: &Cluster<'_>) -> bool {
    let is_fragments = |cluster: &Cluster<'_>| cluster.region.fragments == Fragments::Only;
    let is_sure = piece.is_even() || !cluster.tally.is_even() || piece.points >= SURE_PIECE_POINTS;
    // All later fragments between two hosts are one flow, so their flows' lengths say nothing.
    let is_alike = match (is_fragments(cluster), is_fragments(other)) {
        (true, false) => piece.is_even() && piece.has_size_of(&cluster.tally),
        (false, true) => cluster.tally.is_even() && piece.has_size_of(&cluster.tally),
        _ => piece.is_like(&cluster.tally) && is_sure,
    };
    let min_points = if other.tally.is_even() { MIN_EVEN_PIECE_POINTS } else { MIN_PIECE_POINTS };
    piece.points >= min_points && is_alike
}
