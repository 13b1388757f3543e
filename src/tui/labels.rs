//! Which labels a snapshot can show, and the names of hosts.

use std::net::IpAddr;

use crate::engine::Snapshot;
use crate::flow::{Dimension, Field, FlowKey, Label, Value};
use crate::label::Labeller;
use crate::report::resolver::Resolver;
use crate::report::words::{self, printable};
use crate::summary::Labels;

/// The labels that have a column and a grouping, in the order in which keys step through them.
pub(super) const LABELS: [Dimension; 6] = [
    Dimension::Process,
    Dimension::Unit,
    Dimension::Name,
    Dimension::Asn,
    Dimension::Country,
    Dimension::Direction,
];

/// Those of the [`LABELS`] that the run can find out, or that were `saved` with its summaries.
pub(super) fn known_labels(snapshot: &Snapshot, saved: &Labels) -> Vec<Dimension> {
    let wanted = snapshot.labeller.as_deref().map(Labeller::wanted).unwrap_or_default();
    let counted = snapshot.grouping();
    let has_address = counted.keeps(Field::Src) || counted.keeps(Field::Dst);
    let is_found_out = |dimension| match dimension {
        Dimension::Process | Dimension::Unit => wanted.owners,
        // Routers' records have no DNS answers in them.
        Dimension::Name => wanted.names && snapshot.totals.exports.is_none(),
        Dimension::Direction => wanted.direction && !counted.is_bidirectional(),
        _ => wanted.networks,
    };
    let is_saved = |dimension: Dimension| {
        saved.iter().any(|(key, label)| dimension.value(key, None, label) != Value::Unknown)
    };
    LABELS
        .into_iter()
        .filter(|&dimension| (has_address && is_found_out(dimension)) || is_saved(dimension))
        .collect()
}

/// One part of a label, fit for a terminal. A network's name stands beside its number.
pub(super) fn label_text(dimension: Dimension, label: &Label) -> Option<String> {
    let value = dimension.value(&FlowKey::default(), None, label);
    let text = (value != Value::Unknown).then(|| words::value(dimension, &value))?;
    match &label.network {
        Some(network) if dimension == Dimension::Asn => Some(format!("{text} {}", printable(network))),
        _ => Some(text),
    }
}

/// The name that a client asked DNS for says more than a reverse lookup, so it comes first.
#[derive(Clone, Copy)]
pub(super) struct HostNames<'a> {
    pub labeller: Option<&'a Labeller>,
    pub resolver: &'a Resolver,
}

impl HostNames<'_> {
    /// The printable name of `host` if it is known by now. If not, a lookup starts.
    pub fn get(self, host: IpAddr) -> Option<String> {
        self.learned(host).or_else(|| Some(self.resolver.get(host)?.to_string()))
    }

    /// The same, but without starting a lookup.
    pub fn known(self, host: IpAddr) -> Option<String> {
        self.learned(host).or_else(|| Some(self.resolver.known(host)?.to_string()))
    }

    fn learned(self, host: IpAddr) -> Option<String> {
        Some(printable(&self.labeller?.name_of(host)?))
    }
}
