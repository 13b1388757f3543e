//! The order of packets and the places of turns, which no report shows directly.

use std::path::Path;
use std::time::Duration;

use super::framing::turn_cost;
use super::{Files, Input, Progress};
use crate::capture::batch::{Batch, Entry};
use crate::capture::read_ahead::TURN;
use crate::capture::source::{Notice, Source, Status};

const START: i64 = 1_700_000_000_000;
const DAY: i64 = 86_400_000;
const LEN: u32 = 1008;
/// With the 16 bytes that each packet costs besides its own.
const PER_TURN: usize = 256;

/// A pcap file of packets at these milliseconds after [`START`], each with `id` as its wire length.
fn write(folder: &Path, id: u32, millis: impl IntoIterator<Item = i64>) -> Input {
    let mut bytes = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 65_535, 1].map(u32::to_le_bytes).concat();
    for time in millis.into_iter().map(|millis| START + millis) {
        bytes.extend(
            [(time / 1000) as u32, (time % 1000 * 1000) as u32, LEN, id].map(u32::to_le_bytes).concat(),
        );
        bytes.extend([id as u8; LEN as usize]);
    }
    let path = folder.join(format!("{id:04}"));
    std::fs::write(&path, bytes).unwrap();
    Input::new(path)
}

/// All packets and notices. Checks that no packet's bytes change, and that turns end where they should.
fn read(inputs: Vec<Input>, by_time: bool, duration: Option<Duration>) -> (Vec<Entry>, Vec<Notice>) {
    let mut files = Files::new(inputs, None, duration, Progress::default()).in_time_order(by_time);
    let (mut batch, mut entries, mut notices) = (Batch::new(), Vec::new(), Vec::new());
    let mut turns = Vec::new();
    loop {
        let status = files.fill(&mut batch, &mut notices);
        assert!(batch.frames().all(|frame| frame.data == [frame.wire_len as u8; LEN as usize]));
        entries.extend_from_slice(&batch.entries);
        match status {
            Status::More => {}
            Status::TurnOver => turns.push(entries.len()),
            Status::End => break,
        }
    }
    assert_eq!(turn_cost(&entries[0]) * PER_TURN as isize, TURN);
    if duration.is_none() {
        assert_eq!(turns, (PER_TURN..=entries.len()).step_by(PER_TURN).collect::<Vec<_>>());
    }
    (entries, notices)
}

fn millis(entry: &Entry) -> i64 {
    entry.time.nanos() / 1_000_000 - START
}

#[test]
fn overlapping_files_are_merged_by_time_and_then_by_name() {
    let folder = tempfile::tempdir().unwrap();
    let mut rng = fastrand::Rng::with_seed(1);
    let mut expected = Vec::new();
    let mut inputs = Vec::new();
    for id in 0..6 {
        let mut times: Vec<i64> = (0..400).map(|_| i64::from(id) * 300 + rng.i64(0..1000)).collect();
        times.sort_unstable();
        expected.extend(times.iter().map(|&time| (time, id)));
        inputs.push(write(folder.path(), id, times));
    }
    expected.sort_unstable();
    rng.shuffle(&mut inputs);
    let (entries, notices) = read(inputs, true, None);
    assert_eq!(entries.iter().map(|entry| (millis(entry), entry.wire_len)).collect::<Vec<_>>(), expected);
    assert_eq!(notices, []);
}

#[test]
fn an_outlier_at_the_edge_of_a_turn_or_a_file_moves_nothing() {
    let folder = tempfile::tempdir().unwrap();
    for at in [0, 1, 254, 255, 256, 298, 299, 300, 301, 511, 599] {
        // At a file's end, a gap of some days may be real.
        let far = if [0, 299, 300, 599].contains(&at) { 31 * DAY } else { DAY };
        for (leap, by_time) in [(far, false), (-far, false), (far, true), (-far, true)] {
            let time = |index: i64| if index == at { leap } else { index };
            let inputs = vec![
                write(folder.path(), 0, (300..600).map(time)),
                write(folder.path(), 1, (0..300).map(time)),
            ];
            let times: Vec<_> = read(inputs, by_time, None)
                .0
                .iter()
                .map(|entry| entry.timed.then(|| millis(entry)))
                .collect();
            assert_eq!(times, (0..600).map(|index| (index != at).then_some(index)).collect::<Vec<_>>());
        }
    }
}

#[test]
fn a_stray_holds_back_no_packet_of_its_file() {
    let folder = tempfile::tempdir().unwrap();
    for at in [0, 31, 32, 100] {
        let with_stray = (0..200).map(|index| if index == at { 600_000 } else { 2 * index });
        let inputs = vec![
            write(folder.path(), 0, with_stray),
            write(folder.path(), 1, (0..200).map(|index| 2 * index + 1)),
        ];
        let trusted: Vec<_> =
            read(inputs, true, None).0.iter().filter(|entry| !entry.is_stray).map(millis).collect();
        assert_eq!(trusted, (0..400).filter(|&time| time != 2 * at).collect::<Vec<_>>());
    }
}

#[test]
fn a_sparse_capture_keeps_its_times_and_its_turns() {
    let folder = tempfile::tempdir().unwrap();
    let (entries, _) = read(vec![write(folder.path(), 0, (0..700).map(|day| day * DAY))], true, None);
    assert_eq!(entries.len(), 700);
    assert!(entries.iter().all(|entry| entry.trusted_time().is_some()));
}

#[test]
fn too_many_overlapping_files_lose_no_packet() {
    let folder = tempfile::tempdir().unwrap();
    for (duration, each) in [(None, 3), (Some(Duration::from_millis(1500)), 2)] {
        let inputs = (0..300)
            .map(|id| write(folder.path(), id, [0, 1000, 2000].map(|time| time + i64::from(id))))
            .collect();
        let (entries, notices) = read(inputs, true, duration);
        assert_eq!(entries.len(), 300 * each);
        assert!(
            matches!(&notices[..], [Notice::Hint(text)] if text.contains("overlap in time")),
            "{notices:?}"
        );
    }
}

#[test]
fn drops_are_known_only_if_every_input_and_interface_records_them() {
    let block = |kind: u32, body: &[u32]| {
        let len = 12 + 4 * body.len() as u32;
        [&[kind, len], body, &[len]].concat()
    };
    let section = block(0x0a0d_0d0a, &[0x1a2b_3c4d, 1, u32::MAX, u32::MAX]);
    let interface = block(1, &[1, 0]);
    let none_dropped = block(5, &[0, 0, 0, 8 << 16 | 5, 0, 0]);
    let only_received = block(5, &[0, 0, 0, 8 << 16 | 4, 9, 0]);
    let telling = [&section[..], &interface, &none_dropped].concat();
    let pcap = vec![0xa1b2_c3d4, 0x0004_0002, 0, 0, 65_535, 1];
    let folder = tempfile::tempdir().unwrap();
    for (captures, are_known) in [
        (vec![telling.clone(), telling.clone()], true),
        (vec![telling.clone(), pcap.clone()], false),
        (vec![pcap, telling.clone()], false),
        (vec![[&telling[..], &interface].concat()], false),
        (vec![[&section[..], &interface, &only_received].concat()], false),
    ] {
        let save = |(index, words): (usize, &Vec<u32>)| {
            let path = folder.path().join(index.to_string());
            std::fs::write(&path, words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>())
                .unwrap();
            Input::new(path)
        };
        let files =
            Files::new(captures.iter().enumerate().map(save).collect(), None, None, Progress::default());
        let mut paced = crate::capture::Paced::new(files, 1.0);
        while paced.fill(&mut Batch::new(), &mut Vec::new()) != Status::End {}
        assert_eq!(paced.reports_drops(), are_known, "{captures:x?}");
    }
}
