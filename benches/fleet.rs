//! Merging summaries, a month of intervals, and what an interval costs to store.
//!
//! `cargo bench --bench fleet [-- merge|month|storage...]`

#[path = "../tests/support/mod.rs"]
mod support;

use std::process::Stdio;

use support::captures::{Packet, Pcap};
use support::clickhouse::Shard;
use support::command::{Folder, Ran, Running, can_run, eventually};
use support::frames::numbered;
use support::http::free_port;
use support::measure::{peak_mib, seconds, write_pcap};
use support::traffic::{Exact, campus_sizes, mixed_flow, stream};

fn main() {
    let wanted: Vec<String> =
        std::env::args().skip(1).filter(|argument| !argument.starts_with("--")).collect();
    for (name, case) in [("merge", merge as fn()), ("month", month), ("storage", storage)] {
        if wanted.is_empty() || wanted.iter().any(|wanted| wanted == name) {
            case();
        }
    }
}

/// Ten parts of one capture of 10M packets, each counted on its own.
fn merge() {
    let (folder, packets) = (Folder::new(), stream(&campus_sizes(10_000_000), 1).collect::<Vec<_>>());
    for (part, packets) in packets.chunks(packets.len().div_ceil(10)).enumerate() {
        write_pcap(&folder, "part", packets.iter().copied(), 96);
        folder.report(&format!("-r part --save {part}"));
    }
    folder.report("-r 9 7 5 3 1 --save odd");
    folder.report("-r 0 2 4 6 8 --save even");

    let exact: Exact = packets.into_iter().collect();
    println!(
        "| merged | unit | top 1,000 found | mean error of the top 100 | their mean range |\n|---|---|--:|--:|--:|"
    );
    for (name, inputs) in [("in order", "0 1 2 3 4 5 6 7 8 9"), ("in two stages", "odd even")] {
        for unit in ["packets", "bytes"] {
            let report = folder.report(&format!("-r {inputs} --top 1000 --sort {unit}"));
            exact.check(&report);
            let [found, error, range] = exact.quality(&report, unit).map(|share| share * 100.0);
            println!("| {name} | {unit} | {found:.1}% | {error:.3}% | {range:.2}% |");
        }
    }

    println!("\n| summaries | seconds | ms for each | peak MiB |\n|--:|--:|--:|--:|");
    for count in [10, 100, 1000] {
        let mut command =
            folder.flowmon(&format!("-o json -r {}", "0 1 2 3 4 5 6 7 8 9 ".repeat(count / 10)));
        let (peak, time) = (peak_mib(&folder, &command), seconds(&mut command));
        println!("| {count} | {time:.2} | {:.1} | {peak:.0} |", time * 1000.0 / count as f64);
    }
    println!("\nA summary of 1M packets takes {} kB.", folder.path("0").metadata().unwrap().len() / 1000);
}

/// Thirty days of packet time through a pipe, in intervals of a minute that are folded into a total.
fn month() {
    const FLOWS_A_MINUTE: u32 = 300;
    let folder = Folder::new();
    let mut flowmon =
        Running::start(folder.flowmon("-r - --interval 1m --top 1 -o csv --listen 0").stdin(Stdio::piped()));
    flowmon.feed(&Pcap::USUAL.header());
    println!("\n| day | flows | resident MiB | descriptors | threads |\n|--:|--:|--:|--:|--:|");
    for day in 1..=30 {
        for minute in (day - 1) * 1440..day * 1440 {
            let record = |n| {
                Pcap::USUAL.record(&Packet::of(
                    &numbered(minute * FLOWS_A_MINUTE + n),
                    u64::from(minute) * 60_000,
                    1000,
                ))
            };
            flowmon.feed(&(0..FLOWS_A_MINUTE).flat_map(record).collect::<Vec<_>>());
        }
        if [1, 2, 10, 20, 30].contains(&day) {
            assert!(eventually(|| flowmon.out().lines().count() >= day as usize * 1440));
            println!("| {day} | {} | {} |", day * 1440 * FLOWS_A_MINUTE, flowmon.footprint());
        }
    }
    flowmon.interrupt().succeeded();
}

/// A day of one-minute intervals whose heavy flows are all new each time, which compresses worst.
fn storage() {
    if !can_run(&["clickhouse-server"]) {
        return;
    }
    const INTERVALS: u32 = 1440;
    let native = free_port();
    let shard = Shard::new(native, &[native]);
    let mut rng = fastrand::Rng::with_seed(1);
    let packet = |n: u32| Packet::of(&mixed_flow(rng.u32(..)), u64::from(n / 20) * 60_000, rng.u32(..));
    shard.folder.write("day", Pcap::USUAL.file(&(0..20 * INTERVALS).map(packet).collect::<Vec<_>>()));
    Ran::from(shard.sender("-r day --interval 1m").output().unwrap()).succeeded();

    let (mut sent, mut stored) = (0, 0);
    for table in ["flowmon_flows", "flowmon_reports"] {
        shard.ask("default", &format!("OPTIMIZE TABLE {table} FINAL"));
        sent += shard.ask("default", &format!("SELECT * FROM {table} FORMAT JSONEachRow")).len() as u32;
        stored += shard
            .ask(
                "system",
                &format!("SELECT sum(bytes_on_disk) FROM parts WHERE active AND table = '{table}'"),
            )
            .trim()
            .parse::<u32>()
            .unwrap();
    }
    println!(
        "\nAn interval of 20 flows is {} bytes of JSON, and {} bytes in ClickHouse.",
        sent / INTERVALS,
        stored / INTERVALS
    );
}
