//! The five-tuple, packed so that it compares and hashes in a few instructions.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::net::{IpAddr, SocketAddr};

/// One direction of traffic: two addresses, two ports and a protocol.
///
/// Fields that a [`Grouping`](super::Grouping) leaves out are zero.
///
/// ```
/// use flowmon::flow::FlowKey;
///
/// let key = FlowKey::new(6, "10.0.0.1:443".parse()?, "10.0.0.2:51000".parse()?);
/// assert_eq!(key.to_string(), "tcp 10.0.0.1:443 > 10.0.0.2:51000");
/// # Ok::<(), std::net::AddrParseError>(())
/// ```
#[derive(Clone, Copy, Default, Eq)]
pub struct FlowKey(Words);

/// A key's 40 bytes as little-endian words. They are hashed and saved, so their order is fixed:
/// the source, the destination, and the [`tail`]. An IPv4 address is followed by twelve zeros.
pub(crate) type Words = [u64; 5];

/// The last word, and where its parts begin.
const TAIL: usize = 4;
const DPORT_SHIFT: u32 = 16;
const PROTO_SHIFT: u32 = 32;
const SRC_V6_SHIFT: u32 = 40;
const DST_V6_SHIFT: u32 = 48;
/// The top twelve bits of the tail are the VLAN id.
const VLAN_SHIFT: u32 = 52;
pub(super) const VLAN_BITS: u64 = u64::MAX << VLAN_SHIFT;

/// Both ports as on the wire, the protocol, a byte that is 1 if the source is IPv6, and another
/// for the destination.
#[inline(always)]
pub(super) fn tail(ports: [u8; 4], proto: u8, v6: [u8; 2]) -> u64 {
    u64::from(u32::from_le_bytes(ports))
        | u64::from(proto) << PROTO_SHIFT
        | u64::from(u16::from_le_bytes(v6)) << SRC_V6_SHIFT
}

#[inline(always)]
pub(super) fn address_words(address: IpAddr) -> [u64; 2] {
    let bytes = match address {
        IpAddr::V4(address) => u32::from_le_bytes(address.octets()).into(),
        IpAddr::V6(address) => u128::from_le_bytes(address.octets()),
    };
    [bytes as u64, (bytes >> 64) as u64]
}

impl FlowKey {
    /// The flow of IP protocol `proto` from `src` to `dst`. Protocols without ports have port 0.
    pub fn new(proto: u8, src: SocketAddr, dst: SocketAddr) -> Self {
        let ports = (u32::from(src.port()) << 16 | u32::from(dst.port())).to_be_bytes();
        Self::from_wire(src.ip(), dst.ip(), ports, proto)
    }

    /// From the fields of a packet, with the ports as they stand on the wire.
    #[inline(always)]
    pub(crate) fn from_wire(
        src: impl Into<IpAddr>,
        dst: impl Into<IpAddr>,
        ports: [u8; 4],
        proto: u8,
    ) -> Self {
        let (src, dst) = (src.into(), dst.into());
        let ([s0, s1], [d0, d1]) = (address_words(src), address_words(dst));
        Self([s0, s1, d0, d1, tail(ports, proto, [src.is_ipv6().into(), dst.is_ipv6().into()])])
    }

    #[inline(always)]
    pub(crate) fn words(&self) -> &Words {
        &self.0
    }

    #[inline(always)]
    pub(crate) fn from_words(words: Words) -> Self {
        Self(words)
    }

    /// Whether the source and the destination are IPv6 addresses.
    #[inline(always)]
    pub(super) fn families(&self) -> [bool; 2] {
        [SRC_V6_SHIFT, DST_V6_SHIFT].map(|shift| self.0[TAIL] >> shift & 1 == 1)
    }

    fn address(&self, end: usize) -> IpAddr {
        let bytes = u128::from(self.0[2 * end]) | u128::from(self.0[2 * end + 1]) << 64;
        if self.families()[end] { bytes.to_le_bytes().into() } else { (bytes as u32).to_le_bytes().into() }
    }

    /// The source address.
    pub fn src(&self) -> IpAddr {
        self.address(0)
    }

    /// The destination address.
    pub fn dst(&self) -> IpAddr {
        self.address(1)
    }

    /// The source port.
    #[inline]
    pub fn sport(&self) -> u16 {
        (self.0[TAIL] as u16).swap_bytes()
    }

    /// The destination port.
    #[inline]
    pub fn dport(&self) -> u16 {
        ((self.0[TAIL] >> DPORT_SHIFT) as u16).swap_bytes()
    }

    /// The IP protocol number.
    #[inline]
    pub fn proto(&self) -> u8 {
        (self.0[TAIL] >> PROTO_SHIFT) as u8
    }

    /// The outer VLAN id if flows are counted by it, and else 0.
    #[inline]
    pub(crate) fn vlan(&self) -> u16 {
        (self.0[TAIL] >> VLAN_SHIFT) as u16
    }

    /// This key in the VLAN whose id is the low twelve bits of `vlan`.
    #[inline]
    pub(crate) fn with_vlan(mut self, vlan: u16) -> Self {
        self.0[TAIL] = self.0[TAIL] & !VLAN_BITS | u64::from(vlan) << VLAN_SHIFT;
        self
    }

    /// Whether packets of IP protocol `proto` begin with two ports: TCP, UDP, DCCP, SCTP, UDP-Lite.
    #[inline]
    pub(crate) fn has_ports(proto: u8) -> bool {
        matches!(proto, 6 | 17 | 33 | 132 | 136)
    }

    /// The same conversation in the other direction.
    #[inline]
    pub fn reversed(&self) -> Self {
        let [s0, s1, d0, d1, ports] = self.0;
        let ports = (ports as u32).rotate_left(16);
        let [src_v6, dst_v6] = self.families().map(u8::from);
        Self([d0, d1, s0, s1, tail(ports.to_le_bytes(), self.proto(), [dst_v6, src_v6])])
            .with_vlan(self.vlan())
    }
}

impl PartialEq for FlowKey {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        self.0.iter().zip(other.0).fold(0, |differing, (a, b)| differing | (a ^ b)) == 0
    }
}

impl Hash for FlowKey {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.iter().for_each(|&word| state.write_u64(word));
    }
}

/// By source address, then destination address, ports and protocol.
impl Ord for FlowKey {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.map(u64::swap_bytes).cmp(&other.0.map(u64::swap_bytes))
    }
}

impl PartialOrd for FlowKey {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}
