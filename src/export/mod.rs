//! From NetFlow, IPFIX and sFlow datagrams to records.

mod exported;

pub(crate) use exported::{ExportTotals, Exported};
