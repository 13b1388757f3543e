//! Words that belong to no flag, and the flag that they most likely lack.

use anyhow::Result;

use super::args::Args;
use super::error::usage;
use crate::capture::as_pcap_filter;

/// Catches a filter without `-f`, which `-r` would take for files, and a file without `-r`.
pub(super) fn refuse(args: &Args) -> Result<()> {
    let among_files =
        args.read.iter().skip(1).position(|word| begins_filter(&word.to_string_lossy()) && !word.exists());
    let stray: Vec<_> =
        among_files.map_or(&[][..], |at| &args.read[at + 1..]).iter().chain(&args.stray).collect();
    let Some(first) = stray.first() else { return Ok(()) };
    let words = stray.iter().map(|word| word.to_string_lossy()).collect::<Vec<_>>().join(" ");
    let words = args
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

fn begins_filter(text: &str) -> bool {
    const KEYWORDS: &str = "host net port portrange src dst not tcp udp sctp icmp icmp6 igmp ip ip6 arp ether vlan mpls \
        pppoes proto greater less len broadcast multicast gateway inbound outbound wlan esp ah vrrp geneve";
    let first = text.trim_start_matches(['(', '!', ' ']).split([' ', '[']).next().unwrap_or_default();
    let is_display_field = ["ip.", "ipv6.", "tcp.", "udp."].iter().any(|prefix| first.starts_with(prefix))
        && !first.contains("cap");
    KEYWORDS.split(' ').any(|keyword| keyword == first) || is_display_field || text.contains("==")
}
