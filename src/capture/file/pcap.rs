//! The classic pcap format (draft-ietf-opsawg-pcap), in either byte order.

use pcap_parser::nom;
use pcap_parser::{LegacyPcapBlock, PcapError, parse_pcap_frame, parse_pcap_frame_be, parse_pcap_header};

use super::error::Fault;
use super::framing::{Cursor, MAX_RECORD};
use crate::capture::batch::Entry;
use crate::capture::time::Timestamp;
use crate::decode::LinkType;

const MICROSECONDS: u32 = 0xa1b2_c3d4;
const NANOSECONDS: u32 = 0xa1b2_3c4d;
/// Alexey Kuznetsov's variant, still written by some routers, has longer record headers.
const MODIFIED: u32 = 0xa1b2_cd34;

const FILE_HEADER: usize = 24;
const RECORD_HEADER: usize = 16;

pub(super) struct Pcap {
    big_endian: bool,
    nanos_per_tick: i64,
    /// The bytes between a record's usual header and its packet.
    extra: usize,
    /// Known once the file header has been read.
    link: Option<LinkType>,
}

type Parsed<'a> = nom::IResult<&'a [u8], LegacyPcapBlock<'a>, PcapError<&'a [u8]>>;

impl Pcap {
    pub fn recognise(magic: [u8; 4]) -> Option<Self> {
        let big_endian = magic[0] == 0xa1;
        let (nanos_per_tick, extra) =
            match if big_endian { u32::from_be_bytes(magic) } else { u32::from_le_bytes(magic) } {
                MICROSECONDS => (1000, 0),
                NANOSECONDS => (1, 0),
                MODIFIED => (1000, 8),
                _ => return None,
            };
        Some(Self { big_endian, nanos_per_tick, extra, link: None })
    }

    pub fn frame(&mut self, cursor: &mut Cursor<'_>) -> Result<(), Fault> {
        while cursor.turn > 0 {
            if let Some(link) = self.link {
                if self.big_endian {
                    self.packets(cursor, link, parse_pcap_frame_be);
                } else {
                    self.packets(cursor, link, parse_pcap_frame);
                }
                if cursor.turn <= 0 {
                    break;
                }
                if !starts_another_file(cursor.rest) {
                    return self.check_record(cursor.rest);
                }
            }
            let Some(header) = cursor.rest.first_chunk() else { break };
            *self = Self::from_header(*header)?;
            cursor.advance(FILE_HEADER);
        }
        Ok(())
    }

    fn from_header(mut header: [u8; FILE_HEADER]) -> Result<Self, Fault> {
        let format =
            Self::recognise(header.as_chunks().0[0]).ok_or(Fault::Damaged("it has no pcap header"))?;
        // The parser knows the modified magic number in one byte order only.
        header[..4].copy_from_slice(&if format.big_endian {
            MICROSECONDS.to_be_bytes()
        } else {
            MICROSECONDS.to_le_bytes()
        });
        match parse_pcap_header(&header) {
            // The high bits of the link type describe the frame check sequence.
            Ok((_, header)) if header.version_major == 2 => {
                Ok(Self { link: Some(LinkType(header.network.0 as u16)), ..format })
            }
            _ => Err(Fault::Damaged("its pcap version is not 2")),
        }
    }

    /// Takes records until one is not whole, or may be no packet at all.
    #[inline(always)]
    fn packets(&self, cursor: &mut Cursor<'_>, link: LinkType, parse: impl Fn(&[u8]) -> Parsed<'_>) {
        let (header, nanos_per_tick) = (RECORD_HEADER + self.extra, self.nanos_per_tick);
        cursor.take_while(move |bytes, offset| {
            let (_, packet) = parse(bytes).ok()?;
            let size = header + packet.caplen as usize;
            if size > bytes.len() || (packet.caplen == 0 && !is_empty_packet(bytes)) {
                return None;
            }
            let nanos = i64::from(packet.ts_sec) * Timestamp::NANOS_PER_SECOND
                + i64::from(packet.ts_usec) * nanos_per_tick;
            let (time, offset) = (Timestamp::from_nanos(nanos), (offset + header) as u32);
            Some((
                Entry {
                    time,
                    timed: true,
                    is_stray: false,
                    link,
                    wire_len: packet.origlen,
                    offset,
                    len: packet.caplen,
                },
                size,
            ))
        });
    }

    /// Fails if the record that begins `bytes` is not merely incomplete.
    fn check_record(&self, bytes: &[u8]) -> Result<(), Fault> {
        if bytes.starts_with(&[0; 2 * RECORD_HEADER]) {
            return Err(Fault::Damaged("only zeros follow, as after a crash"));
        }
        let [_, _, len, _, ..] = *bytes.as_chunks().0 else { return Ok(()) };
        match if self.big_endian { u32::from_be_bytes(len) } else { u32::from_le_bytes(len) } {
            len if len as usize > MAX_RECORD => Err(Fault::HugeRecord(len.into())),
            _ => Ok(()),
        }
    }
}

/// `cat *.pcap` puts file headers among the records, where they look like empty packets.
#[inline(always)]
fn starts_another_file(bytes: &[u8]) -> bool {
    let [magic, [2, 0, 4, 0] | [0, 2, 0, 4], ..] = bytes.as_chunks().0 else { return false };
    Pcap::recognise(*magic).is_some()
}

/// Whether a record of no captured bytes is surely a packet. So too look a file header, and the
/// zeros that a crash leaves at the end of a file.
#[inline(always)]
fn is_empty_packet(bytes: &[u8]) -> bool {
    bytes.iter().take(2 * RECORD_HEADER).any(|&byte| byte != 0) && !starts_another_file(bytes)
}
