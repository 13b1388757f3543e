//! Counting by host, subnet, port or conversation.
//!
//! Keys are grouped before they are counted, so a group's bounds are as sure as a flow's.

use std::fmt;
use std::net::IpAddr;

use super::error::GroupingError;
use super::field::{Dimension, Field};
use super::key::{FlowKey, VLAN_BITS, address_words, tail};
use super::names::{port_name, protocol_name, server_port};
use super::prefix::Prefix;

/// What counts as one flow. The default is the five-tuple of the outermost IP header.
///
/// ```
/// use flowmon::flow::{Field, FlowKey, Grouping};
///
/// let subnets = Grouping::by(&[Field::Src])?.with_prefix("24".parse()?)?;
/// let key = FlowKey::new(6, "10.1.2.3:443".parse()?, "10.0.0.2:51000".parse()?);
/// assert_eq!(subnets.describe(&subnets.apply(key)), "10.1.2.0/24 > *");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grouping {
    kept: [bool; 5],
    vlan: bool,
    prefix: Option<Prefix>,
    bidirectional: bool,
    inner: bool,
    masks: Masks,
}

/// The bits of a key that survive: of an IPv4 and an IPv6 address, and of the tail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Masks {
    src: [[u64; 2]; 2],
    dst: [[u64; 2]; 2],
    tail: u64,
}

impl Masks {
    /// `kept` gives the prefix of each field that survives. Only an address's is looked at.
    pub fn new(kept: impl Fn(Dimension) -> Option<Prefix>) -> Self {
        let address = |dimension| match kept(dimension) {
            Some(prefix) => [prefix.v4_mask().into(), prefix.v6_mask().into()].map(address_words),
            None => [[0; 2]; 2],
        };
        let ones = |field: Field| if kept(field.into()).is_some() { u8::MAX } else { 0 };
        let [src, dst, sport, dport, proto] = Field::ALL.map(ones);
        let vlan = if kept(Dimension::Vlan).is_some() { VLAN_BITS } else { 0 };
        Self {
            src: address(Dimension::Src),
            dst: address(Dimension::Dst),
            tail: tail([sport, sport, dport, dport], proto, [src & 1, dst & 1]) | vlan,
        }
    }

    fn of_key(kept: [bool; 5], vlan: bool, prefix: Prefix) -> Self {
        Self::new(|dimension| dimension.field().map_or(vlan, |field| kept[field as usize]).then_some(prefix))
    }

    #[inline]
    pub fn apply(&self, key: &FlowKey) -> FlowKey {
        let [s0, s1, d0, d1, tail] = *key.words();
        let [src_v6, dst_v6] = key.families().map(usize::from);
        let (src, dst) = (self.src[src_v6], self.dst[dst_v6]);
        FlowKey::from_words([s0 & src[0], s1 & src[1], d0 & dst[0], d1 & dst[1], tail & self.tail])
    }
}

impl Default for Grouping {
    fn default() -> Self {
        let kept = [true; 5];
        Self {
            kept,
            vlan: false,
            prefix: None,
            bidirectional: false,
            inner: false,
            masks: Masks::of_key(kept, false, Prefix::WHOLE),
        }
    }
}

impl Grouping {
    /// Keeps only `fields`.
    pub fn by(fields: &[Field]) -> Result<Self, GroupingError> {
        Self::of(fields, false)
    }

    /// Keeps only `fields`, and the VLAN id if wanted.
    pub(crate) fn of(fields: &[Field], vlan: bool) -> Result<Self, GroupingError> {
        if fields.is_empty() && !vlan {
            return Err(GroupingError::Empty);
        }
        let kept = Field::ALL.map(|field| fields.contains(&field));
        Ok(Self { kept, vlan, masks: Masks::of_key(kept, vlan, Prefix::WHOLE), ..Self::default() })
    }

    /// Counts networks in place of addresses.
    pub fn with_prefix(self, prefix: Prefix) -> Result<Self, GroupingError> {
        Ok(Self {
            prefix: Some(prefix),
            masks: Masks::of_key(self.kept, self.vlan, prefix.checked()?),
            ..self
        })
    }

    /// Counts both directions as one flow, whose source is the smaller address and port.
    pub fn bidirectional(self) -> Result<Self, GroupingError> {
        let [src, dst, sport, dport, _] = self.kept;
        if src != dst || sport != dport {
            return Err(GroupingError::OneEnd);
        }
        Ok(Self { bidirectional: true, ..self })
    }

    /// Counts the packets inside tunnels in place of the tunnels.
    pub fn inner(self) -> Self {
        Self { inner: true, ..self }
    }

    /// Whether `field` tells flows apart.
    pub fn keeps(&self, field: Field) -> bool {
        self.kept[field as usize]
    }

    /// The fields that tell flows apart.
    pub fn fields(&self) -> impl Iterator<Item = Field> {
        Field::ALL.into_iter().filter(|&field| self.keeps(field))
    }

    pub(crate) fn keeps_vlan(&self) -> bool {
        self.vlan
    }

    /// All that tells flows apart, in the order of a report's columns.
    pub(crate) fn dimensions(&self) -> impl Iterator<Item = Dimension> {
        self.fields().map(Dimension::from).chain(self.vlan.then_some(Dimension::Vlan))
    }

    /// The lengths to which addresses are masked.
    pub fn prefix(&self) -> Option<Prefix> {
        self.prefix
    }

    /// Whether both directions are one flow.
    pub fn is_bidirectional(&self) -> bool {
        self.bidirectional
    }

    /// Whether tunnels are unwrapped.
    pub fn is_inner(&self) -> bool {
        self.inner
    }

    /// Whether [`apply`](Self::apply) can change a key.
    pub(crate) fn changes_keys(&self) -> bool {
        self.kept != [true; 5] || self.prefix.is_some() || self.bidirectional
    }

    /// The key under which a packet with `key` is counted.
    #[inline]
    pub fn apply(&self, key: FlowKey) -> FlowKey {
        let key = self.masks.apply(&key);
        if self.bidirectional { key.min(key.reversed()) } else { key }
    }

    /// Whether `key` stands for fragments after a packet's first, which have no ports.
    pub(crate) fn is_fragments(&self, key: &FlowKey) -> bool {
        let shows_ports = self.keeps(Field::Sport) || self.keeps(Field::Dport);
        shows_ports
            && self.keeps(Field::Proto)
            && FlowKey::has_ports(key.proto())
            && [key.sport(), key.dport()] == [0, 0]
    }

    /// The service that a flow most likely belongs to, if its server's port has a name.
    pub(crate) fn service_name(&self, key: &FlowKey) -> Option<&'static str> {
        if self.is_fragments(key) {
            return Some("fragments");
        }
        port_name(key.proto(), server_port(key))
    }

    /// The source and destination of `key`, as far as they are kept.
    pub(crate) fn ends(&self, key: &FlowKey) -> [End; 2] {
        let portless = self.keeps(Field::Proto) && !FlowKey::has_ports(key.proto());
        let end = |address_field, address, port_field, port| End {
            address: self.keeps(address_field).then_some(address),
            length: self.prefix.map(|prefix| prefix.length_for(address)),
            port: (self.keeps(port_field) && !(portless && port == 0)).then_some(port),
        };
        [
            end(Field::Src, key.src(), Field::Sport, key.sport()),
            end(Field::Dst, key.dst(), Field::Dport, key.dport()),
        ]
    }

    /// The same for people, who would take the port 0 of fragments for a real one.
    pub(crate) fn shown_ends(&self, key: &FlowKey) -> [End; 2] {
        self.ends(key).map(|end| End { port: end.port.filter(|_| !self.is_fragments(key)), ..end })
    }

    /// The text form of a grouped key, which `--query` reads back. `*` marks what is not kept.
    pub fn describe(&self, key: &FlowKey) -> String {
        let [src, dst] = self.ends(key);
        let ends = format!("{src} {} {dst}", if self.bidirectional { "<>" } else { ">" });
        let vlan = if self.vlan { format!("vlan {} ", key.vlan()) } else { String::new() };
        let proto = if self.keeps(Field::Proto) {
            protocol_name(key.proto()).into_owned() + " "
        } else {
            String::new()
        };
        vlan + &proto + &ends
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

/// The flags that select this grouping.
impl fmt::Display for Grouping {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "--by {}", self.dimensions().map(Dimension::name).collect::<Vec<_>>().join(","))?;
        if let Some(Prefix { v4, v6 }) = self.prefix {
            write!(f, " --prefix {v4},{v6}")?;
        }
        f.write_str(if self.bidirectional { " --bidirectional" } else { "" })?;
        f.write_str(if self.inner { " --inner" } else { "" })
    }
}

/// One end of a grouped flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct End {
    pub address: Option<IpAddr>,
    /// The prefix length, if the address stands for a network.
    pub length: Option<u8>,
    pub port: Option<u16>,
}

impl End {
    /// The address, if it is a single host's and so may have a name.
    pub fn host(&self) -> Option<IpAddr> {
        self.address.filter(|_| self.length.is_none())
    }

    /// The address or network, without the port.
    pub fn network(&self) -> String {
        match (self.address, self.length) {
            (None, _) => "*".into(),
            (Some(address), None) => address.to_string(),
            (Some(address), Some(length)) => format!("{address}/{length}"),
        }
    }

    /// This end with `host` in place of its address.
    pub fn with_host(&self, host: &str) -> String {
        match self.port {
            None => host.into(),
            Some(port) if host.contains(':') => format!("[{host}]:{port}"),
            Some(port) => format!("{host}:{port}"),
        }
    }
}

impl fmt::Display for End {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.with_host(&self.network()))
    }
}

#[cfg(test)]
mod tests {
    use super::Field::*;
    use super::*;

    fn grouped(grouping: Grouping, src: &str, dst: &str) -> String {
        grouping.describe(&grouping.apply(FlowKey::new(6, src.parse().unwrap(), dst.parse().unwrap())))
    }

    #[test]
    fn ports_are_one_group_in_both_families() {
        let ports = Grouping::by(&[Dport]).unwrap();
        let key =
            |src: &str, dst: &str| ports.apply(FlowKey::new(6, src.parse().unwrap(), dst.parse().unwrap()));
        assert_eq!(key("10.0.0.1:1", "10.0.0.2:443"), key("[::1]:2", "[::2]:443"));
        assert_eq!(grouped(ports, "[::1]:2", "[::2]:443"), "* > *:443");
    }

    #[test]
    fn prefixes_mask_each_family() {
        let networks = |prefix: &str| Grouping::default().with_prefix(prefix.parse().unwrap()).unwrap();
        assert_eq!(
            grouped(networks("20"), "10.1.255.3:1", "9.9.9.9:2"),
            "tcp 10.1.240.0/20:1 > 9.9.0.0/20:2"
        );
        assert_eq!(
            grouped(networks("0,33"), "[2001:db8:ffff::1]:1", "[::1]:2"),
            "tcp [2001:db8:8000::/33]:1 > [::/33]:2"
        );
        assert_eq!(grouped(networks("/0"), "10.1.2.3:1", "9.9.9.9:2"), "tcp 0.0.0.0/0:1 > 0.0.0.0/0:2");
        assert_eq!("33".parse::<Prefix>(), Err(GroupingError::Prefix));
    }

    #[test]
    fn a_conversation_starts_at_its_smaller_end() {
        let both = Grouping::default().bidirectional().unwrap();
        assert_eq!(grouped(both, "10.0.1.0:1", "10.0.0.2:9"), "tcp 10.0.0.2:9 <> 10.0.1.0:1");
        assert_eq!(grouped(both, "10.0.0.1:256", "10.0.0.1:2"), "tcp 10.0.0.1:2 <> 10.0.0.1:256");
        assert_eq!(Grouping::by(&[Src, Dst, Dport]).unwrap().bidirectional(), Err(GroupingError::OneEnd));
    }
}
