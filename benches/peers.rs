//! flowmon beside `cat`, `tcpdump --count` and nfdump, on captures that it makes. They take 6 GB
//! in the temporary folder, and are read from the page cache.
//!
//! `cargo bench --bench peers [-- CASE...]`

#[path = "../tests/support/mod.rs"]
mod support;

use std::fs::File;
use std::process::Command;
use std::time::{Duration, Instant};

use support::captures::{Order, Packet, Pcap, pcapng};
use support::command::{FLOWMON, Folder};
use support::frames::tagged;
use support::measure::{median, peak_mib, seconds, write_capture, write_pcap};
use support::terminal::Terminal;
use support::traffic::{campus_sizes, flood_sizes, stream};

const PACKETS: usize = 10_000_000;
const SNAP_LEN: u32 = 96;
const ROUNDS: usize = 9;

type Case = fn(&Folder);

const CASES: [(&str, Case); 15] = [
    ("campus", |folder| against_all(folder, "campus")),
    ("flood", |folder| {
        write_pcap(folder, "flood", stream(&flood_sizes(PACKETS), 1), SNAP_LEN);
        against_all(folder, "flood");
    }),
    ("full-size", |folder| {
        write_pcap(folder, "full", stream(&campus_sizes(PACKETS / 5), 1), u32::MAX);
        race(folder, ROUNDS, usual(folder, "full"));
    }),
    ("tagged", |folder| {
        let tag = |packet: &Packet| Packet {
            data: tagged(&packet.data, 7),
            wire_len: packet.wire_len + 4,
            ..*packet
        };
        let format = (Pcap::USUAL.header(), |packet: &Packet| Pcap::USUAL.record(&tag(packet)));
        write_capture(
            File::create(folder.path("tagged")).unwrap(),
            format,
            stream(&campus_sizes(PACKETS), 1),
            SNAP_LEN,
        );
        race(folder, ROUNDS, [("flowmon".into(), flowmon(folder, "tagged")), tcpdump(folder, "tagged")]);
    }),
    ("filter", |folder| {
        race(
            folder,
            ROUNDS,
            [("flowmon".into(), flowmon(folder, "campus -f tcp")), tcpdump(folder, "campus tcp")],
        );
    }),
    ("also", |folder| with_flags(folder, "--also src --also dst/24 --also host --also service")),
    ("alerts", |folder| {
        with_flags(folder, "--alert 'dst > 20kpps' --alert 'dst/24 > 1Gbps' --alert 'src > 5kfps'")
    }),
    ("seconds", |folder| with_flags(folder, "--interval 1s")),
    ("tenths", |folder| with_flags(folder, "--interval 100ms")),
    ("threads", |folder| {
        race(
            folder,
            ROUNDS,
            [2, 1].map(|threads| {
                (format!("flowmon -j {threads}"), flowmon(folder, &format!("campus -j {threads}")))
            }),
        )
    }),
    ("pcapng", pcapng_case),
    ("gzip", gzip_case),
    ("pipe", |folder| {
        let piped = |times| {
            (
                format!("flowmon, {times} x 10M packets"),
                shell(folder, &format!("cat {}| '{FLOWMON}' -r - -o json", "campus ".repeat(times))),
            )
        };
        race(folder, 5, [1, 10].map(piped));
    }),
    ("small", |folder| {
        write_pcap(folder, "small", stream(&campus_sizes(1000), 1), SNAP_LEN);
        race(folder, 201, usual(folder, "small"));
    }),
    ("dashboard", dashboard_case),
];

fn main() {
    let wanted: Vec<String> =
        std::env::args().skip(1).filter(|argument| !argument.starts_with("--")).collect();
    let folder = Folder::new();
    write_pcap(&folder, "campus", stream(&campus_sizes(PACKETS), 1), SNAP_LEN);
    println!(
        "| case | program | ms | time over the first row's | its inverse | peak MiB |\n|---|---|--:|--:|--:|--:|"
    );
    for (name, case) in
        CASES.into_iter().filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|wanted| wanted == name))
    {
        print!("| {name} ");
        case(&folder);
    }
}

type Entrant = (String, Command);

fn flowmon(folder: &Folder, flags: &str) -> Command {
    folder.flowmon(&format!("-o json -r {flags}"))
}

fn shell(folder: &Folder, script: &str) -> Command {
    let mut shell = folder.command("sh", "-c");
    shell.arg(script);
    shell
}

fn tcpdump(folder: &Folder, file: &str) -> Entrant {
    ("tcpdump --count".into(), folder.command("tcpdump", &format!("--count -nr {file}")))
}

fn usual(folder: &Folder, file: &str) -> [Entrant; 3] {
    [
        ("flowmon".into(), flowmon(folder, file)),
        ("cat".into(), folder.command("cat", file)),
        tcpdump(folder, file),
    ]
}

fn with_flags(folder: &Folder, flags: &str) {
    race(
        folder,
        ROUNDS,
        [("flowmon".into(), flowmon(folder, &format!("campus {flags}"))), tcpdump(folder, "campus")],
    );
}

fn against_all(folder: &Folder, file: &str) {
    race(folder, ROUNDS, usual(folder, file));
    print!("| ");
    let nfdump = format!(
        "rm -rf flows; mkdir flows; nfpcapd -r {file} -w flows && nfdump -R flows -s record/bytes -n 20"
    );
    race(
        folder,
        1,
        [("flowmon".into(), flowmon(folder, file)), ("nfpcapd, nfdump".into(), shell(folder, &nfdump))],
    );
}

fn pcapng_case(folder: &Folder) {
    let format = (pcapng(Order::Little, &[]), |packet: &Packet| Order::Little.enhanced(0, packet));
    write_capture(
        File::create(folder.path("ng")).unwrap(),
        format,
        stream(&campus_sizes(PACKETS), 1),
        SNAP_LEN,
    );
    race(
        folder,
        ROUNDS,
        [
            ("flowmon".into(), flowmon(folder, "ng")),
            ("flowmon on pcap".into(), flowmon(folder, "campus")),
            tcpdump(folder, "ng"),
        ],
    );
}

fn gzip_case(folder: &Folder) {
    seconds(&mut shell(folder, "gzip -1 <campus >gz && sync gz"));
    race(
        folder,
        3,
        [
            ("flowmon".into(), flowmon(folder, "gz")),
            ("zcat into tcpdump".into(), shell(folder, "zcat <gz | tcpdump -nr - --count")),
        ],
    );
}

/// Until the totals are on the screen, with the dashboard and with text. The file is read five times over.
fn dashboard_case(folder: &Folder) {
    let until_shown = |format: &str, text: &str| {
        let began = Instant::now();
        let terminal = Terminal::start(
            &mut folder.flowmon(&format!("-o {format} -r {}", "campus ".repeat(5))),
            120,
            100,
        );
        while !terminal.screen().contents().contains(text) {
            assert!(began.elapsed() < Duration::from_secs(120), "no {text:?} on the screen");
            std::thread::sleep(Duration::from_millis(5));
        }
        began.elapsed().as_secs_f64()
    };
    let rounds: Vec<_> =
        (0..ROUNDS).map(|_| vec![until_shown("tui", "done in"), until_shown("text", "on average")]).collect();
    print_rows(&["flowmon -o tui", "flowmon -o text"].map(|name| (name.into(), String::new())), &rounds);
}

/// The entrants take turns, so that all meet the same noise.
fn race<const N: usize>(folder: &Folder, rounds: usize, mut entrants: [Entrant; N]) {
    let rows = entrants
        .each_ref()
        .map(|(name, command)| (name.clone(), format!("{:.0}", peak_mib(folder, command))));
    let rounds: Vec<_> =
        (0..rounds).map(|_| entrants.iter_mut().map(|(_, command)| seconds(command)).collect()).collect();
    print_rows(&rows, &rounds);
}

/// Times and ratios are medians over the rounds.
fn print_rows(rows: &[(String, String)], rounds: &[Vec<f64>]) {
    for (at, (name, peak)) in rows.iter().enumerate() {
        let (time, ratio) = (
            median(rounds.iter().map(|times| times[at])),
            median(rounds.iter().map(|times| times[at] / times[0])),
        );
        println!(
            "{}| {name} | {:.1} | {ratio:.2} | {:.2} | {peak} |",
            if at == 0 { "" } else { "| " },
            time * 1000.0,
            1.0 / ratio
        );
    }
}
