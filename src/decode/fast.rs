//! A short cut for the commonest frames: whole TCP or UDP packets on untagged Ethernet.
//!
//! A property test holds it equal to the general decoder.

use std::ops::Range;

use super::LinkType;
use super::ethernet::{IPV4, IPV6};
use crate::flow::FlowKey;

const ETHER_TYPE: Range<usize> = 12..14;
const VERSION: usize = 14;

mod v4 {
    use super::Range;
    pub const NO_OPTIONS: u8 = 0x45;
    pub const LENGTH: Range<usize> = 16..18;
    pub const FRAGMENT: Range<usize> = 20..22;
    pub const OFFSET_BITS: u16 = 0x1fff;
    pub const PROTOCOL: usize = 23;
    pub const SRC: Range<usize> = 26..30;
    pub const DST: Range<usize> = 30..34;
    pub const PORTS: Range<usize> = 34..38;
}

mod v6 {
    use super::Range;
    pub const LENGTH: Range<usize> = 18..20;
    pub const NEXT_HEADER: usize = 20;
    pub const SRC: Range<usize> = 22..38;
    pub const DST: Range<usize> = 38..54;
    pub const PORTS: Range<usize> = 54..58;
}

/// The frame's flow, or `None` if only the general decoder can tell.
#[inline(always)]
pub(crate) fn common_frame(link: LinkType, frame: &[u8]) -> Option<FlowKey> {
    if link != LinkType::ETHERNET || frame.len() < v4::PORTS.end {
        return None;
    }
    let number = |range| u16::from_be_bytes(field(frame, range));
    if frame[ETHER_TYPE] == IPV4.to_be_bytes() && frame[VERSION] == v4::NO_OPTIONS {
        let (ports, proto) = (field(frame, v4::PORTS), frame[v4::PROTOCOL]);
        let has_ports = number(v4::LENGTH) >= 24 && number(v4::FRAGMENT) & v4::OFFSET_BITS == 0;
        let key = FlowKey::from_wire(field::<4>(frame, v4::SRC), field::<4>(frame, v4::DST), ports, proto);
        (has_ports && is_tcp_or_udp(proto)).then_some(key)
    } else if frame[ETHER_TYPE] == IPV6.to_be_bytes()
        && frame.len() >= v6::PORTS.end
        && frame[VERSION] >> 4 == 6
    {
        let (ports, proto) = (field(frame, v6::PORTS), frame[v6::NEXT_HEADER]);
        let key = FlowKey::from_wire(field::<16>(frame, v6::SRC), field::<16>(frame, v6::DST), ports, proto);
        (number(v6::LENGTH) >= 4 && is_tcp_or_udp(proto)).then_some(key)
    } else {
        None
    }
}

#[inline(always)]
fn field<const N: usize>(frame: &[u8], range: Range<usize>) -> [u8; N] {
    let mut field = [0; N];
    field.copy_from_slice(&frame[range]);
    field
}

/// No branch tells the two apart, as no predictor can follow their mix.
#[inline(always)]
fn is_tcp_or_udp(proto: u8) -> bool {
    (1_u64 << 6 | 1 << 17).unbounded_shr(proto.into()) & 1 == 1
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::select;
    use proptest::strategy::ValueTree;

    use super::super::{Decoded, decode};
    use super::*;

    /// Frames whose deciding fields are near the edges of the short cut.
    fn frames() -> impl Strategy<Value = Vec<u8>> {
        let start = select(&[
            [8, 0, 0x45],
            [8, 0, 0x46],
            [8, 0, 0x60],
            [0x86, 0xdd, 0x6f],
            [0x86, 0xdd, 0x45],
            [0x81, 0, 0x45],
        ]);
        let (byte, proto) = (select(&[0, 0, 0, 3, 4, 23, 24, 0x20, 0x40]), select(&[6, 17, 0, 1, 70, 81]));
        (any::<[u8; 64]>(), start, prop::array::uniform6(byte), proto, 30..=64_usize).prop_map(
            |(mut frame, start, lengths, proto, len)| {
                frame[12..15].copy_from_slice(&start);
                frame[16..22].copy_from_slice(&lengths);
                frame[if start[0] == 8 { v4::PROTOCOL } else { v6::NEXT_HEADER }] = proto;
                frame[..len].to_vec()
            },
        )
    }

    #[test]
    fn equals_the_general_decoder() {
        let (mut runner, mut taken) = (proptest::test_runner::TestRunner::deterministic(), 0);
        for _ in 0..50_000 {
            let frame = frames().new_tree(&mut runner).unwrap().current();
            if let Some(key) = common_frame(LinkType::ETHERNET, &frame) {
                assert_eq!(decode(LinkType::ETHERNET, &frame), Decoded::Ip(key), "{frame:02x?}");
                taken += 1;
            }
        }
        assert!(taken > 500, "only {taken} frames took the short cut");
    }
}
