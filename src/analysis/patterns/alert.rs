//! The filter for what set an alert off, among the other traffic of the alert's group.

use std::ptr;

use super::choose::MIN_FLOWS;
use super::cluster::Cluster;
use super::filter::Filter;
use super::join::join;
use super::region::{Focus, Region};
use super::sample::{Point, Sample, ShareBase};
use super::split::split;
use super::tally::{MIN_POINTS, VOLUME_POINTS};
use crate::analysis::estimate::Measure;
use crate::flow::{Condition, Field, Grouping};

/// The most clusters that a filter names. If it takes more, the group as a whole is too busy.
const MAX_CAUSES: usize = 4;

/// A few flows that each have this share of the group may be the cause.
const HEAVY_SHARE: f32 = 0.02;

/// A flow with this share of the group is a cluster by itself.
const DOMINANT_SHARE: f32 = 0.4;

/// Many flows of one length count for this many times their share. The window may hold only the
/// start of a flood, beside much ordinary traffic.
const FLOOD_PRIORITY: f32 = 12.0;

/// What is left without the causes may be this many times the limit, since shares are estimates.
const SLACK: f32 = 1.1;

/// The share of the group's other packets that a filter takes before it tries to leave them out.
const MAX_FOREIGN: f32 = 0.1;

pub(super) fn narrowest_filter(
    Sample { mut points, totals, .. }: Sample,
    counted: &Grouping,
    group: &Condition,
    measure: Measure,
    limit: f64,
) -> Condition {
    // One heavy flow can set an alert off alone, so here it is as sure as many points.
    if measure != Measure::Flows {
        for Point { tally, .. } in &mut points {
            tally.weight = (tally.share(measure) * VOLUME_POINTS).max(1.0);
            if tally.share(measure) >= HEAVY_SHARE {
                tally.points = MIN_POINTS;
            }
        }
    }
    let is_dominant = |point: &Point| point.tally.weight >= DOMINANT_SHARE * VOLUME_POINTS;
    let (dominant, others): (Vec<Point>, Vec<Point>) = points.into_iter().partition(is_dominant);
    let mut clusters = join(split(others, counted));
    clusters.extend(dominant.into_iter().map(|point| Cluster::of_heavy_flow(counted, point)));
    let causes = causes(&clusters, &totals, measure, limit);
    let is_bystander = |&other: &&Cluster<'_>| !causes.iter().any(|&cause| ptr::eq(cause, other));
    let filters = causes.iter().map(|cause| {
        let mut filter = Filter::new(cause);
        filter.sharpen(clusters.iter().filter(is_bystander), MAX_FOREIGN);
        open_unfinished_sweep(&mut filter.region, f64::from(cause.tally.flows) * totals.flows);
        filter.region.condition().refined_by(group.clone())
    });
    filters.reduce(Condition::or_factored).unwrap_or_else(|| group.clone())
}

/// The clusters without which the group is within its `limit`, and any other large one that is like
/// a flood, since a flood may have several parts. None if that takes too many.
fn causes<'c, 'a>(
    clusters: &'c [Cluster<'a>],
    totals: &ShareBase,
    measure: Measure,
    limit: f64,
) -> Vec<&'c Cluster<'a>> {
    let share = |cluster: &Cluster<'_>| cluster.tally.share(measure);
    let is_flood = |cluster: &Cluster<'_>| {
        cluster.tally.is_even() && f64::from(cluster.tally.flows) * totals.flows >= MIN_FLOWS
    };
    let priority =
        |cluster: &Cluster<'_>| share(cluster) * if is_flood(cluster) { FLOOD_PRIORITY } else { 1.0 };
    let mut ranked: Vec<_> = clusters.iter().filter(|cluster| cluster.tally.points >= MIN_POINTS).collect();
    ranked.sort_by(|a, b| priority(b).total_cmp(&priority(a)));
    let Some(&first) = ranked.first() else { return Vec::new() };

    let allowed = SLACK * (limit / totals.get(measure)) as f32;
    let mut left: f32 = clusters.iter().map(share).sum();
    let mut causes = Vec::new();
    for cluster in ranked {
        let is_companion = is_flood(cluster)
            && cluster.tally.is_surely_even()
            && cluster.focus() >= first.focus().min(Focus::Subnet)
            && share(cluster) >= share(first) / 4.0;
        if causes.is_empty() || left > allowed || is_companion {
            left -= share(cluster);
            causes.push(cluster);
        }
    }
    if causes.len() > MAX_CAUSES || left > allowed { Vec::new() } else { causes }
}

/// A sweep that counts upwards has reached only its first addresses when the alert starts. So its
/// targets' prefix is kept only if they have been visited again.
fn open_unfinished_sweep(region: &mut Region<'_>, flows: f64) {
    let free_bits = region.space.length(Field::Dst) - region.length(Field::Dst);
    let addresses = f64::from(free_bits).exp2() * region.values(Field::Dst).len() as f64;
    if region.focus(Field::Src) == Focus::Host && free_bits > 0 && flows < 2.0 * addresses {
        region.values[Field::Dst as usize].clear();
    }
}

#[cfg(test)]
mod tests {
    use std::net::{Ipv4Addr, SocketAddr};

    use fastrand::Rng;

    use super::*;
    use crate::analysis::evidence::Evidence;
    use crate::flow::FlowKey;
    use crate::summary::{Settings, Summary};

    const HOST: u32 = 0x0a00_0001;
    const TO_HOST: &str = "dst host 10.0.0.1";

    type Packets = Vec<(FlowKey, u32)>;

    fn key(proto: u8, src: (u32, u16), dst: (u32, u16)) -> FlowKey {
        let [src, dst] = [src, dst].map(|(address, port)| SocketAddr::from((Ipv4Addr::from(address), port)));
        FlowKey::new(proto, src, dst)
    }

    /// About 3,000 packets of the host's downloads, in flows of very different lengths.
    fn downloads() -> Packets {
        let flow = |rank: u32| {
            (key(6, (0x6440_0000 + rank * 7919 % 400 * 997, 443), (HOST, 40_000 + rank as u16)), 1400)
        };
        (1..=400).flat_map(|rank| vec![flow(rank); 500 / rank as usize]).collect()
    }

    fn flood(packets: usize, proto: u8, sport: Option<u16>, wire_len: u32) -> Packets {
        let mut rng = Rng::with_seed(1);
        let mut packet = || key(proto, (rng.u32(..), sport.unwrap_or(rng.u16(1..))), (HOST, rng.u16(1..)));
        (0..packets).map(|_| (packet(), wire_len)).collect()
    }

    fn filter(group: &str, measure: Measure, limit: f64, parts: &[Packets]) -> String {
        let mut summary = Summary::new(Settings::default());
        summary.add_all(&parts.concat());
        let group: Condition = group.parse().unwrap();
        let answers = summary.answers();
        Evidence::of(&answers).narrowed(&group).narrowest_filter(&group, measure, limit).to_string()
    }

    #[test]
    fn the_start_of_a_flood_is_told_from_the_hosts_other_traffic() {
        let parts = [downloads(), flood(1000, 17, Some(123), 482)];
        for (group, measure, limit) in [
            (TO_HOST, Measure::Packets, 3800.0),
            ("dst net 10.0.0.0/24", Measure::Flows, 1000.0),
            ("udp and src port 123 and dst host 10.0.0.1", Measure::Bytes, 400_000.0),
        ] {
            assert_eq!(filter(group, measure, limit, &parts), "udp and src port 123 and dst host 10.0.0.1");
        }
    }

    #[test]
    fn other_traffic_of_the_same_protocol_is_left_out() {
        let found = filter(TO_HOST, Measure::Packets, 4000.0, &[downloads(), flood(2000, 6, None, 74)]);
        assert!(found.starts_with("tcp and dst host 10.0.0.1 and not src "), "{found}");
    }

    #[test]
    fn two_floods_share_their_common_terms() {
        let parts = [downloads(), flood(2000, 17, Some(123), 482), flood(1500, 17, Some(53), 1400)];
        assert_eq!(
            filter(TO_HOST, Measure::Packets, 6000.0, &parts),
            "udp and dst host 10.0.0.1 and (src port 123 or src port 53)"
        );
    }

    #[test]
    fn one_heavy_flow_is_named_whole() {
        let heavy = vec![(key(6, (0xc000_0207, 443), (HOST, 5000)), 1500); 20_000];
        assert_eq!(
            filter(TO_HOST, Measure::Bytes, 30e6, &[downloads(), heavy]),
            "tcp and src port 443 and dst port 5000 and src host 192.0.2.7 and dst host 10.0.0.1"
        );
    }

    #[test]
    fn a_sweep_is_not_confined_to_the_addresses_that_it_has_reached() {
        let sweep =
            (0..2000).map(|target| (key(6, (HOST, 40_000 + target as u16), (0xac10_0000 + target, 23)), 74));
        let found = filter("src host 10.0.0.1", Measure::Flows, 1900.0, &[sweep.collect()]);
        assert_eq!(found, "tcp and dst port 23 and src host 10.0.0.1");
    }

    #[test]
    fn without_evidence_the_filter_is_the_group() {
        assert_eq!(filter(TO_HOST, Measure::Packets, 0.0, &[]), TO_HOST);
    }
}
