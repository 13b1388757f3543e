//! The flags. `--help`, the man page and the completions are all made from this file.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::builder::{EnumValueParser, PossibleValuesParser, RangedU64ValueParser, TypedValueParser};
use clap::{Parser, ValueEnum, ValueHint};

use super::generate::Generated;
use super::usage;
use super::values::{self, LayoutChoice};
use crate::capture::as_pcap_filter;
use crate::flow::{Field, Prefix};
use crate::sketch::{Estimator, Update};
use crate::summary::{Settings, Unit};

const INPUT: &str = "Input";
const FLOWS: &str = "What a flow is";
const REPORT: &str = "Report";
const SKETCH: &str = "Counting";
const FLEET: &str = "Beyond one machine";

const MAX_THREADS: u64 = 256;

pub(super) const EXAMPLES: &str = "\
Examples:
  sudo flowmon -i eth0                                  # the live dashboard
  flowmon -r trace.pcap -o text                         # the heavy flows of a capture
  flowmon -r *.pcap.gz --by src --prefix 24             # the busiest source subnets
  sudo flowmon -f 'udp port 53' --interval 10s -o json  # DNS, every ten seconds
  ssh gw tcpdump -U -w - not port 22 | flowmon -r -     # another host's link";

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(super) enum Format {
    Tui,
    Text,
    Json,
    Csv,
}

/// Find who is using a link, in fixed memory, with guaranteed bounds on every count
#[derive(Debug, Parser)]
#[command(name = "flowmon", version, after_help = EXAMPLES, max_term_width = 100, args_override_self = true)]
#[command(override_usage = "flowmon [-i NAME | -r FILE...] [OPTIONS]")]
pub(super) struct Args {
    /// Capture live; repeatable, or 'any' [default: the default route's]
    #[arg(short, long, value_name = "NAME", help_heading = INPUT, conflicts_with = "read")]
    pub interface: Vec<String>,
    /// Read captures or saved summaries as one; '-' is standard input
    #[arg(short, long, value_name = "FILE", help_heading = INPUT, num_args = 1..)]
    pub read: Vec<PathBuf>,
    /// List the interfaces, with their state and addresses
    #[arg(short = 'D', long, help_heading = INPUT)]
    pub list_interfaces: bool,
    /// Count only packets that match this pcap-filter expression
    #[arg(short, long, value_name = "EXPR", help_heading = INPUT)]
    pub filter: Option<String>,
    /// Leave the interface out of promiscuous mode
    #[arg(short = 'p', long, help_heading = INPUT)]
    pub no_promiscuous: bool,
    /// Each thread's kernel buffer; a bare number is KiB
    #[arg(short = 'B', long, value_name = "SIZE", help_heading = INPUT, default_value = "16MiB", value_parser = values::buffer)]
    pub buffer: usize,
    /// Stop after N packets
    #[arg(short, long, value_name = "N", help_heading = INPUT, value_parser = RangedU64ValueParser::<u64>::new().range(1..))]
    pub count: Option<u64>,
    /// Stop after TIME, such as 90s or 5m; files use packet time
    #[arg(short, long, value_name = "TIME", help_heading = INPUT, value_parser = values::time)]
    pub duration: Option<Duration>,
    /// Play files at X times their recorded pace
    #[arg(long, value_name = "X", help_heading = INPUT, requires = "read", conflicts_with = "interface", value_parser = values::speed)]
    pub speed: Option<f64>,
    /// The user to become once capture is open [default: sudo's caller]
    #[arg(long, value_name = "NAME", help_heading = INPUT, conflicts_with = "read", value_hint = ValueHint::Username)]
    pub user: Option<String>,

    /// Count by some of src,dst,sport,dport,proto [default: all five]
    #[arg(long, value_name = "FIELDS", help_heading = FLOWS, value_delimiter = ',')]
    pub by: Vec<Field>,
    /// Mask addresses to these lengths; V6 defaults to 64
    #[arg(long, value_name = "V4[,V6]", help_heading = FLOWS)]
    pub prefix: Option<Prefix>,
    /// Count both directions as one flow
    #[arg(long, help_heading = FLOWS)]
    pub bidirectional: bool,
    /// Count the packets inside tunnels
    #[arg(long, help_heading = FLOWS)]
    pub inner: bool,

    /// tui, text, json or csv [default: tui on a terminal, else text]
    #[arg(short = 'o', long, help_heading = REPORT, ignore_case = true, hide_possible_values = true, value_parser = EnumValueParser::<Format>::new())]
    pub format: Option<Format>,
    /// Rows to report
    #[arg(short, long, value_name = "N", help_heading = REPORT, default_value_t = 20)]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(..=Settings::MAX_TOP as u64))]
    pub top: usize,
    /// Rank by bytes or packets
    #[arg(short, long, value_name = "UNIT", help_heading = REPORT, default_value = "bytes", hide_possible_values = true)]
    #[arg(value_parser = one_of(&[("bytes", Unit::Bytes), ("packets", Unit::Packets)]))]
    pub sort: Unit,
    /// Also report 'tcp 10.0.0.1:443 > 10.0.0.2:51000'; repeatable
    #[arg(short, long, value_name = "FLOW", help_heading = REPORT)]
    pub query: Vec<String>,
    /// Also report each flow in this table, such as a CSV report
    #[arg(long, value_name = "CSV", help_heading = REPORT)]
    pub query_file: Vec<PathBuf>,
    /// Report each interval on its own; files use packet time
    #[arg(long, value_name = "TIME", help_heading = REPORT, value_parser = values::time)]
    pub interval: Option<Duration>,
    /// Show host names in text and on the dashboard
    #[arg(long, help_heading = REPORT)]
    pub resolve: bool,

    /// Counting threads [default: the usable cores, up to 4]
    #[arg(short = 'j', long, value_name = "N", help_heading = SKETCH, value_parser = RangedU64ValueParser::<usize>::new().range(1..=MAX_THREADS))]
    pub threads: Option<usize>,
    /// Do not pin threads to cores
    #[arg(long, help_heading = SKETCH)]
    pub no_pin: bool,
    /// Each thread's counting memory [default: 4MiB]
    #[arg(short, long, value_name = "SIZE", help_heading = SKETCH, value_parser = values::size)]
    pub memory: Option<usize>,
    /// tuned (default), sp:BITS,K,D, ca:BITS[,K,D] or BITSxWIDTH,...
    #[arg(long, value_name = "L", help_heading = SKETCH, value_parser = values::layout)]
    pub layout: Option<LayoutChoice>,
    /// conservative (default), or all as in the paper
    #[arg(long, value_name = "RULE", help_heading = SKETCH, hide_possible_values = true)]
    #[arg(value_parser = one_of(&[("conservative", Update::Conservative), ("all", Update::All)]))]
    pub update: Option<Update>,
    /// noise, min or paper; changes estimates, never bounds
    #[arg(long, value_name = "E", help_heading = SKETCH, default_value = "noise", hide_possible_values = true)]
    #[arg(value_parser = one_of(&[("noise", Estimator::Noise), ("min", Estimator::Min), ("paper", Estimator::Paper)]))]
    pub estimator: Estimator,
    /// Hash seed [default: 0]
    #[arg(long, value_name = "N", help_heading = SKETCH)]
    pub seed: Option<u64>,
    /// Print the --layout that suits these captures best
    #[arg(long, help_heading = SKETCH, requires = "read")]
    #[arg(conflicts_with_all = ["interface", "interval", "duration", "speed", "query", "query_file", "save", "listen", "clickhouse"])]
    pub suggest_layout: bool,

    /// Write the summary; with strftime codes, one for each interval
    #[arg(long, value_name = "FILE", help_heading = FLEET)]
    pub save: Option<PathBuf>,
    /// Serve Prometheus metrics; a bare port binds loopback
    #[arg(long, value_name = "ADDR", help_heading = FLEET, value_parser = values::address)]
    pub listen: Option<SocketAddr>,
    /// Send each interval's rows to ClickHouse
    #[arg(long, value_name = "URL", help_heading = FLEET, value_hint = ValueHint::Url)]
    pub clickhouse: Option<String>,
    /// This host's name in ClickHouse [default: the system's]
    #[arg(long, value_name = "NAME", help_heading = FLEET, requires = "clickhouse")]
    pub host: Option<String>,

    /// Print the man page or a shell's completions
    #[arg(long, value_name = "WHAT", exclusive = true)]
    pub generate: Option<Generated>,
    /// tcpdump's flag for what is the default here, accepted for the sake of habit.
    #[arg(short = 'n', hide = true)]
    _numeric: bool,
    /// What tcpdump would take for a filter. It is only read in order to show the right form.
    #[arg(hide = true)]
    stray: Vec<PathBuf>,
}

/// A parser for names of values whose types know nothing of the command line.
fn one_of<T: Copy + Send + Sync>(choices: &'static [(&str, T)]) -> impl TypedValueParser<Value = T> {
    let value = |name: String| {
        choices.iter().find(|(known, _)| *known == name).map(|&(_, value)| value).ok_or("no such choice")
    };
    PossibleValuesParser::new(choices.iter().map(|&(name, _)| name)).try_map(value)
}

impl Args {
    pub fn is_live(&self) -> bool {
        self.read.is_empty()
    }

    /// Whether counts also go somewhere other than standard output.
    pub fn has_other_outputs(&self) -> bool {
        self.save.is_some() || self.listen.is_some() || self.clickhouse.is_some()
    }

    /// Catches a filter without `-f`, which `-r` would take for files, and a file without `-r`.
    pub fn refuse_stray_words(&self) -> Result<()> {
        let among_files = self
            .read
            .iter()
            .skip(1)
            .position(|word| begins_filter(&word.to_string_lossy()) && !word.exists());
        let stray: Vec<_> =
            among_files.map_or(&[][..], |at| &self.read[at + 1..]).iter().chain(&self.stray).collect();
        let Some(first) = stray.first() else { return Ok(()) };
        let words = stray.iter().map(|word| word.to_string_lossy()).collect::<Vec<_>>().join(" ");
        let words = self
            .filter
            .as_ref()
            .filter(|_| !first.exists())
            .map_or(words.clone(), |begun| format!("{begun} {words}"));
        Err(usage(if first.exists() || words == "-" {
            format!("to read a capture, write: -r {words}")
        } else if begins_filter(&words) {
            format!("a filter goes after -f, in quotes: -f '{}'", as_pcap_filter(&words).unwrap_or(words))
        } else {
            format!(
                "unexpected argument {words:?}. Write -i NAME for an interface, -r FILE for a capture, or -f 'EXPR' for a filter"
            )
        }))
    }
}

fn begins_filter(text: &str) -> bool {
    const KEYWORDS: &str = "host net port portrange src dst not tcp udp sctp icmp icmp6 igmp ip ip6 arp ether vlan mpls \
        pppoes proto greater less len broadcast multicast gateway inbound outbound wlan esp ah vrrp geneve";
    let first = text.trim_start_matches(['(', '!', ' ']).split([' ', '[']).next().unwrap_or_default();
    let is_display_field = ["ip.", "ipv6.", "tcp.", "udp."].iter().any(|prefix| first.starts_with(prefix))
        && !first.contains("cap");
    KEYWORDS.split(' ').any(|keyword| keyword == first) || is_display_field || text.contains("==")
}
