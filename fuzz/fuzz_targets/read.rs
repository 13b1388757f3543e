//! Any bytes as a capture, and behind a magic number: reading ends, and every frame is counted in
//! exactly one class.
#![no_main]

use flowmon::capture::{Batch, Reader};
use flowmon::summary::{Settings, Summary};

/// bzip2, both kinds of lz4 frame, a skippable frame, and a pcapng section with one interface.
const BEGINNINGS: [&[u8]; 5] = [
    b"BZh11AY&SY",
    b"\x04\x22\x4d\x18",
    b"\x02\x21\x4c\x18",
    b"\x50\x2a\x4d\x18",
    b"\x0a\x0d\x0d\x0a\x1c\0\0\0\x4d\x3c\x2b\x1a\x01\0\0\0\0\0\0\0\0\0\0\0\x1c\0\0\0\
      \x01\0\0\0\x14\0\0\0\x01\0\0\0\0\0\0\0\x14\0\0\0",
];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    read(bytes.to_vec());
    if let [choice, rest @ ..] = bytes
        && let Some(beginning) = BEGINNINGS.get(usize::from(*choice))
    {
        read([*beginning, rest].concat());
    }
});

fn read(capture: Vec<u8>) {
    let mut summary = Summary::new(Settings::new(8 << 10).unwrap());
    let mut reader = Reader::new(std::io::Cursor::new(capture));
    let mut batch = Batch::new();
    let mut frames = 0;
    while let Ok(true) = reader.read(&mut batch) {
        summary.count(&batch);
        frames += batch.len() as u64;
    }
    let totals = summary.totals();
    assert_eq!(totals.ip_packets + totals.non_ip + totals.malformed + totals.unsupported, frames);
}
