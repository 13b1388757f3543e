//! The sizes and widths of a sketch's layers. A [`Layout`] that exists is a valid one.

use std::fmt;
use std::str::FromStr;

/// The 64-bit words in a cache line.
pub(super) const LINE_WORDS: usize = 8;

/// One row of equal counters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Layer {
    /// The size of each counter, from 1 to 64.
    pub bits: u32,
    /// The number of counters.
    pub width: u32,
}

impl Layer {
    /// The value that marks a counter as overflowed. Exact values lie below it.
    pub const fn top(self) -> u64 {
        top(self.bits)
    }

    /// The 64-bit words that the packed counters take.
    pub(crate) fn words(self) -> usize {
        (u64::from(self.bits) * u64::from(self.width)).div_ceil(64) as usize
    }

    /// The widest layer of `bits`-bit counters in `words` 64-bit words.
    pub(crate) fn filling(bits: u32, words: usize) -> Self {
        let width = (words as u64).saturating_mul(64) / u64::from(bits.max(1));
        Self { bits, width: width.try_into().unwrap_or(u32::MAX) }
    }
}

/// The largest value of `bits` bits.
pub(super) const fn top(bits: u32) -> u64 {
    if bits >= 64 { u64::MAX } else { (1 << bits) - 1 }
}

/// The layers of a sketch, narrowest counters first.
///
/// A layout is *interleaved* if the layers before its last pair off, the first half with the
/// second, so that each pair fills whole cache lines with the same whole words of each layer in
/// every line. An item's two counters then share a line, which halves the cache misses and costs
/// little accuracy. [`tuned`](Self::tuned) is such a layout.
///
/// Its text form is `BITSxWIDTH,...`:
///
/// ```
/// let layout: flowmon::sketch::Layout = "4x1024,8x256,64x8".parse()?;
/// assert_eq!(layout.memory(), 512 + 256 + 64);
/// # Ok::<(), flowmon::sketch::LayoutError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Layout {
    layers: Vec<Layer>,
}

/// The rule that a layout breaks.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LayoutError {
    /// No layers, or too many.
    #[error("a layout has from 1 to {max} layers, not {0}", max = Layout::MAX_LAYERS)]
    LayerCount(usize),
    /// A counter of no bits, or of more than a word.
    #[error("a counter has from 1 to 64 bits, not {0}")]
    Bits(u32),
    /// A layer of no counters.
    #[error("a layer has at least one counter, but the {0}-bit layer has none")]
    Width(u32),
    /// Wider counters before narrower ones.
    #[error("counter sizes must not shrink from layer to layer, but {1} bits follow {0}")]
    Order(u32, u32),
    /// More memory than a sketch may take.
    #[error("a sketch takes at most {} MiB, not {} MiB", Layout::MAX_MEMORY >> 20, .0.div_ceil(1 << 20))]
    Memory(u64),
    /// A ratio between layers that is no whole number of bits.
    #[error("the ratio d between layers is a power of two from 2 up, not {0}")]
    Ratio(u64),
    /// A trapezoid whose first layer would have no bits.
    #[error("d^(k-1) must be less than B = 2^BITS, or the first layer has no bits left")]
    TooSteep,
    /// Text that is not a layer.
    #[error("{0:?} is not a layer: write BITSxWIDTH, such as 4x65536")]
    Syntax(String),
}

impl Layout {
    /// The most layers that a layout may have.
    pub const MAX_LAYERS: usize = 64;
    /// The most bytes that a layout may take: every bit then has a 32-bit address.
    pub const MAX_MEMORY: usize = 512 << 20;

    /// Checks `layers` against the rules in [`LayoutError`].
    pub fn new(layers: impl IntoIterator<Item = Layer>) -> Result<Self, LayoutError> {
        let layers: Vec<Layer> = layers.into_iter().collect();
        if !(1..=Self::MAX_LAYERS).contains(&layers.len()) {
            return Err(LayoutError::LayerCount(layers.len()));
        }
        for layer in &layers {
            if !(1..=64).contains(&layer.bits) {
                return Err(LayoutError::Bits(layer.bits));
            }
            if layer.width == 0 {
                return Err(LayoutError::Width(layer.bits));
            }
        }
        if let Some(pair) = layers.windows(2).find(|pair| pair[0].bits > pair[1].bits) {
            return Err(LayoutError::Order(pair[0].bits, pair[1].bits));
        }
        let memory = layers.iter().map(|layer| layer.words() as u64 * 8).sum();
        if memory > Self::MAX_MEMORY as u64 {
            return Err(LayoutError::Memory(memory));
        }
        Ok(Self { layers })
    }

    /// The layers, narrowest counters first.
    pub fn layers(&self) -> &[Layer] {
        &self.layers
    }

    /// The bytes that the counters take. Each layer is padded to a whole 64-bit word.
    pub fn memory(&self) -> usize {
        self.layers.iter().map(|layer| layer.words() * 8).sum()
    }

    /// The cache lines of each pair of layers. None unless the layout is interleaved.
    pub(super) fn paired_lines(&self) -> Vec<u32> {
        let lines = |(a, b): (&Layer, &Layer)| {
            let words = a.words() + b.words();
            let lines = (words / LINE_WORDS) as u32;
            let fits = |layer: &Layer| {
                layer.width.is_multiple_of(lines) && (layer.width / lines * layer.bits).is_multiple_of(64)
            };
            (words.is_multiple_of(LINE_WORDS) && fits(a) && fits(b)).then_some(lines)
        };
        // Layers of one width are the paper's, whose formulas take them to be independent.
        if self.layers.len().is_multiple_of(2)
            || self.layers.iter().all(|layer| layer.width == self.layers[0].width)
        {
            return Vec::new();
        }
        let (first_half, rest) = self.layers.split_at(self.layers.len() / 2);
        first_half.iter().zip(rest).map(lines).collect::<Option<_>>().unwrap_or_default()
    }

    /// The count at which even the widest counters overflow.
    pub fn capacity(&self) -> u64 {
        self.layers.last().map_or(0, |layer| layer.top())
    }
}

impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, Layer { bits, width }) in self.layers.iter().enumerate() {
            write!(f, "{}{bits}x{width}", if index == 0 { "" } else { "," })?;
        }
        Ok(())
    }
}

impl FromStr for Layout {
    type Err = LayoutError;

    fn from_str(text: &str) -> Result<Self, LayoutError> {
        fn layer(text: &str) -> Option<Layer> {
            let (bits, width) = text.split_once(['x', 'X', '×'])?;
            Some(Layer { bits: bits.trim().parse().ok()?, width: width.trim().parse().ok()? })
        }
        let layers = text.split(',').map(|text| layer(text).ok_or(LayoutError::Syntax(text.into())));
        Self::new(layers.collect::<Result<Vec<_>, _>>()?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_round_trips() {
        let layout: Layout = " 1x70, 3X5 ,64x1".parse().unwrap();
        assert_eq!(layout.to_string(), "1x70,3x5,64x1");
        assert_eq!(layout.memory(), 16 + 8 + 8);
    }

    #[test]
    fn each_broken_rule_is_named() {
        for (text, error) in [
            ("0x8", LayoutError::Bits(0)),
            ("65x8", LayoutError::Bits(65)),
            ("4x0", LayoutError::Width(4)),
            ("8x8,4x8", LayoutError::Order(8, 4)),
            ("64x4000000000", LayoutError::Memory(32_000_000_000)),
            ("4x8,", LayoutError::Syntax(String::new())),
            (&["4x8"; 65].join(","), LayoutError::LayerCount(65)),
        ] {
            assert_eq!(text.parse::<Layout>(), Err(error));
        }
    }
}
