//! The lengths to which addresses are cut.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use super::error::GroupingError;

/// How many leading bits of an address tell networks apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Prefix {
    /// For IPv4, up to 32.
    pub v4: u8,
    /// For IPv6, up to 128.
    pub v6: u8,
}

impl Prefix {
    pub(crate) const WHOLE: Self = Self { v4: 32, v6: 128 };
    /// The usual size of an IPv6 subnet.
    pub(super) const DEFAULT_V6: u8 = 64;

    pub(super) fn checked(self) -> Result<Self, GroupingError> {
        if self.v4 <= 32 && self.v6 <= 128 { Ok(self) } else { Err(GroupingError::Prefix) }
    }

    pub(crate) fn length_for(self, address: IpAddr) -> u8 {
        if address.is_ipv4() { self.v4 } else { self.v6 }
    }

    /// The first address of the network that `address` is in.
    pub(crate) fn mask(self, address: IpAddr) -> IpAddr {
        match address {
            IpAddr::V4(address) => (address & self.v4_mask()).into(),
            IpAddr::V6(address) => (address & self.v6_mask()).into(),
        }
    }

    pub(super) fn v4_mask(self) -> Ipv4Addr {
        u32::MAX.unbounded_shl(32 - u32::from(self.v4)).into()
    }

    pub(super) fn v6_mask(self) -> Ipv6Addr {
        u128::MAX.unbounded_shl(128 - u32::from(self.v6)).into()
    }

    /// Whether it keeps every bit that `other` keeps.
    pub(super) fn covers(self, other: Self) -> bool {
        self.v4 >= other.v4 && self.v6 >= other.v6
    }
}

/// Parses `V4[,V6]`, where V6 defaults to 64.
impl FromStr for Prefix {
    type Err = GroupingError;

    fn from_str(text: &str) -> Result<Self, GroupingError> {
        let length = |text: &str| text.trim().trim_start_matches('/').parse().or(Err(GroupingError::Prefix));
        match text.split_once(',') {
            Some((v4, v6)) => Self { v4: length(v4)?, v6: length(v6)? }.checked(),
            None => Self { v4: length(text)?, v6: Self::DEFAULT_V6 }.checked(),
        }
    }
}
