//! What a frame's key is taken from.

use super::tunnel_port::{TunnelPort, is_tunnel};
use crate::flow::{FlowKey, Grouping};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Options {
    /// Whether tunnels are unwrapped.
    pub inner: bool,
    /// Whether the key has the outer VLAN id.
    pub vlan: bool,
    /// The ports of UDP tunnels, besides the usual ones.
    pub tunnels: Vec<TunnelPort>,
}

impl Options {
    /// What has to be decoded for flows to be counted by `key`.
    pub fn for_key(key: &Grouping) -> Self {
        Self { inner: key.is_inner(), vlan: key.keeps_vlan(), ..Self::default() }
    }

    /// Whether tunnels are unwrapped, and this flow looks like one.
    #[inline(always)]
    pub fn unwraps(&self, key: &FlowKey) -> bool {
        self.inner && (is_tunnel(key) || self.tunnels.iter().any(|port| port.carries(key)))
    }
}
