//! A page of metrics in the making. Dashboards and alerts depend on their names, so none may change.

use prometheus::{CounterVec, GaugeVec, Opts, Registry, Result, TextEncoder};

const UNLABELLED: &[&str] = &[];

#[derive(Default)]
pub(super) struct Page(Registry);

impl Page {
    pub fn counters(&self, name: &str, help: &str, labels: &[&str]) -> Result<CounterVec> {
        let family = CounterVec::new(Opts::new(name, help).namespace("flowmon"), labels)?;
        self.0.register(Box::new(family.clone())).map(|()| family)
    }

    pub fn gauges(&self, name: &str, help: &str, labels: &[&str]) -> Result<GaugeVec> {
        let family = GaugeVec::new(Opts::new(name, help).namespace("flowmon"), labels)?;
        self.0.register(Box::new(family.clone())).map(|()| family)
    }

    pub fn counter(&self, name: &str, help: &str, count: u64) -> Result<()> {
        self.counters(name, help, UNLABELLED)
            .map(|family| family.with_label_values(UNLABELLED).inc_by(count as f64))
    }

    pub fn gauge(&self, name: &str, help: &str, value: f64) -> Result<()> {
        self.gauges(name, help, UNLABELLED).map(|family| family.with_label_values(UNLABELLED).set(value))
    }

    pub fn text(&self) -> Result<String> {
        TextEncoder::new().encode_to_string(&self.0.gather())
    }
}
