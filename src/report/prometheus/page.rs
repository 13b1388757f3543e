//! The metrics. Dashboards and alerts depend on their names, so none may change.

use prometheus::{CounterVec, GaugeVec, Opts, Registry, Result, TextEncoder};

use crate::engine::{Snapshot, WINDOWS};
use crate::flow::{Field, FlowKey, Grouping, protocol_name};
use crate::summary::Unit;

struct Page(Registry);

impl Page {
    fn counter(&self, name: &str, help: &str, labels: &[&str]) -> Result<CounterVec> {
        let family = CounterVec::new(Opts::new(name, help).namespace("flowmon"), labels)?;
        self.0.register(Box::new(family.clone())).map(|()| family)
    }

    fn gauge(&self, name: &str, help: &str, labels: &[&str]) -> Result<GaugeVec> {
        let family = GaugeVec::new(Opts::new(name, help).namespace("flowmon"), labels)?;
        self.0.register(Box::new(family.clone())).map(|()| family)
    }
}

const UNLABELLED: &[&str] = &[];

/// The page in the text format. It has two series for each of `top` flows, and a fixed number of others.
pub(super) fn render(snapshot: &Snapshot, top: usize, sort: Unit) -> Result<String> {
    let page = Page(Registry::new());
    add_totals(&page, snapshot)?;
    add_sketches(&page, snapshot)?;
    add_flows(&page, snapshot, top, sort)?;
    TextEncoder::new().encode_to_string(&page.0.gather())
}

fn add_totals(page: &Page, Snapshot { totals, answers, .. }: &Snapshot) -> Result<()> {
    page.counter("packets_total", "Packets counted.", &[])?
        .with_label_values(UNLABELLED)
        .inc_by(totals.packets as f64);
    page.counter("bytes_total", "Bytes on the wire of the packets counted.", &[])?
        .with_label_values(UNLABELLED)
        .inc_by(totals.bytes as f64);
    let dropped =
        page.counter("dropped_packets_total", "Packets lost before they could be counted.", &["by"])?;
    for (by, count) in [("kernel", totals.dropped.kernel), ("interface", totals.dropped.interface)] {
        dropped.with_label_values(&[by]).inc_by(count as f64);
    }
    let flowless =
        page.counter("flowless_packets_total", "Packets counted that belong to no flow.", &["reason"])?;
    for (reason, count) in
        [("non_ip", totals.non_ip), ("malformed", totals.malformed), ("unsupported", totals.unsupported)]
    {
        flowless.with_label_values(&[reason]).inc_by(count as f64);
    }
    let distinct = page.gauge("distinct_flows", "Estimated flows since the start.", &[])?;
    distinct.with_label_values(UNLABELLED).set(answers.distinct_flows() as f64);
    Ok(())
}

fn add_sketches(page: &Page, snapshot: &Snapshot) -> Result<()> {
    let labels = ["sketch", "layer", "size"];
    let overflowed =
        page.gauge("layer_overflow_ratio", "Share of a layer's counters that have overflowed.", &labels)?;
    let used = page.gauge("layer_used_ratio", "Share of a layer's counters that are not zero.", &labels)?;
    for unit in Unit::ALL {
        for (depth, stats) in (1..).zip(snapshot.answers.layers(unit)) {
            let (labels, width) = (
                [unit.name().into(), format!("{depth}"), stats.layer.bits.to_string()],
                f64::from(stats.layer.width),
            );
            overflowed.with_label_values(&labels).set(stats.overflowed_share());
            used.with_label_values(&labels).set(1.0 - f64::from(stats.zero) / width);
        }
    }
    let noise = page.gauge("overcount_packets", "Typical excess of a small flow's upper bound.", &[])?;
    noise.with_label_values(UNLABELLED).set(snapshot.answers.noise(Unit::Packets) as f64);
    Ok(())
}

fn add_flows(page: &Page, snapshot: &Snapshot, top: usize, sort: Unit) -> Result<()> {
    let Some(rates) = &snapshot.rates else { return Ok(()) };
    let active = page.gauge("active_flows", "Estimated flows in the last half second.", &[])?;
    active.with_label_values(UNLABELLED).set(rates.active_flows() as f64);

    let grouping = snapshot.grouping();
    let mut flows: Vec<_> = rates.flows(WINDOWS[1]).into_iter().collect();
    flows.sort_unstable_by(|(a_key, a), (b_key, b)| b[sort].total_cmp(&a[sort]).then(a_key.cmp(b_key)));
    let fields: Vec<_> = grouping.fields().map(Field::name).collect();
    for unit in Unit::ALL {
        let (name, help) = (
            format!("flow_{}_per_second", unit.name()),
            "Rate of one of the fastest flows over the last ten seconds.",
        );
        let family = page.gauge(&name, help, &fields)?;
        for (key, rate) in flows.iter().take(top) {
            family.with_label_values(&labels(key, grouping)).set(rate[unit]);
        }
    }
    Ok(())
}

fn labels(key: &FlowKey, grouping: &Grouping) -> Vec<String> {
    let [src, dst] = grouping.ends(key);
    let label = |field| match field {
        Field::Src => src.network(),
        Field::Dst => dst.network(),
        Field::Sport => key.sport().to_string(),
        Field::Dport => key.dport().to_string(),
        Field::Proto => protocol_name(key.proto()).into(),
    };
    grouping.fields().map(label).collect()
}
