//! Flows as people type them: `tcp 10.0.0.1:443 > [2001:db8::1]:80`.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use super::grouping::{Field, Grouping};
use super::key::FlowKey;
use super::names::{protocol_number, service_port};

/// Why text names no flow.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum QueryError {
    #[error("{0:?} is not an IP address")]
    Address(String),
    #[error("{0:?} is not a port from 0 to 65535")]
    Port(String),
    #[error("{0:?} is not a protocol: give a name such as tcp, or a number from 0 to 255")]
    Protocol(String),
    #[error("{0:?} is a network of another size than those counted: see --prefix")]
    Network(String),
    #[error("{} is missing, and flows are counted by it", .0.name())]
    Missing(Field),
    #[error("write a flow as 'tcp 10.0.0.1:443 > 10.0.0.2:51000', with IPv6 addresses in brackets")]
    Shape,
}

/// The text of each field, in the order of [`Field::ALL`]. Empty text or `*` is no value.
pub(super) type Cells<'a> = [&'a str; 5];

/// The grouped key that `cells` name. Fields that are not counted by may be absent.
pub(super) fn key_from(cells: Cells<'_>, grouping: &Grouping) -> Result<FlowKey, QueryError> {
    let cell = |field: Field| {
        Some(cells[field as usize]).filter(|&text| grouping.keeps(field) && !matches!(text, "" | "*"))
    };
    let absent = |field| if grouping.keeps(field) { Err(QueryError::Missing(field)) } else { Ok(()) };

    let proto = match cell(Field::Proto) {
        Some(text) => protocol_number(whole_number(text)).ok_or_else(|| QueryError::Protocol(text.into()))?,
        None => absent(Field::Proto).map(|()| 0)?,
    };
    let end = |address_field, port_field| {
        let ip = match cell(address_field) {
            Some(text) => address(text, grouping)?,
            None => absent(address_field).map(|()| Ipv4Addr::UNSPECIFIED.into())?,
        };
        let port = match cell(port_field) {
            Some(text) => port(text).ok_or_else(|| QueryError::Port(text.into()))?,
            None if grouping.keeps(Field::Proto) && !FlowKey::has_ports(proto) => 0,
            None => absent(port_field).map(|()| 0)?,
        };
        Ok(SocketAddr::new(ip, port))
    };
    Ok(grouping.apply(FlowKey::new(proto, end(Field::Src, Field::Sport)?, end(Field::Dst, Field::Dport)?)))
}

/// Drops the zero decimals that spreadsheets add to whole numbers.
fn whole_number(text: &str) -> &str {
    match text.rsplit_once(['.', ',']) {
        // Three digits would be a group of thousands.
        Some((whole, "0" | "00")) => whole,
        _ => text,
    }
}

fn port(text: &str) -> Option<u16> {
    let text = whole_number(text);
    // Ports are whole numbers, so a separator before three digits can only mark thousands.
    let digits = match text.split_once([',', '.', ' ', '\'', '’', '\u{a0}', '\u{202f}']) {
        Some((thousands, rest)) if rest.len() == 3 && !thousands.is_empty() => [thousands, rest].concat(),
        _ => text.into(),
    };
    digits.parse().ok().or_else(|| service_port(text))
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
        (lone, "") if !grouping.keeps(address_field) && port(lone).is_some() => ("", lone),
        both => both,
    };
    let ((src, sport), (dst, dport)) = (split(src, Field::Src), split(dst, Field::Dst));
    key_from([src, dst, sport, dport, proto], grouping)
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
            ("10.1.2.3", networks, "* > 10.1.2.0/24"),
        ] {
            assert_eq!(read(text, grouping).unwrap(), expected);
            assert_eq!(read(expected, grouping).unwrap(), expected);
        }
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
