//! From flags to how packets are counted and what is asked about them.

use std::fs::File;
use std::io::{self, Read};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use super::args::Args;
use super::usage;
use crate::flow::{Field, Grouping, GroupingError, parse_query, parse_query_file};
use crate::report::Question;
use crate::summary::{Settings, Unit};

/// Several million rows.
const MAX_QUERY_FILE: u64 = 256 << 20;

/// The settings that the flags ask for. Where they are silent, those of a `saved` summary hold.
pub(super) fn settings(args: &Args, saved: Option<&Settings>) -> Result<Settings> {
    let mut settings = match (args.memory, saved) {
        (None, Some(saved)) => saved.clone(),
        (memory, _) => Settings::new(memory.unwrap_or(Settings::DEFAULT_MEMORY))
            .map_err(|error| usage(format!("--memory: {error}")))?,
    };
    if let Some(choice) = &args.layout {
        // The two sketches have equal shares.
        let memory = settings.layout(Unit::Bytes).memory();
        settings =
            settings.with_layout(choice.within(memory).map_err(|error| usage(format!("--layout: {error}")))?);
    } else if let Some(saved) = saved {
        settings = settings.with_layout(saved.layout(Unit::Packets).clone());
    }
    let grouping =
        grouping(args, saved.map(Settings::grouping).copied().unwrap_or_default()).map_err(usage)?;
    let seed = args.seed.or(saved.map(Settings::seed)).unwrap_or_default();
    let update = args.update.or(saved.map(Settings::update)).unwrap_or_default();
    let settings = settings.with_grouping(grouping).with_seed(seed).with_update(update).with_top(args.top);
    if let Some(Err(mismatch)) = saved.map(|saved| settings.admit(saved)) {
        return Err(usage(format!(
            "a saved summary keeps the settings that it was counted with, and the flags differ: {mismatch}"
        )));
    }
    Ok(settings)
}

fn grouping(args: &Args, otherwise: Grouping) -> Result<Grouping, GroupingError> {
    let fields: Vec<Field> = if args.by.is_empty() { otherwise.fields().collect() } else { args.by.clone() };
    let mut grouping = Grouping::by(&fields)?;
    if let Some(prefix) = args.prefix.or(otherwise.prefix()) {
        grouping = grouping.with_prefix(prefix)?;
    }
    if args.bidirectional || otherwise.is_bidirectional() {
        grouping = grouping.bidirectional()?;
    }
    Ok(if args.inner || otherwise.is_inner() { grouping.inner() } else { grouping })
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

pub(super) fn question(args: &Args, query_files: Vec<Vec<u8>>, grouping: &Grouping) -> Result<Question> {
    let mut queries = Vec::new();
    for text in &args.query {
        queries.push(
            parse_query(text, grouping).map_err(|error| usage(format!("bad query {text:?}: {error}")))?,
        );
    }
    for (path, bytes) in args.query_file.iter().zip(query_files) {
        queries.extend(
            parse_query_file(&bytes, grouping)
                .map_err(|error| usage(format!("query file {}: {error}", path.display())))?,
        );
    }
    let asked = !args.query.is_empty() || !args.query_file.is_empty();
    Ok(Question { top: args.top, sort: args.sort, queries: asked.then_some(queries) })
}
