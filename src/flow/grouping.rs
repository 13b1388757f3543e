//! Counting by host, subnet, port or conversation.
//!
//! Keys are grouped before they are counted, so a group's bounds are as sure as a flow's.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use super::key::{FlowKey, address_words, tail};
use super::names::protocol_name;

/// One part of the five-tuple.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    /// The source address.
    Src,
    /// The destination address.
    Dst,
    /// The source port.
    Sport,
    /// The destination port.
    Dport,
    /// The IP protocol.
    Proto,
}

impl Field {
    /// Every field, in the order of a report's columns.
    pub const ALL: [Self; 5] = [Self::Src, Self::Dst, Self::Sport, Self::Dport, Self::Proto];

    /// The field's name in flags and reports.
    pub fn name(self) -> &'static str {
        ["src", "dst", "sport", "dport", "proto"][self as usize]
    }
}

impl FromStr for Field {
    type Err = GroupingError;

    fn from_str(text: &str) -> Result<Self, GroupingError> {
        let named = |field: &Self| field.name().eq_ignore_ascii_case(text.trim());
        Self::ALL.into_iter().find(named).ok_or_else(|| GroupingError::Field(text.into()))
    }
}

/// How many leading bits of an address tell networks apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Prefix {
    /// For IPv4, up to 32.
    pub v4: u8,
    /// For IPv6, up to 128.
    pub v6: u8,
}

impl Prefix {
    const WHOLE: Self = Self { v4: 32, v6: 128 };

    fn checked(self) -> Result<Self, GroupingError> {
        if self.v4 <= 32 && self.v6 <= 128 { Ok(self) } else { Err(GroupingError::Prefix) }
    }

    pub(crate) fn length_for(self, address: IpAddr) -> u8 {
        if address.is_ipv4() { self.v4 } else { self.v6 }
    }
}

/// Parses `V4[,V6]`, where V6 defaults to 64.
impl FromStr for Prefix {
    type Err = GroupingError;

    fn from_str(text: &str) -> Result<Self, GroupingError> {
        let length = |text: &str| text.trim().trim_start_matches('/').parse().or(Err(GroupingError::Prefix));
        let (v4, v6) = text.split_once(',').unwrap_or((text, "64"));
        Self { v4: length(v4)?, v6: length(v6)? }.checked()
    }
}

/// Why keys cannot be grouped as asked.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum GroupingError {
    /// A name that is no field's.
    #[error("{0:?} is not a field: choose from src, dst, sport, dport and proto")]
    Field(String),
    /// A prefix length that is out of range or no number.
    #[error("a prefix is V4[,V6], with V4 from 0 to 32 and V6 from 0 to 128, such as 24,48")]
    Prefix,
    /// No field at all.
    #[error("count by at least one of src, dst, sport, dport and proto")]
    Empty,
    /// Directions cannot be joined once one end is gone.
    #[error(
        "--bidirectional needs both ends of a flow: with --by, give src and dst together, and sport and dport together"
    )]
    OneEnd,
}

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
    prefix: Option<Prefix>,
    bidirectional: bool,
    inner: bool,
    masks: Masks,
}

/// The bits of a key that survive: of an IPv4 and an IPv6 address, and of the tail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Masks {
    src: [[u64; 2]; 2],
    dst: [[u64; 2]; 2],
    tail: u64,
}

impl Masks {
    fn new(kept: [bool; 5], prefix: Prefix) -> Self {
        let v4 = u32::MAX.unbounded_shl(32 - u32::from(prefix.v4)).to_be_bytes().into();
        let v6 = u128::MAX.unbounded_shl(128 - u32::from(prefix.v6)).to_be_bytes().into();
        let address = |kept: bool| if kept { [v4, v6].map(address_words) } else { [[0; 2]; 2] };
        let [src, dst, sport, dport, proto] = kept.map(|kept| if kept { u8::MAX } else { 0 });
        Self {
            src: address(kept[0]),
            dst: address(kept[1]),
            tail: tail([sport, sport, dport, dport], proto, [src, dst]),
        }
    }
}

impl Default for Grouping {
    fn default() -> Self {
        let kept = [true; 5];
        Self {
            kept,
            prefix: None,
            bidirectional: false,
            inner: false,
            masks: Masks::new(kept, Prefix::WHOLE),
        }
    }
}

impl Grouping {
    /// Keeps only `fields`.
    pub fn by(fields: &[Field]) -> Result<Self, GroupingError> {
        if fields.is_empty() {
            return Err(GroupingError::Empty);
        }
        let kept = Field::ALL.map(|field| fields.contains(&field));
        Ok(Self { kept, masks: Masks::new(kept, Prefix::WHOLE), ..Self::default() })
    }

    /// Counts networks in place of addresses.
    pub fn with_prefix(self, prefix: Prefix) -> Result<Self, GroupingError> {
        Ok(Self { prefix: Some(prefix), masks: Masks::new(self.kept, prefix.checked()?), ..self })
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
        let (&[s0, s1, d0, d1, tail], [src_v6, dst_v6]) = (key.words(), key.families().map(usize::from));
        let (src, dst) = (self.masks.src[src_v6], self.masks.dst[dst_v6]);
        let key =
            FlowKey::from_words([s0 & src[0], s1 & src[1], d0 & dst[0], d1 & dst[1], tail & self.masks.tail]);
        if self.bidirectional { key.min(key.reversed()) } else { key }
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

    /// The text form of a grouped key, which `--query` reads back. `*` marks what is not kept.
    pub fn describe(&self, key: &FlowKey) -> String {
        let [src, dst] = self.ends(key);
        let ends = format!("{src} {} {dst}", if self.bidirectional { "<>" } else { ">" });
        if self.keeps(Field::Proto) { format!("{} {ends}", protocol_name(key.proto())) } else { ends }
    }
}

/// The flags that select this grouping.
impl fmt::Display for Grouping {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "--by {}", self.fields().map(Field::name).collect::<Vec<_>>().join(","))?;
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
