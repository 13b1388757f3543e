//! What the engine knows at one moment. Reading a snapshot never delays counting.

use std::sync::Arc;
use std::time::Duration;

use super::rates::Rates;
use crate::flow::Grouping;
use crate::summary::{Answers, Settings, Span, Summary, Totals};

pub(crate) struct Snapshot {
    pub answers: Answers<Arc<Summary>>,
    pub totals: Totals,
    /// The edges of the interval that this covers, or else the times of the first and last packet.
    pub span: Option<Span>,
    pub workers: Vec<WorkerLoad>,
    /// The time since counting began, by a clock that never steps.
    pub elapsed: Duration,
    /// Present in views of packets that arrive in real time.
    pub rates: Option<Rates>,
}

/// What one counting thread has done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct WorkerLoad {
    /// `None` if it is not pinned.
    pub core: Option<usize>,
    pub packets: u64,
    pub dropped: u64,
}

impl Snapshot {
    pub fn new(answers: Answers<Arc<Summary>>, workers: Vec<WorkerLoad>) -> Self {
        let totals = answers.totals();
        Self { answers, totals, span: totals.span, workers, elapsed: Duration::ZERO, rates: None }
    }

    /// Before the first packet.
    pub fn empty(settings: &Settings, threads: usize) -> Self {
        Self::new(
            Answers::new(Arc::new(Summary::new(settings.clone()))),
            vec![WorkerLoad::default(); threads],
        )
    }

    pub fn grouping(&self) -> &Grouping {
        self.answers.settings().grouping()
    }

    /// The bytes in which the threads count.
    pub fn memory(&self) -> u64 {
        (self.answers.settings().memory() * self.workers.len().max(1)) as u64
    }

    /// All of it as one summary, for saving.
    pub fn to_summary(&self) -> Summary {
        let mut parts = self.answers.summaries();
        let mut summary = parts.next().cloned().unwrap_or_else(|| Summary::new(Settings::default()));
        parts.for_each(|part| summary.absorb(part));
        summary.add_totals(Totals { incomplete: self.totals.incomplete, ..Totals::default() });
        summary
    }
}
