//! The metrics of the whole run: its totals, and the state of its sketches.

use prometheus::Result;

use super::page::Page;
use crate::engine::Snapshot;
use crate::summary::Unit;

pub(super) fn add(page: &Page, Snapshot { totals, answers, .. }: &Snapshot) -> Result<()> {
    page.counter("packets_total", "Packets counted.", totals.packets)?;
    page.counter("bytes_total", "Bytes on the wire of the packets counted.", totals.bytes)?;
    let dropped =
        page.counters("dropped_packets_total", "Packets lost before they could be counted.", &["by"])?;
    for (by, count) in [("kernel", totals.dropped.kernel), ("interface", totals.dropped.interface)] {
        dropped.with_label_values(&[by]).inc_by(count as f64);
    }
    let flowless =
        page.counters("flowless_packets_total", "Packets counted that belong to no flow.", &["reason"])?;
    for (reason, count) in
        [("non_ip", totals.non_ip), ("malformed", totals.malformed), ("unsupported", totals.unsupported)]
    {
        flowless.with_label_values(&[reason]).inc_by(count as f64);
    }
    page.gauge("distinct_flows", "Estimated flows since the start.", answers.distinct_flows() as f64)?;
    page.gauge(
        "sampled",
        "1 if counts are scaled by a sampling rate, and so only estimate the link.",
        u8::from(totals.scaled).into(),
    )?;

    let labels = ["sketch", "layer", "size"];
    let overflowed =
        page.gauges("layer_overflow_ratio", "Share of a layer's counters that have overflowed.", &labels)?;
    let used = page.gauges("layer_used_ratio", "Share of a layer's counters that are not zero.", &labels)?;
    for unit in Unit::ALL {
        for (depth, stats) in (1..).zip(answers.layers(unit)) {
            let labels = [unit.name().into(), format!("{depth}"), stats.layer.bits.to_string()];
            overflowed.with_label_values(&labels).set(stats.overflowed_share());
            used.with_label_values(&labels).set(1.0 - f64::from(stats.zero) / f64::from(stats.layer.width));
        }
    }
    page.gauge(
        "overcount_packets",
        "Typical excess of a small flow's upper bound.",
        answers.noise(Unit::Packets) as f64,
    )
}
