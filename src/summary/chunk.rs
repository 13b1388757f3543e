//! A few hundred packets, decoded to keys and lengths, ready to be counted together.

use super::totals::{Span, Totals};
use crate::capture::{Frame, Timestamp};
use crate::decode::{self, Decoded};
use crate::flow::FlowKey;
use crate::sketch::BATCH;

pub(super) const CHUNK: usize = BATCH;

#[derive(Clone)]
pub(super) struct Chunk {
    pub len: usize,
    pub keys: [FlowKey; CHUNK],
    pub bytes: [u32; CHUNK],
}

impl Chunk {
    #[inline(always)]
    pub fn new() -> Self {
        Self { len: 0, keys: [FlowKey::default(); CHUNK], bytes: [0; CHUNK] }
    }

    pub fn room(&self) -> usize {
        CHUNK - self.len
    }

    /// Adds `packets`, for which there is room, and gives their totals.
    #[inline(always)]
    pub fn copy(&mut self, packets: &[(FlowKey, u32)]) -> Totals {
        let first = self.len;
        for ((&packet, key), bytes) in
            packets.iter().zip(&mut self.keys[first..]).zip(&mut self.bytes[first..])
        {
            (*key, *bytes) = packet;
        }
        self.len += packets.len();
        self.totals_from(first, Totals { packets: packets.len() as u64, ..Totals::default() })
    }

    /// `others` with the IP packets from `first` on.
    #[inline(always)]
    fn totals_from(&self, first: usize, others: Totals) -> Totals {
        let bytes: u64 = self.bytes[first..self.len].iter().copied().map(u64::from).sum();
        Totals { ip_packets: (self.len - first) as u64, bytes: others.bytes + bytes, ..others }
    }

    /// Adds the IP packets among `frames`, for which there is room, and gives the totals of them all.
    #[inline(always)]
    pub fn decode<'a>(
        &mut self,
        mut frames: impl ExactSizeIterator<Item = Frame<'a>> + Clone,
        inner: bool,
    ) -> Totals {
        let (first, mut totals) = (self.len, Totals { packets: frames.len() as u64, ..Totals::default() });
        let mut span = Span { start: Timestamp::from_nanos(i64::MAX), end: Timestamp::from_nanos(i64::MIN) };
        while let Some(frame) = if inner {
            self.take_common::<true>(&mut frames, &mut span)
        } else {
            self.take_common::<false>(&mut frames, &mut span)
        } {
            self.take_any(frame, inner, &mut totals);
        }
        self.totals_from(first, Totals { span: (span.start <= span.end).then_some(span), ..totals })
    }

    /// Takes frames until one needs the general decoder, and gives that one. Its time is noted too.
    ///
    /// Not inlined, so that the loop has the registers to itself.
    #[inline(never)]
    fn take_common<'a, const INNER: bool>(
        &mut self,
        frames: &mut (impl Iterator<Item = Frame<'a>> + Clone),
        span: &mut Span,
    ) -> Option<Frame<'a>> {
        let (mut len, Span { mut start, mut end }, mut rest) = (self.len, *span, frames.clone());
        let other = loop {
            let Some(frame) = rest.next() else { break None };
            if let Some(time) = frame.time {
                (start, end) = (start.min(time), end.max(time));
            }
            let common = decode::common_frame(frame.link, frame.data);
            let Some(key) = common.filter(|key| !(INNER && decode::is_tunnel(key))) else {
                break Some(frame);
            };
            (self.keys[len % CHUNK], self.bytes[len % CHUNK]) = (key, frame.wire_len);
            len += 1;
        };
        (self.len, *span, *frames) = (len, Span { start, end }, rest);
        other
    }

    /// `totals` gets the bytes only of frames that are not IP.
    #[inline(never)]
    fn take_any(&mut self, frame: Frame<'_>, inner: bool, totals: &mut Totals) {
        let decode = if inner { decode::decode_inner } else { decode::decode };
        let class = match decode(frame.link, frame.data) {
            Decoded::Ip(key) => {
                (self.keys[self.len], self.bytes[self.len]) = (key, frame.wire_len);
                self.len += 1;
                return;
            }
            Decoded::NonIp => &mut totals.non_ip,
            Decoded::Malformed => &mut totals.malformed,
            Decoded::Unsupported => &mut totals.unsupported,
        };
        *class += 1;
        totals.bytes += u64::from(frame.wire_len);
    }
}
