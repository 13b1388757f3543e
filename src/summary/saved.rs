//! The file format of a summary, as docs/summaries.md sets it out. All numbers are little-endian.
//!
//! What one release writes, every later one must read: change anything here, or in the hash or
//! the mapping to counters, only under a new version.

use std::io::{self, BufReader, Read, Write};

use xxhash_rust::xxh3::xxh3_64;

use super::counting::Summary;
use super::counts::{Count, Flow, PerUnit, Unit};
use super::settings::Settings;
use super::totals::Span;
use crate::capture::Timestamp;
use crate::flow::{Field, FlowKey, Grouping, Prefix};
use crate::sketch::{Distinct, Layer, Layout, Update};

pub(crate) const MAGIC: [u8; 8] = *b"\x89flowmon";
const VERSION: u32 = 1;
/// More than the largest sketches and table take together.
const MAX_BODY: u64 = 2 << 30;
const MAX_FILTER: usize = 1 << 20;
/// Counters are close to random, so a higher level gains little.
const ZSTD_LEVEL: i32 = 1;

/// Why bytes are not a summary that can be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LoadError {
    /// Reading failed.
    #[error(transparent)]
    Io(io::Error),
    /// Another kind of file.
    #[error("it is not a saved summary")]
    NotASummary,
    /// A format from a later release.
    #[error(
        "the summary has format version {0}, newer than this flowmon reads (up to {VERSION}). Upgrade flowmon"
    )]
    Newer(u32),
    /// A file that ends early.
    #[error("the summary is damaged: it is cut short")]
    Truncated,
    /// A file that was changed after it was written.
    #[error("the summary is damaged: {0}")]
    Damaged(&'static str),
}

impl From<io::Error> for LoadError {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::UnexpectedEof { Self::Truncated } else { Self::Io(error) }
    }
}

impl Summary {
    /// Writes the summary in a compressed, checksummed form that every later release reads.
    ///
    /// ```
    /// use flowmon::summary::{Settings, Summary};
    ///
    /// let mut file = Vec::new();
    /// Summary::new(Settings::default()).save(&mut file)?;
    /// assert_eq!(Summary::load(file.as_slice())?.totals().packets, 0);
    /// # Ok::<(), flowmon::summary::LoadError>(())
    /// ```
    pub fn save(&self, mut out: impl Write) -> io::Result<()> {
        let mut body = io::BufWriter::new(zstd::Encoder::new(Vec::new(), ZSTD_LEVEL)?);
        write_settings(&mut body, &self.settings)?;
        self.write_counts(&mut body)?;
        let body = body.into_inner()?.finish()?;
        out.write_all(&MAGIC)?;
        out.write_all(&VERSION.to_le_bytes())?;
        write_words(&mut out, [body.len() as u64, xxh3_64(&body)])?;
        out.write_all(&body)
    }

    /// Reads one summary, and no byte beyond its end.
    pub fn load(mut input: impl Read) -> Result<Self, LoadError> {
        if read(&mut input)? != MAGIC {
            return Err(LoadError::NotASummary);
        }
        match u32::from_le_bytes(read(&mut input)?) {
            VERSION => {}
            0 => return Err(LoadError::Damaged("it has no format version")),
            newer => return Err(LoadError::Newer(newer)),
        }
        let [length, checksum] = read_words(&mut input)?;
        check(length <= MAX_BODY, "it claims more than the limit of 2 GiB")?;
        let mut body = Vec::new();
        if (input.take(length).read_to_end(&mut body)? as u64) < length {
            return Err(LoadError::Truncated);
        }
        check(xxh3_64(&body) == checksum, "its checksum does not match")?;

        let mut body = BufReader::new(zstd::Decoder::with_buffer(body.as_slice())?);
        let mut summary = Self::new(read_settings(&mut body)?);
        summary.read_counts(&mut body)?;
        check(body.read(&mut [0])? == 0, "it goes on after its last sketch")?;
        summary.gauge();
        Ok(summary)
    }

    fn write_counts(&self, out: &mut impl Write) -> io::Result<()> {
        write_words(out, { self.totals }.counts_mut().map(|count| *count))?;
        let times =
            self.totals.span.map_or([0; 2], |span| [span.start, span.end].map(|time| time.nanos() as u64));
        out.write_all(&[
            self.totals.incomplete.into(),
            self.totals.span.is_some().into(),
            self.filter.is_some().into(),
        ])?;
        write_words(out, times)?;
        let filter = self.filter.as_deref().unwrap_or("").as_bytes();
        let filter = &filter[..filter.len().min(MAX_FILTER)];
        write_words(out, [filter.len() as u64])?;
        out.write_all(filter)?;
        write_words(out, [self.mark.packets, self.mark.bytes])?;
        out.write_all(&self.largest.to_le_bytes())?;
        out.write_all(self.distinct.registers())?;

        write_words(out, [self.table.slots().count() as u64])?;
        for (_, flow) in self.table.flows() {
            write_words(out, *flow.key.words())?;
            // As differences, which are mostly zero and compress well.
            let differences =
                |count: Count| [count.min, count.estimate - count.min, count.max - count.estimate];
            write_words(out, [flow.packets, flow.bytes].into_iter().flat_map(differences))?;
        }
        for unit in Unit::ALL {
            let words = self.sketches[unit].words();
            out.write_all(&[words.is_some().into()])?;
            write_words(out, words.into_iter().flatten().copied())?;
        }
        Ok(())
    }

    fn read_counts(&mut self, input: &mut impl Read) -> Result<(), LoadError> {
        for count in self.totals.counts_mut() {
            [*count] = read_words(input)?;
        }
        let [incomplete, has_span, has_filter] = read(input)?.map(|flag| flag != 0);
        let [start, end] = read_words(input)?.map(|nanos| Timestamp::from_nanos(nanos as i64));
        (self.totals.incomplete, self.totals.span) = (incomplete, has_span.then_some(Span { start, end }));
        let [length] = read_words(input)?;
        check(length <= MAX_FILTER as u64, "its filter is too long")?;
        let mut filter = vec![0; length as usize];
        input.read_exact(&mut filter)?;
        self.filter = has_filter.then(|| String::from_utf8_lossy(&filter).into());
        [self.mark.packets, self.mark.bytes] = read_words(input)?;
        self.largest = u32::from_le_bytes(read(input)?);
        input.read_exact(self.distinct.registers_mut())?;
        check(
            self.distinct.registers().iter().all(|&rank| rank <= Distinct::MAX_RANK),
            "its distinct counter is out of range",
        )?;

        let [entries] = read_words(input)?;
        for _ in 0..entries {
            let key = FlowKey::from_words(read_words(input)?);
            let flow = Flow { key, packets: read_count(input)?, bytes: read_count(input)? };
            let hash = self.hasher.hash(&key);
            let slot = self.table.outrank(hash, flow.max()).filter(|_| self.table.find(hash, &key).is_none());
            check(
                slot.is_some_and(|slot| self.table.put(slot, hash, flow).is_none()),
                "its flows do not fit its table",
            )?;
        }
        for unit in Unit::ALL {
            if read(input)? != [0] {
                let fill = |words: &mut [u64]| {
                    input.read_exact(bytemuck::cast_slice_mut(words))?;
                    words.iter_mut().for_each(|word| *word = u64::from_le(*word));
                    io::Result::Ok(())
                };
                check(self.sketches[unit].restore(fill)?, "its counters do not fit its layout")?;
            }
        }
        Ok(())
    }
}

fn write_settings(out: &mut impl Write, settings: &Settings) -> io::Result<()> {
    let grouping = &settings.grouping;
    let prefix = grouping.prefix().map_or([0; 3], |Prefix { v4, v6 }| [1, v4, v6]);
    out.write_all(&Field::ALL.map(|field| grouping.keeps(field).into()))?;
    out.write_all(&prefix)?;
    out.write_all(
        &[grouping.is_bidirectional(), grouping.is_inner(), settings.update == Update::All].map(u8::from),
    )?;
    write_words(out, [settings.seed, settings.sets as u64, settings.registers as u64])?;
    for unit in Unit::ALL {
        let layers = settings.layouts[unit].layers();
        out.write_all(&[layers.len() as u8])?;
        for layer in layers {
            out.write_all(&[layer.bits as u8])?;
            out.write_all(&layer.width.to_le_bytes())?;
        }
    }
    Ok(())
}

fn read_settings(input: &mut impl Read) -> Result<Settings, LoadError> {
    let kept: [u8; 5] = read(input)?;
    let [has_prefix, v4, v6, bidirectional, inner, update] = read(input)?;
    let fields: Vec<Field> = Field::ALL.into_iter().filter(|&field| kept[field as usize] != 0).collect();
    let grouping = Grouping::by(&fields)
        .and_then(
            |grouping| if has_prefix == 0 { Ok(grouping) } else { grouping.with_prefix(Prefix { v4, v6 }) },
        )
        .and_then(|grouping| if bidirectional == 0 { Ok(grouping) } else { grouping.bidirectional() })
        .map(|grouping| if inner == 0 { grouping } else { grouping.inner() })
        .or(Err(LoadError::Damaged("its flow key is impossible")))?;
    let [seed, sets, registers] = read_words(input)?;
    check((1..=Settings::MAX_SETS as u64).contains(&sets), "its table has an impossible size")?;
    check(
        registers.is_power_of_two() && registers <= Settings::MAX_REGISTERS as u64,
        "its distinct counter has an impossible size",
    )?;
    let layouts = PerUnit { packets: read_layout(input)?, bytes: read_layout(input)? };
    let update = if update == 0 { Update::Conservative } else { Update::All };
    Ok(Settings { grouping, seed, update, layouts, sets: sets as usize, registers: registers as usize })
}

fn read_layout(input: &mut impl Read) -> Result<Layout, LoadError> {
    let [count] = read(input)?;
    let layer = |[bits, width @ ..]: [u8; 5]| Layer { bits: bits.into(), width: u32::from_le_bytes(width) };
    let layers = (0..count).map(|_| read(input).map(layer)).collect::<io::Result<Vec<_>>>()?;
    Layout::new(layers).or(Err(LoadError::Damaged("its layout is impossible")))
}

fn read_count(input: &mut impl Read) -> io::Result<Count> {
    let [min, to_estimate, to_max] = read_words(input)?;
    let estimate = min.saturating_add(to_estimate);
    Ok(Count { min, estimate, max: estimate.saturating_add(to_max) })
}

fn check(holds: bool, otherwise: &'static str) -> Result<(), LoadError> {
    if holds { Ok(()) } else { Err(LoadError::Damaged(otherwise)) }
}

fn read<const N: usize>(input: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes).map(|()| bytes)
}

fn read_words<const N: usize>(input: &mut impl Read) -> io::Result<[u64; N]> {
    let mut words = [0; N];
    input.read_exact(bytemuck::cast_slice_mut(&mut words))?;
    Ok(words.map(u64::from_le))
}

fn write_words(out: &mut impl Write, words: impl IntoIterator<Item = u64>) -> io::Result<()> {
    words.into_iter().try_for_each(|word| out.write_all(&word.to_le_bytes()))
}
