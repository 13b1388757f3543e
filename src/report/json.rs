//! The JSON report: one object on one line. Scripts depend on its names, so none may change.

use std::io::{self, Write};

use serde::Serialize;

use super::Report;
use super::row::{Row, Traffic, seconds};
use crate::flow::Field;
use crate::summary::{Flow, Unit};

const SCHEMA: u32 = 1;

#[derive(Serialize)]
struct Document<'a> {
    schema: u32,
    start: Option<f64>,
    end: Option<f64>,
    complete: bool,
    filter: Option<&'a str>,
    key: Key,
    #[serde(flatten)]
    traffic: Traffic,
    dropped: Dropped,
    distinct_flows: u64,
    flows: Vec<Row>,
    unlisted_max: Both<u64>,
    queries: Vec<Row>,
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

pub(crate) fn write(report: &Report<'_>, mut out: impl Write) -> io::Result<()> {
    let snapshot = report.snapshot;
    let (totals, grouping) = (&snapshot.totals, snapshot.grouping());
    let rows = |flows: &[Flow]| flows.iter().map(|flow| Row::new(flow, grouping)).collect();
    let layers = |unit| {
        let layers = snapshot.answers.layers(unit).into_iter();
        layers
            .map(|stats| Layer {
                bits: stats.layer.bits,
                width: stats.layer.width,
                zero: stats.zero,
                overflowed: stats.overflowed,
            })
            .collect()
    };
    let filter = snapshot.answers.selection().filter;
    let document = Document {
        schema: SCHEMA,
        start: snapshot.span.map(|span| seconds(span.start)),
        end: snapshot.span.map(|span| seconds(span.end)),
        complete: !totals.incomplete,
        filter: filter.as_deref(),
        key: Key {
            by: grouping.fields().map(Field::name).collect(),
            prefix: grouping.prefix().map(|prefix| [prefix.v4, prefix.v6]),
            bidirectional: grouping.is_bidirectional(),
            inner: grouping.is_inner(),
        },
        traffic: totals.into(),
        dropped: Dropped { kernel: totals.dropped.kernel, interface: totals.dropped.interface },
        distinct_flows: snapshot.answers.distinct_flows(),
        flows: rows(&report.flows),
        unlisted_max: Both { packets: report.unlisted_max.packets, bytes: report.unlisted_max.bytes },
        queries: rows(report.queries.as_deref().unwrap_or_default()),
        sketch: Both { packets: layers(Unit::Packets), bytes: layers(Unit::Bytes) },
        workers: snapshot
            .workers
            .iter()
            .map(|load| Worker { core: load.core, packets: load.packets })
            .collect(),
    };
    serde_json::to_writer(&mut out, &document)?;
    out.write_all(b"\n")
}
