//! The text report, for people.

use std::io::{self, Write};

use unicode_width::UnicodeWidthStr;

use super::Report;
use super::names::Names;
use super::words::{self, amount, at_most, grouped, percent, plural, printable, quantity};
use crate::engine::Snapshot;
use crate::flow::{End, Field, protocol_name};
use crate::summary::{Count, Flow, Span, Unit};

const BAR_WIDTH: usize = 10;
/// The share of tunnelled packets from which `--inner` is suggested.
const MUCH_TUNNELLED: f64 = 0.2;

pub(crate) struct Style<'a> {
    /// The interfaces or files that were counted.
    pub source: &'a str,
    pub utf8: bool,
    /// The terminal's columns. The table gives up its least important ones to fit.
    pub width: Option<usize>,
    pub names: Option<&'a Names>,
}

pub(crate) fn write(report: &Report<'_>, style: &Style<'_>, mut out: impl Write) -> io::Result<()> {
    let snapshot = report.snapshot;
    writeln!(out, "{}", title(snapshot, style.source))?;
    writeln!(out, "{}", totals(snapshot))?;
    if let Some(drops) = words::drops(snapshot) {
        writeln!(out, "DROPS: {drops}.")?;
    }
    if snapshot.totals.incomplete {
        writeln!(out, "INCOMPLETE: not all of the input could be read.")?;
    }
    if snapshot.totals.packets == 0 && report.queries.is_none() {
        return Ok(());
    }

    let mut table = Table { report, style, lines: Vec::new() };
    table.push_header();
    report.flows.iter().for_each(|flow| table.push_flow(flow));
    table.push_rest();
    if let Some(queries) = &report.queries {
        table.lines.extend([Line::Text(""), Line::Text("Queried flows")]);
        queries.iter().for_each(|flow| table.push_flow(flow));
    }
    writeln!(out)?;
    table.write(&mut out)?;
    writeln!(out)?;
    notes(report).iter().try_for_each(|note| writeln!(out, "{note}"))
}

fn title(snapshot: &Snapshot, source: &str) -> String {
    let period = |Span { start, end }| {
        let show = |format: &str, time| words::strftime(format.as_bytes(), time).unwrap_or_default();
        let same_day = show("%F", start) == show("%F", end);
        let end_text = show(if same_day { "%T" } else { "%F %T" }, end);
        format!(", {} to {end_text} UTC ({})", show("%F %T", start), words::duration(end.since(start)))
    };
    let filter = snapshot.answers.selection().filter.map(|filter| format!(", filter '{filter}'"));
    printable(&format!(
        "{source}{}{}",
        filter.unwrap_or_default(),
        snapshot.span.map(period).unwrap_or_default()
    ))
}

fn totals(snapshot: &Snapshot) -> String {
    let totals = &snapshot.totals;
    let about = if snapshot.answers.is_exact() { "" } else { "about " };
    let (packets, bytes) = (plural(totals.packets, "packet"), amount(totals.bytes, Unit::Bytes));
    let mut line =
        format!("{packets}, {bytes}, {about}{}", plural(snapshot.answers.distinct_flows(), "flow"));
    let seconds = snapshot.span.map_or(0.0, |span| span.end.since(span.start).as_secs_f64());
    if seconds > 0.0 && totals.packets > 1 {
        line += &format!(", {} on average", quantity(totals.bytes as f64 * 8.0 / seconds, "bit/s"));
    }
    line + if totals.dropped.total() == 0 { ", none dropped" } else { "" }
}

fn notes(report: &Report<'_>) -> Vec<String> {
    let Snapshot { answers, totals, .. } = report.snapshot;
    let mut notes = Vec::new();
    if report.flows.iter().chain(report.queries.iter().flatten()).any(is_inexact) {
        notes.push("~ marks an estimate. Its range, also in -o csv, always holds the true count.".into());
    }
    if report.unlisted_max.packets > 0 {
        let [packets, bytes] = Unit::ALL.map(|unit| at_most(report.unlisted_max[unit], unit));
        notes.push(format!("No flow left out has more than {bytes} or {packets}."));
    }
    let classes = [
        (totals.non_ip, "not IP"),
        (totals.malformed, "malformed"),
        (totals.unsupported, "of an unsupported link type"),
    ];
    let classes: Vec<_> = classes
        .iter()
        .filter(|(count, _)| *count > 0)
        .map(|(count, class)| format!("{} {class}", grouped(*count)))
        .collect();
    if !classes.is_empty() {
        notes.push(format!("Packets in no flow: {}.", classes.join(", ")));
    }
    notes.push(words::accuracy(report.snapshot));
    for unit in Unit::ALL.into_iter().filter(|_| !answers.is_exact()) {
        let layers = answers.layers(unit).into_iter();
        let layers =
            layers.map(|stats| format!("{}-bit {}", stats.layer.bits, percent(stats.overflowed_share())));
        notes.push(format!(
            "Overflowed counters for {}: {}.",
            unit.name(),
            layers.collect::<Vec<_>>().join(", ")
        ));
    }
    let tunnelled = totals.share(totals.tunnelled, Unit::Packets);
    if tunnelled >= MUCH_TUNNELLED && !report.snapshot.grouping().is_inner() {
        notes.push(format!(
            "{} of the packets are in tunnels. Add --inner to count the flows inside them.",
            percent(tunnelled)
        ));
    }
    notes
}

fn is_inexact(flow: &Flow) -> bool {
    !flow.packets.is_exact() || !flow.bytes.is_exact()
}

/// Each column's title, and whether it is aligned to the right.
const COLUMNS: [(&str, bool); 10] = [
    ("Source", false),
    ("Destination", false),
    ("Proto", false),
    ("Service", false),
    ("Bytes", true),
    ("Packets", true),
    ("Share", true),
    ("", false),
    ("Range of bytes", true),
    ("Range of packets", true),
];

/// The columns that give way on a narrow terminal, in order: the bar, the service, the ranges, the share.
const DISPENSABLE: [usize; 5] = [7, 3, 8, 9, 6];

enum Line {
    Header,
    Cells(Box<[String; COLUMNS.len()]>),
    Text(&'static str),
}

struct Table<'a> {
    report: &'a Report<'a>,
    style: &'a Style<'a>,
    lines: Vec<Line>,
}

impl Table<'_> {
    fn push_header(&mut self) {
        self.lines.push(Line::Header);
    }

    fn push(&mut self, [src, dst, proto, service]: [String; 4], flow: &Flow, ranges: [String; 2]) {
        let mark = |count: Count| if count.is_exact() { "" } else { "~" };
        let bytes = format!("{}{}", mark(flow.bytes), amount(flow.bytes.estimate, Unit::Bytes));
        let packets = format!("{}{}", mark(flow.packets), grouped(flow.packets.estimate));
        let share = self.report.snapshot.totals.share(flow[self.report.sort].estimate, self.report.sort);
        let (bar, [byte_range, packet_range]) = (words::bar(share, BAR_WIDTH, self.style.utf8), ranges);
        self.lines.push(Line::Cells(Box::new([
            src,
            dst,
            proto,
            service,
            bytes,
            packets,
            percent(share),
            bar,
            byte_range,
            packet_range,
        ])));
    }

    fn push_flow(&mut self, flow: &Flow) {
        let grouping = self.report.snapshot.grouping();
        let show = |end: End| match self.style.names.zip(end.host()).and_then(|(names, host)| names.get(host))
        {
            Some(name) => end.with_host(&name),
            None if end.address.is_none() => end.port.map(|port| format!("port {port}")).unwrap_or_default(),
            None => end.to_string(),
        };
        let [src, dst] = grouping.ends(&flow.key).map(show);
        let proto =
            if grouping.keeps(Field::Proto) { protocol_name(flow.key.proto()).into() } else { String::new() };
        let service = grouping.service_name(&flow.key).unwrap_or_default().into();
        let ranges = [flow.bytes, flow.packets]
            .map(|count| if count.is_exact() { String::new() } else { words::range(count) });
        self.push([src, dst, proto, service], flow, ranges);
    }

    fn push_rest(&mut self) {
        let rest = self.report.snapshot.totals.rest(&self.report.flows);
        if rest.packets.max > 0 {
            let first = |column: usize| {
                self.lines.iter().any(|line| matches!(line, Line::Cells(cells) if !cells[column].is_empty()))
            };
            let mut label: [String; 4] = Default::default();
            label[(0..4).position(first).unwrap_or(0)] = "all the rest".into();
            self.push(label, &rest, Default::default());
        }
    }

    /// Columns that are empty in every row are left out.
    fn write(&self, out: &mut impl Write) -> io::Result<()> {
        let mut titles = COLUMNS.map(|(title, _)| title.to_owned());
        if self.report.snapshot.grouping().is_bidirectional() {
            titles[..2].clone_from_slice(&["Between".into(), "And".into()]);
        }
        let mut widths: [usize; COLUMNS.len()] = std::array::from_fn(|column| {
            let widths = self
                .lines
                .iter()
                .map(|line| if let Line::Cells(cells) = line { cells[column].width() } else { 0 });
            widths.max().filter(|&widest| widest > 0).map_or(0, |widest| widest.max(titles[column].len()))
        });
        for column in DISPENSABLE {
            let total: usize = widths.iter().filter(|&&width| width > 0).map(|width| width + 2).sum();
            if self.style.width.is_some_and(|width| total > width + 2) {
                widths[column] = 0;
            }
        }
        for line in &self.lines {
            let cells = match line {
                Line::Header => &titles,
                Line::Cells(cells) => cells,
                Line::Text(text) => {
                    writeln!(out, "{text}")?;
                    continue;
                }
            };
            let mut text = String::new();
            for ((cell, width), (_, right)) in
                cells.iter().zip(widths).zip(COLUMNS).filter(|&((_, width), _)| width > 0)
            {
                let padding = " ".repeat(width - cell.width());
                text.extend(if right { [&padding, cell, "  "] } else { [cell, &padding, "  "] });
            }
            writeln!(out, "{}", text.trim_end())?;
        }
        Ok(())
    }
}
