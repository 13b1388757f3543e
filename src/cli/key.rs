//! From `--by` and its companions to the key that is counted, and the groups that are worked out afterwards.

use anyhow::Result;

use super::args::Args;
use super::error::usage;
use crate::analysis::Measure;
use crate::flow::{Dimension, Field, GroupBy, Grouping, GroupingError};
use crate::report::Typed;

pub(super) struct Key {
    pub counted: Grouping,
    /// What is shown in place of the counted flows.
    pub afterwards: Option<Typed<GroupBy>>,
}

/// Packets are counted by the very groups that are asked for where that can be done, since that
/// gives the tightest bounds. A `saved` summary has its key already.
pub(super) fn choose(args: &Args, saved: Option<&Grouping>) -> Result<Key> {
    let text = args.by.join(",");
    let asked = if args.by.is_empty() {
        GroupBy::of(saved.copied().unwrap_or_default().dimensions())
    } else {
        text.parse().map_err(|error| usage(format!("--by: {error}")))?
    };
    let mut asked = asked.with_prefix(args.prefix);
    if args.bidirectional {
        asked = asked.bidirectional().map_err(usage)?;
    }

    let counted = match saved {
        Some(saved) if args.inner && !saved.is_inner() => {
            return Err(usage(format!(
                "--inner needs packets, but the saved flows are counted with '{saved}'"
            )));
        }
        Some(saved) => *saved,
        None => for_packets(args, &asked).map_err(usage)?,
    };
    let shown = asked.within(&counted).map_err(|error| usage(format!("--by {asked}: {error}")))?;
    let is_counted = shown.is_as_fine_as(&counted) && shown.terms().len() == counted.dimensions().count();
    let text = if text.is_empty() { shown.to_string() } else { text };
    Ok(Key { counted, afterwards: (!is_counted).then_some(Typed { text, value: shown }) })
}

fn for_packets(args: &Args, asked: &GroupBy) -> Result<Grouping, GroupingError> {
    // A group's flows can be counted only from whole five-tuples.
    let key = match (asked.as_key().filter(|_| args.sort != Measure::Flows), args.prefix) {
        (Some(key), Some(prefix)) if key.prefix().is_none() => key.with_prefix(prefix)?,
        (Some(key), _) => key,
        (None, _) => {
            let flows = Grouping::of(&Field::ALL, asked.has(Dimension::Vlan))?;
            if args.bidirectional { flows.bidirectional()? } else { flows }
        }
    };
    Ok(if args.inner { key.inner() } else { key })
}
