//! One field of some points, in sorted order: its frequent values, and the few that cover it.

use super::region::{ADDRESSES, LeadingBits, PORTS, Space, bits_of};
use super::sample::{Point, tally_of};
use super::tally::{MIN_POINTS, TOLERANCE, Tally};
use crate::flow::{Condition, Family, Field};

/// Values with fewer points than this are too rare to be named.
const MIN_VALUE_POINTS: f32 = 4.0;

/// With fewer points than this, a prefix may be a bit too long by accident, so it is rounded down.
const EXACT_PREFIX_POINTS: f32 = 64.0;

const PORT_COUNTERS: usize = 2048;

/// The points that share a value.
#[derive(Clone, Copy, Debug)]
pub(super) struct Run {
    pub value: LeadingBits,
    pub tally: Tally,
}

#[derive(Clone, Copy)]
struct Cell {
    bits: u128,
    tally: Tally,
    /// The leading bits that it shares with the next cell.
    shared: u8,
}

pub(super) struct Column<'a> {
    space: Space<'a>,
    field: Field,
    /// One for each distinct value, but for most of the rare ports.
    cells: Vec<Cell>,
    /// All points, but for later fragments in a column of ports.
    total: Tally,
    /// Of nearly all points, in a column of addresses.
    pub prefix: LeadingBits,
}

impl<'a> Column<'a> {
    pub fn new(space: Space<'a>, field: Field, points: &[Point]) -> Self {
        let is_port = PORTS.contains(&field);
        let total = tally_of(points.iter().filter(|point| !is_port || !space.is_fragment(&point.key)));
        let order = sorted(space, field, points);
        let mut cells: Vec<Cell> = Vec::with_capacity(order.len());
        for point in order {
            let bits = bits_of(&point.key, field);
            match cells.last_mut() {
                Some(last) if last.bits == bits => last.tally += point.tally,
                last => {
                    if let Some(last) = last {
                        last.shared = (last.bits ^ bits).leading_zeros() as u8;
                    }
                    cells.push(Cell { bits, tally: point.tally, shared: 0 });
                }
            }
        }
        let mut column = Self { space, field, cells, total, prefix: LeadingBits::new(0, 0) };
        if ADDRESSES.contains(&field) {
            column.prefix = column.longest_prefix();
        }
        column
    }

    /// The values of `length` bits that are frequent enough to be named, in order.
    pub fn runs(&self, length: u8) -> Vec<Run> {
        let mut runs = Vec::new();
        let mut tally = Tally::default();
        for cell in &self.cells {
            tally += cell.tally;
            if cell.shared < length {
                if tally.points >= MIN_VALUE_POINTS {
                    runs.push(Run { value: LeadingBits::new(cell.bits, length), tally });
                }
                tally = Tally::default();
            }
        }
        runs
    }

    /// The narrowest values that cover nearly all points: one prefix, or a list of at most
    /// `max_values`. None if the field is open.
    pub fn cover(&self, max_values: usize) -> Vec<LeadingBits> {
        let whole = self.space.length(self.field);
        if whole == 0 || self.cells.is_empty() {
            return Vec::new();
        }
        if !ADDRESSES.contains(&self.field) {
            return self.list(whole, max_values).unwrap_or_default();
        }
        let prefix = self.prefix;
        // A list of neighbours says no more than their prefix does.
        let subnet = if self.space.family == Family::V4 { 24 } else { 64 };
        let mut lists =
            [whole, subnet].into_iter().filter(|level| (prefix.length + 4..=whole).contains(level));
        let list = lists.find_map(|level| self.list(level, max_values));
        let is_long_enough = self.space.levels(self.field).next().is_some_and(|level| prefix.length >= level);
        list.unwrap_or_else(|| if is_long_enough { vec![prefix] } else { Vec::new() })
    }

    fn list(&self, length: u8, max_values: usize) -> Option<Vec<LeadingBits>> {
        let mut runs = self.runs(length);
        runs.sort_by(|a, b| b.tally.weight.total_cmp(&a.tally.weight));
        let mut missing = self.total.weight;
        let last = runs.iter().take(max_values).position(|run| {
            missing -= run.tally.weight;
            missing <= TOLERANCE * self.total.weight
        })?;
        let mut values: Vec<LeadingBits> = runs[..=last].iter().map(|run| run.value).collect();
        values.sort_by_key(|value| value.bits);
        Some(values)
    }

    /// The longest prefix of nearly all points. It holds their median, so that is where it is sought.
    fn longest_prefix(&self) -> LeadingBits {
        let mut below = 0.0;
        let median = self.cells.iter().find(|cell| {
            below += cell.tally.weight;
            below >= self.total.weight / 2.0
        });
        let Some(median) = median.filter(|_| self.total.points >= MIN_POINTS) else {
            return LeadingBits::new(0, 0);
        };

        let mut leaving_at = [0.0; 129];
        for cell in &self.cells {
            leaving_at[(cell.bits ^ median.bits).leading_zeros() as usize] += cell.tally.weight;
        }
        let whole = self.space.length(self.field);
        let mut left = 0.0;
        let length = (0..whole).find(|&length| {
            left += leaving_at[usize::from(length)];
            left > TOLERANCE * self.total.weight
        });
        let step = if self.total.points < EXACT_PREFIX_POINTS { 4 } else { 1 };
        LeadingBits::new(median.bits, length.map_or(whole, |length| length / step * step))
    }
}

/// The points that belong in the column of `field`, in its order.
fn sorted<'p>(space: Space<'_>, field: Field, points: &'p [Point]) -> Vec<&'p Point> {
    if space.length(field) == 0 {
        return Vec::new();
    }
    if ADDRESSES.contains(&field) && space.family == Family::V6 {
        let mut order: Vec<&Point> = points.iter().collect();
        order.sort_unstable_by_key(|point| bits_of(&point.key, field));
        return order;
    }
    // Any other field fits in one word with the point's index, which sorts three times as fast.
    let word = |(index, point): (u64, &Point)| ((bits_of(&point.key, field) >> 96) as u64) << 32 | index;
    let mut words: Vec<u64> = (0..).zip(points).map(word).collect();
    let point = |word: u64| &points[word as u32 as usize];
    if PORTS.contains(&field) {
        // Most ports are ephemeral, and one pass over shared counters finds nearly all of those.
        let slot = |word: u64| (word >> 48) as usize % PORT_COUNTERS;
        let mut counters = [0.0; PORT_COUNTERS];
        words.iter().for_each(|&word| counters[slot(word)] += point(word).tally.points);
        words.retain(|&word| {
            counters[slot(word)] >= MIN_VALUE_POINTS && Condition::sees_ports(&point(word).key)
        });
    }
    words.sort_unstable();
    words.into_iter().map(point).collect()
}
