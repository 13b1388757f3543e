//! flowmon answers "who is using this link?" in a few fixed megabytes, and gives every count a
//! range that is guaranteed to hold the truth.
//!
//! This library is the part of the `flowmon` command that other programs can use:
//!
//! - [`sketch`] counts any hashable keys in a trapezoidal sketch.
//! - [`flow`] and [`decode`] turn a frame's bytes into a flow key.
//! - [`capture`] reads pcap and pcapng files.
//! - [`summary`] finds the heavy flows, and merges, saves and loads what it found. Its page has a
//!   whole program.

// Data moves one way: a module uses only those above it in this list.
pub mod sketch;

pub mod flow;

pub mod decode;

pub mod capture;

pub mod summary;

mod engine;

mod report;

mod tui;

mod sandbox;

mod cli;

/// The command's entry point, which is no part of the library's interface.
#[doc(hidden)]
pub use cli::main;
