//! The ends of a flow before and after NAT, from the kernel's connection tracking.

use std::net::SocketAddr;
use std::{fs, io};

use netlink_packet_core::{DefaultNla, Emitable, NLA_F_NESTED, parse_ip};

use super::netlink::{Netlink, attribute};
use crate::flow::FlowKey;

// From linux/netfilter/nfnetlink_conntrack.h.
const CT_GET: u16 = (libc::NFNL_SUBSYS_CTNETLINK as u16) << 8 | 1;
const TUPLE_ORIG: u16 = 1;
const TUPLE_REPLY: u16 = 2;
const TUPLE_IP: u16 = 1;
const TUPLE_PROTO: u16 = 2;
const IP_V4_SRC: u16 = 1;
const IP_V4_DST: u16 = 2;
const IP_V6_SRC: u16 = 3;
const IP_V6_DST: u16 = 4;
const PROTO_NUM: u16 = 1;
const PROTO_SRC_PORT: u16 = 2;
const PROTO_DST_PORT: u16 = 3;
/// `struct nfgenmsg`: the address family, a version and a resource id.
const HEADER_BYTES: usize = 4;

/// Whether any connection is tracked. Asking conntrack itself would load its modules.
pub(super) fn is_in_use() -> bool {
    fs::read_to_string("/proc/sys/net/netfilter/nf_conntrack_count").is_ok_and(|count| count.trim() != "0")
}

pub(super) struct Conntrack(Netlink);

impl Conntrack {
    pub fn open() -> io::Result<Self> {
        Netlink::open(libc::NETLINK_NETFILTER).map(Self)
    }

    /// The flow as the sockets at its source and at its destination know it, each with itself as the source.
    pub fn ends(&mut self, key: &FlowKey) -> io::Result<[FlowKey; 2]> {
        // Conntrack knows packets as they were sent, so on any link it knows one of the two directions.
        if let Some(answering) = self.opposite(key)? {
            return Ok([*key, answering]);
        }
        let reversed = key.reversed();
        Ok([self.opposite(&reversed)?.unwrap_or(*key), reversed])
    }

    /// What the other end sends, if one end sends `key`.
    fn opposite(&mut self, key: &FlowKey) -> io::Result<Option<FlowKey>> {
        self.0.get(CT_GET, &request(key), |payload| {
            let attributes = payload.get(HEADER_BYTES..)?;
            let original = tuple(attribute(attributes, TUPLE_ORIG)?)?;
            let reply = tuple(attribute(attributes, TUPLE_REPLY)?)?;
            Some(if original == *key { reply } else { original })
        })
    }
}

fn request(key: &FlowKey) -> Vec<u8> {
    let (family, src_kind, dst_kind) = if key.src().is_ipv4() {
        (libc::AF_INET, IP_V4_SRC, IP_V4_DST)
    } else {
        (libc::AF_INET6, IP_V6_SRC, IP_V6_DST)
    };
    let octets = |address| match address {
        std::net::IpAddr::V4(address) => address.octets().to_vec(),
        std::net::IpAddr::V6(address) => address.octets().to_vec(),
    };
    let addresses = encode([(src_kind, octets(key.src())), (dst_kind, octets(key.dst()))]);
    let ports = encode([
        (PROTO_NUM, vec![key.proto()]),
        (PROTO_SRC_PORT, key.sport().to_be_bytes().into()),
        (PROTO_DST_PORT, key.dport().to_be_bytes().into()),
    ]);
    let tuple = encode([(TUPLE_IP | NLA_F_NESTED, addresses), (TUPLE_PROTO | NLA_F_NESTED, ports)]);
    [vec![family as u8, 0, 0, 0], encode([(TUPLE_ORIG | NLA_F_NESTED, tuple)])].concat()
}

fn encode<const N: usize>(attributes: [(u16, Vec<u8>); N]) -> Vec<u8> {
    let attributes = attributes.map(|(kind, value)| DefaultNla::new(kind, value));
    let mut bytes = vec![0; attributes.as_slice().buffer_len()];
    attributes.as_slice().emit(&mut bytes);
    bytes
}

fn tuple(attributes: &[u8]) -> Option<FlowKey> {
    let addresses = attribute(attributes, TUPLE_IP)?;
    let ports = attribute(attributes, TUPLE_PROTO)?;
    let end = |v4, v6, port| {
        let address = parse_ip(attribute(addresses, v4).or_else(|| attribute(addresses, v6))?).ok()?;
        Some(SocketAddr::new(address, u16::from_be_bytes(attribute(ports, port)?.try_into().ok()?)))
    };
    let proto = *attribute(ports, PROTO_NUM)?.first()?;
    Some(FlowKey::new(
        proto,
        end(IP_V4_SRC, IP_V6_SRC, PROTO_SRC_PORT)?,
        end(IP_V4_DST, IP_V6_DST, PROTO_DST_PORT)?,
    ))
}
