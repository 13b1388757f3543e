//! Flows as people type them: `tcp 10.0.0.1:443 > [2001:db8::1]:80`.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use super::field::{Dimension, Field};
use super::grouping::Grouping;
use super::key::FlowKey;
use super::names::{protocol_number, service_port};

/// Why text names no flow.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum QueryError {
    #[error("{0:?} is not an IP address")]
    Address(String),
    #[error("{0:?} is not a port from 0 to 65535")]
    Port(String),
    #[error("{text:?} may be port {decimal} or port {grouped}: write it with digits alone")]
    AmbiguousPort { text: String, decimal: u16, grouped: u16 },
    #[error("{0:?} may have been rounded by a spreadsheet: save the column as whole numbers")]
    RoundedPort(String),
    #[error("{0:?} is not a protocol: give a name such as tcp, or a number from 0 to 255")]
    Protocol(String),
    #[error("{0:?} is a network of another size than those counted: see --prefix")]
    Network(String),
    #[error("{0:?} is not a VLAN id from 0 to 4095. Flows are counted by it, so begin as in 'vlan 10'")]
    Vlan(String),
    #[error("{} is missing, and flows are counted by it", .0.name())]
    Missing(Field),
    #[error("write a flow as 'tcp 10.0.0.1:443 > 10.0.0.2:51000', with IPv6 addresses in brackets")]
    Shape,
}

/// The fields that a key can have, in the order of their cells.
pub(super) const KEY_FIELDS: [Dimension; 6] =
    [Dimension::Src, Dimension::Dst, Dimension::Sport, Dimension::Dport, Dimension::Proto, Dimension::Vlan];

/// The text of each of the [`KEY_FIELDS`]. Empty text or `*` is no value.
pub(super) type Cells<'a> = [&'a str; KEY_FIELDS.len()];

/// The grouped key that `cells` name. Fields that are not counted by may be absent.
pub(super) fn key_from(cells: Cells<'_>, grouping: &Grouping) -> Result<FlowKey, QueryError> {
    let vlan = match cells[Dimension::Vlan as usize] {
        text if grouping.keeps_vlan() => {
            port(text).ok().filter(|&vlan| vlan < 4096).ok_or_else(|| QueryError::Vlan(text.into()))?
        }
        _ => 0,
    };
    let cell = |field: Field| {
        Some(cells[field as usize]).filter(|&text| grouping.keeps(field) && !matches!(text, "" | "*"))
    };
    let absent = |field| if grouping.keeps(field) { Err(QueryError::Missing(field)) } else { Ok(()) };

    let proto = match cell(Field::Proto) {
        Some(text) => protocol(text).ok_or_else(|| QueryError::Protocol(text.into()))?,
        None => absent(Field::Proto).map(|()| 0)?,
    };
    let end = |address_field, port_field| {
        let ip = match cell(address_field) {
            Some(text) => address(text, grouping)?,
            None => absent(address_field).map(|()| Ipv4Addr::UNSPECIFIED.into())?,
        };
        let port = match cell(port_field) {
            Some(text) => port(text)?,
            None if grouping.keeps(Field::Proto) && !FlowKey::has_ports(proto) => 0,
            None => absent(port_field).map(|()| 0)?,
        };
        Ok(SocketAddr::new(ip, port))
    };
    Ok(grouping.apply(
        FlowKey::new(proto, end(Field::Src, Field::Sport)?, end(Field::Dst, Field::Dport)?).with_vlan(vlan),
    ))
}

/// A whole number as spreadsheets write it: `443`, `443.0`, `443,00` or `4.43E+02`.
struct Number {
    value: u32,
    /// Whether its last digits were left to the exponent, and so may have been anything.
    may_be_rounded: bool,
}

impl Number {
    fn parse(text: &str) -> Option<Self> {
        let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let (whole, decimals) = mantissa.split_once(['.', ',']).unwrap_or((mantissa, ""));
        let exponent = usize::from(exponent.parse::<u8>().ok()?);
        let (shifted, fraction) = decimals.split_at_checked(exponent.min(decimals.len()))?;
        if whole.is_empty() || fraction.bytes().any(|digit| digit != b'0') {
            return None;
        }
        let value = format!("{whole}{shifted:0<exponent$}").parse().ok()?;
        Some(Self { value, may_be_rounded: decimals.len() < exponent })
    }
}

fn protocol(text: &str) -> Option<u8> {
    Number::parse(text).map_or_else(|| protocol_number(text), |number| number.value.try_into().ok())
}

fn port(text: &str) -> Result<u16, QueryError> {
    let number = Number::parse(text);
    let decimal = number.as_ref().and_then(|number| u16::try_from(number.value).ok());
    match (decimal, port_with_thousands(text)) {
        (Some(decimal), Some(grouped)) if decimal != grouped => {
            Err(QueryError::AmbiguousPort { text: text.into(), decimal, grouped })
        }
        (Some(_), _) if number.is_some_and(|number| number.may_be_rounded) => {
            Err(QueryError::RoundedPort(text.into()))
        }
        (Some(port), _) | (_, Some(port)) => Ok(port),
        (None, None) => service_port(text).ok_or_else(|| QueryError::Port(text.into())),
    }
}

/// `51,234` or `51 234,00`. Ports are whole, so three digits after a separator mark thousands.
fn port_with_thousands(text: &str) -> Option<u16> {
    let (thousands, rest) = text.split_once([',', '.', ' ', '\'', '’', '\u{a0}', '\u{202f}'])?;
    let (units, decimals) = rest.split_once(['.', ',']).unwrap_or((rest, ""));
    let is_grouped = !thousands.is_empty() && !thousands.starts_with('0') && units.len() == 3;
    if !is_grouped || decimals.bytes().any(|digit| digit != b'0') {
        return None;
    }
    [thousands, units].concat().parse().ok()
}

/// An address in any spelling, perhaps with brackets, a zone, or the prefix length that reports show.
fn address(text: &str, grouping: &Grouping) -> Result<IpAddr, QueryError> {
    let bare = text.replace(['[', ']'], "");
    let (host, length) = bare.split_once('/').map_or((&*bare, None), |(host, length)| (host, Some(length)));
    let host = host.split_once('%').map_or(host, |(host, _zone)| host);
    let address: IpAddr = host.parse().map_err(|_| QueryError::Address(text.into()))?;
    let whole = if address.is_ipv4() { 32 } else { 128 };
    let counted = grouping.prefix().map_or(whole, |prefix| prefix.length_for(address));
    match length.map(str::parse::<u8>) {
        None => Ok(address),
        Some(Ok(length)) if length == counted || length == whole => Ok(address),
        Some(_) => Err(QueryError::Network(text.into())),
    }
}

/// Splits `address:port`, `[address]:port`, tcpdump's `address.port`, or an address alone.
fn split_end(text: &str) -> (&str, &str) {
    let is_address =
        |text: &str| text.split(['/', '%']).next().is_some_and(|host| host.parse::<IpAddr>().is_ok());
    let split = match text.matches(':').count() {
        _ if text.contains(']') => text.rsplit_once("]:"),
        1 => text.split_once(':'),
        _ => text.rsplit_once('.').filter(|&(address, _)| is_address(address) && !is_address(text)),
    };
    split.unwrap_or((text, ""))
}

/// Reads a flow, and gives the key under which `grouping` counts it.
///
/// Where only one end is counted, that end alone will do: `10.0.0.1` under `--by src`.
pub(crate) fn parse_query(text: &str, grouping: &Grouping) -> Result<FlowKey, QueryError> {
    let arrows = ["<->", "<>", "->", "=>", "→", "↔"]
        .iter()
        .fold(text.to_owned(), |text, arrow| text.replace(arrow, ">"));
    let spaced = arrows.replace('>', " > ");
    let mut words: Vec<&str> = spaced.split_whitespace().collect();

    let vlan = match words[..] {
        [name, vlan, ..] if name.eq_ignore_ascii_case(Dimension::Vlan.name()) => {
            words.drain(..2);
            vlan
        }
        [_] if grouping.fields().next().is_none() => words.remove(0),
        _ => "",
    };
    let keeps_end = |address, port| grouping.keeps(address) || grouping.keeps(port);
    let (keeps_src, keeps_dst) = (keeps_end(Field::Src, Field::Sport), keeps_end(Field::Dst, Field::Dport));
    let is_proto = |word: &str| !word.contains([':', '.', '*', '>']);
    let proto = match words[..] {
        [only] if !keeps_src && !keeps_dst && is_proto(only) => words.remove(0),
        [first, second, ..] if is_proto(first) && second != ">" => words.remove(0),
        [_, ">", _, last] if is_proto(last) => words.remove(3),
        _ => "",
    };
    let (src, dst) = match words[..] {
        [src, ">", dst] | [src, dst] if src != ">" && dst != ">" => (src, dst),
        [src] | [src, ">"] if !keeps_dst => (src, ""),
        [dst] | [">", dst] if !keeps_src => ("", dst),
        [] if !keeps_src && !keeps_dst => ("", ""),
        _ => return Err(QueryError::Shape),
    };
    let split = |text, address_field| match split_end(text) {
        (lone, "") if !grouping.keeps(address_field) && !matches!(port(lone), Err(QueryError::Port(_))) => {
            ("", lone)
        }
        both => both,
    };
    let ((src, sport), (dst, dport)) = (split(src, Field::Src), split(dst, Field::Dst));
    key_from([src, dst, sport, dport, proto, vlan], grouping)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str, grouping: Grouping) -> Result<String, QueryError> {
        parse_query(text, &grouping).map(|key| grouping.describe(&key))
    }

    #[test]
    fn spellings_of_one_flow_agree() {
        for text in [
            "tcp [2001:db8::1]:443 > [fe80::2]:80",
            "  TCP [2001:0DB8:0:0:0:0:0:1]:443->[fe80::2%eth0]:80 ",
            "6 2001:db8::1.443 > fe80::2.http",
            "[2001:db8::1]:https → [fe80::2]:80 Tcp",
        ] {
            assert_eq!(
                read(text, Grouping::default()).unwrap(),
                "tcp [2001:db8::1]:443 > [fe80::2]:80",
                "{text}"
            );
        }
        for text in ["icmp 10.0.0.1 > 10.0.0.2", "1 10.0.0.1:0 10.0.0.2.0"] {
            assert_eq!(read(text, Grouping::default()).unwrap(), "icmp 10.0.0.1 > 10.0.0.2");
        }
        assert_eq!(
            read("icmpv6 ::1 > ::ffff:1.2.3.4", Grouping::default()).unwrap(),
            "icmp6 ::1 > ::ffff:1.2.3.4"
        );
    }

    #[test]
    fn a_group_needs_only_its_own_fields() {
        let by = |fields| Grouping::by(fields).unwrap();
        let networks = by(&[Field::Dst]).with_prefix("24".parse().unwrap()).unwrap();
        for (text, grouping, expected) in [
            ("10.0.0.1", by(&[Field::Src]), "10.0.0.1 > *"),
            ("tcp 10.0.0.1:1 > 10.0.0.2:2", by(&[Field::Src]), "10.0.0.1 > *"),
            ("443", by(&[Field::Dport]), "* > *:443"),
            ("udp 53", by(&[Field::Dport, Field::Proto]), "udp * > *:53"),
            ("17", by(&[Field::Proto]), "udp * > *"),
            ("10", Grouping::of(&[], true).unwrap(), "vlan 10 * > *"),
            ("VLAN 7 10.0.0.1", Grouping::of(&[Field::Src], true).unwrap(), "vlan 7 10.0.0.1 > *"),
            ("10.1.2.3", networks, "* > 10.1.2.0/24"),
        ] {
            assert_eq!(read(text, grouping).unwrap(), expected);
            assert_eq!(read(expected, grouping).unwrap(), expected);
        }
    }

    #[test]
    fn numbers_from_spreadsheets_are_read_or_named() {
        for text in ["443", "443.0", "443,00", "443.000", "443.000000", "4.43E+02", "4,43e2", "4.430000e+02"]
        {
            assert_eq!(port(text), Ok(443), "{text}");
        }
        for text in ["51,234", "51.234", "51 234,00", "51,234.00", "5.1234E+04"] {
            assert_eq!(port(text), Ok(51234), "{text}");
        }
        assert_eq!([port("53 000"), port("53,000.0"), port("0.000")], [Ok(53000), Ok(53000), Ok(0)]);
        for text in ["53.000", "53,000"] {
            let ambiguous = QueryError::AmbiguousPort { text: text.into(), decimal: 53, grouped: 53000 };
            assert_eq!(port(text), Err(ambiguous));
        }
        assert_eq!(port("5.12E+04"), Err(QueryError::RoundedPort("5.12E+04".into())));
        for text in ["4.435E+02", "443.5", "1E+99", "4.43E-02", "E2", "-1", "0.443", "4.é3E1"] {
            assert_eq!(port(text), Err(QueryError::Port(text.into())));
        }
        assert_eq!(
            ["1.70E+01", "17.000", "udp", "2.56E+02"].map(protocol),
            [Some(17), Some(17), Some(17), None]
        );
    }

    #[test]
    fn mistakes_are_named() {
        for (text, error) in [
            ("tcp 10.0.0.1:443", QueryError::Shape),
            ("", QueryError::Shape),
            ("10.0.0.1:1 > 10.0.0.2:2", QueryError::Missing(Field::Proto)),
            ("tcp 10.0.0.1 > 10.0.0.2:2", QueryError::Missing(Field::Sport)),
            ("tpc 10.0.0.1:1 > 10.0.0.2:2", QueryError::Protocol("tpc".into())),
            ("tcp 10.0.0.1:70000 > 10.0.0.2:2", QueryError::Port("70000".into())),
            ("tcp example.org:1 > 10.0.0.2:2", QueryError::Address("example.org".into())),
            ("tcp 10.0.0.0/8:1 > 10.0.0.2:2", QueryError::Network("10.0.0.0/8".into())),
        ] {
            assert_eq!(read(text, Grouping::default()), Err(error), "{text}");
        }
    }
}
