//! What real captures bring: trunks, mirrors, taps, wrong clocks, recorded drops and wrong headers.

use std::fs::File;
use std::io::Write;
use std::process::Stdio;
use std::time::Duration;

use nix::sys::stat::Mode;
use serde_json::{Value, json};

use crate::support::captures::{Order, Packet, Pcap, START, pcap, pcapng};
use crate::support::command::{FLOWMON, Folder, Ran, Running, eventually};
use crate::support::frames::{IPV4, UDP, ethernet, frame, hex, key, numbered, packet, tagged};

const YEAR: i64 = 365 * 86_400_000;

/// Packets of one flow at these milliseconds after [`START`].
fn packets(flow: u32, millis: impl IntoIterator<Item = i64>) -> Vec<Packet> {
    let at = |millis: i64| Packet {
        micros: (START as i64 * 1_000_000 + millis * 1000) as u64,
        ..Packet::of(&numbered(flow), 0, 100)
    };
    millis.into_iter().map(at).collect()
}

fn capture_of(frames: &[&Vec<u8>]) -> Folder {
    Folder::with("in", pcap(&frames.iter().map(|&frame| Packet::whole(frame.clone(), 0)).collect::<Vec<_>>()))
}

fn counts(ran: &Ran) -> Vec<Value> {
    ran.reports().iter().map(|report| report["packets"].clone()).collect()
}

fn in_vxlan(port: u16, inner: &[u8]) -> Vec<u8> {
    frame(
        &key(UDP, "192.0.2.1:999", &format!("192.0.2.2:{port}")),
        &[&hex("08000000 00000100"), inner].concat(),
    )
}

/// A named pipe, open for writing. Opening it for reading too keeps that from waiting for a reader.
fn fifo(folder: &Folder, name: &str) -> File {
    nix::unistd::mkfifo(&folder.path(name), Mode::from_bits_truncate(0o666)).unwrap();
    File::options().read(true).write(true).open(folder.path(name)).unwrap()
}

#[test]
fn a_filter_says_once_that_it_cannot_see_behind_tags() {
    let plain = frame(&numbered(1), b"");
    let in_pppoe = ethernet(0x8864, &[hex("1100 0001 001e 0021"), packet(&numbered(1), b"")].concat());
    for hidden in [tagged(&plain, 10), in_pppoe] {
        let folder = capture_of(&[&hidden, &plain, &hidden]);
        for (filter, passing, verdict) in [("port 9", 1, "rejected"), ("not port 9", 2, "accepted")] {
            let ran = folder.run(&format!("-r in -f '{filter}' -o json")).ended(0, verdict);
            assert_eq!(
                (ran.report()["packets"].as_u64(), ran.err.matches("--where").count()),
                (Some(passing), 1)
            );
        }
        for filter in ["vlan and port 8", "pppoes and port 8", "greater 1000", "ether src 2:0:0:0:0:9", "arp"]
        {
            assert_eq!(folder.run(&format!("-r in -f '{filter}'")).succeeded().err, "", "{filter}");
        }
    }
    let tagged_arp = tagged(&ethernet(0x0806, &[0; 28]), 10);
    assert_eq!(capture_of(&[&plain, &tagged_arp]).run("-r in -f 'port 8'").succeeded().err, "");
}

#[test]
fn a_filter_says_that_it_cannot_see_into_unwrapped_tunnels() {
    let folder = capture_of(&[&in_vxlan(4789, &frame(&numbered(1), b""))]);
    folder.run("-r in -f 'port 9' --inner").ended(0, "inside tunnels");
    assert_eq!(folder.run("-r in -f 'port 9'").succeeded().err, "");
    assert_eq!(folder.run("-r in -f 'port 4789' --inner").succeeded().err, "");
    assert_eq!(folder.report("-r in --where 'port 9' --inner")["packets"], 1);
}

#[test]
fn vlans_are_told_apart_by_their_outer_tags() {
    let plain = frame(&numbered(1), b"");
    let (in_10, in_20) = (tagged(&plain, 10), tagged(&tagged(&plain, 10), 20));
    let folder = capture_of(&[&in_10, &in_10, &tagged(&in_vxlan(4789, &in_20), 10), &in_20, &in_20, &plain]);
    let report = folder.report("-r in --by vlan --inner --sort packets");
    let rows: Vec<_> =
        report["flows"].as_array().unwrap().iter().map(|row| json!([row["vlan"], row["packets"]])).collect();
    assert_eq!(rows, [json!([10, 3]), json!([20, 2]), json!([0, 1])]);
}

#[test]
fn a_tunnel_may_use_any_port() {
    let folder = capture_of(&[&in_vxlan(9999, &frame(&numbered(1), b""))]);
    assert_eq!(folder.report("-r in --inner")["flows"][0]["dport"], 9999);
    assert_eq!(folder.report("-r in --inner --tunnel vxlan:9999")["flows"][0]["dport"], 9);
    folder.run("-r in --inner --tunnel l2tp:1701").ended(2, "The kinds are vxlan");
}

fn tap() -> Folder {
    let folder = Folder::with("a", pcap(&packets(1, (0..100).map(|n| 100 * n))));
    folder.write("b", pcapng(Order::Big, &packets(2, (0..100).map(|n| 100 * n + 50))));
    folder
}

#[test]
fn a_duration_takes_both_directions_of_a_tap() {
    let folder = tap();
    assert_eq!(folder.report("-r b a -d 5s")["packets"], 100);
    let mut piped =
        Running::start(folder.flowmon("-r - a -d 8s --interval 2s -o json").stdin(Stdio::piped()));
    piped.feed(&std::fs::read(folder.path("b")).unwrap());
    assert_eq!(counts(&piped.wait().succeeded()), [40; 4]);
}

#[test]
fn intervals_take_both_directions_of_a_tap() {
    assert_eq!(counts(&tap().run("-r a b --interval 2s -o json").succeeded()), [40; 5]);
}

#[test]
fn rotated_files_need_few_descriptors() {
    let folder = Folder::new();
    for file in 0..1000 {
        // Each overlaps the next, and their names are out of order.
        folder
            .write(format!("in{file}"), pcap(&packets(1, [0, 600, 1200].map(|millis| 1000 * file + millis))));
    }
    let script = "ulimit -n 32; exec \"$0\" -r in* -d 900s --interval 300s -o json";
    let ran = Ran::from(folder.command("sh", "-c").args([script, FLOWMON]).output().unwrap()).succeeded();
    assert_eq!((counts(&ran), &*ran.err), ([299, 900, 900, 600].map(Value::from).to_vec(), ""));
}

#[test]
fn a_pipe_that_falls_silent_holds_up_no_other() {
    // The second is more than a pipe holds, so its writer can finish only if it is read.
    let (few, many) = (pcap(&packets(1, 0..10)), pcap(&packets(2, 0..40_000)));
    for flags in ["", "-d 1h"] {
        let folder = Folder::new();
        let (mut first, mut second) = (fifo(&folder, "a"), fifo(&folder, "b"));
        let running = Running::start(&mut folder.flowmon(&format!("-r a b -o json {flags}")));
        first.write_all(&few).unwrap();
        let many = many.clone();
        let writer = std::thread::spawn(move || second.write_all(&many).unwrap());
        assert!(eventually(|| writer.is_finished()), "{flags}");
        std::thread::sleep(Duration::from_secs(1));
        assert_eq!(running.interrupt().succeeded().report()["packets"], 40_010);
    }
}

#[test]
fn a_pipe_that_never_speaks_holds_up_no_other() {
    let folder = Folder::with("file", pcap(&packets(1, [0, 500, 5000, 5001])));
    let _silent = fifo(&folder, "pipe");
    let running = Running::start(&mut folder.flowmon("-r pipe file --interval 1s -o json"));
    assert!(eventually(|| running.out().contains("\"packets\":2")));
    assert_eq!(counts(&running.interrupt().succeeded()), [2, 2]);
}

/// Ten packets a second for ten seconds, of which one has leapt.
fn with_outlier(at: i64, leap: i64) -> Vec<Packet> {
    packets(1, (0..100).map(|n| 100 * n + if n == at { leap } else { 0 }))
}

#[test]
fn a_lone_outlier_ends_no_duration() {
    for leap in [6000, -6000, 600_000, -600_000, 20 * YEAR, -50 * YEAR] {
        // Without the first packet's time, the five seconds begin one packet later.
        for (at, expected) in [(0, 51), (1, 50), (20, 50), (48, 50)] {
            let report = Folder::with("in", pcap(&with_outlier(at, leap))).report("-r in -d 5s");
            assert_eq!(report["packets"], expected, "packet {at} leaps by {leap} ms");
            assert!(report["end"].as_f64().unwrap() - report["start"].as_f64().unwrap() < 5.0);
        }
    }
}

#[test]
fn a_wild_time_spoils_no_span_even_where_a_pipe_halts() {
    for at in [0, 50, 99] {
        let packets = with_outlier(at, 20 * YEAR);
        let folder = Folder::with("in", pcap(&packets));
        let report = folder.report("-r in");
        assert_eq!(report["packets"], 100);
        assert!(report["end"].as_f64().unwrap() < (START + 10) as f64);

        let mut piped = Running::start(folder.flowmon("-r - -o json").stdin(Stdio::piped()));
        let halt = pcap(&packets[..=at.max(2) as usize]).len();
        piped.feed(&pcap(&packets)[..halt]);
        std::thread::sleep(Duration::from_millis(800));
        piped.feed(&pcap(&packets)[halt..]);
        piped.child.stdin.take();
        assert_eq!(piped.wait().succeeded().report(), report);
    }
}

#[test]
fn a_wild_time_makes_no_interval_of_its_own() {
    for at in [50, 99, 0] {
        let folder = Folder::with("in", pcap(&with_outlier(at, -20 * YEAR)));
        assert_eq!(counts(&folder.run("-r in --interval 2s -o json").succeeded()), [20; 5], "packet {at}");
    }
}

#[test]
fn outliers_do_not_stall_a_replay() {
    // If each cost the longest pause, the run would outlast the test's patience.
    let leap = |n: i64| [0, 0, 0, 3_000_000, 0, 0, 0, -3_000_000][n as usize % 8];
    let folder = Folder::with("in", pcap(&packets(1, (0..50).map(|n| n + leap(n)))));
    let replay = Running::start(&mut folder.flowmon("-r in --speed 1 -o json"));
    assert_eq!(replay.wait().succeeded().report()["packets"], 50);
}

#[test]
fn recorded_drops_count_once_for_each_interface_and_section() {
    for order in [Order::Little, Order::Big] {
        let statistics = |interface, card, system| {
            order.block(5, &[interface, 0, 0], &[order.count(5, card), order.count(7, system)].concat())
        };
        let after_loss = |second: u32, lost| {
            let data = ethernet(IPV4, &packet(&numbered(1), b".."));
            let options = [order.words(&[order.pair(2, 4), 1]), order.count(4, lost)].concat();
            order.block(6, &[0, 0, second * 1_000_000, 44, 44], &[data, options].concat())
        };
        let head = [order.section(), order.interface(1, &[]), order.interface(1, &[])].concat();
        let file = [
            head.clone(),
            after_loss(0, 0),
            after_loss(1, 4),
            after_loss(2, 6),
            statistics(0, 1, 10),
            statistics(1, 200, u64::MAX),
            statistics(0, 2, 30),
            statistics(7, 9, 9),
            head,
            after_loss(3, 5000),
        ];
        let folder = Folder::with("in", file.concat());
        let dropped = |flags| folder.report(&format!("-r in {flags}"))["dropped"].clone();
        assert_eq!(dropped(""), json!({"kernel": 5030, "interface": 202}));
        assert_eq!(dropped("--speed 1000"), dropped(""));
        assert_eq!(dropped("-d 1.5s"), json!({"kernel": 4, "interface": 0}));
    }
}

#[test]
fn a_wrong_link_type_is_named_with_its_remedy() {
    let raw = packet(&numbered(1), b"data");
    let cooked = [hex("0000 0001 0006 0200000000010000 0800"), raw.clone()].concat();
    let framed = ethernet(IPV4, &raw);
    // Its first address begins as an IP header does.
    let looks_raw = [&[0x45, 0, 0x12, 0x34], &framed[4..]].concat();
    let run = |link, data: &Vec<u8>, count| {
        let file = Pcap { link, ..Pcap::USUAL }.file(&vec![Packet::whole(data.clone(), 0); count]);
        Folder::with("in", file).run("-r in in")
    };
    for (link, data, name) in [
        (1, &raw, "rawip"),
        (1, &cooked, "linux-sll"),
        (101, &framed, "ether"),
        (101, &looks_raw, "ether"),
        (113, &framed, "ether"),
    ] {
        for count in [3, 300] {
            let ran = run(link, data, count).ended(0, &format!("editcap -T {name} FILE"));
            assert_eq!(ran.err.lines().count(), 1);
        }
    }
    run(147, &framed, 300).ended(1, "editcap -T ether FILE");
    for data in [&framed, &looks_raw, &ethernet(0x0806, &[0; 28])] {
        assert_eq!(run(1, data, 300).succeeded().err, "");
    }
}
