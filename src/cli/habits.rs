//! The flags of tcpdump, iftop and nethogs. Those that ask for what flowmon does anyway are
//! accepted, and the others are answered with flowmon's own way.

use std::ffi::OsString;

use clap::error::{ContextKind, ErrorKind};

// Hidden flags that change nothing. A doc comment here would replace the command's own in --help.
#[derive(Debug, clap::Args)]
pub(super) struct Habits {
    /// tcpdump writes each line at once; iftop counts link-local IPv6.
    #[arg(short = 'l', hide = true)]
    _line_buffered: bool,
    /// tcpdump writes each packet at once.
    #[arg(short = 'U', long = "packet-buffered", hide = true)]
    _packet_buffered: bool,
    /// tcpdump verifies no checksums.
    #[arg(short = 'K', long = "dont-verify-checksums", hide = true)]
    _no_checksums: bool,
    /// iftop shows ports as numbers.
    #[arg(short = 'N', hide = true)]
    _numeric_ports: bool,
    /// iftop shows ports.
    #[arg(short = 'P', hide = true)]
    _ports: bool,
}

/// The letters that flowmon accepts, without a value and with one.
const OWN_SWITCHES: &str = "DhnpVlUKNP";
const OWN_WITH_VALUE: &str = "Bcdfijmoqrst";
/// The other tools' letters after which the rest of the word is a value.
const FOREIGN_WITH_VALUE: &str = "CEFGLMQTWZgwyz";

const SNAP_LENGTH: &str = "flowmon's snap length is fixed: it captures the headers, and counts whole lengths";

/// What to say in place of `error`, in one line for each flag among `words` that is another tool's.
/// `None` if clap's own message is the better one.
pub(super) fn advice(words: &[OsString], error: &clap::Error) -> Option<String> {
    if !matches!(
        error.kind(),
        ErrorKind::UnknownArgument | ErrorKind::InvalidValue | ErrorKind::ValueValidation
    ) {
        return None;
    }
    let words: Vec<_> =
        words.iter().map(|word| word.to_string_lossy()).take_while(|word| word != "--").collect();
    let mut lines = Vec::new();
    for (at, word) in words.iter().enumerate() {
        let next =
            words.get(at + 1).map(AsRef::as_ref).filter(|next: &&str| *next == "-" || !next.starts_with('-'));
        for line in for_word(word, next) {
            if !lines.contains(&line) {
                lines.push(line);
            }
        }
    }
    if lines.is_empty() { for_unknown_flag(error) } else { Some(lines.join("\n")) }
}

/// clap would advise `-- -k`, which makes a stray word of the flag.
fn for_unknown_flag(error: &clap::Error) -> Option<String> {
    if error.kind() != ErrorKind::UnknownArgument || error.get(ContextKind::SuggestedArg).is_some() {
        return None;
    }
    let flag = error.get(ContextKind::InvalidArg)?;
    Some(format!("unexpected argument '{flag}'. List the flags with: flowmon --help"))
}

/// The advice for a long flag, or for a cluster of short ones. `next` may be its value.
fn for_word(word: &str, next: Option<&str>) -> Vec<String> {
    if word.starts_with("--") {
        let flag = word.split('=').next().unwrap_or(word);
        return Vec::from_iter(for_long(flag).map(|way| format!("{flag}: {way}")));
    }
    let mut lines = Vec::new();
    let cluster = word.strip_prefix('-').unwrap_or_default();
    for (at, letter) in cluster.char_indices() {
        if OWN_SWITCHES.contains(letter) {
            continue;
        }
        if OWN_WITH_VALUE.contains(letter) {
            let attached = cluster[at + 1..].trim_start_matches('=');
            lines.extend(for_own(letter, if attached.is_empty() { next } else { Some(attached) }));
            break;
        }
        let Some(way) = for_foreign(letter) else { break };
        lines.push(format!("-{letter}: {way}"));
        if FOREIGN_WITH_VALUE.contains(letter) {
            break;
        }
    }
    lines
}

/// For a letter that means something else in flowmon, if `value` shows that the other meaning was meant.
fn for_own(letter: char, value: Option<&str>) -> Option<String> {
    const SORT: &str = "-s is --sort, and takes bytes, packets or flows";
    let is_number = |value: &str| value.parse::<u64>().is_ok();
    let line = match (letter, value) {
        ('s', Some("0")) => return Some(format!("{SORT}. {SNAP_LENGTH}")),
        ('s', Some(number)) if is_number(number) => {
            return Some(format!(
                "{SORT}. To stop after {number} seconds, write --duration {number}. {SNAP_LENGTH}"
            ));
        }
        ('s', None) => {
            "-s is --sort, and takes bytes, packets or flows. For what this host sends, add --by direction"
        }
        ('t', value) if !value.is_some_and(is_number) => {
            "-t is --top, and takes a number of rows. For text without the dashboard, write -o text, with \
             --duration TIME for one report or --interval TIME for many"
        }
        ('o', Some("2s" | "10s" | "40s" | "source" | "destination")) => {
            "-o is --format, and takes tui, text, json or csv. Rank with --sort, and group with --by src or --by dst"
        }
        ('B', None) => "-B is --buffer, and takes a size. Reports in text, JSON and CSV count bytes",
        ('q', None) => {
            "-q is --query, and takes a flow. flowmon prints no packets, so it needs no flag for quiet"
        }
        ('c', Some(file)) if !is_number(file) => {
            "-c is --count, and takes a number of packets. flowmon has no configuration file"
        }
        ('j', Some(clock)) if !is_number(clock) => {
            "-j is --threads, and takes a number. Times are the kernel's"
        }
        _ => return None,
    };
    Some(line.into())
}

fn for_foreign(letter: char) -> Option<&'static str> {
    Some(match letter {
        'w' => "flowmon keeps counts, not packets. To write them to a file, use --save FILE",
        'F' => {
            "to say which addresses are yours, use --local NETS. For a filter in a file, use -f \"$(cat FILE)\""
        }
        'G' => {
            "for a file of counts each hour, use --interval 1h --save '%F-%H.summary'. \
             To say which IPv6 addresses are yours, use --local NETS"
        }
        'C' => {
            "files of --save do not grow with the traffic, so none is cut by size. TCP and UDP always count"
        }
        'W' | 'z' => {
            "--save with strftime codes writes a file for each --interval, and leaves old ones to you"
        }
        'Q' => "for one direction, use -f inbound or -f outbound. To see both apart, use --by direction",
        'Z' => "to become another user, use --user NAME",
        'L' => "for the number of rows, use --top N. The link type is chosen by flowmon",
        'y' => "the link type is chosen by flowmon",
        'a' => "for all interfaces, use -i any",
        'b' => "for a report without bars, use -o text. For programs' names, use --by process",
        'e' => "flows have no link addresses. To tell VLANs apart, use --by vlan",
        'v' => "flowmon prints flows, not packets. For every figure, use -o json",
        'A' | 'x' | 'X' | 'S' | 'u' | 'H' | '#' => {
            "flowmon prints flows, not packets. To see one flow's packets, give its filter to tcpdump"
        }
        'T' => {
            "to count the packets inside a tunnel, use --inner, and --tunnel KIND:PORT for an unusual port"
        }
        'E' | 'M' => "flowmon reads only headers, and needs no secrets",
        'I' => "put the interface in monitor mode first: sudo iw dev INTERFACE set type monitor",
        'J' => "times are the kernel's",
        'O' => "filters are always optimised",
        'g' => "flowmon's memory is fixed, by --memory SIZE",
        _ => return None,
    })
}

fn for_long(flag: &str) -> Option<&'static str> {
    match flag {
        "--snapshot-length" => Some(SNAP_LENGTH),
        "--buffer-size" => Some("write --buffer SIZE"),
        "--no-promiscuous-mode" => Some("write --no-promiscuous"),
        "--immediate-mode" => Some("packets are counted within a tenth of a second anyway"),
        "--direction" => for_foreign('Q'),
        "--relinquish-privileges" => for_foreign('Z'),
        "--monitor-mode" => for_foreign('I'),
        "--no-optimize" => for_foreign('O'),
        "--linktype" | "--list-data-link-types" => for_foreign('y'),
        "--number" | "--print" | "--absolute-tcp-sequence-numbers" => for_foreign('A'),
        "--time-stamp-type" | "--list-time-stamp-types" | "--time-stamp-precision" | "--micro" | "--nano" => {
            for_foreign('J')
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use clap::{Args as _, CommandFactory, Parser};

    use super::*;
    use crate::cli::args::Args;

    fn advice_for(line: &str) -> Option<String> {
        let words: Vec<OsString> = ["flowmon"].into_iter().chain(line.split(' ')).map(Into::into).collect();
        advice(&words, &Args::try_parse_from(&words).unwrap_err())
    }

    #[test]
    fn each_habit_leads_to_flowmons_way() {
        for (line, ways) in [
            ("-i eth0 -w out.pcap", &["--save"][..]),
            ("-nnw-", &["--save"]),
            ("-F 10.0.0.0/8", &["--local"]),
            ("-t -s 10", &["-o text", "--duration 10"]),
            ("-nNPt -L 5", &["-o text", "--top N"]),
            ("-tttt", &["--top"]),
            ("-s0", &["snap length"]),
            ("-nns 65535", &["snap length"]),
            ("-nnvvvXi eth0", &["-o json", "tcpdump"]),
            ("-G 60 -W5 -C 100", &["--interval", "strftime", "by size"]),
            ("-Qin -Zroot", &["-f inbound", "--user"]),
            ("-B -o 10s", &["--buffer", "--sort"]),
            ("--snapshot-length=96", &["snap length"]),
            ("-ké", &["'-k'. List the flags"]),
            ("--zzz", &["'--zzz'. List the flags"]),
        ] {
            let advice = advice_for(line).unwrap();
            assert_eq!(advice.lines().count(), ways.len(), "{line}: {advice}");
            assert!(advice.lines().zip(ways).all(|(said, way)| said.contains(way)), "{line}: {advice}");
        }
    }

    #[test]
    fn other_errors_are_left_to_clap() {
        for line in ["-s bites", "--intervall 5", "-t 5 -iwlan0 -d never", "-r - -m x -- -w", "--help -w"] {
            assert_eq!(advice_for(line), None, "{line}");
        }
    }

    #[test]
    fn the_letters_here_are_those_of_the_command() {
        let mut command = Args::command();
        command.build();
        let habits = Habits::augment_args(clap::Command::new("habits"));
        for flag in command.get_arguments().chain(habits.get_arguments()) {
            let Some(letter) = flag.get_short() else { continue };
            let listed = if flag.get_action().takes_values() { OWN_WITH_VALUE } else { OWN_SWITCHES };
            assert!(listed.contains(letter) && for_foreign(letter).is_none(), "-{letter}");
        }
    }
}
