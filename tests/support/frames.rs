//! One small builder for frames, from the inside out.

use std::net::{IpAddr, SocketAddr};

use flowmon::flow::FlowKey;

pub const TCP: u8 = 6;
pub const UDP: u8 = 17;
pub const IPV4: u16 = 0x0800;
pub const IPV6: u16 = 0x86dd;

pub fn key(proto: u8, src: &str, dst: &str) -> FlowKey {
    FlowKey::new(proto, src.parse().unwrap(), dst.parse().unwrap())
}

/// The UDP flow with this number. Its destination is in 172.16.0.0/16.
pub fn numbered(number: u32) -> FlowKey {
    let [_, a, b, c] = number.to_be_bytes();
    FlowKey::new(
        UDP,
        SocketAddr::from(([10, a, b, c], 1000 + (number >> 24) as u16)),
        SocketAddr::from(([172, 16, 0, 1], 9)),
    )
}

/// An IP header of the flow's version before `payload`, whose first header is `next`.
pub fn ip(flow: &FlowKey, next: u8, payload: &[u8]) -> Vec<u8> {
    let length = |header: usize| ((header + payload.len()) as u16).to_be_bytes();
    match (flow.src(), flow.dst()) {
        (IpAddr::V4(src), IpAddr::V4(dst)) => [
            &[0x45, 0][..],
            &length(20),
            &[0, 0, 0, 0, 64, next, 0, 0],
            &src.octets(),
            &dst.octets(),
            payload,
        ]
        .concat(),
        (IpAddr::V6(src), IpAddr::V6(dst)) => {
            [&[0x60, 0, 0, 0][..], &length(0), &[next, 64], &src.octets(), &dst.octets(), payload].concat()
        }
        _ => panic!("a packet has one version"),
    }
}

/// The flow's TCP header, or else a UDP-like one, before `payload`.
pub fn transport(flow: &FlowKey, payload: &[u8]) -> Vec<u8> {
    let [high, low] = (8 + payload.len() as u16).to_be_bytes();
    let rest: &[u8] = if flow.proto() == TCP {
        &[0, 0, 0, 0, 0, 0, 0, 0, 0x50, 0x10, 0xff, 0xff, 0, 0, 0, 0]
    } else {
        &[high, low, 0, 0]
    };
    [&flow.sport().to_be_bytes()[..], &flow.dport().to_be_bytes(), rest, payload].concat()
}

/// An IP packet of the flow.
pub fn packet(flow: &FlowKey, payload: &[u8]) -> Vec<u8> {
    ip(flow, flow.proto(), &transport(flow, payload))
}

pub fn ethernet(ether_type: u16, payload: &[u8]) -> Vec<u8> {
    [&[2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1][..], &ether_type.to_be_bytes(), payload].concat()
}

/// An Ethernet frame of the flow.
pub fn frame(flow: &FlowKey, payload: &[u8]) -> Vec<u8> {
    ethernet(if flow.src().is_ipv4() { IPV4 } else { IPV6 }, &packet(flow, payload))
}

/// An Ethernet frame with a further VLAN tag, outside any that it has.
pub fn tagged(frame: &[u8], vlan: u16) -> Vec<u8> {
    [&frame[..12], &[0x81, 0], &vlan.to_be_bytes(), &frame[12..]].concat()
}

/// Bytes from hexadecimal digits, with spaces anywhere.
pub fn hex(digits: &str) -> Vec<u8> {
    let digits = digits.replace(' ', "");
    (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()).collect()
}
