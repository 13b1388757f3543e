//! The part of the traffic that the screen is narrowed to. Counting knows nothing of it.

use std::time::Duration;

use crate::analysis::{Evidence, filter_of_group};
use crate::engine::{Recent, Snapshot};
use crate::flow::{Condition, Dimension, FlowKey, GroupBy, Value};
use crate::report::resolver::Resolver;
use crate::report::{with_resolved_names, words};

/// Which group a row is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct GroupId {
    pub by: GroupBy,
    pub values: Vec<Value>,
}

impl GroupId {
    /// `None` if a filter would take other traffic too, since it cannot ask for all the values.
    fn filter(&self) -> Option<Condition> {
        let can_ask_for = |port: u32| port != 0 && Condition::sees_ports_of(&self.values);
        let is_expressible = |(dimension, value): (Dimension, &Value)| match *value {
            _ if dimension.is_label() || dimension == Dimension::Vlan => false,
            Value::Number(port) => can_ask_for(port),
            Value::Service(proto, port) => can_ask_for(port.into()) || !FlowKey::has_ports(proto),
            _ => true,
        };
        self.by
            .dimensions()
            .zip(&self.values)
            .all(is_expressible)
            .then(|| filter_of_group(&self.by, &self.values))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Step {
    Group(GroupId),
    /// A pattern's, an alert's, or that of `--where`.
    Filter(Condition),
}

impl Step {
    pub fn name(&self) -> String {
        match self {
            Self::Group(GroupId { by, values }) => words::group(by, values),
            Self::Filter(filter) => filter.to_string(),
        }
    }

    fn filter(&self) -> Option<Condition> {
        match self {
            Self::Group(group) => group.filter(),
            Self::Filter(filter) => Some(filter.clone()),
        }
    }
}

/// The traffic that passes all of its steps.
pub(super) struct Scope {
    pub steps: Vec<Step>,
    /// Present while host names are shown. It names the far ends that DNS answers have not named.
    pub resolver: Option<Resolver>,
}

impl Scope {
    pub fn is_everything(&self) -> bool {
        self.steps.is_empty()
    }

    /// A filter for this traffic, if one can be written.
    pub fn filter(&self) -> Option<Condition> {
        self.steps.iter().try_fold(Condition::everything(), |all, step| Some(all.refined_by(step.filter()?)))
    }

    pub fn whole_run<'a>(&self, snapshot: &'a Snapshot) -> Evidence<'a> {
        self.narrow(snapshot.evidence(), snapshot)
    }

    /// `None` if the snapshot has no rates.
    pub fn recent<'a>(&self, snapshot: &'a Snapshot, window: Duration) -> Option<Recent<'a>> {
        let Recent { evidence, length } = snapshot.recent(window)?;
        Some(Recent { evidence: self.narrow(evidence, snapshot), length })
    }

    fn narrow<'a>(&self, mut evidence: Evidence<'a>, snapshot: &'a Snapshot) -> Evidence<'a> {
        if let Some(resolver) = self.resolver.clone() {
            evidence = with_resolved_names(evidence, snapshot, resolver);
        }
        self.steps.iter().fold(evidence, |evidence, step| match step {
            Step::Group(GroupId { by, values }) => evidence.of_group(by, values),
            Step::Filter(filter) => evidence.narrowed(filter),
        })
    }
}
