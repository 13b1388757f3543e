//! Streams shaped like the paper's, whose own data is not public, and streams from files.

use std::collections::HashMap;
use std::path::Path;

use flowmon::capture::{Batch, Reader};
use flowmon::decode::{Decoded, decode};

use crate::support::traffic::campus_sizes;

/// The size of a five-tuple of IPv4, as in the paper.
pub type Key = [u8; 13];

/// An item larger than the paper's counters hold arrives in this many weighted parts.
const PARTS: u64 = 1 << 16;

/// The sizes of the items of two streams of one kind.
pub struct DataSet {
    pub name: String,
    /// Layouts are learned from this one.
    pub training: Vec<u64>,
    /// All sketches are scored on this one.
    pub scoring: Vec<u64>,
    /// The counter size of the paper's sketches.
    pub bits: u32,
}

impl DataSet {
    /// The training stream draws as many items from `sizes`, with replacement.
    fn resampled(name: &str, sizes: Vec<u64>, bits: u32) -> Self {
        let mut rng = fastrand::Rng::with_seed(1);
        Self {
            name: name.into(),
            training: sizes.iter().map(|_| sizes[rng.usize(..sizes.len())]).collect(),
            scoring: sizes,
            bits,
        }
    }

    pub fn campus() -> Self {
        Self::resampled("campus", campus_sizes(10_000_000), 16)
    }

    /// A Zipf-Mandelbrot law with 8M items, 352,739 of them distinct, and a largest count of 63,724.
    pub fn words() -> Self {
        const DISTINCT: usize = 352_739;
        const LARGEST: f64 = 63_724.0;
        let sizes = |skew: f64| {
            // The shift at which the last rank's count just rounds to one.
            let shift = DISTINCT as f64 / ((LARGEST / 0.5).powf(1.0 / skew) - 1.0);
            (0..DISTINCT).map(move |rank| {
                (LARGEST * (shift / (rank as f64 + shift)).powf(skew)).round().max(1.0) as u64
            })
        };
        Self::resampled(
            "words",
            sizes(solve(1.0, 3.0, |skew| sizes(skew).sum::<u64>() > 8_000_000)).collect(),
            24,
        )
    }

    /// 10M draws from 1M keys, with ranks shifted just enough to keep every count below the paper's largest.
    pub fn zipf(skew: f64) -> Self {
        const DRAWS: usize = 10_000_000;
        let weights = |shift: f64| (1..=1_000_000).map(move |rank| (f64::from(rank) + shift).powf(-skew));
        let shift = solve(0.0, 100.0, |shift| {
            DRAWS as f64 * (1.0 + shift).powf(-skew) / weights(shift).sum::<f64>() < 21_000.0
        });
        let running: Vec<f64> = weights(shift)
            .scan(0.0, |sum, weight| Some(*sum + weight).inspect(|&next| *sum = next))
            .collect();
        let draw = |seed| {
            let (mut rng, mut sizes) = (fastrand::Rng::with_seed(seed), vec![0; running.len()]);
            for point in std::iter::repeat_with(|| rng.f64() * running[running.len() - 1]).take(DRAWS) {
                sizes[running.partition_point(|&sum| sum < point)] += 1;
            }
            sizes.into_iter().filter(|&size| size > 0).collect()
        };
        Self { name: format!("Zipf {skew}"), training: draw(1), scoring: draw(2), bits: 16 }
    }

    /// The flows of a capture, or a million from a CSV with the columns `bin_lo,bin_hi,flows`.
    pub fn from_file(path: &Path) -> Self {
        let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        if path.extension().is_some_and(|extension| extension == "csv") {
            let [training, scoring] = [1, 2].map(|seed| draw_from_histogram(path, seed));
            return Self { name, training, scoring, bits: 32 };
        }
        let (mut reader, mut batch, mut flows) =
            (Reader::open(path).unwrap(), Batch::new(), HashMap::<_, u64>::new());
        while reader.read(&mut batch).unwrap() {
            for frame in batch.frames() {
                if let Decoded::Ip(key) = decode(frame.link, frame.data) {
                    *flows.entry(key).or_default() += 1;
                }
            }
        }
        let mut sizes: Vec<u64> = flows.into_values().collect();
        sizes.sort_unstable();
        Self::resampled(&name, sizes, 32)
    }
}

fn draw_from_histogram(path: &Path, seed: u64) -> Vec<u64> {
    let (mut bins, mut total) = (Vec::new(), 0);
    for row in csv::Reader::from_path(path).unwrap().records().map(Result::unwrap) {
        let [low, high, flows] = [0, 1, 2].map(|column| row[column].parse::<u64>().unwrap());
        total += flows;
        bins.push((total, low..high));
    }
    let mut rng = fastrand::Rng::with_seed(seed);
    let draw = |_| {
        let flow = rng.u64(..total);
        rng.u64(bins[bins.partition_point(|&(end, _)| end <= flow)].1.clone())
    };
    (0..1_000_000).map(draw).collect()
}

/// The least value from `low` to `high` that `is_enough`.
fn solve(mut low: f64, mut high: f64, is_enough: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..16 {
        let middle = low.midpoint(high);
        *if is_enough(middle) { &mut high } else { &mut low } = middle;
    }
    high
}

pub fn key(item: u32) -> Key {
    let mut key = [0; 13];
    key[..4].copy_from_slice(&item.to_le_bytes());
    key
}

/// Items with their weights, in random order.
pub fn stream(sizes: &[u64], seed: u64) -> Vec<(u32, u32)> {
    let parts = |(item, &size): (u32, &u64)| {
        (0..size.min(PARTS)).map(move |part| (item, (size - part).div_ceil(PARTS) as u32))
    };
    let mut stream: Vec<_> = (0..).zip(sizes).flat_map(parts).collect();
    fastrand::Rng::with_seed(seed).shuffle(&mut stream);
    stream
}
