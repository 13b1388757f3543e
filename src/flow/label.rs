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
