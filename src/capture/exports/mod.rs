//! Flow exports as a source of records: from sockets, or from the datagrams among frames.
//!
//! These sources leave a batch without frames, and replace its `exported`.

mod collector;
mod extractor;
mod fragments;
mod socket;
mod spotter;
#[cfg(test)]
mod tests;
mod udp;

pub(crate) use collector::Collector;
pub(crate) use extractor::Extractor;
pub(crate) use spotter::ExportSpotter;
