//! Command lines that people type from their habits with tcpdump, iftop and nethogs.

use crate::support::captures::{Packet, pcap};
use crate::support::command::Folder;
use crate::support::frames::numbered;

fn folder() -> Folder {
    Folder::with("in", pcap(&[Packet::of(&numbered(1), 0, 100)]))
}

#[test]
fn flags_that_ask_for_what_flowmon_does_anyway_change_nothing_and_stay_hidden() {
    let folder = folder();
    let plain = folder.report("-r in");
    for flags in ["-nn", "-nNP", "-nnl -U", "-P -P", "-K --packet-buffered"] {
        assert_eq!(folder.report(&format!("{flags} -r in"))["flows"], plain["flows"], "{flags}");
    }
    let help = folder.run("--help").succeeded().out;
    assert!(help.starts_with("Find who is using a link") && !help.contains("iftop"), "{help}");
}

#[test]
fn other_flags_are_answered_with_flowmons_way() {
    let folder = folder();
    for (flags, way) in [
        ("-w out", "--save"),
        ("-F 10.0.0.0/8", "--local"),
        ("-t -s 10", "--duration 10"),
        ("-s 0", "snap length"),
        ("-nns65535", "snap length"),
        ("-vvv", "-o json"),
        ("-G 60 -W 5", "--interval"),
        ("-Q in", "-f inbound"),
        ("-Z nobody", "--user"),
        ("-k", "--help"),
    ] {
        let refused = folder.run(&format!("-r in {flags}")).ended(2, way);
        assert!(!refused.err.contains("-- -"), "{}", refused.err);
    }
    assert_eq!(folder.list(), ["in"]);
}

#[test]
fn the_letters_of_sort_and_top_keep_their_meaning() {
    let flows =
        [Packet::of(&numbered(1), 0, 900), Packet::of(&numbered(2), 1, 60), Packet::of(&numbered(2), 2, 60)];
    let report = Folder::with("in", pcap(&flows)).report("-r in -s packets -t 1");
    assert_eq!(report["flows"].as_array().unwrap().len(), 1);
    assert_eq!(report["flows"][0]["packets"], 2);
}
