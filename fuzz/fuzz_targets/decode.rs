//! Any bytes as a link type and a frame: decoding ends, and unwrapping never changes the class.
#![no_main]

use std::mem::discriminant;

use flowmon::decode::{LinkType, decode, decode_inner};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let [high, low, frame @ ..] = bytes else { return };
    let link = LinkType(u16::from_be_bytes([high & 1, *low]));
    assert_eq!(discriminant(&decode(link, frame)), discriminant(&decode_inner(link, frame)));
});
