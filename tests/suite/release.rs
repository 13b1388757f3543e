//! The promise to users of the release: its reports, metrics, flags, exit codes, tables and library keep working.
//!
//! tests/fixtures/release holds what the released binary printed. Things may be added beside what is
//! there. If a test here fails, mend the product and leave the fixtures alone.

#[path = "../fixtures/release/api.rs"]
mod api;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io::Read;
use std::process::Stdio;

use serde_json::{Value, json};

use crate::support::command::{Folder, Running, SAMPLE, eventually};
use crate::support::http::{free_port, request};

fn fixture(name: &str) -> String {
    fs::read_to_string(format!("{}/tests/fixtures/release/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// A folder with the inputs that the cases name.
fn inputs() -> Folder {
    let folder = Folder::with("sample", fs::read(SAMPLE).unwrap());
    folder.write("query-file.csv", fixture("query-file.csv"));
    folder
}

fn unpacked_sample() -> Vec<u8> {
    let mut capture = Vec::new();
    flate2::read::GzDecoder::new(fs::File::open(SAMPLE).unwrap()).read_to_end(&mut capture).unwrap();
    capture
}

/// Where `now` lacks or changes something of `released`. Objects may have gained fields.
fn differences(path: &str, released: &Value, now: &Value) -> Vec<String> {
    match (released, now) {
        (Value::Object(released), Value::Object(now)) => released
            .iter()
            .flat_map(|(name, released)| match now.get(name) {
                Some(now) => differences(&format!("{path}.{name}"), released, now),
                None => vec![format!("{path}.{name} is gone")],
            })
            .collect(),
        (Value::Array(released), Value::Array(now)) if released.len() == now.len() => {
            let pairs = released.iter().zip(now).enumerate();
            pairs
                .flat_map(|(at, (released, now))| differences(&format!("{path}[{at}]"), released, now))
                .collect()
        }
        _ if released == now => Vec::new(),
        _ => vec![format!("{path} was {released}, and is {now}")],
    }
}

#[test]
fn the_comparison_allows_new_fields_and_nothing_else() {
    let released = json!({"a": null, "rows": [{"b": 1}]});
    let count = |now| differences("", &released, &now).len();
    assert_eq!(count(json!({"a": null, "new": 1, "rows": [{"b": 1, "new": 1}]})), 0);
    assert_eq!(count(json!({"rows": [{"b": 1}]})), 1);
    assert_eq!(count(json!({"a": 0, "rows": [{"b": 1.0}]})), 2);
    assert_eq!(count(json!({"a": null, "rows": [{"b": 1}, {"b": 1}]})), 1);
}

/// Each case's name, and what it prints in this format. Unpinned threads report no core, which
/// would depend on the machine.
fn run_cases(format: &str) -> Vec<(String, String)> {
    let folder = inputs();
    let run = |case: &str| {
        let (name, flags) = case.split_once(' ').unwrap();
        let ran = folder.run(&format!("--read sample --no-pin --format {format} {flags}")).succeeded();
        (name.to_owned(), ran.out)
    };
    fixture("cases.txt").lines().map(run).collect()
}

#[test]
fn json_keeps_every_field_and_value() {
    let reports =
        |text: &str| text.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()).collect();
    let mut changes = Vec::new();
    for (name, out) in run_cases("json") {
        changes.extend(differences(&name, &reports(&fixture(&format!("{name}.json"))), &reports(&out)));
    }
    assert!(changes.is_empty(), "{}", changes.join("\n"));
}

#[test]
fn csv_is_the_same_byte_for_byte() {
    for (name, out) in run_cases("csv") {
        assert_eq!(out, fixture(&format!("{name}.csv")), "{name}");
    }
}

/// A page's `# TYPE` lines, and its series without their values. The series of a flow has only its
/// labels' names, since the fastest flow depends on the moment.
fn series(page: &str) -> BTreeSet<String> {
    let identify = |line: &str| match line.split_once('{') {
        Some((name, labels)) if name.starts_with("flowmon_flow_") => {
            let names: Vec<_> = labels.split(',').filter_map(|label| label.split('=').next()).collect();
            format!("{name}{{{}}}", names.join(","))
        }
        _ if line.starts_with('#') => line.to_owned(),
        _ => line.split(' ').next().unwrap().to_owned(),
    };
    page.lines().map(identify).collect()
}

#[test]
fn metrics_keep_their_names_types_and_labels() {
    let folder = Folder::new();
    let port = free_port();
    let flags = format!("--read - --threads 1 --top 1 --format csv --listen {port}");
    let mut flowmon = Running::start(folder.flowmon(&flags).stdin(Stdio::piped()));
    flowmon.feed(&unpacked_sample());

    let mut missing = series(&fixture("metrics.txt"));
    let all_are_served = eventually(|| {
        missing = &missing - &series(&request(port, "/metrics", None).unwrap_or_default());
        missing.is_empty()
    });
    assert!(all_are_served, "the page lacks {missing:#?}");
    flowmon.interrupt().succeeded();
}

#[test]
fn every_flag_is_still_known() {
    let folder = Folder::new();
    for line in fixture("flags.txt").lines() {
        let takes_value = line.ends_with(" VALUE");
        let long = line.split(' ').next().unwrap();
        for spelling in line.split(' ').filter(|word| word.starts_with('-')) {
            if takes_value {
                // The message names the long form, which shows what a short one stands for.
                folder.run(spelling).ended(2, &format!("a value is required for '{long} "));
            } else {
                folder.run(&format!("{spelling} --help")).succeeded();
            }
        }
    }
    // tcpdump's, which the help leaves out.
    folder.run("-n --help").succeeded();
    folder.run("-nn --help").succeeded();
}

#[test]
fn every_named_value_is_still_known() {
    let folder = inputs();
    let choices = [
        ("--format", "text json csv JSON"),
        ("--sort", "bytes packets"),
        ("--update", "conservative all"),
        ("--estimator", "noise min paper"),
        ("--layout", "tuned sp:4,3,2 ca:32"),
    ];
    for (flag, values) in choices {
        for value in values.split(' ') {
            folder.run(&format!("--read sample --count 10 {flag} {value}")).succeeded();
        }
    }
    for what in ["man", "bash", "zsh", "fish"] {
        assert!(folder.run(&format!("--generate {what}")).succeeded().out.contains("bidirectional"));
    }
}

#[test]
fn exit_codes_keep_their_meaning() {
    let folder = inputs();
    folder.write("cut", &unpacked_sample()[..10_001]);
    folder.write("prose", "This is no capture, and no summary either.");
    let cases = [
        (0, "-r sample -c 10"),
        (0, "-r sample -f 'port 1 and port 2'"),
        (0, "--version"),
        (1, "-r missing"),
        (1, "-r cut"),
        (1, "-r prose"),
        (1, "-r cut missing"),
        (2, "--no-such-flag"),
        (2, "-r sample -i lo"),
        (2, "-r sample --by colour"),
        (2, "-r sample -f 'port port'"),
        (2, "-r sample -q nonsense"),
        (2, "-r sample --memory 1"),
    ];
    for (code, flags) in cases {
        let ran = folder.run(flags);
        assert_eq!(ran.code, Some(code), "{flags}: {}", ran.err);
    }
}

/// For each table, its columns and the clauses after them, each as one line.
fn tables(sql: &str) -> BTreeMap<&str, Vec<&str>> {
    let mut tables: BTreeMap<_, Vec<_>> = BTreeMap::new();
    let mut table = None;
    for line in sql.lines().map(|line| line.trim().trim_end_matches([',', ';'])) {
        if let Some(name) = line.strip_prefix("CREATE TABLE IF NOT EXISTS ") {
            table = Some(name);
        } else if let Some(table) = table {
            tables.entry(table).or_default().push(line);
        }
    }
    tables
}

#[test]
fn clickhouse_tables_keep_their_columns_and_keys() {
    let tables = tables(include_str!("../../contrib/clickhouse/tables.sql"));
    for line in fixture("tables.txt").lines() {
        let (table, definition) = line.split_once(' ').unwrap();
        assert!(tables[table].contains(&definition), "{table} has lost {definition}");
    }
}
