//! How a run ended, and the errors that mean wrong usage.

use std::fmt::Display;

use crate::capture::Notice;

/// The worst of all that happened decides the exit code.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Exit {
    #[default]
    Done = 0,
    /// An input or an output failed.
    Failed = 1,
    /// The command line was wrong.
    Usage = 2,
}

/// An error that ends in [`Exit::Usage`].
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct Usage(String);

pub(super) fn usage(message: impl Display) -> anyhow::Error {
    Usage(message.to_string()).into()
}

impl From<&Notice> for Exit {
    fn from(notice: &Notice) -> Self {
        match notice {
            Notice::Link(_) | Notice::Hint(_) => Self::Done,
            Notice::Unreadable(_) | Notice::Damaged(_) | Notice::Interrupted(_) => Self::Failed,
            Notice::BadFilter(_) => Self::Usage,
        }
    }
}
