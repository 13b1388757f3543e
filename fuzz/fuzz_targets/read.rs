//! Any bytes as a capture: reading ends, and every frame is counted in exactly one class.
#![no_main]

use flowmon::capture::{Batch, Reader};
use flowmon::summary::{Settings, Summary};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut summary = Summary::new(Settings::new(8 << 10).unwrap());
    let (mut reader, mut batch, mut frames) =
        (Reader::new(std::io::Cursor::new(bytes.to_vec())), Batch::new(), 0);
    while let Ok(true) = reader.read(&mut batch) {
        summary.count(&batch);
        frames += batch.len() as u64;
    }
    let totals = summary.totals();
    assert_eq!(totals.ip_packets + totals.non_ip + totals.malformed + totals.unsupported, frames);
});
