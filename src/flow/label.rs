//! What is known of a flow from outside its key. The `label` room finds it out.

use std::sync::Arc;

/// Which way a flow goes, as seen from the addresses that are ours.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Direction {
    In,
    Out,
    /// Both ends are ours.
    Local,
    /// Neither is.
    Transit,
}

impl Direction {
    pub const ALL: [Self; 4] = [Self::In, Self::Out, Self::Local, Self::Transit];

    pub fn name(self) -> &'static str {
        match self {
            Self::In => "in",
            Self::Out => "out",
            Self::Local => "local",
            Self::Transit => "transit",
        }
    }
}

/// Each part is `None` where it is not known. The texts are strangers', of at most 255 bytes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Label {
    pub direction: Option<Direction>,
    pub process: Option<Arc<str>>,
    pub pid: Option<u32>,
    /// The owner's systemd unit or container.
    pub unit: Option<Arc<str>>,
    /// The far end's host name.
    pub name: Option<Arc<str>>,
    pub asn: Option<u32>,
    /// The name of the network with that number.
    pub network: Option<Arc<str>>,
    /// Two letters.
    pub country: Option<Arc<str>>,
}

impl Label {
    /// This label, with each topic that it knows nothing of taken from `other`.
    pub fn or(self, other: Self) -> Self {
        let owner = if self.process.is_some() { &self } else { &other };
        let network = if self.asn.is_some() { &self } else { &other };
        Self {
            direction: self.direction.or(other.direction),
            process: owner.process.clone(),
            pid: owner.pid,
            unit: owner.unit.clone(),
            asn: network.asn,
            network: network.network.clone(),
            name: self.name.or(other.name),
            country: self.country.or(other.country),
        }
    }

    /// The parts on which both agree.
    pub fn common(&self, other: &Self) -> Self {
        fn same<T: Clone + PartialEq>(own: &Option<T>, other: &Option<T>) -> Option<T> {
            own.clone().filter(|_| own == other)
        }
        let process = same(&self.process, &other.process);
        Self {
            direction: same(&self.direction, &other.direction),
            pid: same(&self.pid, &other.pid).filter(|_| process.is_some()),
            process,
            unit: same(&self.unit, &other.unit),
            name: same(&self.name, &other.name),
            asn: same(&self.asn, &other.asn),
            network: same(&self.network, &other.network),
            country: same(&self.country, &other.country),
        }
    }
}
