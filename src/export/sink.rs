//! Where the flows of every format are selected, scaled and made into records.

use std::net::IpAddr;

use super::exported::{ExportTotals, Exported};
use super::options::{Observed, Options};
use super::sampling::{Rate, Sampling};
use crate::decode::Record;
use crate::flow::FlowKey;

/// A record that claims to cover more than a day has a wrong clock.
const MAX_MILLIS: u64 = 24 * 3600 * 1000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Counts {
    pub packets: u64,
    pub bytes: u64,
}

/// A data record or a flow sample, as exported.
pub(super) struct Flow {
    /// `None` if it is not about IP.
    pub key: Option<FlowKey>,
    pub forward: Counts,
    /// Of the swapped five-tuple.
    pub reverse: Counts,
    pub observed: Observed,
    pub input: u32,
    pub output: u32,
    pub sampling: Sampling,
    /// The time from its first packet to its last.
    pub millis: u64,
}

/// Exporters put other things, such as ICMP's type and code, where a protocol has no ports.
#[inline(always)]
pub(super) fn flow_key(src: IpAddr, dst: IpAddr, sport: u16, dport: u16, proto: u8) -> FlowKey {
    let ports = if FlowKey::has_ports(proto) { u32::from(sport) << 16 | u32::from(dport) } else { 0 };
    FlowKey::from_wire(src, dst, ports.to_be_bytes(), proto)
}

/// What one datagram held, beside its records.
#[derive(Debug, Default)]
pub(super) struct Findings {
    pub totals: ExportTotals,
    /// Records that `--observed` or `--if-index` left out.
    pub unselected: u64,
    /// Whether any record added to a flow.
    pub has_traffic: bool,
    pub longest_millis: u64,
    /// The latest rate that was applied or stated.
    pub rate: Option<Rate>,
    /// Whether records counted from the start of their flows, for want of deltas.
    pub has_running_totals: bool,
    /// Whether a template was left out because the quota is spent.
    pub is_over_quota: bool,
}

/// Takes the flows of one datagram.
pub(super) struct Sink<'a> {
    pub options: &'a Options,
    pub findings: Findings,
    exported: &'a mut Exported,
    forced: Option<Rate>,
}

impl<'a> Sink<'a> {
    pub fn new(options: &'a Options, exported: &'a mut Exported) -> Self {
        let forced = options.sampling.and_then(Rate::one_in);
        Self { options, findings: Findings::default(), exported, forced }
    }

    #[inline(always)]
    pub fn add(&mut self, flow: Flow) {
        self.findings.totals.records += 1;
        if !self.selects(&flow) {
            self.findings.unselected += 1;
            return;
        }
        let rate = self.rate(flow.sampling);
        let Some(key) = flow.key else { return };
        if flow.forward != Counts::default() {
            self.push(key, flow.forward, rate, flow.millis);
        }
        if flow.reverse != Counts::default() {
            self.push(key.reversed(), flow.reverse, rate, flow.millis);
        }
    }

    /// Ends a datagram that arrived at `time`.
    pub fn finish(mut self, time: i64) -> Findings {
        self.findings.has_traffic = self.exported.records.len() > self.exported.arrivals.len();
        self.findings.rate = self.forced.or(self.findings.rate);
        self.exported.arrivals.resize(self.exported.records.len(), time);
        self.findings
    }

    #[inline(always)]
    fn selects(&self, flow: &Flow) -> bool {
        let Options { observed, interfaces, .. } = self.options;
        let is_on_interface = |&index: &u32| index == flow.input || index == flow.output;
        observed.is_none_or(|observed| observed == flow.observed)
            && (interfaces.is_empty() || interfaces.iter().any(is_on_interface))
    }

    #[inline(always)]
    fn rate(&mut self, sampling: Sampling) -> Rate {
        match self.forced.map_or(sampling, Sampling::At) {
            Sampling::At(rate) => {
                self.findings.totals.sampled += u64::from(rate != Rate::ONE);
                self.findings.rate = Some(rate);
                rate
            }
            Sampling::Unstated => Rate::ONE,
            Sampling::Unknown => {
                self.findings.totals.rate_unknown += 1;
                Rate::ONE
            }
        }
    }

    #[inline(always)]
    fn push(&mut self, key: FlowKey, counts: Counts, rate: Rate, millis: u64) {
        let packets = rate.scale(counts.packets);
        let bytes = rate.scale(counts.bytes);
        self.exported.records.push(Record { key, packets, bytes });
        if millis <= MAX_MILLIS {
            self.findings.longest_millis = self.findings.longest_millis.max(millis);
        }
    }
}
