//! What a frame's VLAN tags say (IEEE 802.1Q).

/// The outermost of the VLAN tags before an IP header, if there are any.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Tags(u16);

impl Tags {
    const ID: u16 = 0x0fff;
    /// Tells a tag that only gives a priority, whose id is 0, from no tag.
    const PRESENT: u16 = 0x1000;

    /// From the control information of the outermost tag.
    #[inline(always)]
    pub(super) fn outermost(control: u16) -> Self {
        Self(control & Self::ID | Self::PRESENT)
    }

    /// These tags, or else those further in.
    pub(super) fn or(self, inner: Self) -> Self {
        if self.is_tagged() { self } else { inner }
    }

    /// The outer VLAN id, or 0.
    #[inline(always)]
    pub fn vlan(self) -> u16 {
        self.0 & Self::ID
    }

    #[inline(always)]
    pub fn is_tagged(self) -> bool {
        self.0 != 0
    }
}
