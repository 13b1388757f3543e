//! The dashboard on ratatui's test backend, with simulated traffic and time.

use std::sync::Arc;
use std::time::Duration;

use crossterm::event::KeyCode;
use ratatui::Terminal;
use ratatui::backend::TestBackend;

use super::app::App;
use super::theme::Theme;
use super::{Setup, keys, view};
use crate::capture::{Drops, Progress};
use crate::engine::{EPOCH, Pace, Rates, Snapshot, WorkerLoad};
use crate::flow::{FlowKey, Grouping, parse_query};
use crate::report::names::Names;
use crate::summary::{Answers, Settings, Summary, Unit};

const SIZES: [(u16, u16); 3] = [(50, 14), (80, 24), (140, 40)];

fn flow(text: &str) -> FlowKey {
    parse_query(text, &Grouping::default()).unwrap()
}

fn web() -> FlowKey {
    flow("tcp 198.51.100.80:443 > 192.0.2.10:51234")
}

fn backup() -> FlowKey {
    flow("tcp 192.0.2.11:40022 > 198.51.100.7:22")
}

fn scanner(number: u32) -> FlowKey {
    FlowKey::from_wire((0x0a00_0000 + number).to_be_bytes(), [192, 0, 2, 1], [0, 99, 0, 53], 17)
}

/// A link with a dashboard on it.
struct Link {
    app: App,
    total: Summary,
    rates: Rates,
    elapsed: Duration,
}

impl Link {
    fn new(pace: Pace) -> Self {
        let settings = Settings::new(32 << 10).unwrap();
        let setup = Setup {
            source: "eth0".into(),
            pace,
            progress: Progress::default(),
            question: crate::report::Question::flows(20, Unit::Bytes.into()),
            zone: jiff::tz::TimeZone::UTC,
            memory: super::MemoryGauge::fixed(12 << 20),
            exporters: None,
            may_reset: true,
        };
        let app =
            App::new(setup, Arc::new(Snapshot::empty(&settings, 1)), Theme { colour: true, utf8: true });
        Self {
            app,
            total: Summary::new(settings),
            rates: Rates::new(Grouping::default(), true),
            elapsed: Duration::ZERO,
        }
    }

    /// Ten seconds of a few transfers, and of a scan that fills the sketch.
    fn busy(pace: Pace) -> Self {
        let mut link = Self::new(pace);
        let video = flow("udp [2001:db8:85a3:8d3:1319:8a2e:370:7348]:443 > [2001:db8::10]:60000");
        for epoch in 0..20 {
            let mut traffic: Vec<_> =
                (0..400).map(|n| (scanner(epoch * 131 + n * n % 1009), 1 + n % 4)).collect();
            traffic.extend([
                (web(), 900 + 40 * (epoch % 7)),
                (video, 300),
                (backup(), epoch.saturating_sub(12) * 250),
            ]);
            link.carry(&traffic);
        }
        link
    }

    fn snapshot(&self) -> Snapshot {
        let totals = self.total.totals();
        let load = WorkerLoad { core: Some(0), packets: totals.packets, dropped: totals.dropped.total() };
        Snapshot {
            elapsed: self.elapsed,
            ..Snapshot::new(Answers::new(Arc::new(self.total.clone())), vec![load], Default::default())
        }
    }

    /// One epoch, with so many packets of 1,250 bytes for each flow.
    fn carry(&mut self, traffic: &[(FlowKey, u32)]) {
        let packets: Vec<_> =
            traffic.iter().flat_map(|&(key, packets)| vec![(key, 1250); packets as usize]).collect();
        let mut epoch = crate::engine::EpochCounts::new(self.total.settings());
        epoch.summary.add_all(&packets);
        self.total.add_all(&packets);
        self.rates.push(EPOCH, &[epoch]);
        self.elapsed += EPOCH;
        let rates = (self.app.setup.pace != Pace::Flat).then(|| self.rates.clone());
        self.app.update(Arc::new(Snapshot { rates, ..self.snapshot() }));
    }

    fn press(&mut self, keys: &str) {
        let code = |letter| match letter {
            '\t' => KeyCode::Tab,
            '\n' => KeyCode::Enter,
            '\x1b' => KeyCode::Esc,
            letter => KeyCode::Char(letter),
        };
        keys.chars().for_each(|letter| _ = keys::press(&mut self.app, code(letter).into()));
    }

    fn screen(&mut self, (width, height): (u16, u16)) -> String {
        let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
        terminal.draw(|frame| view::draw(frame, &mut self.app)).unwrap();
        terminal.backend().to_string()
    }
}

#[test]
fn each_view_at_three_sizes() {
    for (name, pace, keys) in [
        ("flows", Pace::Live, ""),
        ("detail", Pace::Live, "\t"),
        ("sketch", Pace::Live, "\t\t"),
        ("help", Pace::Live, "?"),
        ("query", Pace::Live, "fudp 10.0.0.9:99 > 192.0.2.1:53\n"),
        ("file", Pace::Flat, ""),
    ] {
        let mut link = Link::busy(pace);
        link.press(keys);
        insta::assert_snapshot!(name, SIZES.map(|size| link.screen(size)).join("\n"));
    }
}

#[test]
fn any_size_is_safe_and_ascii_suffices() {
    for (pace, keys) in [
        (Pace::Live, "G"),
        (Pace::Flat, "p"),
        (Pace::Live, "\tG"),
        (Pace::Live, "\t\t"),
        (Pace::Live, "?"),
        (Pace::Live, "fx\n"),
        (Pace::Live, "/zz"),
    ] {
        let mut link = Link::busy(pace);
        link.app.theme.utf8 = false;
        link.press(keys);
        let widths = (1..24).chain([39, 57, 58, 60, 79, 109, 111, 400]);
        for size in widths.flat_map(|width| (1..16).chain([24, 100]).map(move |height| (width, height))) {
            let screen = link.screen(size);
            assert!(screen.is_ascii() && screen.matches('?').count() <= 2, "{screen}");
        }
    }
}

#[test]
fn a_new_flow_leads_within_three_seconds_after_a_week_of_larger_ones() {
    let mut link = Link::new(Pace::Live);
    let old: Vec<_> = (0..300).map(|n| (scanner(n), 100)).collect();
    (0..80).for_each(|_| link.carry(&old));
    // Forty seconds, doubled fourteen times, are more than a week.
    for _ in 0..14 {
        link.total.merge(&link.total.clone()).unwrap();
        link.elapsed *= 2;
    }
    let with_new = [&old[..], &[(web(), 101)]].concat();
    (0..5).for_each(|_| link.carry(&with_new));
    assert_eq!(link.app.rows[0].flow.key, web());
    assert!(link.app.rows[1].flow.bytes.estimate > 1000 * link.app.rows[0].flow.bytes.min);
}

#[test]
fn rates_decay_to_zero_on_a_silent_link() {
    let mut link = Link::new(Pace::Live);
    (0..80).for_each(|_| link.carry(&[(web(), 50)]));
    let mut after = |epochs| {
        (0..epochs).for_each(|_| link.carry(&[]));
        link.app.rows[0].rates.map(|rate| rate.packets.round())
    };
    assert_eq!([0, 4, 16, 60].map(&mut after), [[100.0; 3], [0.0, 80.0, 95.0], [0.0, 0.0, 75.0], [0.0; 3]]);
}

#[test]
fn the_selection_stays_on_its_flow_and_a_pause_holds_the_screen() {
    let mut link = Link::new(Pace::Live);
    link.carry(&[(web(), 50), (backup(), 10)]);
    link.press("j");
    link.carry(&[(backup(), 500)]);
    assert_eq!((link.app.cursor(), link.app.selected), (0, Some(backup())));

    link.press("p");
    let paused = link.screen(SIZES[1]);
    link.carry(&[(web(), 5000)]);
    assert_eq!(link.screen(SIZES[1]), paused);
    link.press("pss");
    assert_eq!((link.app.cursor(), link.app.rows[0].flow.packets.min), (1, 5050));
}

#[test]
fn a_found_flow_stays_on_top_and_a_search_takes_networks() {
    let mut link = Link::busy(Pace::Flat);
    link.press("fudp 1.2.3.4:5 > 6.7.8.9:10\n\x1b");
    assert_eq!([0, 1].map(|row| link.app.rows[row].flow.key), [flow("udp 1.2.3.4:5 > 6.7.8.9:10"), web()]);
    link.press("/198.51.100.0/28\n");
    assert_eq!(link.app.rows.iter().map(|row| row.flow.key).collect::<Vec<_>>(), [backup()]);
}

#[test]
fn drops_show_at_every_size_even_when_paused() {
    let mut link = Link::busy(Pace::Live);
    link.press("p");
    link.total.add_totals(crate::summary::Totals {
        dropped: Drops { kernel: 1234, interface: 0 },
        ..Default::default()
    });
    link.carry(&[]);
    assert!(SIZES.into_iter().chain([(20, 4)]).all(|size| link.screen(size).contains("DROPS: 1,234")));
}

#[test]
fn names_are_asked_for_visible_rows_only_and_replace_addresses() {
    let (asked, questions) = crossbeam_channel::unbounded();
    let names = Names::new(move |address| {
        asked.send(address).ok().filter(|()| address == web().src()).map(|()| "cdn.example".into())
    });
    let mut link = Link::busy(Pace::Live);
    link.app.setup.question.resolver = Some(names.clone());
    assert!(link.screen(SIZES[1]).contains("198.51.100.80:443") && questions.is_empty());

    link.press("n");
    link.screen(SIZES[1]);
    names.wait_for(&[web().src()], Duration::from_secs(60));
    assert!(link.screen(SIZES[1]).contains("cdn.example:443") && questions.len() <= 2 * 24);
    link.press("/CDN\n");
    assert_eq!(link.app.rows.iter().map(|row| row.flow.key).collect::<Vec<_>>(), [web()]);
}
