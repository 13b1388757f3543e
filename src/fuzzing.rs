//! Ways into private decoders for the targets in `fuzz/`. They exist only under `cargo fuzz`.

/// Any bytes as a series of datagrams from a few exporters.
pub fn export(bytes: &[u8]) {
    crate::export::fuzz(bytes);
}

/// Any bytes as a DNS answer.
#[cfg(feature = "cli")]
pub fn dns(bytes: &[u8]) {
    crate::label::fuzz_dns(bytes);
}
