//! What the pcap and pcapng framers share: a cursor over the bytes read so far, and the limits.

use crate::capture::batch::Record;

/// The most bytes of one packet's record. BIG TCP, the largest in use, stays under 512 KiB.
pub(super) const MAX_RECORD: usize = 8 << 20;
/// The most bytes of a pcapng block that is skipped, and so never held in memory.
pub(super) const MAX_SKIPPED: u32 = 256 << 20;
/// The most interfaces in one pcapng section.
pub(super) const MAX_INTERFACES: usize = 1 << 16;

/// What each packet takes from a turn besides its captured bytes, whatever the file's format.
const PACKET_COST: isize = 16;

/// A framer's place in a batch's buffer. It stops at the first record that is not whole.
pub(super) struct Cursor<'a, 'r> {
    /// The bytes not yet framed.
    pub rest: &'a [u8],
    /// Where `rest` ends in the buffer.
    pub end: usize,
    /// The bytes that this thread's turn may still take. Framing stops when they run out.
    pub turn: isize,
    pub records: &'r mut Vec<Record>,
}

impl<'a> Cursor<'a, '_> {
    /// Runs a loop over many records on a local copy, which stays in registers.
    #[inline(always)]
    pub fn locally<T>(&mut self, run: impl FnOnce(&mut Cursor<'a, '_>) -> T) -> T {
        let mut records = std::mem::take(self.records);
        let mut local = Cursor { rest: self.rest, end: self.end, turn: self.turn, records: &mut records };
        let result = run(&mut local);
        (self.rest, self.turn) = (local.rest, local.turn);
        *self.records = records;
        result
    }

    /// Where `rest` begins in the buffer.
    #[inline(always)]
    pub fn offset(&self) -> usize {
        self.end - self.rest.len()
    }

    #[inline(always)]
    pub fn advance(&mut self, len: usize) {
        self.rest = &self.rest[len..];
    }

    /// Takes a packet whose record has `size` bytes.
    #[inline(always)]
    pub fn take(&mut self, record: Record, size: usize) {
        self.turn -= PACKET_COST + record.len as isize;
        self.records.push(record);
        self.advance(size);
    }
}
