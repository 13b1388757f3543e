//! Floods and sweeps among the ordinary traffic of a site, and what a filter takes of each.
//! The tests and the benchmark each use only a part of it.
#![allow(dead_code)]

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use fastrand::Rng;
use flowmon::flow::{Condition, FlowKey};

use crate::support::frames::{TCP, UDP};
use crate::support::traffic::{campus_sizes, shuffled};

/// A filter names an event if it takes this much of it, and no more than this of the ordinary packets.
pub const MIN_OF_EVENT: f64 = 0.95;
pub const MAX_OF_ORDINARY: f64 = 0.01;

const ICMP: u8 = 1;
const GRE: u8 = 47;
const ESP: u8 = 50;
const ICMP6: u8 = 58;

/// The site is 10.20.0.0/16. Its 4,000 clients come first, and the first is the busiest.
const SITE: u32 = 0x0a14_0000;
const BUSY_CLIENT: u32 = SITE;
const VICTIM: u32 = SITE + 0x3007;
const SUBNET: u32 = SITE + 0x4800;

/// Protocol, port, and flows in a hundred.
const SERVICES: [(u8, u16, u8); 8] = [
    (TCP, 443, 55),
    (UDP, 443, 15),
    (UDP, 53, 12),
    (TCP, 80, 7),
    (TCP, 22, 3),
    (UDP, 3478, 3),
    (TCP, 993, 3),
    (TCP, 8080, 2),
];

#[derive(Clone, Copy, Debug)]
pub struct Flow {
    pub key: FlowKey,
    pub packets: u64,
    pub wire_len: u32,
}

/// An address as a number, and a port.
type End = (u32, u16);

fn flow(proto: u8, src: End, dst: End, packets: u64, wire_len: u32) -> Flow {
    let [src, dst] = [src, dst].map(|(address, port)| SocketAddr::from((Ipv4Addr::from(address), port)));
    Flow { key: FlowKey::new(proto, src, dst), packets, wire_len }
}

/// The same flow in 2001:db8::/32, where each /24 becomes a /56.
fn in_ipv6(flow: Flow) -> Flow {
    let end = |address: IpAddr, port| {
        let IpAddr::V4(address) = address else { panic!("{address} is IPv6 already") };
        let number = u128::from(address.to_bits());
        SocketAddr::from((Ipv6Addr::from(0x2001_0db8 << 96 | number >> 8 << 72 | number & 255), port))
    };
    let key = flow.key;
    Flow { key: FlowKey::new(key.proto(), end(key.src(), key.sport()), end(key.dst(), key.dport())), ..flow }
}

fn anywhere(rng: &mut Rng) -> u32 {
    rng.u32(0x0b00_0000..0xdf00_0000)
}

/// The address of one of `count` hosts that are scattered over the Internet.
fn one_of(count: u64, rng: &mut Rng) -> u32 {
    anywhere(&mut Rng::with_seed(rng.u64(..count)))
}

fn ephemeral(rng: &mut Rng) -> u16 {
    rng.u16(32_768..61_000)
}

/// A rank below `count`, with a chance of about 1 / (rank + 3).
fn zipf(count: u32, rng: &mut Rng) -> u32 {
    (3.0 * (f64::from(count + 3) / 3.0).powf(rng.f64())) as u32 - 3
}

/// Which end of the ordinary flows is at the site.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Site {
    /// 4,000 clients, which use servers in 100.64.0.0/10.
    Campus,
    /// 200 servers in the victim's /24, whose clients are anywhere, as a flood's sources are.
    Hosting,
}

/// Clients and servers of Zipf's popularity, flows of a campus's lengths, and a tenth of IPv6.
pub fn ordinary(site: Site, packets: usize, rng: &mut Rng) -> Vec<Flow> {
    let services: Vec<(u8, u16)> =
        SERVICES.iter().flat_map(|&(proto, port, share)| vec![(proto, port); share.into()]).collect();
    let mut make = |packets: u64| {
        let (proto, port) = services[rng.usize(..services.len())];
        let (client, server) = match site {
            Site::Campus => {
                let subnet = zipf(12_000, rng) * 7919 % 12_000;
                (SITE + zipf(4000, rng) * 1237 % 4000, 0x6440_0001 + subnet * 256 + zipf(40, rng))
            }
            Site::Hosting => (one_of(50_000, rng), VICTIM + 199 - zipf(200, rng)),
        };
        let (client, server) = ((client, ephemeral(rng)), (server, port));
        let small = rng.u32(74..200);
        let made = match rng.bool() {
            true => {
                flow(proto, server, client, packets, if packets > 3 { rng.u32(1100..=1514) } else { small })
            }
            false => flow(proto, client, server, packets, small),
        };
        if rng.u8(..10) == 0 { in_ipv6(made) } else { made }
    };
    campus_sizes(packets).into_iter().map(&mut make).collect()
}

/// Makes one flow of an event that has so many packets in all.
type Maker = fn(&mut Rng, u64) -> Flow;

/// Events that happen at once. Each needs a filter.
#[derive(Clone, Copy)]
pub struct Kind {
    pub name: &'static str,
    pub events: &'static [Maker],
}

fn spoofed(rng: &mut Rng, _: u64) -> Flow {
    flow(TCP, (anywhere(rng), ephemeral(rng)), (VICTIM, 443), 1, 74)
}

fn reflected_to(victim: u32, port: u16, rng: &mut Rng) -> Flow {
    flow(UDP, (one_of(20_000, rng), port), (victim, ephemeral(rng)), 4, 482)
}

fn carpet(hosts: u32, rng: &mut Rng) -> Flow {
    flow(UDP, (anywhere(rng), ephemeral(rng)), (SUBNET + rng.u32(..hosts), rng.u16(1..)), 1, 1000)
}

fn sweep(rng: &mut Rng, _: u64) -> Flow {
    flow(TCP, (SITE + 0x5555, ephemeral(rng)), (anywhere(rng), 23), 1, 74)
}

fn portless(proto: u8, wire_len: u32, rng: &mut Rng) -> Flow {
    flow(proto, (anywhere(rng), 0), (VICTIM, 0), 1, wire_len)
}

fn random_ports(proto: u8, victim: u32, rng: &mut Rng) -> Flow {
    flow(proto, (anywhere(rng), rng.u16(1024..)), (victim, rng.u16(1..)), 1, 74)
}

/// About 400 long flows from 300 hosts.
fn botnet(rng: &mut Rng, packets: u64) -> Flow {
    flow(TCP, (one_of(300, rng), ephemeral(rng)), (VICTIM, 443), packets.div_ceil(400), 120)
}

/// Bots of very different strength, a third of them in one network, on two ports.
fn uneven_botnet(rng: &mut Rng, packets: u64) -> Flow {
    let bot = if rng.u8(..3) == 0 { 0x5b20_0000 + rng.u32(..100) * 601 } else { one_of(400, rng) };
    let length = packets.div_ceil(20_000) << rng.u8(..8);
    flow(TCP, (bot, ephemeral(rng)), (VICTIM, if rng.bool() { 80 } else { 443 }), length, 120)
}

/// Answers of three fragments, of which only the first has ports.
fn fragmented_answers(rng: &mut Rng, _: u64) -> Flow {
    let (src, dst) = if rng.bool() { (53, ephemeral(rng)) } else { (0, 0) };
    flow(UDP, (one_of(5000, rng), src), (VICTIM, dst), if src == 0 { 2 } else { 1 }, 1514)
}

const fn kind(name: &'static str, events: &'static [Maker]) -> Kind {
    Kind { name, events }
}

#[rustfmt::skip]
pub const KINDS: &[Kind] = &[
    kind("spoofed SYNs", &[spoofed]),
    kind("spoofed SYNs, IPv6", &[|rng, packets| in_ipv6(spoofed(rng, packets))]),
    kind("NTP reflection", &[|rng, _| reflected_to(VICTIM, 123, rng)]),
    kind("DNS reflection at a busy host", &[|rng, _| reflected_to(BUSY_CLIENT, 53, rng)]),
    kind("reflection from three ports", &[|rng, _| reflected_to(VICTIM, [53, 123, 1900][rng.usize(..3)], rng)]),
    kind("reflection with fragments", &[fragmented_answers]),
    kind("later fragments", &[|rng, _| portless(UDP, 1514, rng)]),
    kind("later fragments, IPv6", &[|rng, _| in_ipv6(portless(UDP, 1294, rng))]),
    kind("carpet of a /24", &[|rng, _| carpet(256, rng)]),
    kind("carpet of a /21", &[|rng, _| carpet(2048, rng)]),
    kind("carpet, IPv6", &[|rng, _| in_ipv6(carpet(256, rng))]),
    kind("ICMP", &[|rng, _| portless(ICMP, 98, rng)]),
    kind("ICMPv6", &[|rng, _| in_ipv6(portless(ICMP6, 118, rng))]),
    kind("GRE", &[|rng, _| portless(GRE, 578, rng)]),
    kind("ESP", &[|rng, _| portless(ESP, 1400, rng)]),
    kind("random protocols", &[|rng, _| portless(rng.u8(140..), 200, rng)]),
    kind("botnet", &[botnet]),
    kind("uneven botnet on two ports", &[uneven_botnet]),
    kind("from one subnet", &[|rng, _| flow(UDP, (0xc633_6400 + rng.u32(..256), ephemeral(rng)), (VICTIM, 53), 2, 90)]),
    kind("fixed source port", &[|rng, _| flow(TCP, (anywhere(rng), 443), (VICTIM, rng.u16(1..)), 1, 74)]),
    kind("SYN-ACK reflection at a busy host", &[|rng, _| flow(TCP, (one_of(20_000, rng), 443), (BUSY_CLIENT, ephemeral(rng)), 3, 74)]),
    kind("random ports", &[|rng, _| random_ports(UDP, VICTIM, rng)]),
    kind("random ports of a busy host", &[|rng, _| random_ports(TCP, BUSY_CLIENT, rng)]),
    kind("sweep of hosts", &[sweep]),
    kind("sweep of ports", &[|rng, _| flow(TCP, (0xc633_6407, ephemeral(rng)), (VICTIM, rng.u16(1..)), 1, 74)]),
    kind("sweep of 50 ports of the site", &[|rng, _| flow(TCP, (0xc633_6407, 40_000), (SITE + rng.u32(..65_536), rng.u16(1..=50)), 1, 74)]),
    kind("worm", &[|rng, _| flow(TCP, (one_of(2000, rng), ephemeral(rng)), (anywhere(rng), 445), 2, 74)]),
    kind("three victims", &[|rng, _| flow(TCP, (anywhere(rng), ephemeral(rng)), (VICTIM + rng.u32(..3) * 0x1111, 443), 1, 74)]),
    kind("eight victims", &[|rng, _| reflected_to(VICTIM + rng.u32(..8) * 0x0707, 123, rng)]),
    kind("two events on one victim", &[|rng, _| reflected_to(VICTIM, 123, rng), |rng, _| random_ports(UDP, VICTIM, rng)]),
    kind("four events", &[spoofed, |rng, _| reflected_to(VICTIM + 256, 123, rng), |rng, _| carpet(256, rng), sweep]),
];

impl Kind {
    pub fn named(name: &str) -> Self {
        *KINDS.iter().find(|kind| kind.name == name).unwrap()
    }
}

/// The shares of an event's packets and of the ordinary ones that a filter takes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Taken {
    pub event: f64,
    pub ordinary: f64,
}

impl Taken {
    pub fn is_named(self) -> bool {
        self.event >= MIN_OF_EVENT && self.ordinary <= MAX_OF_ORDINARY
    }
}

pub fn packets_of<'a>(flows: impl IntoIterator<Item = &'a Flow>) -> u64 {
    flows.into_iter().map(|flow| flow.packets).sum()
}

pub fn share_taken(filter: &Condition, flows: &[Flow]) -> f64 {
    packets_of(flows.iter().filter(|flow| filter.matches(&flow.key))) as f64 / packets_of(flows) as f64
}

/// Ordinary traffic, and the events in it.
pub struct Scene {
    pub ordinary: Vec<Flow>,
    pub events: Vec<Vec<Flow>>,
}

impl Scene {
    /// About `packets` in all. Each event has `share` of them, but together they have at most half.
    pub fn new(site: Site, kind: Kind, share: f64, packets: usize, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let each = (packets as f64 * share.min(0.5 / kind.events.len() as f64)) as u64;
        let ordinary = ordinary(site, packets - each as usize * kind.events.len(), &mut rng);
        let event = |make: &Maker| {
            let mut flows = Vec::new();
            let mut made = 0;
            while made < each {
                let flow = make(&mut rng, each);
                made += flow.packets;
                flows.push(flow);
            }
            flows
        };
        Self { ordinary, events: kind.events.iter().map(event).collect() }
    }

    pub fn flows(&self) -> impl Iterator<Item = &Flow> {
        self.ordinary.iter().chain(self.events.iter().flatten())
    }

    /// Each packet's flow and length on the wire, in random order.
    pub fn packets(&self) -> Vec<(FlowKey, u32)> {
        let flows: Vec<&Flow> = self.flows().collect();
        let lengths: Vec<u64> = flows.iter().map(|flow| flow.packets).collect();
        let packet = |number: u32| (flows[number as usize].key, flows[number as usize].wire_len);
        shuffled(&lengths, 1).into_iter().map(packet).collect()
    }

    /// For each event, what the filter that comes nearest to naming it takes.
    pub fn best(&self, filters: &[Condition]) -> Vec<Taken> {
        let ordinary: Vec<f64> = filters.iter().map(|filter| share_taken(filter, &self.ordinary)).collect();
        let merit = |taken: &Taken| f64::from(taken.is_named()) + taken.event - taken.ordinary;
        let best = |event: &Vec<Flow>| {
            let taken = |(filter, &ordinary)| Taken { event: share_taken(filter, event), ordinary };
            filters.iter().zip(&ordinary).map(taken).max_by(|a, b| merit(a).total_cmp(&merit(b)))
        };
        self.events.iter().map(|event| best(event).unwrap_or_default()).collect()
    }
}
