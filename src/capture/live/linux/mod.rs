//! What only Linux has, and libpcap has no call for.

mod bpf;
mod fanout;
mod nflog;
mod program;
mod socket;

pub(super) use fanout::gather;
pub(super) use nflog::{LOG_GRACE, tune_log};
pub(super) use program::program_for;
pub(super) use socket::{attach, interface_flags, mute, take_drops};
