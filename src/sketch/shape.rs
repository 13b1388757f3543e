//! The fast path: sketches whose counter sizes are known when compiling.
//!
//! A [`ShapedSketch`] leaves exactly the counters that [`HashedSketch`] would, but reads each one
//! with a single load, has no branch, and maps a whole batch of hashes ahead of their use.

use super::hashed::{HashedSketch, Update, index};
use super::layout::{Layer, Layout, LayoutError, top};

/// A layout without its size: counter sizes, and the share of the memory that each layer gets.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shape<const N: usize> {
    /// Each is a power of two.
    pub bits: [u32; N],
    pub percent: [usize; N],
}

/// The default shape, fitted to the flow sizes of Internet traffic.
pub(crate) const TUNED: Shape<5> = Shape { bits: [4, 4, 8, 16, 64], percent: [34, 34, 20, 10, 2] };

impl<const N: usize> Shape<N> {
    pub fn layout(&self, memory: usize) -> Result<Layout, LayoutError> {
        // One word for each layer comes first, so that a small share never leaves a layer empty.
        let least = usize::from(memory / 8 >= N);
        let spare = (memory / 8 - N * least) as u128;
        let words = |depth: usize| least + (spare * self.percent[depth] as u128 / 100) as usize;
        Layout::new((0..N).map(|depth| Layer::filling(self.bits[depth], words(depth))))
    }
}

impl Layout {
    /// The default layout in at most `memory` bytes. It suits streams in which most items are
    /// rare, and its last layer has 64 bits, so it answers for any count.
    pub fn tuned(memory: usize) -> Result<Self, LayoutError> {
        TUNED.layout(memory)
    }
}

/// Asks the processor to fetch the cache line at `address`, which need not be valid.
#[inline(always)]
pub(crate) fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch is only a hint: it reads nothing and cannot fault. Every x86-64 has SSE.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// A conservative [`HashedSketch`] of a known shape, at work on a batch of up to `B` hashes.
///
/// Every method is inlined, so that `bits` is a constant and the loops over layers unroll.
pub(crate) struct ShapedSketch<'a, const N: usize, const B: usize> {
    bytes: &'a mut [u8],
    bits: [u32; N],
    places: &'a [[u32; B]; N],
}

impl HashedSketch {
    /// Whether the fast path for `shape` can serve this sketch.
    pub fn has_shape<const N: usize>(&self, shape: &Shape<N>) -> bool {
        cfg!(target_endian = "little")
            && self.update == Update::Conservative
            && self.layers.iter().map(|packed| packed.layer.bits).eq(shape.bits)
    }

    /// Notes where each hash's counters lie: at a bit for counters under a byte, else at a byte.
    #[inline(always)]
    pub fn place<const N: usize, const B: usize>(
        &self,
        shape: &Shape<N>,
        hashes: &[u64],
        places: &mut [[u32; B]; N],
    ) {
        for (depth, places) in places.iter_mut().enumerate() {
            let (packed, bits) = (self.layers[depth], shape.bits[depth]);
            let unit = if bits < 8 { 1 } else { 8 };
            let first = packed.first_word as u32 * (64 / unit);
            for (place, &hash) in places.iter_mut().zip(hashes) {
                *place = first + index(hash, depth, packed.layer.width) * (bits / unit);
            }
        }
    }

    /// The fast view of a sketch that [has](Self::has_shape) `shape`, for [placed](Self::place) hashes.
    #[inline(always)]
    pub fn shaped<'a, const N: usize, const B: usize>(
        &'a mut self,
        shape: &Shape<N>,
        places: &'a [[u32; B]; N],
    ) -> ShapedSketch<'a, N, B> {
        self.written = true;
        ShapedSketch { bytes: bytemuck::cast_slice_mut(&mut self.words), bits: shape.bits, places }
    }
}

impl<const N: usize, const B: usize> ShapedSketch<'_, N, B> {
    /// The byte in which a counter of the batch's `item` begins, and its first bit there.
    #[inline(always)]
    fn locate(&self, depth: usize, item: usize) -> (usize, u32) {
        let place = self.places[depth][item];
        if self.bits[depth] < 8 { (place as usize / 8, place % 8) } else { (place as usize, 0) }
    }

    #[inline(always)]
    pub fn prefetch(&self, item: usize) {
        for depth in 0..N {
            prefetch(self.bytes.as_ptr().wrapping_add(self.locate(depth, item).0));
        }
    }

    /// The counters of the batch's `item`.
    #[inline(always)]
    pub fn read(&self, item: usize) -> [u64; N] {
        let mut counters = [0; N];
        for (depth, counter) in counters.iter_mut().enumerate() {
            let ((at, shift), bits) = (self.locate(depth, item), self.bits[depth]);
            let (mut word, len) = ([0; 8], bits.div_ceil(8) as usize);
            word[..len].copy_from_slice(&self.bytes[at..at + len]);
            *counter = (u64::from_le_bytes(word) >> shift) & top(bits);
        }
        counters
    }

    /// The least of `counters` that has not overflowed, or `u64::MAX`.
    #[inline(always)]
    pub fn answer(&self, counters: &[u64; N]) -> u64 {
        let mut least = u64::MAX;
        for (counter, bits) in counters.iter().zip(self.bits) {
            // An overflowed counter wraps to zero in its own size, and from there to `u64::MAX`.
            least = least.min((counter.wrapping_add(1) & top(bits)).wrapping_sub(1));
        }
        least
    }

    /// Raises the `counters` that were just read for `item` to at least `count`.
    #[inline(always)]
    pub fn raise(&mut self, item: usize, counters: &[u64; N], count: u64) {
        for (depth, &old) in counters.iter().enumerate() {
            let ((at, shift), bits) = (self.locate(depth, item), self.bits[depth]);
            let new = old.max(count.min(top(bits)));
            if bits < 8 {
                self.bytes[at] ^= ((old ^ new) as u8) << shift;
            } else {
                let len = bits as usize / 8;
                self.bytes[at..at + len].copy_from_slice(&new.to_le_bytes()[..len]);
            }
        }
    }
}
