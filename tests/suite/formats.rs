//! Every way of storing the same packets gives the same counts.

use std::io::{Cursor, Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::process::Stdio;

use flowmon::capture::{Batch, ReadError, Reader};
use serde_json::json;

use crate::support::captures::{Order, Packet, Pcap, START, pcap, pcapng};
use crate::support::command::{Folder, Running, eventually};
use crate::support::frames::{frame, hex, numbered, packet};
use crate::support::traffic::campus;

type Pack = fn(&[u8]) -> Vec<u8>;

pub const CODECS: [(&str, Pack); 6] = [
    ("gzip", |bytes| drain(flate2::read::GzEncoder::new(bytes, flate2::Compression::fast()))),
    ("zstd", |bytes| zstd::encode_all(bytes, 1).unwrap()),
    ("xz", |bytes| drain(liblzma::read::XzEncoder::new(bytes, 0))),
    ("lz4", |bytes| {
        let mut encoder = lz4_flex::frame::FrameEncoder::new(Vec::new());
        bytes.chunks(4096).for_each(|piece| encoder.write_all(piece).unwrap());
        encoder.finish().unwrap()
    }),
    ("lz4", |bytes| {
        let mut legacy_frame = hex("02214c18");
        for block in bytes.chunks(100_000).map(lz4_flex::block::compress) {
            legacy_frame.extend((block.len() as u32).to_le_bytes());
            legacy_frame.extend(block);
        }
        legacy_frame
    }),
    ("bzip2", |bytes| drain(bzip2::read::BzEncoder::new(bytes, bzip2::Compression::fast()))),
];

fn drain(mut reader: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    reader.read_to_end(&mut bytes).unwrap();
    bytes
}

/// The frames of a capture, with time 0 for those that have none, and how it ended.
pub fn read(bytes: impl Read + Send + 'static) -> (Vec<Packet>, Result<(), ReadError>) {
    let (mut reader, mut batch, mut packets) = (Reader::new(bytes), Batch::new(), Vec::new());
    loop {
        match reader.read(&mut batch) {
            Ok(true) => packets.extend(batch.frames().map(|frame| {
                let micros = frame.time.map_or(0, |time| time.nanos() as u64 / 1000);
                Packet { micros, data: frame.data.into(), wire_len: frame.wire_len }
            })),
            end => return (packets, end.map(drop)),
        }
    }
}

/// Gives a few bytes at a time.
struct Trickle(Cursor<Vec<u8>>);

impl Read for Trickle {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let len = buffer.len().min(1 + self.0.position() as usize % 7);
        self.0.read(&mut buffer[..len])
    }
}

fn every_form(packets: &[Packet]) -> Vec<(String, Vec<u8>)> {
    let (first, second) = packets.split_at(packets.len() / 3);
    let mut forms = vec![
        (
            "joined pcaps".into(),
            [pcap(first), Pcap { order: Order::Big, ..Pcap::USUAL }.file(second)].concat(),
        ),
        (
            "sections".into(),
            [
                pcapng(Order::Big, first),
                Order::Big.block(0xbad, &[1], &[7; 600_000]),
                pcapng(Order::Little, second),
            ]
            .concat(),
        ),
    ];
    for order in [Order::Little, Order::Big] {
        forms.push((format!("pcapng {order:?}"), pcapng(order, packets)));
        for magic in [Pcap::USUAL.magic, Pcap::NANOSECONDS, Pcap::MODIFIED] {
            forms.push((format!("pcap {order:?} {magic:x}"), Pcap { order, magic, link: 1 }.file(packets)));
        }
    }
    let plain = pcap(packets);
    let (first, second) = plain.split_at(plain.len() / 2);
    forms.extend(CODECS.map(|(name, pack)| (name.into(), [pack(first), pack(second)].concat())));
    let note = hex("532a4d18 04000000 6e6f7465");
    let [_, (_, zstd), _, (_, lz4), (_, legacy_lz4), _] = CODECS;
    for (one, other) in [(zstd, zstd), (lz4, legacy_lz4), (legacy_lz4, lz4)] {
        let frames = [&note[..], &note, &one(first), &note, &other(second), &note];
        forms.push(("skippable frames".into(), frames.concat()));
    }
    forms.push(("both kinds of lz4".into(), [legacy_lz4(first), lz4(&[]), lz4(second)].concat()));
    forms
}

#[test]
fn every_form_gives_the_same_frames_even_in_a_trickle() {
    let mut packets = campus(300, 1).0;
    packets.insert(5, Packet::whole(Vec::new(), 5));
    for (name, bytes) in every_form(&packets) {
        let (frames, end) = read(Trickle(Cursor::new(bytes)));
        assert!(frames == packets && end.is_ok(), "{name}: {} frames, {end:?}", frames.len());
    }
}

#[test]
fn every_form_and_a_halting_pipe_give_the_same_report() {
    const FLAGS: &str = "--memory 32KiB -j 3 --top 50";
    let (packets, folder) = (campus(40_000, 1).0, Folder::new());
    let bytes = pcap(&packets);
    folder.write("usual", &bytes);
    let expected = folder.report(&format!("-r usual {FLAGS}"));
    assert!(expected["workers"].as_array().unwrap().iter().all(|worker| worker["packets"] != 0));

    for (name, bytes) in every_form(&packets) {
        // The name says nothing of the format.
        folder.write("in.txt", bytes);
        assert_eq!(folder.report(&format!("-r in.txt {FLAGS}")), expected, "{name}");
    }
    for (part, packets) in packets.chunks(packets.len() / 3 + 1).enumerate() {
        folder.write(format!("part {part}"), pcap(packets));
    }
    assert_eq!(folder.report(&format!("-r 'part 2' 'part 0' -r 'part 1' {FLAGS}")), expected);

    let mut piped = Running::start(folder.flowmon(&format!("-r - -o json {FLAGS}")).stdin(Stdio::piped()));
    for piece in bytes.chunks(bytes.len() / 5) {
        piped.feed(piece);
        std::thread::sleep(std::time::Duration::from_millis(150));
    }
    piped.child.stdin.take();
    assert_eq!(piped.wait().succeeded().report(), expected);
}

#[test]
fn pcapng_interfaces_have_their_own_link_types_and_clocks() {
    for order in [Order::Little, Order::Big] {
        let option = |code, value: &[u8]| {
            [order.words(&[order.pair(code, value.len() as u16)]), value.into(), vec![0; value.len() % 4 * 3]]
                .concat()
        };
        let offset = if order == Order::Big { START.to_be_bytes() } else { START.to_le_bytes() };
        let at = |ticks, data: Vec<u8>| Packet { micros: ticks, ..Packet::whole(data, 0) };
        let (framed, raw) = (frame(&numbered(1), b""), packet(&numbered(1), b""));
        let file = [
            order.section(),
            order.interface(1, &option(9, &[9])),
            order.interface(101, &[option(9, &[0x80 | 10]), option(14, &offset)].concat()),
            order.interface(189, &[]),
            order.enhanced(0, &at(START * 1_000_000_000 + 7000, framed.clone())),
            order.enhanced(1, &at(1536, raw.clone())),
            order.block(2, &[order.pair(1, 9), 0, 2048, 28, 28], &raw),
            order.block(5, &[0, 0, 0], &[]),
            order.block(3, &[42], &framed),
            order.enhanced(2, &at(START * 1_000_000, hex("0102"))),
        ];
        let times: Vec<_> = read(Cursor::new(file.concat()))
            .0
            .iter()
            .map(|frame| frame.micros.checked_sub(START * 1_000_000))
            .collect();
        assert_eq!(times, [Some(7), Some(1_500_000), Some(2_000_000), None, Some(0)]);

        let report = Folder::with("in", file.concat()).report("-r in");
        assert_eq!(
            [&report["flows"][0]["packets"], &report["flows"][0]["bytes"], &report["unsupported"]],
            [4, 140, 1]
        );
    }
}

#[test]
fn big_tcp_packets_are_ordinary() {
    let mut data = frame(&numbered(1), b"");
    data[16..18].fill(0);
    data.resize(700_000, 0);
    let packets = vec![Packet::whole(data, 0); 3];
    for bytes in [pcap(&packets), pcapng(Order::Little, &packets)] {
        let report = Folder::with("in", bytes).report("-r in");
        assert_eq!([&report["flows"][0]["dport"], &report["flows"][0]["bytes"]], [9, 2_100_000]);
    }
}

#[test]
fn a_name_may_be_any_bytes_and_stays_text() {
    let (folder, name) = (Folder::new(), std::ffi::OsStr::from_bytes(b"a \xff\x1b[2J\n.pcap"));
    if std::fs::write(folder.path(name), pcap(&[Packet::of(&numbered(1), 0, 100)])).is_err()
        && cfg!(target_os = "macos")
    {
        return eprintln!("this file system takes only UTF-8");
    }
    let ran =
        crate::support::command::Ran::from(folder.flowmon("-r").arg(name).output().unwrap()).succeeded();
    assert!(ran.out.starts_with("a \u{fffd}\\u{1b}[2J\\n.pcap, "), "{}", ran.out);
}

#[test]
fn an_open_pipe_reports_as_packets_come_and_ends_well_on_a_signal() {
    let packets = [0, 500, 5000].map(|millis| Packet::of(&numbered(1), millis, 100));
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(&pcap(&packets)).and_then(|()| gzip.flush()).unwrap();
    for bytes in [&pcap(&packets), &pcapng(Order::Little, &packets), gzip.get_ref()] {
        let folder = Folder::new();
        let mut piped = Running::start(folder.flowmon("-r - --interval 1s -o json").stdin(Stdio::piped()));
        piped.feed(bytes);
        assert!(eventually(|| piped.out().contains("\"packets\":2")));
        let counts: Vec<_> = piped
            .interrupt()
            .succeeded()
            .reports()
            .iter()
            .map(|report| json!([report["packets"], report["complete"]]))
            .collect();
        assert_eq!(counts, [json!([2, true]), json!([1, true])]);
    }
}

#[test]
fn a_silent_pipe_ends_at_its_duration() {
    let folder = Folder::new();
    let piped = Running::start(folder.flowmon("-r - --duration 0.2 -o json").stdin(Stdio::piped()));
    assert_eq!(piped.wait().succeeded().report()["packets"], 0);
}
