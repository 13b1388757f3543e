//! From flags to how packets are counted and what is asked about them.

use std::fs::File;

use anyhow::{Context, Result};

use super::args::Args;
use super::usage;
use crate::flow::{Field, Grouping, GroupingError, QueryFileError, parse_query, read_query_file};
use crate::report::Question;
use crate::summary::Settings;

/// The settings that the flags ask for. Where they are silent, those of a `saved` summary hold.
pub(super) fn settings(args: &Args, saved: Option<&Settings>) -> Result<Settings> {
    let mut settings = match (args.memory, saved) {
        (None, Some(saved)) => saved.clone(),
        (memory, _) => Settings::new(memory.unwrap_or(Settings::DEFAULT_MEMORY))
            .map_err(|error| usage(format!("--memory: {error}")))?,
    };
    if let Some(choice) = &args.layout {
        let memory = Settings::sketch_memory(args.memory.unwrap_or(Settings::DEFAULT_MEMORY));
        settings =
            settings.with_layout(choice.within(memory).map_err(|error| usage(format!("--layout: {error}")))?);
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

pub(super) fn question(args: &Args, grouping: &Grouping) -> Result<Question> {
    let mut queries = Vec::new();
    for text in &args.query {
        queries.push(
            parse_query(text, grouping).map_err(|error| usage(format!("bad query {text:?}: {error}")))?,
        );
    }
    for path in &args.query_file {
        let name = || format!("query file {}", path.display());
        let keys = if path.as_os_str() == "-" && !args.read.contains(path) {
            read_query_file(std::io::stdin(), grouping)
        } else {
            read_query_file(File::open(path).with_context(name)?, grouping)
        };
        queries.extend(match keys {
            Err(QueryFileError::Io(error)) => return Err(error).with_context(name),
            keys => keys.map_err(|error| usage(format!("{}: {error}", name())))?,
        });
    }
    let asked = !args.query.is_empty() || !args.query_file.is_empty();
    Ok(Question { top: args.top, sort: args.sort, queries: asked.then_some(queries) })
}
