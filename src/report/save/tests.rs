//! The saver, with a failure at each step of storing.

use std::fs;
use std::sync::{Arc, Mutex};

use jiff::tz::TimeZone;

use super::store::{Existing, FAILING, Step};
use super::*;
use crate::capture::Timestamp;
use crate::flow::{Field, FlowKey, Grouping};
use crate::summary::{Answers, Settings, Span, Summary, Totals};

const STEPS: [Step; 6] = [Step::Lock, Step::Read, Step::Write, Step::Sync, Step::KeepOld, Step::Rename];

type Said = Arc<Mutex<Vec<(Severity, String)>>>;

fn saver(path: PathBuf, is_live: bool, adds: bool) -> (Saver, Said) {
    let said = Said::default();
    let heard = Arc::clone(&said);
    let messenger: Messenger =
        Arc::new(move |severity, text| heard.lock().unwrap().push((severity, text.into())));
    let setup = Setup { target: Target::new(path, TimeZone::UTC), is_live, adds, inputs: Vec::new() };
    (Saver::new(setup, &Control::default(), &messenger), said)
}

fn has_failed(said: &Said) -> bool {
    said.lock().unwrap().iter().any(|(severity, _)| *severity == Severity::Failure)
}

/// So many packets in the interval that begins at `second`.
fn interval(settings: Settings, second: i64, packets: usize) -> Message {
    let mut summary = Summary::new(settings);
    summary.add_all(&vec![(FlowKey::from_wire([1; 4], [2; 4], [3; 4], 6), 100); packets]);
    let start = Timestamp::from_nanos(second * 1_000_000_000);
    let snapshot = Snapshot::new(Answers::new(Arc::new(summary)), Vec::new(), Totals::default());
    Message::Counts(Arc::new(Snapshot { span: Some(Span { start, end: start }), ..snapshot }))
}

fn small(second: i64, packets: usize) -> Message {
    interval(Settings::new(8 << 10).unwrap(), second, packets)
}

/// Each file's name and packets.
fn stored(folder: &Path) -> Vec<(String, u64)> {
    let file = |entry: io::Result<fs::DirEntry>| {
        let entry = entry.unwrap();
        let packets = match store::read_existing(&entry.path()).unwrap() {
            Existing::Summaries(archive) => archive.parts().iter().map(|part| part.totals().packets).sum(),
            _ => 0,
        };
        (entry.file_name().to_string_lossy().into_owned(), packets)
    };
    let mut files: Vec<_> = fs::read_dir(folder).unwrap().map(file).collect();
    files.sort();
    files
}

#[test]
fn after_a_failure_at_any_step_every_count_is_stored_once() {
    for (step, failing_interval, adds) in
        STEPS.into_iter().flat_map(|step| (0..6).map(move |case| (step, case / 2, case % 2 == 1)))
    {
        let folder = tempfile::tempdir().unwrap();
        saver(folder.path().join("%M"), false, false).0.write(&small(0, 1000)).unwrap();

        let (mut saver, said) = saver(folder.path().join("%M"), false, adds);
        for (number, (second, packets)) in [(0, 1), (30, 20), (60, 300)].into_iter().enumerate() {
            FAILING.set((number == failing_interval).then_some(step));
            saver.write(&small(second, packets)).unwrap();
        }
        FAILING.set(None);
        saver.close();

        let expected: &[(&str, u64)] =
            if adds { &[("00", 1021), ("01", 300)] } else { &[("00", 21), ("00.old", 1000), ("01", 300)] };
        let files = stored(folder.path());
        assert_eq!(
            files.iter().map(|(name, packets)| (name.as_str(), *packets)).collect::<Vec<_>>(),
            expected,
            "{step:?}"
        );
        assert!(!has_failed(&said));
    }
}

#[test]
fn a_live_run_reports_what_finds_no_room_to_wait_in() {
    let folder = tempfile::tempdir().unwrap();
    let (mut saver, said) = saver(folder.path().join("%S"), true, true);
    FAILING.set(Some(Step::Write));
    // Each table takes 12.5 MiB.
    for second in [0, 1, 2, 3, 0] {
        saver.write(&interval(Settings::new(64 << 20).unwrap(), second, 5)).unwrap();
    }
    FAILING.set(None);
    saver.close();
    assert_eq!(stored(folder.path()).iter().map(|&(_, packets)| packets).collect::<Vec<_>>(), [10, 5, 5]);
    assert_eq!(said.lock().unwrap().last(), Some(&(Severity::Failure, "lost 1 interval for --save".into())));
}

#[test]
fn what_cannot_be_read_or_added_to_is_left_as_it_is() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    let by_source = Settings::new(8 << 10).unwrap().with_grouping(Grouping::by(&[Field::Src]).unwrap());
    saver(path("%M"), false, false).0.write(&interval(by_source, 0, 7)).unwrap();
    let cut = fs::read(path("00")).unwrap()[..40].to_vec();
    ["01", "00.old"].iter().for_each(|name| fs::write(path(name), &cut).unwrap());

    let (mut adding, said) = saver(path("%M"), false, true);
    [0, 1].into_iter().for_each(|second| adding.write(&small(second, 10)).unwrap());
    assert!(!has_failed(&said) && said.lock().unwrap().len() == 1);
    let (mut replacing, said) = saver(path("%M"), false, false);
    [0, 60, 61].into_iter().for_each(|second| replacing.write(&small(second, 100)).unwrap());
    assert!(has_failed(&said));

    let expected = [("00", 100), ("00.2", 20), ("00.old", 0), ("00.old.2", 7), ("01", 0), ("01.2", 200)];
    assert_eq!(stored(folder.path()), expected.map(|(name, packets)| (name.to_owned(), packets)));
    assert!(["01", "00.old"].iter().all(|name| fs::read(path(name)).unwrap() == cut));
}

#[test]
fn runs_that_add_to_one_file_take_turns() {
    let folder = tempfile::tempdir().unwrap();
    thread::scope(|scope| {
        for seed in [0, 0, 1] {
            let (mut saver, _) = saver(folder.path().join("day"), false, true);
            let settings = Settings::new(8 << 10).unwrap().with_seed(seed);
            scope.spawn(move || {
                (0..15).for_each(|second| saver.write(&interval(settings.clone(), second, 2)).unwrap())
            });
        }
    });
    assert_eq!(stored(folder.path()), [("day".into(), 90)]);
}
