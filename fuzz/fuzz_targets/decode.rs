//! Any bytes as a link type and a frame, and as each tunnel's payload: decoding ends, and
//! unwrapping never changes the class.
#![no_main]

use std::mem::discriminant;

use flowmon::decode::{Decoded, LinkType, decode, decode_inner};

const TUNNEL_PORTS: [u16; 7] = [4789, 8472, 6081, 2152, 37008, 5247, 7932];
/// An IPv4 header for UDP with its length unset, and a source port.
const BEFORE_PORT: [u8; 22] = [0x45, 0, 0, 0, 0, 0, 0, 0, 64, 17, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2, 0, 1];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let [high, low, frame @ ..] = bytes else { return };
    let link = LinkType(u16::from_be_bytes([high & 1, *low]));
    assert_eq!(discriminant(&decode(link, frame)), discriminant(&decode_inner(link, frame)));

    let port = TUNNEL_PORTS[usize::from(high >> 1) % TUNNEL_PORTS.len()];
    let tunnelled = [&BEFORE_PORT[..], &port.to_be_bytes(), &[0; 4], frame].concat();
    assert!(matches!(decode_inner(LinkType::RAW, &tunnelled), Decoded::Ip(_)));
});
