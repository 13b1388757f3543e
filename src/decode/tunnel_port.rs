//! Which flows are taken for tunnels: by their IP protocol, or by a UDP port.

use std::str::FromStr;

use crate::flow::FlowKey;

pub(super) const IPV4_IN_IP: u8 = 4;
pub(super) const IPV6_IN_IP: u8 = 41;
pub(super) const GRE: u8 = 47;
const UDP: u8 = 17;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum UdpTunnel {
    Vxlan,
    Geneve,
    GtpU,
    Tzsp,
    Capwap,
    HpErm,
}

/// Each kind's first name is the one that messages give.
const NAMES: [(UdpTunnel, &[&str]); 6] = [
    (UdpTunnel::Vxlan, &["vxlan"]),
    (UdpTunnel::Geneve, &["geneve"]),
    (UdpTunnel::GtpU, &["gtp", "gtpu", "gtp-u"]),
    (UdpTunnel::Tzsp, &["tzsp"]),
    (UdpTunnel::Capwap, &["capwap", "capwap-data"]),
    (UdpTunnel::HpErm, &["erm", "hp-erm", "hperm"]),
];

/// A UDP port and the tunnel that runs on it, written `KIND:PORT`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TunnelPort {
    pub(super) kind: UdpTunnel,
    port: u16,
}

pub(super) const USUAL_PORTS: [TunnelPort; 7] = [
    TunnelPort { kind: UdpTunnel::Vxlan, port: 4789 },
    // Linux chose its default before IANA did.
    TunnelPort { kind: UdpTunnel::Vxlan, port: 8472 },
    TunnelPort { kind: UdpTunnel::Geneve, port: 6081 },
    TunnelPort { kind: UdpTunnel::GtpU, port: 2152 },
    TunnelPort { kind: UdpTunnel::Tzsp, port: 37008 },
    TunnelPort { kind: UdpTunnel::Capwap, port: 5247 },
    TunnelPort { kind: UdpTunnel::HpErm, port: 7932 },
];

impl TunnelPort {
    /// Whether the flow goes to this port, or comes from it in a tunnel that answers from there.
    #[inline(always)]
    pub(super) fn carries(self, key: &FlowKey) -> bool {
        let answers = matches!(self.kind, UdpTunnel::GtpU | UdpTunnel::Capwap);
        (key.dport() == self.port || (answers && key.sport() == self.port)) && key.proto() == UDP
    }
}

/// Whether a flow looks like a tunnel that can be unwrapped without naming its port.
#[inline(always)]
pub(crate) fn is_tunnel(key: &FlowKey) -> bool {
    matches!(key.proto(), IPV4_IN_IP | IPV6_IN_IP | GRE) || USUAL_PORTS.iter().any(|port| port.carries(key))
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum TunnelPortError {
    #[error("give KIND:PORT, such as vxlan:9999. The kinds are {}", kinds())]
    Form,
    #[error("{0:?} is no UDP tunnel that flowmon knows. The kinds are {kinds}", kinds = kinds())]
    Kind(String),
    #[error("{0:?} is no port from 1 to 65535")]
    Port(String),
}

fn kinds() -> String {
    NAMES.map(|(_, names)| names[0]).join(", ")
}

impl FromStr for TunnelPort {
    type Err = TunnelPortError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (name, port) = text.split_once(':').ok_or(TunnelPortError::Form)?;
        let is_named = |names: &[&str]| names.iter().any(|known| known.eq_ignore_ascii_case(name));
        let Some(&(kind, _)) = NAMES.iter().find(|(_, names)| is_named(names)) else {
            return Err(TunnelPortError::Kind(name.into()));
        };
        match port.parse() {
            Ok(port @ 1..) => Ok(Self { kind, port }),
            _ => Err(TunnelPortError::Port(port.into())),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_is_parsed_and_every_mistake_is_named() {
        for usual in USUAL_PORTS {
            let (_, names) = NAMES.iter().find(|(kind, _)| *kind == usual.kind).unwrap();
            assert_eq!(format!("{}:{}", names[0].to_uppercase(), usual.port).parse(), Ok(usual));
        }
        let error = |text: &str| text.parse::<TunnelPort>().unwrap_err().to_string();
        assert!(error("9999").starts_with("give KIND:PORT"));
        assert!(error("gre:9999").ends_with("The kinds are vxlan, geneve, gtp, tzsp, capwap, erm"));
        for port in ["0", "65536", "", "x"] {
            assert_eq!(error(&format!("vxlan:{port}")), format!("{port:?} is no port from 1 to 65535"));
        }
    }
}
