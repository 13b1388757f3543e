//! The four formats, told apart by content.

use std::fmt;

use super::wire::{Malformed, Reader};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Protocol {
    NetFlow5,
    NetFlow9,
    Ipfix,
    SFlow,
}

impl Protocol {
    /// What a datagram's version field claims. That is enough where only exports are expected.
    pub fn claimed_by(datagram: &[u8]) -> Option<Self> {
        match datagram {
            [0, 5, ..] => Some(Self::NetFlow5),
            [0, 9, ..] => Some(Self::NetFlow9),
            [0, 10, ..] => Some(Self::Ipfix),
            [0, 0, 0, 5, ..] => Some(Self::SFlow),
            _ => None,
        }
    }

    /// Tells an export from other UDP traffic by its first lengths, which have to fit the `len`
    /// bytes that were sent. `start` may be less than all of those.
    pub fn recognise(start: &[u8], len: usize) -> Option<Self> {
        Self::claimed_by(start).filter(|protocol| protocol.fits(Reader::new(start), len) == Ok(true))
    }

    fn fits(self, mut header: Reader<'_>, len: usize) -> Result<bool, Malformed> {
        let _version = header.u16()?;
        let count_or_length = usize::from(header.u16()?);
        Ok(match self {
            Self::NetFlow5 => count_or_length > 0 && len == 24 + 48 * count_or_length,
            Self::NetFlow9 => {
                header.take(16)?;
                let is_known = matches!(header.u16()?, 0 | 1 | 256..);
                is_known && (8..=len.saturating_sub(20)).contains(&header.u16()?.into())
            }
            Self::Ipfix => {
                header.take(12)?;
                let is_known = matches!(header.u16()?, 2 | 3 | 256..);
                let room = count_or_length.saturating_sub(16);
                is_known && count_or_length <= len && (4..=room).contains(&header.u16()?.into())
            }
            Self::SFlow => {
                let address_len = match header.u32()? {
                    0 => 0,
                    1 => 4,
                    2 => 16,
                    _ => return Ok(false),
                };
                header.take(address_len + 12)?;
                let samples = header.u32()? as usize;
                let _format = header.u32()?;
                (1..=len / 8).contains(&samples) && (8..len).contains(&(header.u32()? as usize))
            }
        })
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::NetFlow5 => "NetFlow 5",
            Self::NetFlow9 => "NetFlow 9",
            Self::Ipfix => "IPFIX",
            Self::SFlow => "sFlow 5",
        })
    }
}
