//! A frame of every kind, every truncation of it, and mutations of it.

use flowmon::decode::{Decoded, LinkType, decode, decode_inner};
use flowmon::flow::FlowKey;
use proptest::prelude::*;

use crate::support::frames::{IPV4, IPV6, TCP, UDP, ethernet, frame, hex, ip, key, packet, transport};

const MACS: &str = "020000000002 020000000001";
const SNAP: &str = "aaaa03 000000";
const WIFI: &str = "0000 020000000001 020000000002 020000000003 1000";

fn v4() -> FlowKey {
    key(TCP, "10.0.0.1:443", "10.0.0.2:51000")
}

fn v6() -> FlowKey {
    key(UDP, "[2001:db8::1]:53", "[2001:db8::2]:40000")
}

fn portless(flow: FlowKey, proto: u8) -> FlowKey {
    FlowKey::new(proto, (flow.src(), 0).into(), (flow.dst(), 0).into())
}

/// The bytes before an IP packet of `flow`, for every link type and wrapper.
fn link_headers(flow: &FlowKey) -> Vec<(u16, Vec<u8>)> {
    let pick = |v4, v6| if flow.src().is_ipv4() { v4 } else { v6 };
    let (ether, ppp, family) = (pick("0800", "86dd"), pick("21", "57"), pick("02", "1e"));
    let zeros = |count: usize| "00".repeat(count);
    let data = format!("0801 {WIFI} {SNAP} {ether}");
    [
        (1, format!("{MACS} {ether}")),
        (1, format!("{MACS} 88a8 0001 8100 0002 9100 0003 {ether}")),
        (1, format!("{MACS} 0040 {SNAP} {ether}")),
        (1, format!("{MACS} 8100 0001 0040 {SNAP} {ether}")),
        (1, format!("{MACS} 8847 00010040 00020140")),
        (1, format!("{MACS} 8847 00010140 00000000 {MACS} {ether}")),
        (1, format!("{MACS} 8864 1100 0001 0040 00{ppp}")),
        (1, format!("{MACS} 8100 0001 8864 1100 0001 0040 {ppp}")),
        (1, format!("{MACS} 88e5 0000 00000001 {ether}")),
        (1, format!("{MACS} 88e7 00000001 {MACS} {ether}")),
        (1, format!("{MACS} 8926 00000000 {ether}")),
        (1, format!("{MACS} f1c1 00000001 {ether}")),
        (1, format!("{MACS} d28b 00010010 0000000000000000 {ether}")),
        (1, format!("{MACS} 894f 0fc2 02{} 00000100", pick("01", "02"))),
        (1, format!("{MACS} 22f3 0040 00010002 00000000 {MACS} {ether}")),
        (1, format!("01000c000000 020000000001 0060 aaaa03 00000c 0002 0000 0000 {MACS} {ether}")),
        (1, format!("{MACS} 8847 00010140 100000{ppp}")),
        (9, format!("ff03 003d c0000001 00{ppp}")),
        (9, format!("0031 0001 {MACS} {ether}")),
        (106, format!("{SNAP} {ether}")),
        (123, format!("02000020 {SNAP} {ether}")),
        (178, format!("4d4743 80 0003 030101 {MACS} {ether}")),
        (178, format!("4d4743 03 {}000000", pick("02", "06"))),
        (197, format!("{} 82 04 0060 0000 0040 {} 0000 {MACS} {ether}", zeros(8), zeros(8))),
        (219, "00010140".into()),
        (240, format!("00040000 {MACS} {ether}")),
        (242, format!("{} {ether} 0000", zeros(40))),
        (252, "000c 0004 69700000 0000 0000".into()),
        (0, format!("{family}000000")),
        (0, format!("000000{family}")),
        (108, format!("000000{family}")),
        (6, format!("1040 {MACS} {SNAP} {ether}")),
        (9, format!("ff03 00{ppp}")),
        (9, ppp.into()),
        (9, "ff03 0281 00010140".into()),
        (50, format!("0f00 {ether}")),
        (51, format!("1100 0001 0040 00{ppp}")),
        (204, format!("01 ff03 00{ppp}")),
        (10, format!("50 {MACS} {SNAP} {ether}")),
        (100, format!("{SNAP} {ether}")),
        (104, format!("8f00 {ether}")),
        (107, format!("1841 03{}", pick("cc", "8e"))),
        (107, format!("1841 {ether}")),
        (109, format!("{family}000000 00000001 00000000")),
        (113, format!("0000 0001 0006 0200000000010000 {ether}")),
        (113, format!("0000 0001 0006 0200000000010000 8100 0001 {ether}")),
        (276, format!("{ether} 0000 00000002 0001 00 06 0200000000010000")),
        (105, data.clone()),
        (105, format!("8883 {WIFI} 020000000004 0000 00000000 {SNAP} {ether}")),
        (105, format!("8801 {WIFI} 8000 {MACS} 0040 {SNAP} {ether}")),
        (105, format!("8803 {WIFI} 020000000004 0001 001f00000001 {SNAP} {ether}")),
        (127, format!("0000 0800 00000000 {data}")),
        (
            127,
            format!(
                "0000 1900 03000080 00000000 00000000 {} 20 8801 {WIFI} 0000 0000 {SNAP} {ether}",
                zeros(8)
            ),
        ),
        (119, format!("44000000 90000000 {} {data}", zeros(136))),
        (163, format!("80211001 00000040 {} {data}", zeros(56))),
        (192, format!("0000 0800 69000000 {data}")),
        (192, format!("0000 0c00 01000000 00000000 {MACS} {ether}")),
        (239, format!("{} 00 0000 0800 0100 {ether} 0100 0500 0a00 00000000 4000 0900", pick("02", "0a"))),
        (239, format!("07 00 0000 0008 0001 {ether} 0100 0040 0009")),
        (117, format!("3d {} {}", pick("02", "18"), zeros(62))),
        (258, format!("6c000000 01000000 01000000 {} {MACS} {ether}", zeros(96))),
        (149, format!("6c000000 01000000 0c000000 {}", zeros(96))),
    ]
    .into_iter()
    .chain([12, 14, 101, if flow.src().is_ipv4() { 228 } else { 229 }].map(|link| (link, String::new())))
    .map(|(link, header)| (link, hex(&header)))
    .collect()
}

/// Each tunnel's own flow, with a frame in which it carries a packet of `inner`.
fn tunnels(inner: &FlowKey) -> Vec<(FlowKey, Vec<u8>)> {
    let (ether, proto) = if inner.src().is_ipv4() { ("0800", 4) } else { ("86dd", 41) };
    let (bare, bridged) = (packet(inner, b"data"), format!("{MACS} {ether}"));
    let over_ip = [
        (proto, String::new()),
        (47, format!("0000 {ether}")),
        (47, format!("b000 {ether} 00000000 00000001 00000002")),
        (47, format!("4000 {ether} 00000000 08000004 0a000001 00000000")),
        (47, format!("0000 6558 {bridged}")),
        (47, "0000 8847 00010140".into()),
        (47, format!("0000 88be {bridged}")),
        (47, format!("1000 88be 00000001 10000001 00000000 {bridged}")),
        (47, format!("1000 22eb 00000001 20000001 00000000 00000001 0000000000000000 {bridged}")),
        (47, "0000 22eb 20000001 00000000 00000800".into()),
    ];
    let over_udp = [
        (999, 4789, format!("08000000 00000100 {bridged}")),
        (999, 8472, format!("08000000 00000100 {bridged}")),
        (999, 37008, format!("01 00 0001 01 {bridged}")),
        (999, 37008, format!("01 01 0001 00 0a01c0 29020101 01 {bridged}")),
        (999, 37008, format!("01 00 0012 01 0801 {WIFI} {SNAP} {ether}")),
        (999, 5247, format!("00 100200 00000000 {bridged}")),
        (999, 5247, format!("00 100280 00070000 {bridged}")),
        (5247, 999, format!("00 200320 00000000 04000000 00000000 0802 {WIFI} {SNAP} {ether}")),
        (999, 5247, format!("00 100300 00000000 0108 {WIFI} {SNAP} {ether}")),
        (999, 7932, format!("00000000 00000000 00000000 {bridged}")),
        (999, 6081, format!("0200 6558 00000100 0000000100000000 {bridged}")),
        (999, 6081, format!("0000 {ether} 00000100")),
        (999, 2152, "30ff 0000 00000001".into()),
        (2152, 4789, "30ff 0000 00000001".into()),
        (2152, 999, "32ff 0000 00000001 000100 85".into()),
        (2152, 2152, "34ff 0000 00000001 000000 85 01 0009 c0 01 0000 00".into()),
    ];
    let mut tunnels = Vec::new();
    for (src, dst, outer_type) in [("192.0.2.1", "192.0.2.2", IPV4), ("[fd00::1]", "[fd00::2]", IPV6)] {
        let outer =
            |proto, sport: u16, dport: u16| key(proto, &format!("{src}:{sport}"), &format!("{dst}:{dport}"));
        for (proto, header) in &over_ip {
            let flow = outer(*proto, 0, 0);
            tunnels.push((
                flow,
                ethernet(outer_type, &ip(&flow, *proto, &[hex(header), bare.clone()].concat())),
            ));
        }
        for (sport, dport, header) in &over_udp {
            let flow = outer(UDP, *sport, *dport);
            tunnels.push((flow, frame(&flow, &[hex(header), bare.clone()].concat())));
        }
    }
    tunnels
}

#[test]
fn every_link_type_and_every_truncation_of_it() {
    for (flow, addresses_end) in [(v4(), 20), (v6(), 40)] {
        for (link, header) in link_headers(&flow) {
            let whole = [header.clone(), packet(&flow, b"data")].concat();
            for len in 0..=whole.len() {
                let decoded = decode(LinkType(link), &whole[..len]);
                let is_right = match len.checked_sub(header.len() + addresses_end) {
                    None => matches!(decoded, Decoded::Malformed | Decoded::NonIp),
                    Some(..4) => decoded == Decoded::Ip(portless(flow, flow.proto())),
                    Some(_) => decoded == Decoded::Ip(flow),
                };
                assert!(is_right, "{decoded:?} for {len} bytes of link type {link}: {header:02x?}");
            }
        }
    }
}

#[test]
fn every_tunnel_and_every_truncation_of_it() {
    for inner in [v4(), v6()] {
        for (outer, whole) in tunnels(&inner) {
            assert_eq!(decode(LinkType::ETHERNET, &whole), Decoded::Ip(outer));
            let mut stages: Vec<_> =
                (0..=whole.len()).map(|len| decode_inner(LinkType::ETHERNET, &whole[..len])).collect();
            stages.dedup();
            let mut expected = vec![Decoded::Malformed];
            expected.extend(
                [portless(outer, outer.proto()), outer, portless(inner, inner.proto()), inner]
                    .map(Decoded::Ip),
            );
            expected.dedup();
            assert_eq!(stages, expected, "{whole:02x?}");
        }
    }
}

#[test]
fn ports_follow_extension_headers_and_first_fragments() {
    let raw = |bytes: &[u8]| decode(LinkType::RAW, bytes);
    let behind = |flow: FlowKey, first, headers: &str| {
        raw(&ip(&flow, first, &[hex(headers), transport(&flow, b"")].concat()))
    };
    let chain = "2b00 000000000000 3c00 000000000000 2c00 000000000000 3300 0001 00000007 1101 0000 00000001 00000001";
    assert_eq!(behind(v6(), 0, chain), Decoded::Ip(v6()));
    assert_eq!(behind(v6(), 44, "1100 0008 00000007"), Decoded::Ip(portless(v6(), UDP)));
    assert_eq!(behind(v4(), 51, "0601 0000 00000001 00000001"), Decoded::Ip(v4()));
    assert_eq!(behind(v4(), 50, ""), Decoded::Ip(portless(v4(), 50)));
    assert_eq!(behind(v6(), 60, &"3c00 000000000000".repeat(5000)), Decoded::Ip(portless(v6(), 60)));

    let changed = |at: usize, bytes: &[u8]| {
        let mut packet = packet(&v4(), b"");
        packet[at..at + bytes.len()].copy_from_slice(bytes);
        raw(&packet)
    };
    assert_eq!(changed(6, &[0x20, 0]), Decoded::Ip(v4()), "a first fragment");
    assert_eq!(changed(6, &[0, 1]), Decoded::Ip(portless(v4(), TCP)), "a later one");
    assert_eq!(changed(2, &[0, 0]), Decoded::Ip(v4()), "offloaded");
    assert_eq!(changed(2, &[0, 20]), Decoded::Ip(v4()), "offloaded, with the header's length");
    assert_eq!(changed(2, &[0, 20, 0, 0, 0x20]), Decoded::Ip(portless(v4(), TCP)), "an empty fragment");
    for filler in [0, 0xaa] {
        let padded = [ip(&v4(), TCP, b""), vec![filler; 26]].concat();
        assert_eq!(raw(&padded), Decoded::Ip(portless(v4(), TCP)), "padding holds no ports");
    }
    for length in [0, 20, 24] {
        let mut with_options = ip(&v4(), TCP, &[hex("01010100"), transport(&v4(), b"")].concat());
        with_options[..4].copy_from_slice(&[0x46, 0, 0, length]);
        assert_eq!(raw(&with_options), Decoded::Ip(v4()), "offloaded, with options");
    }
    assert_eq!(changed(0, &[0x4f, 0, 0, 0]), Decoded::Ip(portless(v4(), TCP)), "cut in its options");
    assert_eq!([changed(0, &[0x44]), changed(0, &[0x55]), changed(2, &[0, 19])], [Decoded::Malformed; 3]);
    for proto in [33, 132, 136] {
        let flow = key(proto, "10.0.0.1:1", "10.0.0.2:2");
        assert_eq!(raw(&packet(&flow, b"")), Decoded::Ip(flow));
    }
    let quoting = ip(&v4(), 1, &[hex("0303 0000 00000000"), packet(&v4(), b"")].concat());
    assert_eq!(decode_inner(LinkType::RAW, &quoting), Decoded::Ip(portless(v4(), 1)));
}

#[test]
fn what_holds_no_ip_is_told_from_what_is_broken() {
    let body = packet(&v4(), b"");
    for (link, header, expected) in [
        (1, format!("{MACS} 0806"), Decoded::NonIp),
        (1, format!("{MACS} 0040 424203"), Decoded::NonIp),
        (1, format!("{MACS} 86dd"), Decoded::Malformed),
        (1, format!("{MACS} {} 0800", "8100 0001".repeat(1000)), Decoded::Malformed),
        (105, format!("0841 {WIFI} {SNAP} 0800"), Decoded::NonIp),
        (105, format!("8000 {WIFI}"), Decoded::NonIp),
        (9, "ff03 c021".into(), Decoded::NonIp),
        (189, String::new(), Decoded::Unsupported),
    ] {
        assert_eq!(decode(LinkType(link), &[hex(&header), body.clone()].concat()), expected, "{header}");
    }
}

#[test]
fn what_only_uses_the_port_of_a_tunnel_stays_wrapped() {
    for (port, header, what) in [
        (37008, "02 00 0001 01", "another version"),
        (37008, "01 04 0001 01", "a keep-alive"),
        (37008, "01 00 0001 0aff 01", "a tag longer than the packet"),
        (5247, "01 100200 00000000", "DTLS"),
        (5247, "00 100208 00000000", "a keep-alive"),
        (5247, "00 100280 00070008", "a later fragment"),
    ] {
        let outer = key(UDP, "192.0.2.1:999", &format!("192.0.2.2:{port}"));
        let whole = frame(&outer, &[hex(header), frame(&v4(), b"")].concat());
        assert_eq!(decode_inner(LinkType::ETHERNET, &whole), Decoded::Ip(outer), "{what}");
    }
}

#[test]
fn unwrapping_stops_at_its_limit_and_at_later_fragments() {
    let level = |depth: u32| key(4, &format!("10.0.0.{depth}:0"), "10.0.0.0:0");
    let nested = (0..100).rev().fold(packet(&v4(), b""), |inner, depth| ip(&level(depth), 4, &inner));
    assert_eq!(decode_inner(LinkType::RAW, &nested), Decoded::Ip(level(8)));

    let mut later = nested;
    later[7] = 1;
    assert_eq!(decode_inner(LinkType::RAW, &later), Decoded::Ip(level(0)));
    let arp = ip(&level(0), 47, &hex(&format!("0000 6558 {MACS} 0806 0001")));
    assert_eq!(decode_inner(LinkType::RAW, &arp), Decoded::Ip(portless(level(0), 47)));
}

proptest! {
    #![proptest_config(crate::seeded(100))]

    #[test]
    fn unwrapping_never_changes_the_class_of_a_mutated_frame(seed: u64) {
        let mut rng = fastrand::Rng::with_seed(seed);
        let plain = link_headers(&v6()).into_iter().map(|(link, header)| (link, [header, packet(&v6(), b"")].concat()));
        for (link, mut bytes) in plain.chain(tunnels(&v4()).into_iter().map(|(_, bytes)| (1, bytes))) {
            for _ in 0..20 {
                let at = rng.usize(..bytes.len());
                bytes[at] = [0, 0xff, rng.u8(..)][rng.usize(..3)];
                let cut = &bytes[..rng.usize(at..=bytes.len())];
                let [outer, inner] = [decode, decode_inner].map(|decode| std::mem::discriminant(&decode(LinkType(link), cut)));
                prop_assert_eq!(outer, inner);
            }
        }
    }
}
