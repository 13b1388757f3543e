//! Says once when a filter has judged frames whose addresses and ports it cannot see.

use super::batch::Frame;
use super::source::Notice;
use crate::decode::{self, Decoded};

/// Words of pcap-filter that look at an IP header, or behind it.
const IP_WORDS: [&str; 17] = [
    "host",
    "net",
    "port",
    "portrange",
    "src",
    "dst",
    "gateway",
    "proto",
    "protochain",
    "ip",
    "ip6",
    "tcp",
    "udp",
    "sctp",
    "icmp",
    "icmp6",
    "esp",
];
/// Words after which `host`, `src`, `dst` and `proto` are of the link layer.
const LINK_WORDS: [&str; 3] = ["ether", "wlan", "link"];
/// Words that show that the user knows of tags, or of tunnels.
const TAG_WORDS: [&str; 4] = ["vlan", "pppoes", "pppoed", "mpls"];
const TUNNEL_WORDS: [&str; 3] = ["geneve", "vxlan", "gre"];

/// What is still watched for. Once the hint is given, nothing is.
pub(super) struct FilterHint {
    watches_tags: bool,
    watches_tunnels: bool,
    /// `not port 22` lets through the frames that it cannot see into.
    watches_accepted: bool,
    pub options: decode::Options,
}

impl FilterHint {
    pub fn new(expression: &str) -> Self {
        let is_separator = |c: char| !c.is_ascii_alphanumeric();
        let words: Vec<&str> = expression.split(is_separator).filter(|word| !word.is_empty()).collect();
        let has_any = |known: &[&str]| words.iter().any(|word| known.contains(word));
        let is_about_ip = (0..words.len()).any(|at| {
            let qualifiers = &words[at.saturating_sub(2)..at];
            IP_WORDS.contains(&words[at]) && !qualifiers.iter().any(|word| LINK_WORDS.contains(word))
        });
        Self {
            watches_tags: is_about_ip && !has_any(&TAG_WORDS),
            watches_tunnels: is_about_ip && !has_any(&TUNNEL_WORDS),
            watches_accepted: has_any(&["not"]) || expression.replace("!=", "").contains('!'),
            options: decode::Options::default(),
        }
    }

    #[inline]
    pub fn note(&mut self, frame: Frame<'_>, is_accepted: bool, notices: &mut Vec<Notice>) {
        if is_accepted && !self.watches_accepted {
            return;
        }
        if self.watches_tags && decode::is_encapsulated(frame.link, frame.data) {
            self.give("behind VLAN tags, PPPoE or MPLS", is_accepted, notices);
        } else if self.watches_tunnels && self.options.inner && self.is_tunnelled(frame) {
            self.give("inside tunnels", is_accepted, notices);
        }
    }

    fn is_tunnelled(&self, Frame { link, data, .. }: Frame<'_>) -> bool {
        if decode::common_frame(link, data).is_some_and(|key| !self.options.unwraps(&key)) {
            return false;
        }
        decode::packet(link, data, &self.options)
            .is_ok_and(|inner| Decoded::Ip(inner.key.with_vlan(0)) != decode::decode(link, data))
    }

    #[cold]
    fn give(&mut self, place: &str, is_accepted: bool, notices: &mut Vec<Notice>) {
        self.watches_tags = false;
        self.watches_tunnels = false;
        let verdict = if is_accepted { "accepted" } else { "rejected" };
        notices.push(Notice::Hint(format!(
            "-f {verdict} packets {place} without seeing their addresses and ports, as tcpdump would. \
             --where sees them"
        )));
    }
}
