//! The table of flows.

use std::io::{self, Write};

use super::style::Style;
use super::table::{self, Align, Table};
use crate::flow::{Dimension, End, Field, protocol_name};
use crate::report::contents::{FlowRow, Report};
use crate::report::words::{self, amount, grouped, percent, printable};
use crate::summary::{Flow, Unit};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Column {
    /// The source or the destination, under its title.
    End(usize, &'static str),
    Proto,
    Vlan,
    Service,
    Process,
    Count(Unit),
    Share,
    Bar,
    Range(Unit),
}

use Column::{Bar, Count, Process, Proto, Range, Service, Share, Vlan};

const DISPENSABLE: [Column; 5] = [Bar, Service, Range(Unit::Bytes), Range(Unit::Packets), Share];

impl table::Column for Column {
    fn title(self) -> &'static str {
        match self {
            Self::End(_, title) => title,
            Proto => Dimension::Proto.title(),
            Vlan => Dimension::Vlan.title(),
            Service => Dimension::Service.title(),
            Process => Dimension::Process.title(),
            Count(Unit::Bytes) => "Bytes",
            Count(Unit::Packets) => "Packets",
            Share => "Share",
            Bar => "",
            Range(Unit::Bytes) => "Range of bytes",
            Range(Unit::Packets) => "Range of packets",
        }
    }

    fn align(self) -> Align {
        if matches!(self, Count(_) | Share | Range(_)) { Align::Right } else { Align::Left }
    }
}

pub(super) fn write(report: &Report, style: &Style<'_>, out: &mut impl Write) -> io::Result<()> {
    let titles = if report.key.is_bidirectional() {
        ["Between", "And"]
    } else {
        [Dimension::Src.title(), Dimension::Dst.title()]
    };
    let names = [Column::End(0, titles[0]), Column::End(1, titles[1]), Proto, Vlan, Service, Process];
    let counts =
        [Count(Unit::Bytes), Count(Unit::Packets), Share, Bar, Range(Unit::Bytes), Range(Unit::Packets)];
    let mut table = Table::new(names.into_iter().chain(counts));
    let push = |table: &mut Table<Column>, row: &FlowRow| {
        table.push(|column| {
            name(column, row, report).unwrap_or_else(|| count(column, &row.flow, report, style))
        });
    };

    report.flows.iter().for_each(|row| push(&mut table, row));
    let rest = report.totals.rest(report.flows.iter().map(|row| &row.flow));
    if rest.packets.max > 0 || rest.bytes.max > 0 {
        let first = table.first_used().unwrap_or(names[0]);
        table.push(|column| match column {
            _ if column == first => "all the rest".into(),
            Range(_) => String::new(),
            _ => count(column, &rest, report, style),
        });
    }
    if let Some(queries) = &report.queries {
        table.push_text("");
        table.push_text("Queried flows");
        queries.iter().for_each(|row| push(&mut table, row));
    }
    table.write(style.width, &DISPENSABLE, out)
}

/// The cell of a column that says which flow it is.
fn name(column: Column, FlowRow { flow, label, host_names }: &FlowRow, report: &Report) -> Option<String> {
    let (key, grouping) = (&flow.key, &report.key);
    Some(match column {
        Column::End(side, _) => match (grouping.shown_ends(key)[side], &host_names[side]) {
            (end, Some(name)) => end.with_host(&printable(name)),
            (End { address: None, port, .. }, _) => {
                port.map(|port| format!("port {port}")).unwrap_or_default()
            }
            (end, None) => end.to_string(),
        },
        // The service can give way, so it is not left to say that these are fragments.
        Proto if grouping.is_fragments(key) => format!("{} fragments", protocol_name(key.proto())),
        Proto if grouping.keeps(Field::Proto) => protocol_name(key.proto()).into(),
        Vlan if grouping.keeps_vlan() => key.vlan().to_string(),
        Service if !grouping.is_fragments(key) => grouping.service_name(key)?.into(),
        Process if report.shows_processes => match (&label.process, label.pid) {
            (Some(process), Some(pid)) => format!("{} ({pid})", printable(process)),
            _ => words::value(Dimension::Process, &Dimension::Process.value(key, None, label)),
        },
        _ => return None,
    })
}

/// The cell of a column that says how much it is.
fn count(column: Column, flow: &Flow, report: &Report, style: &Style<'_>) -> String {
    let share = report.totals.share(flow[report.sort.unit()].estimate, report.sort.unit());
    let mark = |unit: Unit| if flow[unit].is_exact() { "" } else { "~" };
    match column {
        Count(unit @ Unit::Bytes) => format!("{}{}", mark(unit), amount(flow.bytes.estimate, unit)),
        Count(unit @ Unit::Packets) => format!("{}{}", mark(unit), grouped(flow.packets.estimate)),
        Share => percent(share),
        Bar => style.bar(share),
        Range(unit) if !flow[unit].is_exact() => words::range(flow[unit]),
        _ => String::new(),
    }
}
