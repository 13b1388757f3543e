//! Capture files and pipes: pcap and pcapng, plain or compressed, told apart by their content.
//!
//! Bytes are read straight into a batch's buffer and framed there, so memory stays flat and no
//! packet is copied, unless inputs that overlap in time have to be merged.

mod decompress;
mod drops;
mod duration;
mod error;
mod foreign;
mod framing;
mod input;
mod inputs;
mod link_check;
mod open_input;
mod order;
mod outliers;
mod pcap;
mod pcapng;
mod reader;
mod sequence;
#[cfg(all(test, feature = "cli"))]
mod tests;

pub use error::ReadError;
pub use reader::Reader;

pub(crate) use input::{Input, Progress};
pub(crate) use sequence::Files;
