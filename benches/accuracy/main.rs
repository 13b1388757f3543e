//! The t-sketch paper's evaluation, with later sketches beside it. Prints the tables of
//! docs/evaluation.md, and draws its charts.
//!
//! `cargo bench --bench accuracy [-- FILE]`, where FILE is a capture or a flow-length histogram.

#[path = "../../tests/support/mod.rs"]
mod support;

mod baselines;
mod charts;
mod contest;
mod data;

use contest::Score;
use data::DataSet;

const MIB: usize = 1 << 20;
const MEMORIES: [usize; 5] = [MIB / 4, MIB / 2, MIB, 2 * MIB, 4 * MIB];

fn main() {
    if let Some(path) = std::env::args().skip(1).find(|argument| !argument.starts_with("--")) {
        let data = DataSet::from_file(path.as_ref());
        return print_scores(&data.name, &contest::run(&data, MIB));
    }

    let by_memory = MEMORIES.map(|memory| contest::run(&DataSet::campus(), memory));
    let (campus, words) = (&by_memory[2], contest::run(&DataSet::words(), MIB));
    print_scores("Campus shape", campus);
    print_scores("Word shape", &words);
    let skews: Vec<f64> = (0..=10).map(|tenths| f64::from(tenths) / 10.0).collect();
    let by_skew: Vec<_> = skews.iter().map(|&skew| contest::run(&DataSet::zipf(skew), MIB)).collect();

    let kibs = MEMORIES.map(|memory| (memory >> 10) as f64);
    print_sweep("AAE by Zipf skew", &skews, &by_skew);
    print_sweep("AAE on the campus shape by KiB", &kibs, &by_memory);
    print_ratios(&[
        ("Campus", std::slice::from_ref(campus)),
        ("Words", std::slice::from_ref(&words)),
        ("Zipf", &by_skew),
    ]);

    charts::bars("campus", "Campus shape in 1 MiB", campus);
    charts::bars("words", "Word shape in 1 MiB", &words);
    charts::lines("zipf", "Zipf streams in 1 MiB", "skew", &skews, &by_skew);
    charts::lines("memory", "Campus shape", "KiB", &kibs, &by_memory);
}

fn print_scores(title: &str, scores: &[Score]) {
    println!(
        "\n### {title}\n\n| sketch | KiB | AAE | ARE | heavy | 1 bits | capacity | M updates/s |\n|---|--:|--:|--:|--:|--:|--:|--:|"
    );
    for Score { name, memory, absolute, relative, heavy, ones, bits, speed, .. } in scores {
        let (kib, ones, speed) = (memory.div_ceil(1024), ones * 100.0, speed / 1e6);
        println!(
            "| {name} | {kib} | {absolute:.2} | {relative:.2} | {heavy:.1} | {ones:.0}% | 2^{bits} | {speed:.0} |"
        );
    }
    scores.last().inspect(|learned| println!("\nThe learned layout is `{}`.", learned.layout));
}

fn print_sweep(title: &str, points: &[f64], scores: &[Vec<Score>]) {
    let cells = |cell: &dyn Fn(usize) -> String| (0..points.len()).map(cell).collect::<Vec<_>>().join(" | ");
    println!(
        "\n### {title}\n\n| sketch | {} |\n|---|{}",
        cells(&|at| points[at].to_string()),
        "--:|".repeat(points.len())
    );
    for (row, Score { name, .. }) in scores[0].iter().enumerate() {
        println!("| {name} | {} |", cells(&|at| format!("{:.2}", scores[at][row].absolute)));
    }
}

/// The paper's own measure: each baseline's AAE over that of Sp and of Ca, as a mean over the streams.
fn print_ratios(groups: &[(&str, &[Vec<Score>])]) {
    println!(
        "\n### AAE of CM, CU, Count and Augmented over that of\n\n| data | Sp + paper | Ca + paper |\n|---|---|---|"
    );
    for (name, streams) in groups {
        let error = |scores: &[Score], name| scores.iter().find(|score| score.name == name).unwrap().absolute;
        let ratio = |baseline, ours| {
            streams.iter().map(|scores| error(scores, baseline) / error(scores, ours)).sum::<f64>()
                / streams.len() as f64
        };
        let ratios = |ours| {
            ["CM", "CU", "Count", "Augmented"]
                .map(|baseline| format!("{:.2}", ratio(baseline, ours)))
                .join(", ")
        };
        println!("| {name} | {} | {} |", ratios("Sp + paper"), ratios("Ca + paper"));
    }
}
