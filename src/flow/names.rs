//! Names for protocol numbers and ports.

use std::borrow::Cow;

use super::key::FlowKey;

/// IANA's keywords and common aliases. The first name of a number is the one shown.
#[rustfmt::skip]
const PROTOCOLS: &[(u8, &str)] = &[
    (0, "hopopt"), (1, "icmp"), (2, "igmp"), (3, "ggp"), (4, "ipip"), (4, "ipv4"), (4, "ipencap"),
    (6, "tcp"), (8, "egp"), (9, "igp"), (17, "udp"), (27, "rdp"), (33, "dccp"), (41, "ipv6"),
    (43, "ipv6-route"), (44, "ipv6-frag"), (46, "rsvp"), (47, "gre"), (50, "esp"), (51, "ah"),
    (58, "icmp6"), (58, "icmpv6"), (58, "ipv6-icmp"), (59, "ipv6-nonxt"), (60, "ipv6-opts"),
    (88, "eigrp"), (89, "ospf"), (89, "ospfigp"), (97, "etherip"), (103, "pim"), (108, "ipcomp"),
    (112, "vrrp"), (112, "carp"), (115, "l2tp"), (124, "isis"), (132, "sctp"), (135, "mobility"),
    (136, "udplite"), (136, "udp-lite"), (137, "mpls-in-ip"), (139, "hip"), (140, "shim6"),
    (143, "ethernet"),
];

/// The services that fill links, in the order of their ports. They are built in so that reports read the same on every host.
#[rustfmt::skip]
const SERVICES: &[(u16, &str)] = &[
    (20, "ftp-data"), (21, "ftp"), (22, "ssh"), (23, "telnet"), (25, "smtp"), (53, "dns"),
    (67, "dhcp"), (68, "dhcp"), (69, "tftp"), (80, "http"), (88, "kerberos"), (110, "pop3"),
    (111, "rpcbind"), (123, "ntp"), (135, "msrpc"), (137, "netbios"), (138, "netbios"),
    (139, "netbios"), (143, "imap"), (161, "snmp"), (162, "snmp-trap"), (179, "bgp"),
    (389, "ldap"), (443, "https"), (445, "smb"), (465, "smtps"), (500, "ike"), (514, "syslog"),
    (546, "dhcp6"), (547, "dhcp6"), (554, "rtsp"), (587, "submission"), (631, "ipp"),
    (636, "ldaps"), (853, "dns-tls"), (873, "rsync"), (993, "imaps"), (995, "pop3s"),
    (1080, "socks"), (1194, "openvpn"), (1433, "mssql"), (1521, "oracle"), (1701, "l2tp"),
    (1812, "radius"), (1883, "mqtt"), (1900, "ssdp"), (1935, "rtmp"), (2049, "nfs"),
    (2055, "netflow"), (2152, "gtp-u"), (2379, "etcd"), (3128, "squid"), (3260, "iscsi"),
    (3306, "mysql"), (3389, "rdp"), (3478, "stun"), (4500, "ipsec-nat"), (4739, "ipfix"),
    (4789, "vxlan"), (5060, "sip"), (5201, "iperf3"), (5222, "xmpp"), (5353, "mdns"),
    (5355, "llmnr"), (5432, "postgres"), (5672, "amqp"), (5900, "vnc"), (6081, "geneve"),
    (6343, "sflow"), (6379, "redis"), (6443, "kubernetes"), (6881, "bittorrent"),
    (8080, "http-alt"), (8443, "https-alt"), (9092, "kafka"), (11211, "memcached"),
    (27017, "mongodb"), (51820, "wireguard"),
];

pub(crate) fn protocol_name(number: u8) -> Cow<'static, str> {
    let named = PROTOCOLS.iter().find(|&&(known, _)| known == number);
    named.map_or_else(|| number.to_string().into(), |&(_, name)| name.into())
}

/// Reads a protocol's name, in any case, or its number.
pub(crate) fn protocol_number(text: &str) -> Option<u8> {
    let named = PROTOCOLS.iter().find(|(_, name)| name.eq_ignore_ascii_case(text));
    named.map(|&(number, _)| number).or_else(|| text.parse().ok())
}

/// The port of a service, by a name that reports show.
pub(super) fn service_port(text: &str) -> Option<u16> {
    SERVICES.iter().find(|(_, name)| name.eq_ignore_ascii_case(text)).map(|&(port, _)| port)
}

/// A bit for each port that has a name.
static IS_NAMED: [u64; 1024] = {
    let mut bits = [0; 1024];
    let mut service = 0;
    while service < SERVICES.len() {
        let port = SERVICES[service].0 as usize;
        bits[port / 64] |= 1 << (port % 64);
        service += 1;
    }
    bits
};

/// The port of a flow's server: the one that has a name, and else the lower.
pub(crate) fn server_port(key: &FlowKey) -> u16 {
    let is_named = |port: u16| IS_NAMED[usize::from(port / 64)] >> (port % 64) & 1 == 1;
    let (low, high) = (key.sport().min(key.dport()), key.sport().max(key.dport()));
    if is_named(high) && !is_named(low) { high } else { low }
}

/// The name of the service on `port`.
pub(crate) fn port_name(proto: u8, port: u16) -> Option<&'static str> {
    const UDP: u8 = 17;
    let name = SERVICES[SERVICES.binary_search_by_key(&port, |&(port, _)| port).ok()?].1;
    Some(if name == "https" && proto == UDP { "quic" } else { name })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_server_has_the_named_port_or_else_the_lower() {
        assert!(SERVICES.is_sorted());
        let server = |(sport, dport): (u16, u16)| {
            server_port(&FlowKey::new(6, ([10, 0, 0, 1], sport).into(), ([10, 0, 0, 2], dport).into()))
        };
        assert_eq!([(50_000, 443), (700, 2049), (8080, 53), (7001, 7000)].map(server), [443, 2049, 53, 7000]);
    }
}
