//! What can be wrong with a grouping.

/// Why keys cannot be grouped as asked.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum GroupingError {
    /// A name that is no field's.
    #[error("{0:?} is not a field: choose from src, dst, sport, dport and proto")]
    Field(String),
    /// A prefix length that is out of range or no number.
    #[error("a prefix is V4[,V6], with V4 from 0 to 32 and V6 from 0 to 128, such as 24,48")]
    Prefix,
    /// No field at all.
    #[error("count by at least one of src, dst, sport, dport and proto")]
    Empty,
    /// Directions cannot be joined once one end is gone.
    #[error(
        "--bidirectional needs both ends of a flow: with --by, give src and dst together, and sport and dport together"
    )]
    OneEnd,
    /// A word of a [`GroupBy`](super::GroupBy) that cannot be read.
    #[error("{word:?} {fault}")]
    #[non_exhaustive]
    Word {
        /// The word, as it was typed.
        word: String,
        /// What is wrong with it, and the right form.
        fault: String,
    },
    /// A question about a field that the flows were not counted by.
    #[error("it needs {field}, but the flows are counted with '{counted}'")]
    #[non_exhaustive]
    NotCounted {
        /// The field that is missing.
        field: String,
        /// The flags that give the key which was counted.
        counted: String,
    },
}
