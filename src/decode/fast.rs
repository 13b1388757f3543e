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
