//! The options at the end of a block, of which only counts of drops are read.

pub(super) const EPB_DROPCOUNT: u16 = 4;
pub(super) const ISB_IFDROP: u16 = 5;
pub(super) const ISB_OSDROP: u16 = 7;
const END_OF_OPTIONS: u16 = 0;
/// What some writers put for a count that they do not have.
const UNKNOWN: u64 = u64::MAX;

/// The count that the option `wanted` gives, among `options`. Damaged options give none.
#[inline]
pub(super) fn count(mut options: &[u8], wanted: u16, big_endian: bool) -> Option<u64> {
    let half = |bytes| if big_endian { u16::from_be_bytes(bytes) } else { u16::from_le_bytes(bytes) };
    loop {
        let ([code, len, ..], _) = options.as_chunks() else { return None };
        let (code, len) = (half(*code), usize::from(half(*len)));
        if code == END_OF_OPTIONS {
            return None;
        }
        if code == wanted {
            let value = options.get(4..4 + len)?.try_into().ok()?;
            let count = if big_endian { u64::from_be_bytes(value) } else { u64::from_le_bytes(value) };
            return (count != UNKNOWN).then_some(count);
        }
        options = options.get(4 + len.next_multiple_of(4)..)?;
    }
}
