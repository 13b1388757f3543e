//! How well patterns name each kind of flood, and how long the search takes.
//!
//! It counts a million packets for each site, kind and share, in two summaries as two threads would.

#[path = "../tests/support/floods.rs"]
mod floods;
#[path = "../tests/support/mod.rs"]
mod support;

use std::hint::black_box;
use std::time::Instant;

use floods::{KINDS, Kind, Scene, Site, Taken};
use flowmon::analysis::Evidence;
use flowmon::flow::{Condition, FlowKey};
use flowmon::summary::{Answers, Settings, Summary, Unit};
use support::measure::median;

const PACKETS: usize = 1_000_000;
const SMALL_REPORT_PACKETS: usize = 20_000;
const PERCENTS: [u8; 5] = [1, 3, 5, 10, 50];

/// The defaults of `--top` and `--patterns`.
const TOP: usize = 20;
const PATTERNS: usize = 8;

struct Trial {
    /// For the event that was named worst.
    taken: Taken,
    /// The quickest of five searches.
    millis: f64,
}

/// One for each of [`PERCENTS`].
type Trials = [Trial; PERCENTS.len()];

fn trial(site: Site, kind: Kind, percent: u8, packets: usize, seed: u64) -> Trial {
    let scene = Scene::new(site, kind, f64::from(percent) / 100.0, packets, seed);
    let mut summaries = [(); 2].map(|()| Summary::new(Settings::default()));
    for (turn, batch) in scene.packets().chunks(2048).enumerate() {
        summaries[turn % 2].add_all(batch);
    }
    let answers = Answers::new(&summaries[0]).and(&summaries[1]).unwrap();
    let listed: Vec<FlowKey> = answers.top(TOP, Unit::Bytes).flows.iter().map(|flow| flow.key).collect();
    let evidence = Evidence::of(&answers);

    let search = |_| {
        let began = Instant::now();
        black_box(evidence.patterns(PATTERNS, &listed));
        began.elapsed().as_secs_f64() * 1000.0
    };
    let millis = (0..5).map(search).fold(f64::INFINITY, f64::min);
    let patterns = evidence.patterns(PATTERNS, &listed);
    let filters: Vec<Condition> = patterns.into_iter().map(|pattern| pattern.filter).collect();
    let worse =
        |a: Taken, b: Taken| Taken { event: a.event.min(b.event), ordinary: a.ordinary.max(b.ordinary) };
    Trial { taken: scene.best(&filters).into_iter().reduce(worse).unwrap(), millis }
}

fn cell(taken: Taken) -> String {
    let shares = format!("{:.1} / {:.2}", 100.0 * taken.event, 100.0 * taken.ordinary);
    if taken.is_named() { shares } else { format!("**{shares}**") }
}

/// A row for all kinds together: how many are named at each share, and the search's time.
fn summary_row(site: Site, packets: usize, trials: &[Trials]) -> String {
    let named =
        |share: usize| trials.iter().filter(|trials| trials[share].taken.is_named()).count().to_string();
    let times = || trials.iter().flatten().map(|trial| trial.millis);
    format!(
        "| {site:?} | {packets} | {} | {:.1} | {:.1} |",
        (0..PERCENTS.len()).map(named).collect::<Vec<_>>().join(" | "),
        median(times()),
        times().fold(0.0, f64::max)
    )
}

fn main() {
    let shares = PERCENTS.map(|percent| format!("at {percent}%")).join(" | ");
    let mut summary = Vec::new();
    for site in [Site::Campus, Site::Hosting] {
        let run = |packets| -> Vec<Trials> {
            let trials = |(seed, &kind)| PERCENTS.map(|percent| trial(site, kind, percent, packets, seed));
            (1..).zip(KINDS).map(trials).collect()
        };
        let large = run(PACKETS);
        println!("{site:?}: the filter's percent of the event / of the ordinary packets. Bold is a miss.\n");
        println!("| kind | {shares} |\n|---|{}", "---|".repeat(PERCENTS.len()));
        for (kind, trials) in KINDS.iter().zip(&large) {
            println!("| {} | {} |", kind.name, trials.each_ref().map(|trial| cell(trial.taken)).join(" | "));
        }
        println!();
        summary.push(summary_row(site, PACKETS, &large));
        summary.push(summary_row(site, SMALL_REPORT_PACKETS, &run(SMALL_REPORT_PACKETS)));
    }
    println!("Kinds named, of {}, and the time of one search.\n", KINDS.len());
    println!("| site | packets | {shares} | median, ms | slowest, ms |");
    println!("|---|---|{}---|---|\n{}", "---|".repeat(PERCENTS.len()), summary.join("\n"));
}
