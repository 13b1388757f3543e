//! What is counted: a key, with its packets and bytes.

use crate::flow::FlowKey;

/// Some traffic of one flow: a packet, a packet that stands for others, or a router's flow record.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Record {
    pub key: FlowKey,
    /// It may be 0, since some firewalls export only bytes.
    pub packets: u64,
    pub bytes: u64,
}
