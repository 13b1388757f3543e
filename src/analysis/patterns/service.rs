//! The first parting of the sample: by family, protocol and the port that many flows share.

use std::collections::HashMap;
use std::hash::Hash;

use foldhash::fast::FixedState;

use super::region::{ADDRESSES, LeadingBits, bits_of};
use super::sample::Point;
use super::tally::MIN_POINTS;
use crate::flow::{Condition, Family, Field, FlowKey, Grouping};

/// A family, a protocol and a port with its role, in one word so that it hashes quickly.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Service(u32);

#[derive(Clone, Copy)]
enum Role {
    Src,
    Dst,
    /// All the ports that few flows have.
    RarePorts,
    Portless,
    /// All the portless protocols that few flows have.
    RareProtocols,
}

impl Service {
    fn new(key: &FlowKey, role: Role) -> Self {
        let (proto, port) = match role {
            Role::Src => (key.proto(), key.sport()),
            Role::Dst => (key.proto(), key.dport()),
            Role::RarePorts | Role::Portless => (key.proto(), 0),
            Role::RareProtocols => (0, 0),
        };
        Self((Family::of(key) as u32) << 28 | (role as u32) << 24 | u32::from(proto) << 16 | u32::from(port))
    }

    /// The service that the source of `key` would be, and the one that its destination would be.
    /// A port that was not counted is the same in all keys, and so is no service.
    fn of_ends(key: &FlowKey, counted: &Grouping) -> [Option<Self>; 2] {
        if !Condition::sees_ports(key) {
            return [None, Some(Self::new(key, Role::Portless))];
        }
        let src = match counted.is_bidirectional() {
            true => Self::new(&key.reversed(), Role::Dst),
            false => Self::new(key, Role::Src),
        };
        let dst = Self::new(key, Role::Dst);
        [
            (counted.keeps(Field::Sport) && src != dst).then_some(src),
            counted.keeps(Field::Dport).then_some(dst),
        ]
    }

    /// The service of a key whose own are rare.
    fn rare(key: &FlowKey) -> Self {
        match (Condition::sees_ports(key), FlowKey::has_ports(key.proto())) {
            (true, _) => Self::new(key, Role::RarePorts),
            (false, true) => Self::new(key, Role::Portless),
            (false, false) => Self::new(key, Role::RareProtocols),
        }
    }
}

/// Gives each point to the more frequent of its ports. Keys without a direction are turned so
/// that the flows of one service, or else of one host, all run the same way.
pub(super) fn by_service(points: Vec<Point>, counted: &Grouping) -> Vec<(Family, Vec<Point>)> {
    let mut frequencies = Frequencies::with_capacity(points.len());
    for point in &points {
        for service in Service::of_ends(&point.key, counted).into_iter().flatten() {
            frequencies.add(service, point);
        }
    }
    let ends = counted.is_bidirectional().then(|| Ends::of(&points));

    let mut sets: HashMap<Service, Vec<Point>, FixedState> = HashMap::default();
    for mut point in points {
        let ranked = |service: Option<Service>| service.map(|service| (frequencies.get(&service), service));
        let [src, dst] = Service::of_ends(&point.key, counted).map(ranked);
        let is_src = src > dst;
        let frequent = if is_src { src } else { dst }.filter(|&(points, _)| points >= MIN_POINTS);
        if let Some(ends) = &ends {
            let is_backwards =
                if frequent.is_some() && src.is_some() { is_src } else { ends.is_src_busier(&point.key) };
            if is_backwards {
                point.key = point.key.reversed();
            }
        }
        let service = frequent.map_or_else(|| Service::rare(&point.key), |(_, service)| service);
        sets.entry(service).or_default().push(point);
    }
    let mut sets: Vec<(Service, Vec<Point>)> = sets.into_iter().collect();
    sets.sort_unstable_by_key(|&(service, _)| service);
    sets.into_iter().map(|(_, points)| (Family::of(&points[0].key), points)).collect()
}

/// The points that have each value.
struct Frequencies<T>(HashMap<T, f32, FixedState>);

impl<T: Hash + Eq> Frequencies<T> {
    fn with_capacity(capacity: usize) -> Self {
        Self(HashMap::with_capacity_and_hasher(capacity, FixedState::default()))
    }

    fn add(&mut self, value: T, point: &Point) {
        *self.0.entry(value).or_default() += point.tally.points;
    }

    fn get(&self, value: &T) -> f32 {
        self.0.get(value).copied().unwrap_or_default()
    }
}

/// How busy each network is, at either end of a flow.
struct Ends(Frequencies<u128>);

impl Ends {
    fn of(points: &[Point]) -> Self {
        let mut frequencies = Frequencies::with_capacity(points.len());
        for point in points {
            for network in Self::networks(&point.key).into_iter().flatten() {
                frequencies.add(network, point);
            }
        }
        Self(frequencies)
    }

    /// The site and the host of the destination, and those of the source.
    fn networks(key: &FlowKey) -> [[u128; 2]; 2] {
        let site = if Family::of(key) == Family::V4 { 16 } else { 48 };
        ADDRESSES
            .map(|field| [LeadingBits::new(bits_of(key, field), site).bits | 1 << 64, bits_of(key, field)])
    }

    fn is_src_busier(&self, key: &FlowKey) -> bool {
        let [dst, src] = Self::networks(key).map(|end| end.map(|network| self.0.get(&network)));
        src > dst
    }
}
