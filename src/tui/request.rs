//! What a table is asked to show.

use super::digest::Digest;
use super::order::Order;
use super::scope::Scope;
use super::search::Search;

pub(super) struct Request<'a> {
    pub digest: &'a Digest,
    pub scope: &'a Scope,
    pub search: Search<'a>,
    pub order: Order,
    /// The rows that can be scrolled through.
    pub rows: usize,
}
