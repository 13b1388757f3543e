//! A table of groups that were worked out after counting.

use std::io::{self, Write};

use super::style::Style;
use super::table::{self, Align, Table};
use crate::analysis::{self, Amount, Group, Measure};
use crate::flow::Dimension;
use crate::report::contents::Report;
use crate::report::words::{self, percent};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Column {
    /// The group's value at this place.
    Field(usize, Dimension),
    Estimate(Measure),
    Error(Measure),
    Share,
    Bar,
}

use Column::{Bar, Error, Estimate, Field, Share};

impl table::Column for Column {
    fn title(self) -> &'static str {
        match self {
            Field(_, dimension) => dimension.title(),
            Estimate(Measure::Bytes) => "Bytes",
            Estimate(Measure::Packets) => "Packets",
            Estimate(Measure::Flows) => "Flows",
            Share => "Share",
            Error(_) | Bar => "",
        }
    }

    fn align(self) -> Align {
        match self {
            Field(..) | Bar => Align::Left,
            Estimate(_) | Share => Align::Right,
            Error(_) => Align::Suffix,
        }
    }
}

pub(super) fn write(
    groups: &analysis::Table,
    queried: Option<&[Group]>,
    report: &Report,
    style: &Style<'_>,
    out: &mut impl Write,
) -> io::Result<()> {
    if groups.groups.is_empty() && queried.is_none() {
        return writeln!(out, "No flows.");
    }
    let measures = [Measure::Bytes, Measure::Packets, Measure::Flows];
    let fields = groups.by.dimensions().enumerate().map(|(at, dimension)| Field(at, dimension));
    let amounts = measures.into_iter().flat_map(|measure| [Estimate(measure), Error(measure)]);
    let mut table = Table::new(fields.chain(amounts).chain([Share, Bar]));
    let push = |table: &mut Table<Column>, Group { values, amount }: &Group| {
        table.push(|column| match column {
            Field(at, dimension) => words::value(dimension, &values[at]),
            Estimate(measure) => words::estimate(amount[measure], measure),
            Error(measure) => words::error(amount[measure], style.utf8),
            Share => percent(share(amount, report)),
            Bar => style.bar(share(amount, report)),
        });
    };
    groups.groups.iter().for_each(|group| push(&mut table, group));
    if let Some(queried) = queried {
        table.push_text("");
        table.push_text("Queried groups");
        queried.iter().for_each(|group| push(&mut table, group));
    }
    let unranked = measures.into_iter().rev().filter(|&measure| measure != report.sort).map(Estimate);
    table.write(style.width, &[Bar, Share].into_iter().chain(unranked).collect::<Vec<_>>(), out)
}

/// Its part of all traffic, in the measure that ranks it.
fn share(amount: &Amount, report: &Report) -> f64 {
    let whole = if report.sort == Measure::Flows {
        report.distinct_flows
    } else {
        report.totals.volume()[report.sort.unit()]
    };
    (amount[report.sort].value as f64 / whole.max(1) as f64).min(1.0)
}
