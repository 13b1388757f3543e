//! The JSON report: one object on one line. Scripts depend on its names, so none may change.

use std::io::{self, Write};

use serde::Serialize;

use super::contents::{NamedTable, Report};
use super::row::{AlertRow, Row, Traffic, seconds};
use crate::analysis::{Alert, Pattern};
use crate::export::ExportTotals;
use crate::flow::Dimension;
use crate::sketch::LayerStats;
use crate::summary::PerUnit;

const SCHEMA: u32 = 1;

#[derive(Serialize)]
struct Document<'a> {
    schema: u32,
    start: Option<f64>,
    end: Option<f64>,
    complete: bool,
    filter: Option<&'a str>,
    #[serde(rename = "where")]
    condition: Option<&'a str>,
    key: Key,
    /// The grouping of `flows` and `queries`, where that was worked out after counting.
    #[serde(skip_serializing_if = "Option::is_none")]
    by: Option<&'a str>,
    #[serde(flatten)]
    traffic: Traffic,
    encapsulated: u64,
    sampled: bool,
    dropped: Dropped,
    drops_known: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    exports: Option<Exports>,
    distinct_flows: u64,
    flows: Vec<Row>,
    unlisted_max: Both<u64>,
    queries: Vec<Row>,
    also: Vec<Table<'a>>,
    patterns: Vec<PatternRow<'a>>,
    alerts: Vec<AlertRow<'a>>,
    /// Past the limits: groups that got no alert, and old alerts that are no longer listed.
    alerts_omitted: u64,
    sketch: Both<Vec<Layer>>,
    workers: Vec<Worker>,
}

#[derive(Serialize)]
struct Key {
    by: Vec<&'static str>,
    /// For IPv4 and for IPv6.
    prefix: Option<[u8; 2]>,
    bidirectional: bool,
    inner: bool,
}

#[derive(Serialize)]
struct Dropped {
    kernel: u64,
    interface: u64,
}

#[derive(Serialize)]
struct Both<T> {
    packets: T,
    bytes: T,
}

#[derive(Serialize)]
struct Layer {
    bits: u32,
    width: u32,
    zero: u32,
    overflowed: u32,
}

#[derive(Serialize)]
struct Worker {
    core: Option<usize>,
    packets: u64,
}

#[derive(Serialize)]
struct Exports {
    records: u64,
    sampled: bool,
    lost: u64,
    without_template: u64,
    malformed: u64,
    refused: u64,
    rate_unknown: u64,
}

#[derive(Serialize)]
struct Table<'a> {
    by: &'a str,
    rows: Vec<Row>,
    unlisted_max: Both<u64>,
}

#[derive(Serialize)]
struct PatternRow<'a> {
    filter: String,
    #[serde(flatten)]
    amount: Row,
    share: f64,
    shape: &'a str,
}

impl<T> From<PerUnit<T>> for Both<T> {
    fn from(PerUnit { packets, bytes }: PerUnit<T>) -> Self {
        Self { packets, bytes }
    }
}

impl From<&LayerStats> for Layer {
    fn from(&LayerStats { layer, zero, overflowed }: &LayerStats) -> Self {
        Self { bits: layer.bits, width: layer.width, zero, overflowed }
    }
}

impl From<ExportTotals> for Exports {
    fn from(
        ExportTotals { records, sampled, rate_unknown, lost, without_template, malformed, refused }: ExportTotals,
    ) -> Self {
        Self { records, sampled: sampled > 0, lost, without_template, malformed, refused, rate_unknown }
    }
}

impl<'a> From<&'a NamedTable> for Table<'a> {
    fn from(NamedTable { name, table }: &'a NamedTable) -> Self {
        let rows = table.groups.iter().map(|group| Row::of_group(&table.by, group)).collect();
        Self { by: name, rows, unlisted_max: table.unlisted_max.into() }
    }
}

impl<'a> From<&'a Pattern> for PatternRow<'a> {
    fn from(Pattern { filter, amount, share, shape }: &'a Pattern) -> Self {
        Self { filter: filter.to_string(), amount: Row::of_amount(amount), share: *share, shape }
    }
}

pub(crate) fn write(report: &Report, mut out: impl Write) -> io::Result<()> {
    let Report { totals, key, alerts, .. } = report;
    let document = Document {
        schema: SCHEMA,
        start: report.span.map(|span| seconds(span.start)),
        end: report.span.map(|span| seconds(span.end)),
        complete: !totals.incomplete,
        filter: report.selection.filter.as_deref(),
        condition: report.selection.condition.as_deref(),
        key: Key {
            by: key.dimensions().map(Dimension::name).collect(),
            prefix: key.prefix().map(|prefix| [prefix.v4, prefix.v6]),
            bidirectional: key.is_bidirectional(),
            inner: key.is_inner(),
        },
        by: report.by.as_ref().map(|named| named.name.as_str()),
        traffic: totals.into(),
        encapsulated: totals.encapsulated,
        sampled: totals.scaled,
        dropped: Dropped { kernel: totals.dropped.kernel, interface: totals.dropped.interface },
        drops_known: !totals.drops_unknown,
        exports: totals.exports.map(Exports::from),
        distinct_flows: report.distinct_flows,
        flows: report.main_rows(),
        unlisted_max: report.by.as_ref().map_or(report.unlisted_max, |named| named.table.unlisted_max).into(),
        queries: report.queried_rows().unwrap_or_default(),
        also: report.also.iter().map(Table::from).collect(),
        patterns: report.patterns.iter().map(PatternRow::from).collect(),
        alerts: alerts.alerts.iter().map(|alert| AlertRow::new(alert)).collect(),
        alerts_omitted: alerts.omitted(),
        sketch: PerUnit::from_fn(|unit| report.layers[unit].iter().map(Layer::from).collect()).into(),
        workers: report
            .workers
            .iter()
            .map(|load| Worker { core: load.core, packets: load.packets })
            .collect(),
    };
    serde_json::to_writer(&mut out, &document)?;
    out.write_all(b"\n")
}

/// An alert that has just started or ended, as the line that `--on-alert` is given.
pub(super) fn write_alert(alert: &Alert, mut out: impl Write) -> io::Result<()> {
    #[derive(Serialize)]
    struct Change<'a> {
        state: &'static str,
        #[serde(flatten)]
        alert: AlertRow<'a>,
    }
    let state = if alert.end().is_some() { "end" } else { "start" };
    serde_json::to_writer(&mut out, &Change { state, alert: AlertRow::new(alert) })?;
    out.write_all(b"\n")
}
