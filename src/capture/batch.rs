//! Frames that are read together and counted together, in one reusable buffer.

use std::ops::Range;

use super::time::Timestamp;
use crate::decode::LinkType;
use crate::export::Exported;

/// One captured packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame<'a> {
    /// When it was captured. The simple packet blocks of pcapng do not say.
    pub time: Option<Timestamp>,
    /// The kind of its first header.
    pub link: LinkType,
    /// Its length before the snap length cut it.
    pub wire_len: u32,
    /// The bytes that were captured.
    pub data: &'a [u8],
}

/// A [`Frame`] as a place in the batch's buffer.
#[derive(Clone, Copy, Debug)]
pub(super) struct Entry {
    pub time: Timestamp,
    pub timed: bool,
    pub link: LinkType,
    pub wire_len: u32,
    pub offset: u32,
    pub len: u32,
}

impl Entry {
    #[inline(always)]
    fn frame<'a>(&self, buffer: &'a [u8]) -> Frame<'a> {
        let data = &buffer[self.offset as usize..self.offset as usize + self.len as usize];
        Frame { time: self.timed.then_some(self.time), link: self.link, wire_len: self.wire_len, data }
    }
}

/// A run of frames. Reusing one batch makes reading free of allocation.
#[derive(Clone, Debug, Default)]
pub struct Batch {
    pub(super) buffer: Vec<u8>,
    pub(super) entries: Vec<Entry>,
    /// What a source of flow exports gives in place of frames.
    pub(crate) exported: Exported,
}

impl Batch {
    /// An empty batch.
    pub fn new() -> Self {
        Self::default()
    }

    /// The number of frames.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Whether there are no frames.
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// The frames, in the order of their capture.
    #[inline(always)]
    pub fn frames(&self) -> impl ExactSizeIterator<Item = Frame<'_>> {
        self.range(0..self.len())
    }

    #[inline(always)]
    pub(crate) fn range(&self, range: Range<usize>) -> impl ExactSizeIterator<Item = Frame<'_>> + Clone {
        let buffer = self.buffer.as_slice();
        self.entries[range].iter().map(move |entry| entry.frame(buffer))
    }

    /// Adds a copy of `frame`.
    #[inline]
    pub(crate) fn push(&mut self, frame: Frame<'_>) {
        let offset = self.entries.last().map_or(0, |last| last.offset + last.len);
        let place = offset as usize..offset as usize + frame.data.len();
        if self.buffer.len() < place.end {
            self.buffer.resize(place.end.next_power_of_two(), 0);
        }
        self.buffer[place].copy_from_slice(frame.data);
        let (time, timed) = (frame.time.unwrap_or(Timestamp::from_nanos(0)), frame.time.is_some());
        let (link, wire_len, len) = (frame.link, frame.wire_len, frame.data.len() as u32);
        self.entries.push(Entry { time, timed, link, wire_len, offset, len });
    }

    pub(crate) fn truncate(&mut self, len: usize) {
        self.entries.truncate(len);
    }

    pub(super) fn retain(&mut self, mut keep: impl FnMut(Frame<'_>) -> bool) {
        self.entries.retain(|entry| keep(entry.frame(&self.buffer)));
    }
}
