//! What a flow is: its key, the key's text form, and the grouping of keys into coarser ones.

mod condition;
mod grouping;
mod key;
mod label;
mod names;
mod query;
mod query_file;

pub use grouping::{Field, Grouping, GroupingError, Prefix};
pub use key::FlowKey;

pub(crate) use grouping::End;
pub(crate) use label::{Direction, Label};
pub(crate) use names::{protocol_name, service_name};
pub(crate) use query::parse_query;
pub(crate) use query_file::parse_query_file;
