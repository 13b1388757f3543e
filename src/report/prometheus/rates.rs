//! The rates of the fastest flows and groups. Each table has at most `--top` series for a metric.

use prometheus::Result;

use super::page::Page;
use crate::analysis::Measure;
use crate::engine::{MEDIUM_WINDOW, Recent, Snapshot};
use crate::flow::{Dimension, GroupBy, Value};
use crate::report::question::Question;
use crate::report::row::OWNER;
use crate::report::words::printable;
use crate::summary::Unit;

pub(super) fn add(page: &Page, view: &Snapshot, question: &Question) -> Result<()> {
    add_flows(page, view, question)?;
    match question.groupings().next().and_then(|_| view.recent(MEDIUM_WINDOW)) {
        Some(recent) => add_groups(page, &recent, question),
        None => Ok(()),
    }
}

/// A label that is not known is empty, which Prometheus takes for absent.
pub(super) fn label(value: &Value) -> String {
    printable(&value.to_string())
}

fn add_flows(page: &Page, view: &Snapshot, question: &Question) -> Result<()> {
    let Some(rates) = &view.rates else { return Ok(()) };
    page.gauge("active_flows", "Estimated flows in the last half second.", rates.active_flows() as f64)?;

    let by = GroupBy::from(view.grouping());
    let sort = question.sort.unit();
    let mut flows: Vec<_> = rates.flows(MEDIUM_WINDOW).into_iter().collect();
    flows.sort_unstable_by(|(a_key, a), (b_key, b)| b[sort].total_cmp(&a[sort]).then(a_key.cmp(b_key)));
    let owner = OWNER.into_iter().filter(|_| question.processes);
    let names: Vec<_> = by.dimensions().chain(owner.clone()).map(Dimension::name).collect();
    for unit in Unit::ALL {
        let help = "Rate of one of the fastest flows over the last ten seconds.";
        let family = page.gauges(&format!("flow_{}_per_second", unit.name()), help, &names)?;
        for (key, rate) in flows.iter().take(question.top) {
            let mut values = by.values(key, &Default::default());
            values.extend(owner.clone().map(|dimension| dimension.value(key, None, &view.label(key))));
            family.with_label_values(&values.iter().map(label).collect::<Vec<_>>()).set(rate[unit]);
        }
    }
    Ok(())
}

/// All tables share three metrics. A series has the label `by`, and those of its own table's fields.
fn add_groups(page: &Page, Recent { evidence, length }: &Recent<'_>, question: &Question) -> Result<()> {
    let tables: Vec<_> = question
        .groupings()
        .filter_map(|by| evidence.top(&by.value, question.top, question.sort).ok())
        .collect();
    let is_used = |dimension: &Dimension| tables.iter().any(|table| table.by.has(*dimension));
    let dimensions: Vec<_> = Dimension::ALL.into_iter().filter(is_used).collect();
    let names: Vec<_> =
        ["by"].into_iter().chain(dimensions.iter().map(|dimension| dimension.name())).collect();
    for measure in Measure::ALL {
        let help = "Estimated rate of one of a table's fastest groups over the last ten seconds.";
        let family = page.gauges(&format!("group_{}_per_second", measure.name()), help, &names)?;
        for (table, group) in
            tables.iter().flat_map(|table| table.groups.iter().map(move |group| (table, group)))
        {
            let value = |wanted: &Dimension| {
                let own = table.by.dimensions().zip(&group.values).find(|(dimension, _)| dimension == wanted);
                own.map(|(_, value)| label(value)).unwrap_or_default()
            };
            let labels: Vec<_> =
                [table.by.to_string()].into_iter().chain(dimensions.iter().map(value)).collect();
            family.with_label_values(&labels).set(group.amount[measure].value as f64 / length.as_secs_f64());
        }
    }
    Ok(())
}
