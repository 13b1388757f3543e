//! The pcapng format (draft-ietf-opsawg-pcapng).
//!
//! Packet blocks are read here and not by pcap-parser, which allocates for their options and does
//! not know the obsolete kind.

use pcap_parser::{
    EPB_MAGIC, IDB_MAGIC, OptionCode, SHB_MAGIC, SPB_MAGIC, parse_interfacedescriptionblock_be,
    parse_interfacedescriptionblock_le, parse_sectionheaderblock,
};

use super::error::Fault;
use super::framing::{Cursor, MAX_INTERFACES, MAX_RECORD, MAX_SKIPPED};
use crate::capture::batch::Entry;
use crate::capture::time::Timestamp;
use crate::decode::LinkType;

const OBSOLETE_PACKET: u32 = 2;
/// A block's type and length, and the length again at its end.
const BLOCK_FRAME: usize = 12;
/// Where the packet begins in an enhanced or obsolete packet block, and in a simple one.
const PACKET_HEADER: usize = 28;
const SIMPLE_HEADER: usize = 12;

const LENGTHS_DIFFER: Fault = Fault::Damaged("a block's two lengths differ");
const OVERLONG_PACKET: Fault = Fault::Damaged("a packet is longer than its block");

#[derive(Default)]
pub(super) struct Pcapng {
    big_endian: bool,
    interfaces: Vec<Interface>,
    skipping: Option<Skipping>,
}

/// A block that is passing by unread.
struct Skipping {
    length: u32,
    /// The bytes before its closing length.
    left: usize,
}

struct Interface {
    link: LinkType,
    snap_len: u32,
    /// A tick as a whole number of nanoseconds, if it is one.
    nanos_per_tick: Option<i64>,
    ticks_per_second: u128,
    offset_nanos: i128,
}

impl Interface {
    #[inline(always)]
    fn time(&self, ticks: u64) -> Timestamp {
        let usual = || {
            i64::try_from(ticks).ok().filter(|_| self.offset_nanos == 0)?.checked_mul(self.nanos_per_tick?)
        };
        usual().map_or_else(|| self.unusual_time(ticks), Timestamp::from_nanos)
    }

    #[cold]
    fn unusual_time(&self, ticks: u64) -> Timestamp {
        let nanos = u128::from(ticks) * Timestamp::NANOS_PER_SECOND as u128 / self.ticks_per_second;
        Timestamp::saturating(nanos as i128 + self.offset_nanos)
    }
}

impl Pcapng {
    pub fn recognise(magic: [u8; 4]) -> Option<Self> {
        (u32::from_le_bytes(magic) == SHB_MAGIC).then(Self::default)
    }

    /// Whether the input may end here.
    pub fn is_between_blocks(&self) -> bool {
        self.skipping.is_none()
    }

    fn word(&self, bytes: [u8; 4]) -> u32 {
        if self.big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) }
    }

    pub fn frame(&mut self, cursor: &mut Cursor<'_>) -> Result<(), Fault> {
        while self.skip(cursor)? {
            if self.big_endian {
                self.enhanced_packets(cursor, u32::from_be_bytes);
            } else {
                self.enhanced_packets(cursor, u32::from_le_bytes);
            }
            if cursor.turn <= 0 || !self.block(cursor)? {
                break;
            }
        }
        Ok(())
    }

    /// Takes a run of sound enhanced packet blocks, and leaves all else to [`Self::block`].
    #[inline(always)]
    fn enhanced_packets(&self, cursor: &mut Cursor<'_>, word: impl Fn([u8; 4]) -> u32 + Copy) {
        cursor.take_while(move |bytes, offset| {
            let [kind, length, interface, ..] = *bytes.as_chunks().0 else { return None };
            let block = bytes.get(..word(length) as usize)?;
            if word(kind) != EPB_MAGIC
                || !block.len().is_multiple_of(4)
                || block.last_chunk() != Some(&length)
            {
                return None;
            }
            Some((self.packet(block, word(interface), offset, word).ok()?, block.len()))
        });
    }

    /// Takes any one block, or says that more bytes must come first.
    fn block(&mut self, cursor: &mut Cursor<'_>) -> Result<bool, Fault> {
        let [kind, length, third, ..] = *cursor.rest.as_chunks().0 else { return Ok(false) };
        let kind = self.word(kind);
        if kind == SHB_MAGIC {
            self.big_endian = match third {
                [0x1a, 0x2b, 0x3c, 0x4d] => true,
                [0x4d, 0x3c, 0x2b, 0x1a] => false,
                _ => return Err(Fault::Damaged("a section has no byte-order mark")),
            };
        }
        let size = self.word(length) as usize;
        let is_read = matches!(kind, SHB_MAGIC | IDB_MAGIC | EPB_MAGIC | SPB_MAGIC | OBSOLETE_PACKET);
        match size {
            _ if is_read && size > MAX_RECORD => return Err(Fault::HugeRecord(size as u64)),
            _ if size > MAX_SKIPPED as usize => return Err(Fault::HugeBlock(size as u32)),
            _ if size < BLOCK_FRAME || !size.is_multiple_of(4) => {
                return Err(Fault::Damaged("a block has an impossible length"));
            }
            _ if !is_read => {
                self.skipping = Some(Skipping { length: size as u32, left: size - 4 });
                return Ok(true);
            }
            _ => {}
        }
        let Some(block) = cursor.rest.get(..size) else { return Ok(false) };
        if block.last_chunk() != Some(&length) {
            return Err(LENGTHS_DIFFER);
        }
        let word = |bytes| self.word(bytes);
        let entry = match kind {
            EPB_MAGIC => self.packet(block, word(third), cursor.offset(), word)?,
            // Half of its interface field counts drops.
            OBSOLETE_PACKET => {
                let interface = if self.big_endian { word(third) >> 16 } else { word(third) & 0xffff };
                self.packet(block, interface, cursor.offset(), word)?
            }
            SPB_MAGIC => self.simple_packet(block, word(third), cursor.offset())?,
            _ => {
                if kind == SHB_MAGIC {
                    self.section(block)?
                } else {
                    self.describe_interface(block)?
                }
                cursor.advance(size);
                return Ok(true);
            }
        };
        cursor.take(entry, size);
        Ok(true)
    }

    /// Passes over the rest of an unread block, or says that more bytes must come first.
    fn skip(&mut self, cursor: &mut Cursor<'_>) -> Result<bool, Fault> {
        let Some(skipping) = &mut self.skipping else { return Ok(true) };
        let passed = skipping.left.min(cursor.rest.len());
        cursor.advance(passed);
        skipping.left -= passed;
        let (length, Some(&closing)) = (skipping.length, cursor.rest.first_chunk()) else { return Ok(false) };
        if self.word(closing) != length {
            return Err(LENGTHS_DIFFER);
        }
        cursor.advance(4);
        self.skipping = None;
        Ok(true)
    }

    fn section(&mut self, block: &[u8]) -> Result<(), Fault> {
        self.interfaces.clear();
        match parse_sectionheaderblock(block) {
            Ok((_, section)) if section.major_version == 1 => Ok(()),
            _ => Err(Fault::Damaged("a section header is not that of pcapng version 1")),
        }
    }

    fn describe_interface(&mut self, block: &[u8]) -> Result<(), Fault> {
        if self.interfaces.len() == MAX_INTERFACES {
            return Err(Fault::TooManyInterfaces);
        }
        let parse = if self.big_endian {
            parse_interfacedescriptionblock_be
        } else {
            parse_interfacedescriptionblock_le
        };
        let (_, description) =
            parse(block).or(Err(Fault::Damaged("an interface description is too short")))?;
        // The parser's own reading of these two options knows neither binary nor big-endian.
        let ticks_per_second = match description.if_tsresol {
            power @ ..0x80 => 10_u128.saturating_pow(power.into()),
            power => 1 << (power - 0x80),
        };
        let offset = description.options.iter().find(|option| option.code == OptionCode::IfTsoffset);
        let seconds = if self.big_endian { i64::from_be_bytes } else { i64::from_le_bytes };
        let offset = offset.and_then(|option| option.value().first_chunk().copied()).map_or(0, seconds);

        let second = Timestamp::NANOS_PER_SECOND as u128;
        self.interfaces.push(Interface {
            link: LinkType(description.linktype.0 as u16),
            snap_len: if description.snaplen == 0 { u32::MAX } else { description.snaplen },
            nanos_per_tick: second
                .is_multiple_of(ticks_per_second)
                .then_some((second / ticks_per_second) as i64),
            ticks_per_second,
            offset_nanos: i128::from(offset) * second as i128,
        });
        Ok(())
    }

    #[inline(always)]
    fn interface(&self, id: u32) -> Result<&Interface, Fault> {
        self.interfaces
            .get(id as usize)
            .ok_or(Fault::Damaged("a packet names an interface that was never described"))
    }

    #[inline(always)]
    fn packet(
        &self,
        block: &[u8],
        interface: u32,
        at: usize,
        word: impl Fn([u8; 4]) -> u32,
    ) -> Result<Entry, Fault> {
        let [_, _, _, high, low, len, wire_len, _, ..] = *block.as_chunks().0 else {
            return Err(OVERLONG_PACKET);
        };
        let (interface, len) = (self.interface(interface)?, word(len));
        if len as usize > block.len() - PACKET_HEADER - 4 {
            return Err(OVERLONG_PACKET);
        }
        let time = interface.time(u64::from(word(high)) << 32 | u64::from(word(low)));
        Ok(Entry {
            time,
            timed: true,
            link: interface.link,
            wire_len: word(wire_len),
            offset: (at + PACKET_HEADER) as u32,
            len,
        })
    }

    fn simple_packet(&self, block: &[u8], wire_len: u32, at: usize) -> Result<Entry, Fault> {
        let interface = self.interface(0)?;
        let room = block.len().checked_sub(SIMPLE_HEADER + 4).ok_or(OVERLONG_PACKET)?;
        let (offset, len) = ((at + SIMPLE_HEADER) as u32, wire_len.min(interface.snap_len).min(room as u32));
        Ok(Entry {
            time: Timestamp::from_nanos(0),
            timed: false,
            link: interface.link,
            wire_len,
            offset,
            len,
        })
    }
}
