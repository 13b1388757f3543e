//! The five-tuple, packed so that it compares and hashes in a few instructions.

use std::cmp::Ordering;
use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use bytemuck::{Pod, Zeroable};

use super::grouping::Grouping;

/// One direction of traffic: two addresses, two ports and a protocol.
///
/// Fields that a [`Grouping`] leaves out are zero.
///
/// ```
/// use flowmon::flow::FlowKey;
///
/// let key = FlowKey::new(6, "10.0.0.1:443".parse()?, "10.0.0.2:51000".parse()?);
/// assert_eq!(key.to_string(), "tcp 10.0.0.1:443 > 10.0.0.2:51000");
/// # Ok::<(), std::net::AddrParseError>(())
/// ```
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct FlowKey(pub(super) Fields);

/// The key's 40 bytes. They are hashed and saved as they stand, so their order is fixed.
#[derive(Clone, Copy, Default, Eq, Pod, Zeroable)]
#[repr(C, align(8))]
pub(super) struct Fields {
    /// An IPv4 address fills the first four bytes, and the rest are zero.
    pub src: [u8; 16],
    pub dst: [u8; 16],
    /// Both ports in network byte order, the protocol, a byte that is 1 if `src` is IPv6,
    /// another for `dst`, and a zero.
    pub tail: [u8; 8],
}

impl PartialEq for Fields {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        let (a, b): (&[u64; 5], &[u64; 5]) = (bytemuck::cast_ref(self), bytemuck::cast_ref(other));
        a.iter().zip(b).fold(0, |differing, (a, b)| differing | (a ^ b)) == 0
    }
}

impl std::hash::Hash for Fields {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        state.write(bytemuck::bytes_of(self));
    }
}

impl Fields {
    #[inline(always)]
    pub fn tail(ports: [u8; 4], proto: u8, v6: [u8; 2]) -> [u8; 8] {
        // Built as one word, so that it is stored as one.
        let (ports, v6) = (u64::from(u32::from_le_bytes(ports)), u64::from(u16::from_le_bytes(v6)));
        (ports | u64::from(proto) << 32 | v6 << 40).to_le_bytes()
    }
}

#[inline(always)]
pub(super) fn widen(v4: [u8; 4]) -> [u8; 16] {
    u128::from(u32::from_le_bytes(v4)).to_le_bytes()
}

impl FlowKey {
    /// The flow of IP protocol `proto` from `src` to `dst`. Protocols without ports have port 0.
    pub fn new(proto: u8, src: SocketAddr, dst: SocketAddr) -> Self {
        let octets = |end: SocketAddr| match end.ip() {
            IpAddr::V4(address) => widen(address.octets()),
            IpAddr::V6(address) => address.octets(),
        };
        let ports = (u32::from(src.port()) << 16 | u32::from(dst.port())).to_be_bytes();
        let tail = Fields::tail(ports, proto, [src.is_ipv6().into(), dst.is_ipv6().into()]);
        Self(Fields { src: octets(src), dst: octets(dst), tail })
    }

    /// From the fields of an IPv4 packet, as they stand on the wire.
    #[inline(always)]
    pub(crate) fn v4(src: [u8; 4], dst: [u8; 4], ports: [u8; 4], proto: u8) -> Self {
        Self(Fields { src: widen(src), dst: widen(dst), tail: Fields::tail(ports, proto, [0, 0]) })
    }

    /// From the fields of an IPv6 packet, as they stand on the wire.
    #[inline(always)]
    pub(crate) fn v6(src: [u8; 16], dst: [u8; 16], ports: [u8; 4], proto: u8) -> Self {
        Self(Fields { src, dst, tail: Fields::tail(ports, proto, [1, 1]) })
    }

    fn address(octets: [u8; 16], v6: u8) -> IpAddr {
        let [a, b, c, d, ..] = octets;
        if v6 == 0 { Ipv4Addr::new(a, b, c, d).into() } else { Ipv6Addr::from(octets).into() }
    }

    /// The source address.
    pub fn src(&self) -> IpAddr {
        Self::address(self.0.src, self.0.tail[5])
    }

    /// The destination address.
    pub fn dst(&self) -> IpAddr {
        Self::address(self.0.dst, self.0.tail[6])
    }

    /// The source port.
    #[inline]
    pub fn sport(&self) -> u16 {
        u16::from_be_bytes([self.0.tail[0], self.0.tail[1]])
    }

    /// The destination port.
    #[inline]
    pub fn dport(&self) -> u16 {
        u16::from_be_bytes([self.0.tail[2], self.0.tail[3]])
    }

    /// The IP protocol number.
    #[inline]
    pub fn proto(&self) -> u8 {
        self.0.tail[4]
    }

    /// Whether packets of IP protocol `proto` begin with two ports: TCP, UDP, DCCP, SCTP, UDP-Lite.
    #[inline]
    pub(crate) fn has_ports(proto: u8) -> bool {
        matches!(proto, 6 | 17 | 33 | 132 | 136)
    }

    /// The same conversation in the other direction.
    pub fn reversed(&self) -> Self {
        let [s0, s1, d0, d1, proto, src_v6, dst_v6, _] = self.0.tail;
        let tail = Fields::tail([d0, d1, s0, s1], proto, [dst_v6, src_v6]);
        Self(Fields { src: self.0.dst, dst: self.0.src, tail })
    }

    #[inline(always)]
    pub(crate) fn as_bytes(&self) -> &[u8; 40] {
        bytemuck::cast_ref(&self.0)
    }

    pub(crate) fn from_bytes(bytes: [u8; 40]) -> Self {
        Self(bytemuck::cast(bytes))
    }
}

impl Ord for FlowKey {
    fn cmp(&self, other: &Self) -> Ordering {
        self.as_bytes().cmp(other.as_bytes())
    }
}

impl PartialOrd for FlowKey {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for FlowKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&Grouping::default().describe(self))
    }
}

impl fmt::Debug for FlowKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
