//! The sentences under the tables: how to read them, and what they leave out.

use super::style::Style;
use crate::analysis::Measure;
use crate::export::ExportTotals;
use crate::report::contents::Report;
use crate::report::words::{self, at_most, grouped, percent, plural};
use crate::summary::{PerUnit, Totals, Unit};

/// The share of tunnelled packets from which `--inner` is suggested.
const MUCH_TUNNELLED: f64 = 0.2;

pub(super) fn notes(report: &Report, style: &Style<'_>) -> Vec<String> {
    let totals = &report.totals;
    let shows_flows = report.by.is_none();
    let mut notes = Vec::new();
    let mut flows = report.flows.iter().chain(report.queries.iter().flatten());
    if shows_flows && flows.any(|row| !row.flow.packets.is_exact() || !row.flow.bytes.is_exact()) {
        notes.push("~ marks an estimate. Its range, also in -o csv, always holds the true count.".into());
    }
    let groups = report.tables().flat_map(|named| &named.table.groups).map(|group| &group.amount);
    let amounts = groups.chain(report.patterns.iter().map(|pattern| &pattern.amount));
    let estimates: Vec<_> = amounts.flat_map(|amount| Measure::ALL.map(|measure| amount[measure])).collect();
    if estimates.iter().any(|&estimate| words::shows_error(estimate)) {
        notes.push(format!(
            "{} gives an estimate's error: the truth is within it 99 times in 100.",
            words::plus_minus(style.utf8)
        ));
    }
    if estimates.iter().any(|&estimate| words::ceiling(estimate).is_some()) {
        notes.push("< marks a count too small to estimate: the truth is below it 99 times in 100.".into());
    }
    if shows_flows && report.unlisted_max != PerUnit::default() {
        let [packets, bytes] = Unit::ALL.map(|unit| at_most(report.unlisted_max[unit], unit));
        notes.push(format!("No flow left out has more than {bytes} or {packets}."));
    }
    if report.is_narrowed {
        notes.push("--where narrows the rows of a saved summary. Totals and shares are of the whole.".into());
    }
    if totals.encapsulated > 0 && (!report.patterns.is_empty() || !report.alerts.alerts.is_empty()) {
        notes.push(format!(
            "{} of the packets have tags or are in tunnels. There these filters match with --where, but not with -f or tcpdump.",
            percent(totals.share(totals.encapsulated, Unit::Packets))
        ));
    }
    notes.extend(flowless(totals));
    notes.extend(totals.exports.and_then(uncounted_exports));
    if shows_flows || report.is_exact {
        notes.push(words::accuracy(report.is_exact, report.noise));
    }
    for unit in Unit::ALL.into_iter().filter(|_| shows_flows && !report.is_exact) {
        let layers = report.layers[unit]
            .iter()
            .map(|stats| format!("{}-bit {}", stats.layer.bits, percent(stats.overflowed_share())));
        notes.push(format!(
            "Overflowed counters for {}: {}.",
            unit.name(),
            layers.collect::<Vec<_>>().join(", ")
        ));
    }
    let tunnelled = totals.share(totals.tunnelled, Unit::Packets);
    if tunnelled >= MUCH_TUNNELLED && !report.key.is_inner() && totals.exports.is_none() {
        notes.push(format!(
            "{} of the packets are in tunnels. Add --inner to count the flows inside them.",
            percent(tunnelled)
        ));
    }
    notes
}

fn flowless(totals: &Totals) -> Option<String> {
    let classes = [
        (totals.non_ip, "not IP"),
        (totals.malformed, "malformed"),
        (totals.unsupported, "of an unsupported link type"),
    ];
    sentence(
        "Packets in no flow",
        classes.map(|(count, class)| (count, format!("{} {class}", grouped(count)))),
    )
}

fn uncounted_exports(exports: ExportTotals) -> Option<String> {
    let faults = [
        (exports.lost, format!("{} lost, by their sequence numbers", grouped(exports.lost))),
        (exports.without_template, format!("{} without a template", plural(exports.without_template, "set"))),
        (exports.malformed, plural(exports.malformed, "malformed datagram")),
        (exports.refused, plural(exports.refused, "refused datagram")),
        (
            exports.rate_unknown,
            format!("{} at an unknown sampling rate", plural(exports.rate_unknown, "record")),
        ),
    ];
    sentence("Exports that were not counted in full", faults)
}

/// Lists the `parts` whose counts are not 0.
fn sentence<const N: usize>(subject: &str, parts: [(u64, String); N]) -> Option<String> {
    let parts: Vec<String> =
        parts.into_iter().filter(|&(count, _)| count > 0).map(|(_, part)| part).collect();
    (!parts.is_empty()).then(|| format!("{subject}: {}.", parts.join(", ")))
}
