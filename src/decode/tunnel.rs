//! The tunnels that `--inner` unwraps.

use super::ethernet::FIRST_ETHER_TYPE;
use super::ip::Packet;
use super::{Decoded, LinkType, Next, Step, field, skip, split};
use crate::flow::FlowKey;

const VXLAN_PORT: u16 = 4789;
const GENEVE_PORT: u16 = 6081;
const GTP_U_PORT: u16 = 2152;

#[derive(Clone, Copy)]
enum Tunnel {
    IpInIp,
    Gre,
    Vxlan,
    Geneve,
    GtpU,
}

impl Tunnel {
    const ALL: [Self; 5] = [Self::IpInIp, Self::Gre, Self::Vxlan, Self::Geneve, Self::GtpU];

    #[inline(always)]
    fn fits(self, key: &FlowKey) -> bool {
        const UDP: u8 = 17;
        match self {
            Self::IpInIp => matches!(key.proto(), 4 | 41),
            Self::Gre => key.proto() == 47,
            Self::Vxlan => key.dport() == VXLAN_PORT && key.proto() == UDP,
            Self::Geneve => key.dport() == GENEVE_PORT && key.proto() == UDP,
            Self::GtpU => [key.sport(), key.dport()].contains(&GTP_U_PORT) && key.proto() == UDP,
        }
    }

    fn payload(self, bytes: &[u8]) -> Step<'_> {
        let datagram = || skip(bytes, etherparse::UdpHeader::LEN);
        match self {
            Self::IpInIp => Ok(Next::Ip(bytes)),
            Self::Gre => gre(bytes),
            // RFC 7348: flags and a network identifier, then Ethernet.
            Self::Vxlan => Ok(Next::Link(LinkType::ETHERNET, skip(datagram()?, 8)?)),
            Self::Geneve => geneve(datagram()?),
            Self::GtpU => gtp_u(datagram()?),
        }
    }
}

/// Whether a flow looks like a tunnel that can be unwrapped.
#[inline(always)]
pub(crate) fn is_tunnel(key: &FlowKey) -> bool {
    Tunnel::ALL.into_iter().any(|tunnel| tunnel.fits(key))
}

/// What the packet carries, as each tunnel that it looks like.
pub(super) fn payloads<'a>(
    &Packet { key, payload }: &Packet<'a>,
) -> impl Iterator<Item = Step<'a>> + use<'a> {
    Tunnel::ALL.into_iter().filter(move |tunnel| tunnel.fits(&key)).map(|tunnel| tunnel.payload(payload))
}

fn by_protocol(protocol: [u8; 2], payload: &[u8]) -> Step<'_> {
    match u16::from_be_bytes(protocol) {
        ..FIRST_ETHER_TYPE => Err(Decoded::NonIp),
        ether_type => Ok(Next::EtherType(ether_type, payload)),
    }
}

/// RFC 2784 and RFC 2890, with the source routes of RFC 1701.
fn gre(bytes: &[u8]) -> Step<'_> {
    const CHECKSUM: u8 = 0x80;
    const ROUTING: u8 = 0x40;
    const KEY: u8 = 0x20;
    const SEQUENCE: u8 = 0x10;
    const VERSION: u8 = 0x07;
    const ERSPAN: u16 = 0x88be;
    const ERSPAN_III: u16 = 0x22eb;
    const WCCP: u16 = 0x883e;

    let ([flags, version, high, low], rest) = split(bytes)?;
    if version & VERSION != 0 {
        return Err(Decoded::NonIp);
    }
    let options = [CHECKSUM | ROUTING, KEY, SEQUENCE].iter().filter(|&option| flags & option != 0).count();
    let mut payload = skip(rest, 4 * options)?;
    let mut routes = flags & ROUTING != 0;
    while routes {
        let ([_, _, _offset, length], rest) = split(payload)?;
        (payload, routes) = (skip(rest, length.into())?, length != 0);
    }
    match u16::from_be_bytes([high, low]) {
        // Type I has neither a sequence number nor a header of its own.
        ERSPAN if flags & SEQUENCE == 0 => Ok(Next::Link(LinkType::ETHERNET, payload)),
        ERSPAN | ERSPAN_III => erspan(payload),
        // Version 2 puts a redirect header before the packet.
        WCCP => Ok(Next::Ip(if field::<1>(payload, 0)?[0] >> 4 == 4 { payload } else { skip(payload, 4)? })),
        _ => by_protocol([high, low], payload),
    }
}

/// Types II and III, from draft-foschiano-erspan.
fn erspan(bytes: &[u8]) -> Step<'_> {
    const FRAME_TYPE: u8 = 0x7c;
    const FRAME_IS_IP: u8 = 2 << 2;
    const HAS_SUBHEADER: u8 = 0x01;
    match field::<1>(bytes, 0)?[0] >> 4 {
        1 => Ok(Next::Link(LinkType::ETHERNET, skip(bytes, 8)?)),
        2 => {
            let ([.., kind, flags], rest) = split::<12>(bytes)?;
            let payload = skip(rest, if flags & HAS_SUBHEADER == 0 { 0 } else { 8 })?;
            match kind & FRAME_TYPE {
                0 => Ok(Next::Link(LinkType::ETHERNET, payload)),
                FRAME_IS_IP => Ok(Next::Ip(payload)),
                _ => Err(Decoded::NonIp),
            }
        }
        _ => Err(Decoded::NonIp),
    }
}

/// RFC 8926.
fn geneve(bytes: &[u8]) -> Step<'_> {
    let ([version_and_options, _flags, high, low, ..], rest) = split::<8>(bytes)?;
    if version_and_options >> 6 != 0 {
        return Err(Decoded::NonIp);
    }
    by_protocol([high, low], skip(rest, 4 * usize::from(version_and_options))?)
}

/// 3GPP TS 29.281, section 5.
fn gtp_u(bytes: &[u8]) -> Step<'_> {
    const VERSION_1: u8 = 0x3;
    const HAS_EXTENSIONS: u8 = 0x04;
    const HAS_OPTIONS: u8 = 0x07;
    const USER_DATA: u8 = 0xff;

    let ([flags, message, ..], mut rest) = split::<8>(bytes)?;
    if flags >> 4 != VERSION_1 || message != USER_DATA {
        return Err(Decoded::NonIp);
    }
    // The options, and each extension after them, end in the type of the next extension.
    let mut words = u8::from(flags & HAS_OPTIONS != 0);
    while words > 0 {
        let ([next], after) = split(skip(rest, 4 * usize::from(words) - 1)?)?;
        rest = after;
        words = if next != 0 && flags & HAS_EXTENSIONS != 0 { field::<1>(rest, 0)?[0] } else { 0 };
    }
    Ok(Next::Ip(rest))
}
