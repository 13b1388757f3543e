//! The fields that flows can be grouped by. Each one's name, title and value are defined here alone.

use std::str::FromStr;

use super::error::GroupingError;
use super::key::FlowKey;
use super::label::Label;
use super::names::server_port;
use super::prefix::Prefix;
use super::value::Value;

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
        Dimension::from(self).name()
    }
}

impl FromStr for Field {
    type Err = GroupingError;

    fn from_str(text: &str) -> Result<Self, GroupingError> {
        Dimension::named(text).and_then(Dimension::field).ok_or_else(|| GroupingError::Field(text.into()))
    }
}

/// Any field of a row: a part of the key, a function of the key, or a label. [`Field`] is public
/// and cannot grow, so new fields go here.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Dimension {
    Src,
    Dst,
    Sport,
    Dport,
    Proto,
    Vlan,
    /// Either address.
    Host,
    /// The protocol and the server's port.
    Service,
    // This and all after it are labels.
    Direction,
    Process,
    Pid,
    Unit,
    Name,
    Asn,
    /// The name of the network with that number.
    Network,
    Country,
}

impl From<Field> for Dimension {
    fn from(field: Field) -> Self {
        match field {
            Field::Src => Self::Src,
            Field::Dst => Self::Dst,
            Field::Sport => Self::Sport,
            Field::Dport => Self::Dport,
            Field::Proto => Self::Proto,
        }
    }
}

impl Dimension {
    #[rustfmt::skip]
    pub const ALL: [Self; 16] = [
        Self::Src, Self::Dst, Self::Sport, Self::Dport, Self::Proto, Self::Vlan, Self::Host, Self::Service,
        Self::Direction, Self::Process, Self::Pid, Self::Unit, Self::Name, Self::Asn, Self::Network,
        Self::Country,
    ];

    /// Its name in flags and for programs, and its title for people.
    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Src => ("src", "Source"),
            Self::Dst => ("dst", "Destination"),
            Self::Sport => ("sport", "From port"),
            Self::Dport => ("dport", "To port"),
            Self::Proto => ("proto", "Proto"),
            Self::Vlan => ("vlan", "VLAN"),
            Self::Host => ("host", "Host"),
            Self::Service => ("service", "Service"),
            Self::Direction => ("direction", "Direction"),
            Self::Process => ("process", "Process"),
            Self::Pid => ("pid", "PID"),
            Self::Unit => ("unit", "Unit"),
            Self::Name => ("name", "Name"),
            Self::Asn => ("asn", "AS"),
            Self::Network => ("network", "Network"),
            Self::Country => ("country", "Country"),
        }
    }

    pub fn name(self) -> &'static str {
        self.words().0
    }

    pub fn title(self) -> &'static str {
        self.words().1
    }

    /// Whether a table's column with this `heading` has it, by flowmon's name or by another tool's.
    pub fn is_heading(self, heading: &str) -> bool {
        let others: &[&str] = match self {
            Self::Src => &["source", "sourceaddress", "sourceip", "srcaddr", "srcip"],
            Self::Dst => &["destination", "destinationaddress", "destinationip", "dstaddr", "dstip"],
            Self::Sport => &["sourceport", "srcport"],
            Self::Dport => &["destinationport", "dstport"],
            Self::Proto => &["protocol"],
            Self::Vlan => &["vlanid"],
            _ => &[],
        };
        let heading = heading.replace([' ', '_', '-'], "").to_lowercase();
        heading == self.name() || others.contains(&&*heading)
    }

    /// The one with this name, in any case.
    pub fn named(text: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|dimension| dimension.name().eq_ignore_ascii_case(text.trim()))
    }

    pub fn field(self) -> Option<Field> {
        Field::ALL.into_iter().find(|&field| Self::from(field) == self)
    }

    pub fn is_address(self) -> bool {
        matches!(self, Self::Src | Self::Dst | Self::Host)
    }

    /// Whether it is known from outside the key.
    pub fn is_label(self) -> bool {
        self >= Self::Direction
    }

    /// Whether it tells of the process that owns a flow.
    pub fn is_owner(self) -> bool {
        matches!(self, Self::Process | Self::Pid | Self::Unit)
    }

    /// Its value for a flow. A flow has two hosts: this gives its source.
    pub fn value(self, key: &FlowKey, prefix: Option<Prefix>, label: &Label) -> Value {
        let address = |address| match prefix {
            Some(prefix) => Value::Network(prefix.mask(address), prefix.length_for(address)),
            None => Value::Address(address),
        };
        let text = |text: &Option<_>| text.clone().map_or(Value::Unknown, Value::Text);
        let number = |number: Option<u32>| number.map_or(Value::Unknown, Value::Number);
        match self {
            Self::Src | Self::Host => address(key.src()),
            Self::Dst => address(key.dst()),
            Self::Sport => Value::Number(key.sport().into()),
            Self::Dport => Value::Number(key.dport().into()),
            Self::Proto => Value::Protocol(key.proto()),
            Self::Vlan => Value::Number(key.vlan().into()),
            Self::Service => Value::Service(key.proto(), server_port(key)),
            Self::Direction => text(&label.direction.map(|direction| direction.name().into())),
            Self::Process => text(&label.process),
            Self::Pid => number(label.pid),
            Self::Unit => text(&label.unit),
            Self::Name => text(&label.name),
            Self::Asn => number(label.asn),
            Self::Network => text(&label.network),
            Self::Country => text(&label.country),
        }
    }
}

impl Label {
    /// Only the parts that are `wanted`.
    pub(crate) fn only(self, wanted: impl Fn(Dimension) -> bool) -> Self {
        Self {
            direction: self.direction.filter(|_| wanted(Dimension::Direction)),
            process: self.process.filter(|_| wanted(Dimension::Process)),
            pid: self.pid.filter(|_| wanted(Dimension::Pid)),
            unit: self.unit.filter(|_| wanted(Dimension::Unit)),
            name: self.name.filter(|_| wanted(Dimension::Name)),
            asn: self.asn.filter(|_| wanted(Dimension::Asn)),
            network: self.network.filter(|_| wanted(Dimension::Network)),
            country: self.country.filter(|_| wanted(Dimension::Country)),
        }
    }
}
