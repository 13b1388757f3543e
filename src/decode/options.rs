//! What a frame's key is taken from.

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Options {
    /// Whether tunnels are unwrapped.
    pub inner: bool,
    /// Whether the key has the outer VLAN id.
    pub vlan: bool,
}
