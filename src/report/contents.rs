//! All that a report says. It holds no summary, so it is small enough to wait in a queue.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::parallel;
use super::question::{Question, Typed};
use super::resolver::Resolver;
use crate::analysis::{Alert, AlertLog, Evidence, Group, Measure, Pattern, Table};
use crate::engine::{Snapshot, WorkerLoad};
use crate::flow::{Dimension, FlowKey, GroupBy, Grouping, Label};
use crate::sketch::LayerStats;
use crate::summary::{Flow, PerUnit, Selection, Span, Totals, Unit};

/// How long a run's last report waits for host names.
const NAMES_TIMEOUT: Duration = Duration::from_millis(1500);
/// The heaviest flows whose far ends are looked up for a table by `name`.
const RESOLVED_FLOWS: usize = 200;
/// The cores are free once counting is over. But each thread that makes a table takes about a MiB.
const LAST_REPORT_THREADS: usize = 1;

pub(crate) struct Report {
    /// The edges of its interval, or else the times of the first and last packet.
    pub span: Option<Span>,
    pub totals: Totals,
    /// What was counted as a flow.
    pub key: Grouping,
    pub selection: Selection,
    /// Whether the selection's condition narrowed the rows alone, and not the totals.
    pub is_narrowed: bool,
    pub is_exact: bool,
    pub distinct_flows: u64,
    /// By how many packets a small flow's `max` is typically too high.
    pub noise: u64,
    pub layers: PerUnit<Vec<LayerStats>>,
    pub workers: Vec<WorkerLoad>,

    pub sort: Measure,
    pub flows: Vec<FlowRow>,
    pub unlisted_max: PerUnit<u64>,
    pub queries: Option<Vec<FlowRow>>,
    pub shows_processes: bool,
    /// Groups that stand in place of the flows, and the queried ones among them.
    pub by: Option<NamedTable>,
    pub queried_groups: Option<Vec<Group>>,
    pub also: Vec<NamedTable>,
    pub patterns: Vec<Pattern>,
    pub alerts: AlertLog,
}

pub(crate) struct FlowRow {
    pub flow: Flow,
    /// Empty unless the report shows processes.
    pub label: Label,
    /// Of the source and the destination, if names are wanted and known.
    pub host_names: [Option<Arc<str>>; 2],
}

pub(crate) struct NamedTable {
    /// The grouping, as it was typed.
    pub name: String,
    pub table: Table,
}

impl Report {
    pub fn new(snapshot: &Snapshot, question: &Question) -> Self {
        Self::of_flows(snapshot, question).analysed(snapshot, question, 0)
    }

    /// The same once counting is over, when there is time to wait a moment for host names.
    ///
    /// If nobody else holds the snapshot, its sketches make room for the analysis.
    pub fn last(mut snapshot: Arc<Snapshot>, question: &Question) -> Self {
        wait_for_names(&snapshot, question);
        let report = Self::of_flows(&snapshot, question);
        if let Some(snapshot) = Arc::get_mut(&mut snapshot) {
            snapshot.answers.drop_counters();
        }
        report.analysed(&snapshot, question, LAST_REPORT_THREADS)
    }

    /// All but groups and patterns.
    fn of_flows(snapshot: &Snapshot, question: &Question) -> Self {
        let answers = &snapshot.answers;
        let condition = question.narrowing.as_ref().map(|narrowing| &narrowing.value);
        let ranking = answers.top_among(question.top, question.sort.unit(), |key| {
            condition.is_none_or(|condition| condition.matches(key))
        });
        let saved_labels = if question.processes { answers.labels() } else { Default::default() };
        let row = |flow: Flow| FlowRow {
            label: if question.processes {
                snapshot.label(&flow.key).or(saved_labels.get(&flow.key))
            } else {
                Label::default()
            },
            host_names: hosts(snapshot, &flow.key)
                .map(|host| host_name(snapshot, question.resolver.as_ref()?, host?)),
            flow,
        };
        let flow_queries = question.queries.as_ref().filter(|_| question.by.is_none());

        let mut report = Self {
            span: snapshot.span,
            totals: snapshot.totals,
            key: *snapshot.grouping(),
            selection: answers.selection(),
            is_narrowed: condition.is_some(),
            is_exact: answers.is_exact(),
            distinct_flows: answers.distinct_flows(),
            noise: answers.noise(Unit::Packets),
            layers: PerUnit::from_fn(|unit| answers.layers(unit)),
            workers: snapshot.workers.clone(),
            sort: question.sort,
            flows: ranking.flows.into_iter().map(row).collect(),
            unlisted_max: ranking.unlisted_max,
            queries: flow_queries.map(|keys| keys.iter().map(|&key| row(answers.flow(key))).collect()),
            shows_processes: question.processes,
            by: None,
            queried_groups: None,
            also: Vec::new(),
            patterns: Vec::new(),
            alerts: snapshot.alerts.clone(),
        };
        if let Some(Typed { text, .. }) = &question.narrowing {
            let saved = report.selection.condition.take().filter(|saved| saved != text);
            report.selection.condition =
                Some(saved.map_or_else(|| text.clone(), |saved| format!("({saved}) and ({text})")));
        }
        report
    }

    /// Adds groups and patterns. The further tables are made on so many `threads` beside this one.
    fn analysed(mut self, snapshot: &Snapshot, question: &Question, threads: usize) -> Self {
        if question.patterns == 0 && question.groupings().next().is_none() {
            return self;
        }
        let evidence = evidence(snapshot, question);
        let table = |by: &Typed<GroupBy>| {
            let table = evidence.top(&by.value, question.top, question.sort).ok()?;
            Some(NamedTable { name: by.text.clone(), table })
        };
        self.by = question.by.as_ref().and_then(table);
        if let (Some(by), Some(keys)) = (&self.by, &question.queries) {
            let values = keys.iter().map(|key| by.table.by.values(key, &Label::default()));
            self.queried_groups = Some(evidence.find(&by.table.by, values.collect()));
        }
        let listed: Vec<FlowKey> = self.flows.iter().map(|row| row.flow.key).collect();
        let (tables, patterns) = parallel::map_beside(&question.also, threads, table, || {
            evidence.patterns_with(question.effort, question.patterns, &listed)
        });
        self.also = tables.into_iter().flatten().collect();
        self.patterns = patterns;
        self
    }

    /// The tables of groups.
    pub fn tables(&self) -> impl Iterator<Item = &NamedTable> {
        self.by.iter().chain(&self.also)
    }

    /// About how many bytes it takes.
    pub fn memory(&self) -> usize {
        /// A group with a few values, or a pattern with its filter and its words.
        const ROW: usize = 256;
        let flows = self.flows.len() + self.queries.as_ref().map_or(0, Vec::len);
        let groups = self.tables().map(|named| named.table.groups.len()).sum::<usize>();
        let others = groups + self.queried_groups.as_ref().map_or(0, Vec::len) + self.patterns.len();
        size_of::<Self>()
            + flows * size_of::<FlowRow>()
            + others * ROW
            + self.alerts.alerts.len() * size_of::<Alert>()
    }
}

fn wait_for_names(snapshot: &Snapshot, question: &Question) {
    let Some(resolver) = &question.resolver else { return };
    let heavy = snapshot.answers.top(question.top.max(RESOLVED_FLOWS), question.sort.unit()).flows;
    let listed =
        heavy.iter().take(question.top).map(|flow| &flow.key).chain(question.queries.iter().flatten());
    let shown = listed.flat_map(|key| hosts(snapshot, key)).flatten();
    let far = if has_table_by_name(question) { far_ends(snapshot, question.sort.unit()) } else { Vec::new() };
    let wanted = shown.chain(far).filter(|&host| learned_name(snapshot, host).is_none());
    resolver.wait_for(&wanted.collect::<Vec<_>>(), NAMES_TIMEOUT);
}

/// The traffic that `question` is about, with all the labels that it needs.
fn evidence<'a>(snapshot: &'a Snapshot, question: &'a Question) -> Evidence<'a> {
    let mut evidence = snapshot.evidence();
    if let Some(narrowing) = &question.narrowing {
        evidence = evidence.narrowed(&narrowing.value);
    }
    let Some(resolver) = &question.resolver else { return evidence };
    if has_table_by_name(question) {
        look_up_far_ends(snapshot, resolver, question.sort.unit());
    }
    with_resolved_names(evidence, snapshot, resolver.clone())
}

/// Names the far ends that DNS answers have not named, as far as `resolver` knows them by now.
pub(crate) fn with_resolved_names<'a>(
    evidence: Evidence<'a>,
    snapshot: &'a Snapshot,
    resolver: Resolver,
) -> Evidence<'a> {
    let Some(labeller) = &snapshot.labeller else { return evidence };
    evidence.with_further_labels(move |key| {
        let name = labeller.far_end(key, snapshot.grouping()).and_then(|host| resolver.known(host));
        Label { name, ..Label::default() }
    })
}

/// Starts the lookups whose answers a later table by `name` may have.
pub(crate) fn look_up_far_ends(snapshot: &Snapshot, resolver: &Resolver, unit: Unit) {
    for host in far_ends(snapshot, unit) {
        host_name(snapshot, resolver, host);
    }
}

fn has_table_by_name(question: &Question) -> bool {
    question.groupings().any(|by| by.value.has(Dimension::Name))
}

/// The hosts whose names a table by `name` needs most.
fn far_ends(snapshot: &Snapshot, unit: Unit) -> Vec<IpAddr> {
    let Some(labeller) = &snapshot.labeller else { return Vec::new() };
    let heavy = snapshot.answers.top(RESOLVED_FLOWS, unit).flows;
    heavy.iter().filter_map(|flow| labeller.far_end(&flow.key, snapshot.grouping())).collect()
}

fn hosts(snapshot: &Snapshot, key: &FlowKey) -> [Option<IpAddr>; 2] {
    snapshot.grouping().ends(key).map(|end| end.host())
}

fn learned_name(snapshot: &Snapshot, host: IpAddr) -> Option<Arc<str>> {
    snapshot.labeller.as_ref()?.name_of(host)
}

/// The name that a client asked for says more than a reverse lookup.
fn host_name(snapshot: &Snapshot, resolver: &Resolver, host: IpAddr) -> Option<Arc<str>> {
    learned_name(snapshot, host).or_else(|| resolver.get(host))
}
