//! Time and memory of whole commands, and the large captures that benchmarks run them on.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::process::{Command, Stdio};
use std::time::Instant;

use flowmon::flow::FlowKey;

use super::captures::{Packet, Pcap};
use super::command::{Folder, Ran};

/// Writes a minute of `packets`, cut at `snap_len`, through `record` after `header`.
pub fn write_capture(
    file: File,
    (header, record): (Vec<u8>, impl Fn(&Packet) -> Vec<u8>),
    packets: impl ExactSizeIterator<Item = (FlowKey, u32)>,
    snap_len: u32,
) {
    let (mut out, count) = (BufWriter::with_capacity(1 << 20, file), packets.len() as u64);
    out.write_all(&header).unwrap();
    for (at, (flow, bytes)) in (0..).zip(packets) {
        let mut packet = Packet::of(&flow, at * 60_000 / count, bytes);
        packet.data.resize(bytes.min(snap_len) as usize, 0);
        out.write_all(&record(&packet)).unwrap();
    }
    // Writing it back later would disturb the timings.
    out.into_inner().unwrap().sync_all().unwrap();
}

pub fn write_pcap(
    folder: &Folder,
    name: &str,
    packets: impl ExactSizeIterator<Item = (FlowKey, u32)>,
    snap_len: u32,
) {
    let format = (Pcap::USUAL.header(), |packet: &Packet| Pcap::USUAL.record(packet));
    write_capture(File::create(folder.path(name)).unwrap(), format, packets, snap_len);
}

/// The wall time of a command that has to succeed.
pub fn seconds(command: &mut Command) -> f64 {
    let began = Instant::now();
    assert!(
        command.stdout(Stdio::null()).stderr(Stdio::null()).status().unwrap().success(),
        "{command:?} failed"
    );
    began.elapsed().as_secs_f64()
}

/// The peak resident MiB of a command's largest process. GNU time starts it, as a child of this
/// process would inherit this one's peak.
pub fn peak_mib(folder: &Folder, command: &Command) -> f64 {
    let mut timed = folder.command("/usr/bin/time", "-f %M");
    let ran = Ran::from(
        timed.arg(command.get_program()).args(command.get_args()).stdout(Stdio::null()).output().unwrap(),
    )
    .succeeded();
    ran.err.lines().last().unwrap().parse::<f64>().unwrap() / 1024.0
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
