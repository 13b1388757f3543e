//! From flags to how packets are counted and what is asked about them.

use std::fs::File;
use std::io::{self, Read};
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};

use super::args::{Args, Format};
use super::error::usage;
use super::key::{self, Key};
use crate::analysis::Rule;
use crate::decode::{self, Decoder};
use crate::flow::{Dimension, FlowKey, GroupBy, Grouping, GroupingError, parse_query, parse_query_file};
use crate::label::Labeller;
use crate::report::{Question, Typed};
use crate::summary::{Selection, Settings, Unit};

/// Reports of under a second share one search's effort, but each gets enough to name an event of 5%.
const LEAST_EFFORT: f32 = 0.25;

/// Several million rows.
const MAX_QUERY_FILE: u64 = 256 << 20;

/// The flags, checked against each other and against the key of saved summaries.
pub(super) struct Request {
    pub settings: Settings,
    pub decoder: Decoder,
    pub selection: Selection,
    pub question: Question,
    pub rules: Vec<Rule>,
    /// Whether any output shows names from the resolver.
    pub resolves: bool,
}

impl Request {
    /// `saved` are the settings of the first saved summary that was read.
    pub fn new(
        args: &Args,
        format: Format,
        saved: Option<&Settings>,
        query_files: Vec<Vec<u8>>,
    ) -> Result<Self> {
        let key = key::choose(args, saved.map(Settings::grouping))?;
        let counted = key.counted;
        let rule = |rule: &Rule| {
            rule.within(&counted).map_err(|error| usage(format!("--alert '{}': {error}", rule.text)))
        };
        let mut rules: Vec<Rule> = Vec::new();
        for new in args.alert.iter().map(rule) {
            let new = new?;
            if !rules.contains(&new) {
                rules.push(new);
            }
        }
        if !args.tunnel.is_empty() && !counted.is_inner() {
            return Err(usage("--tunnel names a port for --inner to unwrap: add --inner"));
        }
        let decoder = Decoder {
            options: decode::Options { tunnels: args.tunnel.clone(), ..decode::Options::for_key(&counted) },
            condition: args.condition.as_ref().map(|condition| condition.value.clone()),
            // Routers' records are scaled as they are decoded.
            sampling: args.exports.sampling.filter(|&factor| factor > 1 && !args.exports.counts_records()),
            dns: None,
        };
        let question = question(args, format, key, saved.is_some(), query_files)?;
        let by_name = question.groupings().any(|by| by.value.has(Dimension::Name));
        Ok(Self {
            settings: settings(args, saved)?.with_grouping(counted),
            decoder,
            selection: Selection {
                filter: args.filter.clone(),
                condition: args.condition.as_ref().map(|condition| condition.text.clone()),
            },
            question,
            rules,
            resolves: args.resolve && (by_name || matches!(format, Format::Text | Format::Tui)),
        })
    }

    /// The fields that tables and rules group by.
    pub fn dimensions(&self) -> impl Iterator<Item = Dimension> {
        let tables = self.question.groupings().map(|by| &by.value);
        tables.chain(self.rules.iter().map(|rule| &rule.by)).flat_map(GroupBy::dimensions)
    }

    /// Has DNS answers shown to the labeller, if it wants them.
    pub fn learn_names_with(&mut self, labeller: Option<&Arc<Labeller>>) {
        if let Some(labeller) = labeller.filter(|labeller| labeller.wanted().names).cloned() {
            self.decoder.dns =
                Some(Arc::new(move |key, transport, time| labeller.learn(key, transport, time)));
        }
    }
}

/// How new packets are counted. Where the flags are silent they are counted as the `saved` ones
/// were, so that both merge into one summary; but no file makes a run take more than the default memory.
fn settings(args: &Args, saved: Option<&Settings>) -> Result<Settings> {
    let memory = args.memory.unwrap_or(Settings::DEFAULT_MEMORY);
    let own = Settings::new(memory).map_err(|error| usage(format!("--memory: {error}")))?;
    let fits = |saved: &Settings| {
        let is_asked_for = args.memory.is_none() || saved.layout(Unit::Bytes) == own.layout(Unit::Bytes);
        is_asked_for && saved.memory() <= memory
    };
    let mut settings = saved.map(|saved| saved.clone().with_least_table()).filter(fits).unwrap_or(own);
    if let Some(choice) = &args.layout {
        // The two sketches have equal shares.
        let layout = choice.within(settings.layout(Unit::Bytes).memory());
        settings = settings.with_layout(layout.map_err(|error| usage(format!("--layout: {error}")))?);
    }
    let seed = args.seed.or(saved.map(Settings::seed)).unwrap_or_default();
    let update = args.update.or(saved.map(Settings::update)).unwrap_or_default();
    Ok(settings.with_seed(seed).with_update(update).with_top(args.top))
}

fn question(
    args: &Args,
    format: Format,
    key: Key,
    has_saved: bool,
    query_files: Vec<Vec<u8>>,
) -> Result<Question> {
    let is_csv = format == Format::Csv;
    if is_csv && !args.also.is_empty() {
        return Err(usage(
            "CSV has room for one table: use --by in place of --also, or choose -o text or json",
        ));
    }
    let also = |Typed { text, value }: &Typed<GroupBy>| match value.within(&key.counted) {
        Ok(value) => Ok(Typed { text: text.clone(), value }),
        Err(error @ GroupingError::NotCounted { .. }) if !has_saved => {
            Err(usage(format!("--also {text}: {error}. Count by that too, or use '--by {text}'")))
        }
        Err(error) => Err(usage(format!("--also {text}: {error}"))),
    };
    let narrowing = args.condition.clone().filter(|_| has_saved);
    if let Some(field) = narrowing.as_ref().and_then(|narrowing| narrowing.value.missing_from(&key.counted)) {
        return Err(usage(format!(
            "--where: {}",
            GroupingError::NotCounted { field, counted: key.counted.to_string() }
        )));
    }
    if args.labels.processes {
        GroupBy::of([Dimension::Process])
            .within(&key.counted)
            .map_err(|error| usage(format!("--processes: {error}")))?;
    }
    Ok(Question {
        top: args.top,
        sort: args.sort,
        queries: queries(args, &key, query_files)?,
        also: args.also.iter().map(also).collect::<Result<_>>()?,
        by: key.afterwards,
        narrowing,
        patterns: if is_csv && args.clickhouse.is_none() { 0 } else { args.patterns },
        effort: args.interval.map_or(1.0, |length| length.as_secs_f32().clamp(LEAST_EFFORT, 1.0)),
        processes: args.labels.processes,
        resolver: None,
    })
}

/// The bytes of each `--query-file`. What they mean depends on settings that may come from a summary.
pub(super) fn read_query_files(args: &Args) -> Result<Vec<Vec<u8>>> {
    let read = |path: &PathBuf| {
        let is_stdin = path.as_os_str() == "-" && !args.read.contains(path);
        let source: Box<dyn Read> =
            if is_stdin { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
        let mut bytes = Vec::new();
        source.take(MAX_QUERY_FILE + 1).read_to_end(&mut bytes)?;
        ensure!(
            bytes.len() as u64 <= MAX_QUERY_FILE,
            "it is larger than the limit of {} MiB",
            MAX_QUERY_FILE >> 20
        );
        Ok(bytes)
    };
    args.query_file
        .iter()
        .map(|path| read(path).with_context(|| format!("query file {}", path.display())))
        .collect()
}

fn queries(args: &Args, key: &Key, query_files: Vec<Vec<u8>>) -> Result<Option<Vec<FlowKey>>> {
    if args.query.is_empty() && args.query_file.is_empty() {
        return Ok(None);
    }
    let grouping: Grouping = match &key.afterwards {
        None => key.counted,
        Some(by) => by.value.as_key().ok_or_else(|| {
            usage(format!("a query cannot name a group of --by {}: narrow the rows with --where", by.text))
        })?,
    };
    let mut queries = Vec::new();
    for text in &args.query {
        queries.push(
            parse_query(text, &grouping).map_err(|error| usage(format!("bad query {text:?}: {error}")))?,
        );
    }
    for (path, bytes) in args.query_file.iter().zip(query_files) {
        queries.extend(
            parse_query_file(&bytes, &grouping)
                .map_err(|error| usage(format!("query file {}: {error}", path.display())))?,
        );
    }
    Ok(Some(queries))
}
