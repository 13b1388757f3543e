//! What is known of a key from outside it: direction, process, name and network.

mod ends;
mod local;

use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use anyhow::Result;
use ipnet::IpNet;

use crate::flow::{FlowKey, Grouping, Label};
use local::{Host, Nets};

/// Parts of a label.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Wanted {
    pub direction: bool,
    /// Process, pid and unit.
    pub owners: bool,
    pub names: bool,
    /// Network number and name, and country.
    pub networks: bool,
}

/// The addresses that are ours.
pub(crate) enum Local {
    Unknown,
    Given(Vec<IpNet>),
    /// The host's own, as they change.
    Host,
}

/// Finds out the labels of keys, for all threads of a run.
pub(crate) struct Labeller {
    wanted: Wanted,
    local: Option<Mutex<Nets>>,
    host: Option<Mutex<Host>>,
}

impl Labeller {
    /// Starts no thread.
    pub fn open(wanted: Wanted, local: Local, _databases: &[PathBuf]) -> Result<Self> {
        let (local, host) = match local {
            Local::Unknown => (None, None),
            Local::Given(nets) => (Some(Nets::new(nets)), None),
            Local::Host => {
                let mut host = Host::new();
                host.follow()?;
                (Some(host.nets()), Some(Mutex::new(host)))
            }
        };
        Ok(Self { wanted, local: local.map(Mutex::new), host })
    }

    /// The wanted parts of the label of a key that was counted by `counted`.
    pub fn label(&self, key: &FlowKey, counted: &Grouping, wanted: Wanted) -> Label {
        let local = self.local.as_ref().filter(|_| wanted.direction);
        let direction = local.and_then(|local| ends::direction(key, counted, &local.lock().unwrap()));
        Label { direction, ..Label::default() }
    }

    /// What this run can find out.
    pub fn wanted(&self) -> Wanted {
        self.wanted
    }

    /// The host that a key's name and network are of.
    pub fn far_end(&self, key: &FlowKey, counted: &Grouping) -> Option<IpAddr> {
        let local = self.local.as_ref().map(|local| local.lock().unwrap());
        ends::host(ends::sides(key, counted, local.as_deref())?.far)
    }

    pub fn is_local(&self, address: IpAddr) -> bool {
        self.local.as_ref().is_some_and(|local| local.lock().unwrap().contains(address))
    }

    /// The name that DNS last gave this address for.
    pub fn name_of(&self, _address: IpAddr) -> Option<Arc<str>> {
        None
    }

    /// Learns from a packet from port 53. `transport` begins at the UDP or TCP header.
    pub fn learn(&self, _key: &FlowKey, _transport: &[u8], _time: i64) {}

    /// Takes the keys of the last half second, and follows the host's addresses.
    pub fn watch(&self, _keys: &mut dyn Iterator<Item = FlowKey>) {
        if let (Some(host), Some(local)) = (&self.host, &self.local) {
            let mut host = host.lock().unwrap();
            if host.follow().is_ok() {
                *local.lock().unwrap() = host.nets();
            }
        }
    }

    /// Takes the keys of the whole run, whose labels are the last to be forgotten.
    pub fn hold(&self, keys: &mut dyn Iterator<Item = FlowKey>) {
        if let Some(host) = &self.host {
            let (mut host, now) = (host.lock().unwrap(), Instant::now());
            keys.flat_map(|key| [key.src(), key.dst()]).for_each(|address| host.hold(address, now));
        }
    }

    /// Waits a bounded moment for the lookups under way.
    pub fn settle(&self) {}

    /// Messages for the user, each given once.
    pub fn news(&self) -> Vec<String> {
        Vec::new()
    }
}
