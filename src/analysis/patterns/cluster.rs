//! Points that are described together, and the narrowest region that holds nearly all of them.

use super::column::Column;
use super::region::{Focus, Fragments, Region, Space};
use super::sample::{Point, tally_of};
use super::tally::{MIN_POINTS, TOLERANCE, Tally};
use crate::flow::{Family, Field, Grouping};

/// The most values that a field lists, where a wider term would do no harm.
const SHORT_LIST: usize = 3;

/// The most addresses that a field lists, where their prefix would take other traffic.
pub(super) const LONG_LIST: usize = 16;

pub(super) struct Cluster<'a> {
    pub points: Vec<Point>,
    pub tally: Tally,
    pub region: Region<'a>,
}

impl<'a> Cluster<'a> {
    pub fn new(space: Space<'a>, points: Vec<Point>) -> Self {
        let columns = Field::ALL.map(|field| Column::new(space, field, &points));
        Self::with_columns(space, points, &columns)
    }

    /// A flow so heavy that its values are no accident.
    pub fn of_heavy_flow(counted: &'a Grouping, Point { key, tally }: Point) -> Self {
        let point = Point { key, tally: Tally { points: MIN_POINTS, ..tally } };
        Self::new(Space { counted, family: Family::of(&key) }, vec![point])
    }

    /// `columns` are those of `points`, for each of [`Field::ALL`].
    pub fn with_columns(space: Space<'a>, points: Vec<Point>, columns: &[Column<'_>; 5]) -> Self {
        let tally = tally_of(&points);
        let fragments = tally_of(points.iter().filter(|point| space.is_fragment(&point.key)));
        let fragments = match fragments.weight / tally.weight {
            share if share >= 1.0 - TOLERANCE => Fragments::Only,
            share if share > TOLERANCE => Fragments::Also,
            _ => Fragments::Unasked,
        };
        let values = columns.each_ref().map(|column| column.cover(SHORT_LIST));
        Self { points, tally, region: Region { space, values, fragments, excluded: Vec::new() } }
    }

    pub fn focus(&self) -> Focus {
        self.region.focus(self.region.anchor())
    }

    /// How many times its share a cluster counts for, when there is no room for all. It is 1 for
    /// the broad and uneven traffic that fills most links.
    pub fn salience(&self) -> f32 {
        match (self.focus(), self.tally.is_even()) {
            (Focus::Host, true) => 24.0,
            (Focus::Subnet, true) => 16.0,
            (Focus::Host, false) => 8.0,
            (Focus::Site | Focus::Wide, true) => 6.0,
            (Focus::Subnet, false) => 2.0,
            (Focus::Site | Focus::Wide, false) => 1.0,
        }
    }

    /// Whether it has one host at an end, or flows of one length, as floods and sweeps have.
    pub fn is_salient(&self) -> bool {
        self.focus() == Focus::Host || self.tally.is_even()
    }
}
