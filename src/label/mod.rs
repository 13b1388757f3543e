//! What is known of a key from outside it: direction, process, name and network.
//!
//! Labels are found for the keys that summaries hold, and never for each packet. What is not known
//! is `None`, never a guess. All that is remembered has a fixed bound.

mod cache;
mod dns;
mod ends;
mod local;
mod names;
mod networks;
mod news;
#[cfg_attr(not(target_os = "linux"), path = "no_owners.rs")]
mod owners;
#[cfg(test)]
mod tests;
mod text;

use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use anyhow::{Context, Result};
use ipnet::IpNet;

use crate::flow::{FlowKey, Grouping, Label};
use ends::Sides;
use local::{Host, Nets};
use names::Names;
use networks::Networks;
use news::News;
use owners::Owners;

/// How many keys are handled between two chances for other threads to take the locks.
const KEYS_AT_ONCE: usize = 512;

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
    owners: Option<Owners>,
    names: Option<Mutex<Names>>,
    networks: Networks,
    news: News,
}

impl Labeller {
    /// Starts no thread. With owners it forks, so the process must have only one.
    pub fn open(wanted: Wanted, local: Local, databases: &[PathBuf]) -> Result<Self> {
        let news = News::default();
        // First, so that the helper has no copy of the databases.
        let owners = if wanted.owners { Owners::start(news.clone()) } else { None };
        let (local, host) = match local {
            Local::Unknown => (None, None),
            Local::Given(nets) => (Some(Nets::new(nets)), None),
            Local::Host => {
                let mut host = Host::new();
                host.follow().context("cannot list this host's addresses; give them with --local")?;
                (Some(host.nets()), Some(host))
            }
        };
        Ok(Self {
            wanted,
            local: local.map(Mutex::new),
            host: host.map(Mutex::new),
            owners,
            names: wanted.names.then(|| Mutex::new(Names::new())),
            networks: Networks::open(databases, news.clone())?,
            news,
        })
    }

    /// The wanted parts of the label of a key that was counted by `counted`. It never waits for a lookup.
    pub fn label(&self, key: &FlowKey, counted: &Grouping, wanted: Wanted) -> Label {
        let mut label = Label::default();
        if wanted.direction
            && let Some(local) = &self.local
        {
            label.direction = ends::direction(key, counted, &local.lock().unwrap());
        }
        if wanted.owners
            && let Some(owners) = &self.owners
            && ends::is_whole(key, counted)
        {
            owners.label(key, &mut label);
        }
        if (wanted.names || wanted.networks)
            && let Some(sides) = self.sides(key, counted)
        {
            if wanted.names {
                label.name = self.name(&sides);
            }
            if wanted.networks {
                let place = self.networks.place(sides.far);
                label.asn = place.asn;
                label.network = place.network;
                label.country = place.country;
            }
        }
        label
    }

    fn sides(&self, key: &FlowKey, counted: &Grouping) -> Option<Sides> {
        let local = self.local.as_ref().map(|local| local.lock().unwrap());
        ends::sides(key, counted, local.as_deref())
    }

    fn name(&self, sides: &Sides) -> Option<Arc<str>> {
        self.names.as_ref()?.lock().unwrap().get(ends::host(sides.far)?, sides.near.and_then(ends::host))
    }

    /// What this run can find out.
    pub fn wanted(&self) -> Wanted {
        self.wanted
    }

    /// The host that a key's name and network are of.
    pub fn far_end(&self, key: &FlowKey, counted: &Grouping) -> Option<IpAddr> {
        ends::host(self.sides(key, counted)?.far)
    }

    /// The name that DNS last gave this address for.
    pub fn name_of(&self, address: IpAddr) -> Option<Arc<str>> {
        self.names.as_ref()?.lock().unwrap().get(address, None)
    }

    /// Learns from a packet from port 53. `key` is the packet's own, before any grouping, and
    /// `transport` begins at its UDP or TCP header. Of two answers, the one with the later `time` counts.
    pub fn learn(&self, key: &FlowKey, transport: &[u8], time: i64) {
        let Some(names) = &self.names else { return };
        for answer in dns::answers(key.proto(), transport) {
            names.lock().unwrap().learn(&answer, key.dst(), time);
        }
    }

    /// Takes the keys of the last half second and has their owners looked up, without waiting for
    /// them. Also follows the host's addresses.
    pub fn watch(&self, keys: &mut dyn Iterator<Item = FlowKey>) {
        if let (Some(host), Some(local)) = (&self.host, &self.local) {
            let mut host = host.lock().unwrap();
            if host.follow().is_ok() {
                *local.lock().unwrap() = host.nets();
            }
        }
        if self.names.is_none() && self.owners.is_none() {
            return;
        }
        in_batches(keys, |keys| {
            self.hold_names(keys);
            if let Some(owners) = &self.owners {
                owners.watch(keys);
            }
        });
        if let Some(owners) = &self.owners {
            owners.look_up();
        }
    }

    /// Takes the keys of the whole run, of all threads in one call, every ten seconds or so. Their
    /// labels are the last to be forgotten.
    pub fn hold(&self, keys: &mut dyn Iterator<Item = FlowKey>) {
        if let Some(names) = &self.names {
            names.lock().unwrap().begin_period();
        }
        in_batches(keys, |keys| {
            self.hold_names(keys);
            if let Some(owners) = &self.owners {
                owners.hold(keys);
            }
            if let Some(host) = &self.host {
                let mut host = host.lock().unwrap();
                let now = Instant::now();
                keys.iter()
                    .flat_map(|key| [key.src(), key.dst()])
                    .for_each(|address| host.hold(address, now));
            }
        });
    }

    fn hold_names(&self, keys: &[FlowKey]) {
        if let Some(names) = &self.names {
            let mut names = names.lock().unwrap();
            keys.iter().for_each(|key| names.hold(key.src(), key.dst()));
        }
    }

    /// Whether hardly any of the many keys that were last watched had an owner.
    pub fn finds_no_owners(&self) -> bool {
        self.owners.as_ref().is_some_and(Owners::looks_in_vain)
    }

    /// Waits a bounded moment for the owners of the keys that were watched.
    pub fn settle(&self) {
        if let Some(owners) = &self.owners {
            owners.settle();
        }
    }

    /// Messages for the user, each given once.
    pub fn news(&self) -> Vec<String> {
        self.news.take()
    }
}

fn in_batches(keys: &mut dyn Iterator<Item = FlowKey>, mut handle: impl FnMut(&[FlowKey])) {
    loop {
        let batch: Vec<_> = (&mut *keys).take(KEYS_AT_ONCE).collect();
        handle(&batch);
        if batch.len() < KEYS_AT_ONCE {
            return;
        }
    }
}

/// Learns from any bytes as a UDP datagram and as a TCP segment, and checks what was learned.
#[cfg(any(test, fuzzing))]
pub(crate) fn fuzz_dns(bytes: &[u8]) {
    for answer in [6, 17].into_iter().flat_map(|proto| dns::answers(proto, bytes)) {
        let mut names = Names::new();
        names.learn(&answer, [192, 0, 2, 1].into(), 0);
        for &address in &answer.addresses {
            let name = names.get(address, None).expect("an answer names its addresses");
            assert!((1..=text::MAX_TEXT_BYTES).contains(&name.len()));
        }
    }
}
