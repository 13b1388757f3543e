//! Interleaved layouts without their size, from which a layout for any memory follows.

use super::layout::{LINE_WORDS, Layer, Layout, LayoutError};

/// `N` layers, of which all but the last share cache lines in pairs. All pairs have as many lines.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shape<const N: usize> {
    /// Each is a power of two, and the last is 64.
    pub bits: [u32; N],
    /// The words of each line that a layer has. For the last layer, its words in all for 64 lines.
    pub words: [usize; N],
}

/// The default shape, fitted to the flow sizes of Internet traffic.
pub(crate) const TUNED: Shape<5> = Shape { bits: [4, 4, 8, 16, 64], words: [5, 6, 3, 2, 8] };

impl<const N: usize> Shape<N> {
    pub fn layout(&self, memory: usize) -> Result<Layout, LayoutError> {
        let (words, across) = (memory.min(2 * Layout::MAX_MEMORY) / 8, N / 2 * LINE_WORDS);
        let lines = words.saturating_sub(1) as u64 * 64 / (64 * across + self.words[N - 1]) as u64;
        let narrow =
            (0..N - 1).map(|depth| Layer::filling(self.bits[depth], lines as usize * self.words[depth]));
        Layout::new(narrow.chain([Layer::filling(64, words - lines as usize * across)]))
    }
}

impl Layout {
    /// The default layout in at most `memory` bytes, of which it needs 144. It suits streams in
    /// which most items are rare, and its last layer has 64 bits, so it answers for any count.
    pub fn tuned(memory: usize) -> Result<Self, LayoutError> {
        TUNED.layout(memory)
    }
}
