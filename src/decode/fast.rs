//! A short cut for the commonest frames: TCP or UDP straight after a plain IP header, on Ethernet,
//! in a Linux cooked capture or raw, behind at most two VLAN tags.
//!
//! No branch tells IPv4 from IPv6 or TCP from UDP, as no predictor can follow their mix. A
//! property test holds it equal to the general decoder.

use std::hint::select_unpredictable;

use super::LinkType;
use super::ethernet::{self, IPV4, IPV6};
use super::link::{self, Cooked};
use super::tags::Tags;
use crate::flow::FlowKey;

const ETHER_TYPE: usize = 12;
const ETHERNET_HEADER: usize = 14;
const TAG: usize = 4;

/// An IPv4 header and the ports. The key is read from two windows of this size: one begins with
/// the IP header, and the other ends with the ports. In IPv4 they are the same bytes.
const WINDOW: usize = 24;
const PORTS_IN_WINDOW: usize = 20;

/// Where one version of IP keeps the fields of a key.
#[repr(align(128))] // So that a shift finds it.
struct Layout {
    ether_type: u16,
    /// The bits of the header's first eight bytes that must equal `fixed`.
    fixed_mask: u64,
    fixed: u64,
    /// The bits of those bytes that hold the length, and their least value if there are ports.
    length_mask: u64,
    min_length: u64,
    /// The bytes from the start of the header to the end of the ports.
    ports_end: usize,
    /// In the first window.
    proto: u8,
    src: u8,
    /// In the second window.
    dst: u8,
    /// The bits of an address's two words that the version uses.
    address_masks: [u64; 2],
    /// The last word of a key of this version, without ports and protocol.
    families: u64,
}

/// RFC 791 and RFC 8200, by the top bit of their EtherTypes.
static LAYOUTS: [Layout; 2] = [
    Layout {
        ether_type: IPV4,
        // Version 4, no options, and a fragment offset of 0.
        fixed_mask: 0xff00_0000_0000_1fff,
        fixed: 0x4500_0000_0000_0000,
        length_mask: 0xffff << 32,
        min_length: 24 << 32,
        ports_end: 24,
        proto: 9,
        src: 12,
        dst: 16,
        address_masks: [u32::MAX as u64, 0],
        families: 0,
    },
    Layout {
        ether_type: IPV6,
        fixed_mask: 0xf000_0000_0000_0000,
        fixed: 0x6000_0000_0000_0000,
        length_mask: 0xffff << 16,
        min_length: 4 << 16,
        ports_end: 44,
        proto: 6,
        src: 8,
        dst: 4,
        address_masks: [u64::MAX, u64::MAX],
        families: 0x0101 << 40,
    },
];

static IS_TCP_OR_UDP: [bool; 256] = {
    let mut protocols = [false; 256];
    protocols[6] = true;
    protocols[17] = true;
    protocols
};

/// Where the second word of an IPv6 address is, in the first window and in the second.
const SRC_SECOND_WORD: u8 = 16;
const DST_SECOND_WORD: u8 = 12;

/// The frame's flow, or `None` if only the general decoder can tell.
#[inline(always)]
pub(crate) fn common_frame(link: LinkType, frame: &[u8]) -> Option<FlowKey> {
    let mut key = FlowKey::default();
    write_common_key(link, frame, &mut key).map(|_| key)
}

/// Writes the frame's flow, without a VLAN id, to `key`. `None` if only the general decoder can
/// tell, and then `key` is as it was.
#[inline(always)]
pub(crate) fn write_common_key(link: LinkType, frame: &[u8], key: &mut FlowKey) -> Option<Tags> {
    let (mut ether_type, mut payload) = if link == LinkType::ETHERNET {
        (number(frame, ETHER_TYPE)?, frame.get(ETHERNET_HEADER..)?)
    } else {
        other_link(link, frame)?
    };
    let mut tags = Tags::default();
    if !is_ip(ether_type) {
        tags = Tags::outermost(number(payload, 0)?);
        (ether_type, payload) = after_tag(ether_type, payload)?;
        if !is_ip(ether_type) {
            (ether_type, payload) = after_tag(ether_type, payload)?;
            if !is_ip(ether_type) {
                return None;
            }
        }
    }
    write_ip_key(layout(ether_type), payload, key)?;
    Some(tags)
}

/// Whether the frame is Ethernet with IP straight after its header.
#[inline(always)]
pub(super) fn is_plain_ethernet(link: LinkType, frame: &[u8]) -> bool {
    link == LinkType::ETHERNET && number(frame, ETHER_TYPE).is_some_and(is_ip)
}

/// One comparison serves both versions, where a `match` would branch on which it is.
#[inline(always)]
fn is_ip(ether_type: u16) -> bool {
    ether_type == layout(ether_type).ether_type
}

/// The EtherType of what follows the link header, and the bytes from there on.
#[inline(always)]
fn other_link(link: LinkType, frame: &[u8]) -> Option<(u16, &[u8])> {
    match link {
        LinkType::LINUX_SLL => cooked(&link::SLL, frame),
        LinkType::LINUX_SLL2 => cooked(&link::SLL2, frame),
        LinkType::RAW | LinkType::DLT_RAW | LinkType::DLT_RAW_OPENBSD | LinkType::IPV4 | LinkType::IPV6 => {
            Some((select_unpredictable(frame.first()? >> 4 == 6, IPV6, IPV4), frame))
        }
        _ => None,
    }
}

#[inline(always)]
fn cooked<'a>(header: &Cooked, frame: &'a [u8]) -> Option<(u16, &'a [u8])> {
    let payload = frame.get(header.len..)?;
    if matches!(number(frame, header.hardware)?, link::ARPHRD_RADIOTAP | link::ARPHRD_NETLINK) {
        return None;
    }
    Some((number(frame, header.protocol)?, payload))
}

/// The next EtherType and its payload, if `ether_type` announces a VLAN tag.
#[inline(always)]
fn after_tag(ether_type: u16, tag: &[u8]) -> Option<(u16, &[u8])> {
    if !ethernet::is_vlan(ether_type) {
        return None;
    }
    Some((number(tag, 2)?, tag.get(TAG..)?))
}

#[inline(always)]
fn layout(ether_type: u16) -> &'static Layout {
    &LAYOUTS[usize::from(ether_type >> 15)]
}

#[inline(always)]
fn write_ip_key(layout: &Layout, packet: &[u8], key: &mut FlowKey) -> Option<()> {
    let first: &[u8; WINDOW] = packet.first_chunk()?;
    let second: &[u8; WINDOW] = packet.get(..layout.ports_end)?.last_chunk()?;
    let start = u64::from_be_bytes(*first.first_chunk()?);
    let proto = *first.get(usize::from(layout.proto))?;
    if start & layout.fixed_mask != layout.fixed
        || start & layout.length_mask < layout.min_length
        || !IS_TCP_OR_UDP[usize::from(proto)]
    {
        return None;
    }
    let ports = u32::from_le_bytes(*second[PORTS_IN_WINDOW..].first_chunk()?);
    let [first_mask, second_mask] = layout.address_masks;
    *key = FlowKey::from_words([
        word(first, layout.src)? & first_mask,
        word(first, SRC_SECOND_WORD)? & second_mask,
        word(second, layout.dst)? & first_mask,
        word(second, DST_SECOND_WORD)? & second_mask,
        u64::from(ports) | u64::from(proto) << 32 | layout.families,
    ]);
    Some(())
}

#[inline(always)]
fn number(bytes: &[u8], offset: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(offset..)?.first_chunk()?))
}

#[inline(always)]
fn word(window: &[u8; WINDOW], offset: u8) -> Option<u64> {
    let offset = usize::from(offset);
    Some(u64::from_le_bytes(*window.get(offset..offset + 8)?.first_chunk()?))
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use fastrand::Rng;

    use super::super::{Options, packet};
    use super::*;

    const LINKS: [u16; 9] = [1, 113, 276, 101, 12, 14, 228, 229, 0];

    fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
        choices[rng.usize(..choices.len())]
    }

    /// A frame whose deciding fields are near the edges of the short cut.
    fn frame(rng: &mut Rng, link: LinkType, tags: usize) -> Vec<u8> {
        let mut ip: Vec<u8> = (0..48).map(|_| rng.u8(..)).collect();
        ip[0] = pick(rng, &[0x45, 0x45, 0x45, 0x46, 0x44, 0x60, 0x6f, 0x6f, 0x25, 0xe0, 0x55]);
        ip[2..8].fill_with(|| pick(rng, &[0, 0, 0, 0, 3, 4, 20, 23, 24, 0x20, 0x40]));
        let proto = if ip[0] >> 4 == 6 { 6 } else { 9 };
        ip[proto] = pick(rng, &[6, 17, 6, 17, 0, 1, 70, 81]);

        let mut types: Vec<u16> = (0..tags).map(|_| pick(rng, &[0x8100, 0x88a8, 0x9100, 0x8101])).collect();
        types.push(pick(rng, &[IPV4, IPV6, IPV4, IPV6, 0x0806, 4]));
        let first = types[0].to_be_bytes();
        let hardware = pick(rng, &[1_u16, 1, 772, 803, 824]).to_be_bytes();
        let mut frame = match link {
            LinkType::ETHERNET => [&[1, 0, 0x0c, 0, 0, 0, 0, 0, 0, 0, 0, 0][..], &first].concat(),
            LinkType::LINUX_SLL => [&[0; 2][..], &hardware, &[0; 10], &first].concat(),
            LinkType::LINUX_SLL2 => [&first[..], &[0; 6], &hardware, &[0; 10]].concat(),
            _ => Vec::new(),
        };
        for ether_type in &types[1..] {
            frame.extend(rng.u16(..).to_be_bytes());
            frame.extend(ether_type.to_be_bytes());
        }
        frame.extend(ip);
        frame.truncate(frame.len().saturating_sub(pick(rng, &[0, 0, 4, 5, 24, 25, 47, 49, 51, 60])));
        frame
    }

    #[test]
    fn equals_the_general_decoder() {
        let mut rng = Rng::with_seed(1);
        let mut taken = HashSet::new();
        let by_vlan = Options { vlan: true, ..Options::default() };
        for _ in 0..200_000 {
            let link = LinkType(pick(&mut rng, &LINKS));
            let depth = if matches!(link.0, 1 | 113 | 276) { rng.usize(..4) } else { 0 };
            let frame = frame(&mut rng, link, depth);
            let mut key = FlowKey::default();
            let Some(tags) = write_common_key(link, &frame, &mut key) else {
                assert_eq!(key, FlowKey::default());
                continue;
            };
            let general = |options| packet(link, &frame, options).map(|packet| *packet.key.words());
            assert_eq!(general(&by_vlan), Ok(*key.with_vlan(tags.vlan()).words()), "{frame:02x?}");
            assert_eq!(key.vlan(), 0);
            assert_eq!(tags.is_tagged(), depth > 0);
            taken.insert((link, depth, key.src().is_ipv6()));
        }
        // Both versions: with up to two tags on three link types, and on five kinds of raw IP.
        assert_eq!(taken.len(), 2 * (3 * 3 + 5));
    }
}
