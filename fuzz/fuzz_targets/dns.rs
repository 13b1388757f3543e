//! Any bytes as a datagram and as a segment from port 53: learning ends, and no name is too long.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| flowmon::fuzzing::dns(bytes));
