//! What the user wants to know.

use std::str::FromStr;

use super::resolver::Resolver;
use crate::analysis::Measure;
use crate::flow::{Condition, FlowKey, GroupBy};

/// Its groupings and its condition ask only for fields that are counted.
#[derive(Clone)]
pub(crate) struct Question {
    pub top: usize,
    pub sort: Measure,
    /// Flows to report whether heavy or not, or groups if there is a `by`. `None` if none were asked for.
    pub queries: Option<Vec<FlowKey>>,
    /// Groups that are worked out after counting, and stand in place of the flows.
    pub by: Option<Typed<GroupBy>>,
    /// Further tables.
    pub also: Vec<Typed<GroupBy>>,
    /// Narrows the rows. It is for saved summaries, whose packets can no longer be left out.
    pub narrowing: Option<Typed<Condition>>,
    /// The most patterns.
    pub patterns: usize,
    /// The part of a full search for patterns that each report is worth, from 0 to 1.
    pub effort: f32,
    /// Whether each flow's row names its owner.
    pub processes: bool,
    /// Names the hosts that DNS answers have not named.
    pub resolver: Option<Resolver>,
}

impl Question {
    /// The `top` flows, and no more.
    pub fn flows(top: usize, sort: Measure) -> Self {
        Self {
            top,
            sort,
            queries: None,
            by: None,
            also: Vec::new(),
            narrowing: None,
            patterns: 0,
            effort: 1.0,
            processes: false,
            resolver: None,
        }
    }

    /// Every grouping that is worked out after counting.
    pub fn groupings(&self) -> impl Iterator<Item = &Typed<GroupBy>> {
        self.by.iter().chain(&self.also)
    }
}

/// A value, and the text that the user typed for it, which reports repeat.
#[derive(Clone, Debug)]
pub(crate) struct Typed<T> {
    pub text: String,
    pub value: T,
}

impl<T: FromStr> FromStr for Typed<T> {
    type Err = T::Err;

    fn from_str(text: &str) -> Result<Self, T::Err> {
        Ok(Self { text: text.into(), value: text.parse()? })
    }
}
