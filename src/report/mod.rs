//! From a snapshot to what people and programs read.
//!
//! A [`Report`] is a snapshot's answer to a [`Question`]. Each format has a file of its own, and
//! each destination is a [`Sink`].

pub(crate) mod alert_command;
pub(crate) mod clickhouse;
mod contents;
pub(crate) mod csv;
pub(crate) mod json;
mod parallel;
pub(crate) mod printer;
pub(crate) mod prometheus;
mod question;
mod queue;
pub(crate) mod resolver;
mod row;
pub(crate) mod save;
mod sink;
mod text;
pub(crate) mod words;

pub(crate) use contents::{Report, look_up_far_ends, with_resolved_names};
pub(crate) use question::{Question, Typed};
pub(crate) use sink::{Message, Messenger, Severity, Sink};
