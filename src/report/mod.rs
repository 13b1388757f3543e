//! From a snapshot to what people and programs read. Each format has a file of its own.

pub(crate) mod clickhouse;
pub(crate) mod csv;
pub(crate) mod json;
pub(crate) mod names;
pub(crate) mod outbox;
pub(crate) mod prometheus;
mod row;
pub(crate) mod save;
pub(crate) mod text;
pub(crate) mod words;

use crate::engine::Snapshot;
use crate::flow::FlowKey;
use crate::summary::{Flow, PerUnit, Unit};

/// What the user wants to know.
#[derive(Clone, Debug)]
pub(crate) struct Question {
    pub top: usize,
    pub sort: Unit,
    /// Flows to report whether heavy or not. `None` if none were asked for.
    pub queries: Option<Vec<FlowKey>>,
}

/// A snapshot's answer to a [`Question`].
pub(crate) struct Report<'a> {
    pub snapshot: &'a Snapshot,
    pub sort: Unit,
    pub flows: Vec<Flow>,
    pub unlisted_max: PerUnit<u64>,
    pub queries: Option<Vec<Flow>>,
}

impl<'a> Report<'a> {
    pub fn new(snapshot: &'a Snapshot, question: &Question) -> Self {
        let ranking = snapshot.answers.top(question.top, question.sort);
        let queries = question
            .queries
            .as_ref()
            .map(|keys| keys.iter().map(|&key| snapshot.answers.flow(key)).collect());
        Self {
            snapshot,
            sort: question.sort,
            flows: ranking.flows,
            unlisted_max: ranking.unlisted_max,
            queries,
        }
    }
}
