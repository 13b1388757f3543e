//! The text report, for people.

mod findings;
mod flows;
mod groups;
mod notes;
mod style;
mod table;

use std::io::{self, Write};

pub(crate) use style::Style;

use super::contents::Report;
use super::words::{self, amount, plural, printable, quantity};
use crate::summary::{Span, Unit};

pub(crate) fn write(report: &Report, style: &Style<'_>, mut out: impl Write) -> io::Result<()> {
    let totals = &report.totals;
    writeln!(out, "{}", title(report, style))?;
    writeln!(out, "{}", totals_line(report))?;
    if let Some(drops) = words::drops(totals) {
        writeln!(out, "DROPS: {drops}.")?;
    }
    if totals.incomplete {
        writeln!(out, "INCOMPLETE: not all of the input could be read.")?;
    }
    if totals.scaled {
        writeln!(out, "SAMPLED: {}.", words::SCALED)?;
    }
    if totals.is_empty() && report.queries.is_none() && report.queried_groups.is_none() {
        return findings::write_alerts(report, style, &mut out);
    }

    writeln!(out)?;
    match &report.by {
        Some(named) => {
            groups::write(&named.table, report.queried_groups.as_deref(), report, style, &mut out)?
        }
        None => flows::write(report, style, &mut out)?,
    }
    findings::write_patterns(report, style, &mut out)?;
    findings::write_alerts(report, style, &mut out)?;
    for named in &report.also {
        writeln!(out, "\nBy {}", named.table.by)?;
        groups::write(&named.table, None, report, style, &mut out)?;
    }
    writeln!(out)?;
    notes::notes(report, style).iter().try_for_each(|note| writeln!(out, "{note}"))
}

fn title(report: &Report, style: &Style<'_>) -> String {
    let period = |span @ Span { start, end }| {
        let same_day = style.time("%F", start) == style.time("%F", end);
        let same_offset = style.time("%z", start) == style.time("%z", end);
        let from = style.time(if same_offset { "%F %T" } else { "%F %T %Z" }, start);
        let to = style.time(if same_day { "%T %Z" } else { "%F %T %Z" }, end);
        format!(", {from} to {to} ({})", words::duration(span.length()))
    };
    let filter = report.selection.filter.as_ref().map(|filter| format!(", filter '{filter}'"));
    let condition = report.selection.condition.as_ref().map(|condition| format!(", where '{condition}'"));
    let details: String = [filter, condition, report.span.map(period)].into_iter().flatten().collect();
    printable(&format!("{}{details}", style.source))
}

fn totals_line(report: &Report) -> String {
    let totals = &report.totals;
    let about = if report.is_exact { "" } else { "about " };
    let (packets, bytes) = (plural(totals.packets, "packet"), amount(totals.bytes, Unit::Bytes));
    let mut line = format!("{packets}, {bytes}, {about}{}", plural(report.distinct_flows, "flow"));
    if let Some(exports) = totals.exports {
        line += &format!(" in {}", plural(exports.records, "record"));
    }
    let seconds = words::measured_time(totals, report.span).unwrap_or_default().as_secs_f64();
    if seconds > 0.0 && totals.packets > 1 {
        line += &format!(", {} on average", quantity(totals.bytes as f64 * 8.0 / seconds, "bit/s"));
    }
    line + if totals.dropped.total() == 0 && words::knows_of_drops(totals) { ", none dropped" } else { "" }
}
