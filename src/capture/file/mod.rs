//! Capture files and pipes: pcap and pcapng, plain or compressed, told apart by their content.
//!
//! Bytes are read straight into a batch's buffer and framed there, so memory stays flat and no
//! packet is copied.

mod decompress;
mod error;
mod foreign;
mod framing;
mod input;
mod pcap;
mod pcapng;
mod reader;
mod sequence;

pub use error::ReadError;
pub use reader::Reader;

pub(crate) use input::{Input, Progress};
pub(crate) use sequence::Files;
