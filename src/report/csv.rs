//! The CSV report. Its cells are numbers and addresses only, and `--query-file` reads it back.

use std::io::{self, Write};

use super::Report;
use super::row::{COUNT_NAMES, Row, seconds};
use crate::flow::{Field, Grouping};

pub(crate) fn write_header(grouping: &Grouping, out: impl Write) -> io::Result<()> {
    let mut writer = csv::Writer::from_writer(out);
    writer.write_record(
        ["start", "end"].into_iter().chain(grouping.fields().map(Field::name)).chain(COUNT_NAMES),
    )?;
    writer.flush()
}

/// The queried flows if there are queries, and else the heavy ones.
pub(crate) fn write_rows(report: &Report<'_>, out: impl Write) -> io::Result<()> {
    let mut writer = csv::WriterBuilder::new().has_headers(false).from_writer(out);
    let span = report.snapshot.span;
    let (start, end) = (span.map(|span| seconds(span.start)), span.map(|span| seconds(span.end)));
    for flow in report.queries.as_ref().unwrap_or(&report.flows) {
        writer.serialize((start, end, Row::new(flow, report.snapshot.grouping())))?;
    }
    writer.flush()
}
