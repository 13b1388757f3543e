//! `--interval` and `--duration` on files, which follow packet time.

use std::collections::BTreeMap;

use crate::support::captures::{Packet, START, pcap};
use crate::support::command::Folder;
use crate::support::frames::numbered;
use crate::support::traffic::{Exact, campus_sizes, stream};

fn at(millis: &[u64]) -> Folder {
    Folder::with(
        "in",
        pcap(&millis.iter().map(|&millis| Packet::of(&numbered(1), millis, 100)).collect::<Vec<_>>()),
    )
}

/// The start, end and packets of each report.
fn reports(folder: &Folder, flags: &str) -> Vec<[u64; 3]> {
    let reports = folder.run(&format!("-r in -o json {flags}")).succeeded().reports();
    let time = |value: &serde_json::Value| value.as_f64().unwrap() as u64 - START;
    reports
        .iter()
        .map(|report| [time(&report["start"]), time(&report["end"]), report["packets"].as_u64().unwrap()])
        .collect()
}

#[test]
fn late_packets_count_in_their_own_interval_and_gaps_are_silent() {
    let folder = at(&[1000, 10_500, 9900, 15_000, 15_001, 2000, 900_000_000_000, 900_000_000_001]);
    assert_eq!(
        reports(&folder, "--interval 10s"),
        [[0, 10, 2], [10, 20, 3], [0, 10, 1], [900_000_000, 900_000_010, 2]]
    );
    assert_eq!(folder.run("-r in --interval 10s -o csv").succeeded().out.matches("start,end").count(), 1);
    assert_eq!(at(&[]).run("-r in --interval 10s -o json").succeeded().out, "");
}

#[test]
fn a_duration_is_in_packet_time() {
    assert_eq!(reports(&at(&[1000, 2000, 3999, 4000, 2500]), "--duration 3s"), [[1, 3, 3]]);
    let folder = Folder::with(
        "in",
        pcap(&[(1, 0), (2, 2000), (2, 4000)].map(|(flow, millis)| Packet::of(&numbered(flow), millis, 100))),
    );
    for flags in ["", "--speed 1000"] {
        assert_eq!(
            reports(&folder, &format!("--duration 3s -f 'host 10.0.0.2' {flags}")),
            [[2, 2, 1]],
            "from the first packet, filtered or not"
        );
    }
}

#[test]
fn the_guarantee_holds_in_each_interval_on_many_threads() {
    let mut rng = fastrand::Rng::with_seed(1);
    let (mut packets, mut intervals) = (Vec::new(), BTreeMap::<u64, Vec<_>>::new());
    for (position, (flow, bytes)) in (0..).zip(stream(&campus_sizes(80_000), 1)) {
        let millis = position / 8 + rng.u64(..500);
        packets.push(Packet::of(&flow, millis, bytes));
        intervals.entry(millis / 1000).or_default().push((flow, bytes));
    }
    let folder = Folder::with("in", pcap(&packets));
    let run =
        || folder.run("-r in -o json --interval 1s -j 4 --memory 16KiB --save total").succeeded().reports();
    let reports = run();
    assert_eq!(reports.len(), intervals.len());
    reports
        .iter()
        .zip(intervals.values())
        .for_each(|(report, packets)| packets.iter().copied().collect::<Exact>().check(report));
    assert_eq!(run(), reports);
    intervals.into_values().flatten().collect::<Exact>().check(&folder.report("-r total"));
}
