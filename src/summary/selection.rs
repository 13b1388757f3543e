//! What packets had to pass in order to be counted.

/// What stands for the filter of summaries whose filters differed, as each host's may.
const SEVERAL_FILTERS: &str = "(several filters)";
const SEVERAL_CONDITIONS: &str = "(several conditions)";

/// Each is as the user typed it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Selection {
    /// `-f`
    pub filter: Option<String>,
    /// `--where`
    pub condition: Option<String>,
}

impl Selection {
    /// Makes this the selection of its own packets and `other`'s together.
    pub(super) fn join(&mut self, other: &Self) {
        if self.filter != other.filter {
            self.filter = Some(SEVERAL_FILTERS.into());
        }
        if self.condition != other.condition {
            self.condition = Some(SEVERAL_CONDITIONS.into());
        }
    }
}
