//! Any bytes as a series of flow exports: decoding ends, its totals agree, and its limits hold.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| flowmon::fuzzing::export(bytes));
