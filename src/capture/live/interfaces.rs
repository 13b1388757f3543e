//! The host's interfaces: which there are, which is the default, and what state each is in.

use std::collections::HashSet;

use pcap::{ConnectionStatus, Device};

/// Linux's name for all interfaces at once.
pub(super) const ANY: &str = "any";

/// One line of `--list-interfaces`.
pub(crate) struct Listed {
    pub name: String,
    pub state: &'static str,
    /// Its addresses, or else libpcap's description.
    pub detail: String,
    pub is_default: bool,
}

pub(crate) fn list_interfaces() -> Result<Vec<Listed>, pcap::Error> {
    let default = default_interface();
    let listed = |device: Device| {
        let state = match device.flags.connection_status {
            _ if index(&device.name).is_none() => "pseudo",
            _ if !device.flags.is_up() => "down",
            ConnectionStatus::Disconnected => "no carrier",
            _ => "up",
        };
        let addresses: Vec<String> =
            device.addresses.iter().map(|address| address.addr.to_string()).collect();
        let detail = device.desc.filter(|_| addresses.is_empty()).unwrap_or_else(|| addresses.join(", "));
        Listed { is_default: device.name == default, name: device.name, state, detail }
    };
    Ok(Device::list()?.into_iter().map(listed).collect())
}

/// The interface of the default route, or else the one that libpcap thinks best.
fn default_interface() -> String {
    let routes = std::fs::read_to_string("/proc/net/route").unwrap_or_default();
    default_route(&routes).or_else(|| Some(Device::lookup().ok()??.name)).unwrap_or(ANY.into())
}

/// The default route of least metric in Linux's routing table.
fn default_route(routes: &str) -> Option<String> {
    let default = |line: &str| match *line.split_whitespace().collect::<Vec<_>>() {
        [name, "00000000", _, _, _, _, metric, "00000000", ..] if name != "*" => {
            Some((metric.parse::<u32>().ok()?, name.to_owned()))
        }
        _ => None,
    };
    routes.lines().filter_map(default).min().map(|(_, name)| name)
}

/// The interfaces to open so that no packet is seen twice.
pub(super) fn distinct(names: &[String]) -> Vec<String> {
    if names.is_empty() {
        return vec![default_interface()];
    }
    let has_any = names.iter().any(|name| name == ANY);
    let mut seen = HashSet::new();
    let is_new = |name: &&String| match index(name) {
        Some(_) if has_any => false,
        index => seen.insert(index.ok_or_else(|| name.to_string())),
    };
    // libpcap knows an interface only by its own name, not by an alias.
    let own_name = |name: &String| {
        Some(nix::net::if_::if_indextoname(index(name)?).ok()?.to_string_lossy().into_owned())
    };
    names.iter().filter(is_new).map(|name| own_name(name).unwrap_or_else(|| name.clone())).collect()
}

/// The kernel's number for an interface. A recreated interface gets a new one.
pub(super) fn index(name: &str) -> Option<u32> {
    nix::net::if_::if_nametoindex(name).ok()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    Gone,
    Down,
    /// Up, but with its cable pulled or its peer away.
    NoCarrier,
    Up,
}

pub(super) fn state(name: &str) -> State {
    match flags(name) {
        None => State::Gone,
        Some(flags) if flags & libc::IFF_UP == 0 => State::Down,
        Some(flags) if flags & libc::IFF_RUNNING == 0 => State::NoCarrier,
        Some(_) => State::Up,
    }
}

#[cfg(target_os = "linux")]
use super::linux::interface_flags as flags;

#[cfg(not(target_os = "linux"))]
fn flags(name: &str) -> Option<libc::c_int> {
    Some(nix::ifaddrs::getifaddrs().ok()?.find(|entry| entry.interface_name == name)?.flags.bits())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_default_route_of_least_metric_wins() {
        let routes = "Iface Destination Gateway Flags RefCnt Use Metric Mask MTU Window IRTT\n\
            docker0 000011AC 00000000 0001 0 0 0 0000FFFF 0 0 0\n\
            wlan0 00000000 0101A8C0 0003 0 0 600 00000000 0 0 0\n\
            eth0 00000000 0100000A 0003 0 0 100 00000000 0 0 0\n";
        assert_eq!(default_route(routes).as_deref(), Some("eth0"));
        assert_eq!(default_route(""), None);
    }
}
