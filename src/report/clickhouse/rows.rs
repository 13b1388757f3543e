//! A report as JSONEachRow, which keeps a host's name data and never SQL.

use std::hash::{BuildHasher, RandomState};
use std::time::SystemTime;

use serde::Serialize;

use crate::report::Report;
use crate::report::row::{Row, Traffic, seconds};
use crate::summary::Span;

/// The lines for each of the two tables.
pub(super) struct Rows {
    pub flows: Vec<u8>,
    pub totals: Vec<u8>,
}

/// The columns that both tables have.
#[derive(Clone, Copy, Serialize)]
struct Common<'a> {
    start: f64,
    end: f64,
    host: &'a str,
    report_id: u64,
    unlisted_max_packets: u64,
    unlisted_max_bytes: u64,
}

#[derive(Serialize)]
struct FlowRow<'a> {
    #[serde(flatten)]
    common: Common<'a>,
    #[serde(flatten)]
    flow: Row,
}

#[derive(Serialize)]
struct TotalsRow<'a> {
    #[serde(flatten)]
    common: Common<'a>,
    flow_key: String,
    filter: &'a str,
    complete: u8,
    #[serde(flatten)]
    traffic: Traffic,
    dropped_kernel: u64,
    dropped_interface: u64,
    distinct_flows: u64,
    listed_flows: usize,
}

fn lines(rows: impl IntoIterator<Item = impl Serialize>) -> Vec<u8> {
    let line = |row| serde_json::to_vec(&row).expect("rows are plain records").into_iter().chain(*b"\n");
    rows.into_iter().flat_map(line).collect()
}

impl Rows {
    pub fn new(report: &Report<'_>, host: &str) -> Self {
        let (snapshot, now) = (report.snapshot, SystemTime::now());
        let span = snapshot.span.unwrap_or(Span { start: now.into(), end: now.into() });
        let common = Common {
            start: seconds(span.start),
            end: seconds(span.end),
            host,
            // Each `RandomState` has keys of its own, drawn from the system's randomness.
            report_id: RandomState::new().hash_one(now),
            unlisted_max_packets: report.unlisted_max.packets,
            unlisted_max_bytes: report.unlisted_max.bytes,
        };
        let totals = TotalsRow {
            common,
            flow_key: snapshot.grouping().to_string(),
            filter: &snapshot.answers.selection().filter.unwrap_or_default(),
            complete: (!snapshot.totals.incomplete).into(),
            traffic: (&snapshot.totals).into(),
            dropped_kernel: snapshot.totals.dropped.kernel,
            dropped_interface: snapshot.totals.dropped.interface,
            distinct_flows: snapshot.answers.distinct_flows(),
            listed_flows: report.flows.len(),
        };
        let flows =
            report.flows.iter().map(|flow| FlowRow { common, flow: Row::new(flow, snapshot.grouping()) });
        Self { flows: lines(flows), totals: lines([totals]) }
    }
}
