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
    let number = |range: Range<usize>| Some(u16::from_be_bytes(frame[range].try_into().ok()?));
    // One test, not two: the mix of TCP and UDP is more than a branch predictor can follow.
    let tcp_or_udp = |proto: u8| (1_u64 << 6 | 1 << 17).unbounded_shr(proto.into()) & 1 == 1;
    match number(ETHER_TYPE)? {
        IPV4 if frame[VERSION] == v4::NO_OPTIONS => {
            let proto = frame[v4::PROTOCOL];
            let has_ports = number(v4::LENGTH)? >= 24 && number(v4::FRAGMENT)? & v4::OFFSET_BITS == 0;
            let field = |range: Range<usize>| frame[range].try_into().ok();
            (tcp_or_udp(proto) && has_ports).then_some(FlowKey::v4(
                field(v4::SRC)?,
                field(v4::DST)?,
                field(v4::PORTS)?,
                proto,
            ))
        }
        IPV6 if frame.len() >= v6::PORTS.end && frame[VERSION] >> 4 == 6 => {
            let (proto, ports) = (frame[v6::NEXT_HEADER], frame[v6::PORTS].try_into().ok()?);
            let address = |range: Range<usize>| frame[range].try_into().ok();
            (tcp_or_udp(proto) && number(v6::LENGTH)? >= 4).then_some(FlowKey::v6(
                address(v6::SRC)?,
                address(v6::DST)?,
                ports,
                proto,
            ))
        }
        _ => None,
    }
}
