//! UDP datagrams from their IP fragments, in bounded memory.

use std::collections::VecDeque;
use std::net::IpAddr;

use etherparse::defrag::IpDefragBuf;
use etherparse::{
    IpFragOffset, IpNumber, Ipv4HeaderSlice, Ipv6FragmentHeaderSlice, Ipv6HeaderSlice, Ipv6RawExtHeaderSlice,
};

use crate::capture::time::Timestamp;
use crate::flow::FlowKey;

/// The most datagrams that wait for fragments, at up to 64 KiB each. The oldest makes room.
const MAX_INCOMPLETE: usize = 256;
/// The most fragments of one datagram.
const MAX_FRAGMENTS: usize = 256;
/// How long a datagram waits. After that its identification may be another's.
const MAX_AGE: u64 = 30 * Timestamp::NANOS_PER_SECOND as u64;

#[derive(Clone, Copy, PartialEq, Eq)]
struct DatagramId {
    identification: u32,
    src: IpAddr,
    dst: IpAddr,
}

pub(super) struct Fragment<'a> {
    id: DatagramId,
    offset: IpFragOffset,
    has_more: bool,
    /// `None` if the snap length cut it.
    pub payload: Option<&'a [u8]>,
}

impl<'a> Fragment<'a> {
    /// The fragment that `frame` holds, if its packet of flow `key` is one. The IP header is found
    /// by the key's addresses, which works under every link type, tag and tunnel.
    pub fn of(frame: &'a [u8], key: &FlowKey) -> Option<Self> {
        let parse = if key.src().is_ipv4() { Self::v4 } else { Self::v6 };
        let version = if key.src().is_ipv4() { 4 } else { 6 };
        // IP headers lie well within a frame's first bytes, even in tunnels.
        let starts = (0..frame.len().min(512)).filter(|&start| frame[start] >> 4 == version);
        let mut fragments = starts.filter_map(|start| parse(&frame[start..]));
        let fragment =
            fragments.find(|fragment| fragment.id.src == key.src() && fragment.id.dst == key.dst())?;
        (fragment.has_more || fragment.offset.value() > 0).then_some(fragment)
    }

    fn v4(packet: &'a [u8]) -> Option<Self> {
        let header = Ipv4HeaderSlice::from_slice(packet).ok()?;
        Some(Self {
            id: DatagramId {
                identification: header.identification().into(),
                src: header.source().into(),
                dst: header.destination().into(),
            },
            offset: header.fragments_offset(),
            has_more: header.more_fragments(),
            payload: packet.get(header.slice().len()..header.total_len().into()),
        })
    }

    fn v6(packet: &'a [u8]) -> Option<Self> {
        let header = Ipv6HeaderSlice::from_slice(packet).ok()?;
        let mut next = header.next_header();
        let mut start = header.header_len();
        while matches!(
            next,
            IpNumber::IPV6_HEADER_HOP_BY_HOP
                | IpNumber::IPV6_ROUTE_HEADER
                | IpNumber::IPV6_DESTINATION_OPTIONS
        ) {
            let extension = Ipv6RawExtHeaderSlice::from_slice(&packet[start..]).ok()?;
            next = extension.next_header();
            start += extension.slice().len();
        }
        if next != IpNumber::IPV6_FRAGMENTATION_HEADER {
            return None;
        }
        let fragment = Ipv6FragmentHeaderSlice::from_slice(&packet[start..]).ok()?;
        let end = header.header_len() + usize::from(header.payload_length());
        Some(Self {
            id: DatagramId {
                identification: fragment.identification(),
                src: header.source().into(),
                dst: header.destination().into(),
            },
            offset: fragment.fragment_offset(),
            has_more: fragment.more_fragments(),
            payload: packet.get(start + fragment.slice().len()..end),
        })
    }
}

#[derive(Default)]
pub(super) struct Reassembly {
    incomplete: VecDeque<Incomplete>,
    /// Datagrams that were given up, as far as they were whole from their start.
    pub abandoned: Vec<(IpAddr, Vec<u8>)>,
}

struct Incomplete {
    id: DatagramId,
    buffer: IpDefragBuf,
    fragments: usize,
    began: i64,
}

impl Reassembly {
    /// Returns the datagram, from its UDP header on, if this fragment completes it.
    pub fn add(&mut self, fragment: &Fragment<'_>, time: i64) -> Option<Vec<u8>> {
        let payload = fragment.payload?;
        let at = self.place_of(fragment.id, time);
        let datagram = &mut self.incomplete[at];
        datagram.fragments += 1;
        let is_added = datagram.buffer.add(fragment.offset, fragment.has_more, payload).is_ok();
        if !is_added || datagram.fragments > MAX_FRAGMENTS {
            self.abandon(at);
            return None;
        }
        if !datagram.buffer.is_complete() {
            return None;
        }
        self.incomplete.remove(at).map(|datagram| datagram.buffer.take_bufs().0)
    }

    /// Gives up the datagrams that have waited too long by this `time`.
    pub fn expire(&mut self, time: i64) {
        while self.incomplete.front().is_some_and(|oldest| time.abs_diff(oldest.began) > MAX_AGE) {
            self.abandon(0);
        }
    }

    pub fn abandon_all(&mut self) {
        while !self.incomplete.is_empty() {
            self.abandon(0);
        }
    }

    fn place_of(&mut self, id: DatagramId, time: i64) -> usize {
        if let Some(at) = self.incomplete.iter().rposition(|datagram| datagram.id == id) {
            return at;
        }
        if self.incomplete.len() == MAX_INCOMPLETE {
            self.abandon(0);
        }
        let buffer = IpDefragBuf::new(IpNumber::UDP, Vec::new(), Vec::new());
        self.incomplete.push_back(Incomplete { id, buffer, fragments: 0, began: time });
        self.incomplete.len() - 1
    }

    fn abandon(&mut self, at: usize) {
        let Some(datagram) = self.incomplete.remove(at) else { return };
        let (mut bytes, sections) = datagram.buffer.take_bufs();
        if let Some(first) = sections.iter().find(|section| section.start == 0) {
            bytes.truncate(first.end.into());
            self.abandoned.push((datagram.id.src, bytes));
        }
    }
}
