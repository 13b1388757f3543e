//! Bad input is named, loses nothing that came before it, and never brings flowmon down.

use std::fs::File;
use std::io::Cursor;
use std::process::Stdio;

use proptest::prelude::*;

use crate::formats::{CODECS, read};
use crate::support::captures::{Order, Packet, Pcap, pcap, pcapng};
use crate::support::command::{Folder, Ran, Running, SAMPLE, eventually};
use crate::support::frames::{ethernet, hex, numbered};
use crate::support::traffic::campus;

fn few() -> Vec<Packet> {
    (0..5).map(|n| Packet::of(&numbered(n), n.into(), 100)).collect()
}

#[test]
fn every_truncation_gives_the_whole_packets_before_it() {
    for write in [pcap, |packets: &[Packet]| pcapng(Order::Big, packets)] {
        let (whole, ends) =
            (write(&few()), (0..=5).map(|count| write(&few()[..count]).len()).collect::<Vec<_>>());
        for len in (0..=whole.len()).filter(|&len| len != Order::Big.section().len()) {
            let (frames, end) = read(Cursor::new(whole[..len].to_vec()));
            assert_eq!(frames, few()[..ends[1..].iter().filter(|&&end| end <= len).count()]);
            assert_eq!(end.is_ok(), ends.contains(&len), "{len}: {end:?}");
        }
    }
}

#[test]
fn a_cut_file_is_reported_with_its_place_and_the_others_still_count() {
    let bytes = pcap(&few());
    let folder = Folder::with("cut", &bytes[..bytes.len() - 1]);
    folder.write("good", &bytes);
    let ran = folder
        .run("-r cut missing good -o json")
        .ended(1, "cut: at byte 256, after packet 4: the capture is cut short");
    let report = ran.ended(1, "missing: No such file").report();
    assert_eq!((&report["packets"], &report["complete"]), (&9.into(), &false.into()));
    assert_eq!(folder.run("-r missing").ended(1, "missing").out, "");
}

#[test]
fn cut_or_damaged_compression_gives_what_came_before() {
    let packets = campus(60_000, 1).0;
    for (name, pack) in CODECS {
        let whole = pack(&pcap(&packets));
        let half = pack(&pcap(&packets[..30_000]));
        for (bytes, least) in [
            (&whole[..whole.len() - 1], 50_000),
            (&whole[..whole.len() * 3 / 4], 10_000),
            (&[&half[..], &[0x55; 99]].concat(), 30_000),
        ] {
            let (frames, end) = read(Cursor::new(bytes.to_vec()));
            assert!(frames.len() >= least && packets.starts_with(&frames), "{name}: {}", frames.len());
            assert!(end.unwrap_err().to_string().contains(&format!("the {name} data is")));
        }
    }
}

#[test]
fn every_truncation_of_a_compressed_capture_is_an_error() {
    for (name, pack) in CODECS {
        let whole = pack(&pcap(&few()));
        for len in 0..whole.len() {
            let (frames, end) = read(Cursor::new(whole[..len].to_vec()));
            assert!(end.is_err() && few().starts_with(&frames), "{len} bytes of {name}");
        }
    }
}

#[test]
fn mutated_drop_counts_spoil_no_packet() {
    let order = Order::Little;
    let options = [order.count(4, 1), order.count(5, u64::MAX - 1), order.count(7, u64::MAX - 1)].concat();
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..2000 {
        let mut file = pcapng(order, &[]);
        for _ in 0..3 {
            let mut options = options[..rng.usize(..=options.len())].to_vec();
            if let Some(byte) = options.get_mut(rng.usize(..36)) {
                *byte = rng.u8(..);
            }
            file.extend(order.block(5, &[0, 0, 0][..rng.usize(..=3)], &options));
            file.extend(order.block(6, &[0, 0, 0, 0, 60], &options));
        }
        let (frames, end) = read(Cursor::new(file));
        assert!(frames.len() == 3 && end.is_ok(), "{end:?}");
    }
}

#[test]
fn impossible_records_meet_a_limit_at_once() {
    let order = Order::Little;
    let (classic, modern) = (pcap(&few()), pcapng(order, &few()));
    for (start, damage, message) in [
        (&classic, order.words(&[1, 1, 3 << 30, 3 << 30]), "claims 3221225472 bytes, and the limit is 8 MiB"),
        (&classic, vec![0; 4096], "only zeros follow"),
        (&modern, order.words(&[6, 3 << 30, 0]), "the limit is 8 MiB"),
        (&modern, order.words(&[99, 3 << 30, 0]), "the limit is 256 MiB"),
        (&modern, order.words(&[6, 0, 0]), "impossible length"),
        (&modern, order.words(&[99, 16, 0, 20]), "two lengths differ"),
        (&modern, order.block(6, &[0, 0, 0, 99, 99], b"short"), "longer than its block"),
        (&modern, order.enhanced(1, &few()[0]), "never described"),
        (&modern, order.interface(1, &[]).repeat(70_000), "more than 65536 interfaces"),
    ] {
        // The pipe stays open, so waiting for the claimed bytes would hang.
        let folder = Folder::new();
        let mut piped = Running::start(folder.flowmon("-r - -o json").stdin(Stdio::piped()));
        let _ =
            std::io::Write::write_all(piped.child.stdin.as_mut().unwrap(), &[start.clone(), damage].concat());
        assert_eq!(piped.wait().ended(1, message).report()["packets"], 5);
    }
}

#[test]
fn other_files_are_named_for_what_they_are() {
    let folder = Folder::new();
    for (bytes, message) in [
        (Vec::new(), "it is empty"),
        (CODECS[0].1(b""), "it is empty"),
        (b"12:00:00.000001 IP 10.0.0.1.443 > 10.0.0.2.5: Flags [.]\n".into(), "tcpdump -w FILE"),
        (b"snoop\0\0\0\0\0\0\x02".into(), "snoop capture. Convert it with Wireshark's editcap"),
        (b"GMBU\0\x02".into(), "NetMon"),
        (hex("0011223344556677 02 04 0050 0000 003c"), "ERF"),
        (hex("00000100 48020000 48020000 00000000"), "(ETL). Convert it with pktmon"),
        (b"BZh91AY".into(), "the bzip2 data is cut short"),
        (hex("502a4d18 ffffffff 00"), "the zstd or lz4 data is cut short"),
        (CODECS[0].1(&CODECS[5].1(b"")), "compressed twice"),
        (vec![0xf3; 9000], "unknown format"),
        (Pcap { link: 189, ..Pcap::USUAL }.file(&few()), "link type, USB_LINUX"),
    ] {
        folder.write("in", bytes);
        assert_eq!(folder.run("-r in").ended(1, message).err.lines().count(), 1);
    }
    folder.run("-r .").ended(1, "it is a directory");
    folder.write("in", Pcap { link: 189, ..Pcap::USUAL }.header());
    assert!(folder.report("-r in")["start"].is_null());
}

#[test]
fn no_packet_vanishes() {
    let others = [ethernet(0x0806, &[0; 28]), ethernet(0x0800, &[0x45; 9]), vec![1, 2, 3]]
        .map(|data| Packet::whole(data, 9));
    let report = Folder::with("in", pcap(&[&others[..], &few()].concat())).report("-r in");
    assert_eq!(
        ["packets", "bytes", "ip_packets", "non_ip", "malformed"].map(|name| &report[name]),
        [8, 568, 5, 1, 2]
    );
}

#[test]
fn a_closed_pipe_is_quiet_and_a_full_disk_is_not() {
    let folder = Folder::new();
    for flags in [
        "--help",
        "--generate man",
        &format!("-r '{SAMPLE}'"),
        &format!("-r '{SAMPLE}' --interval 10ms -o csv"),
    ] {
        let closed = std::io::pipe().unwrap().1;
        assert_eq!(Ran::from(folder.flowmon(flags).stdout(closed).output().unwrap()).succeeded().err, "");
        if let Ok(full) = File::options().write(true).open("/dev/full") {
            Ran::from(folder.flowmon(flags).stdout(full).output().unwrap())
                .ended(1, "No space left on device");
        }
    }
}

#[test]
fn an_interrupted_file_is_incomplete() {
    let folder =
        Folder::with("in", pcap(&[0, 100, 50_000].map(|millis| Packet::of(&numbered(1), millis, 100))));
    let replay = Running::start(&mut folder.flowmon("-r in --speed 1 --interval 10ms -o json"));
    assert!(eventually(|| !replay.out().is_empty()));
    let reports = replay.interrupt().ended(1, "stopped before its end").reports();
    assert_eq!(reports.iter().map(|report| &report["complete"]).collect::<Vec<_>>(), [true, false]);
}

proptest! {
    #![proptest_config(crate::seeded(2000))]

    #[test]
    fn a_mutated_capture_keeps_the_packets_before_the_mutation(seed: u64, form in 0..2 + CODECS.len()) {
        let mut rng = fastrand::Rng::with_seed(seed);
        let write = |packets: &[Packet]| if form == 0 { pcap(packets) } else { pcapng(Order::Little, packets) };
        let (sound, mut bytes) = (write(&few()[..2]), write(&few()));
        for _ in 0..rng.usize(1..6) {
            let at = rng.usize(sound.len()..bytes.len());
            bytes[at] = [0, 0xff, rng.u8(..)][rng.usize(..3)];
        }
        if let Some((_, pack)) = form.checked_sub(2).map(|codec| CODECS[codec]) {
            let mut rest = pack(&bytes[sound.len()..]);
            let at = rng.usize(..rest.len());
            rest[at] ^= 1 << rng.u8(..8);
            bytes = [pack(&sound), rest].concat();
        }
        prop_assert!(read(Cursor::new(bytes)).0.starts_with(&few()[..2]));
    }
}
