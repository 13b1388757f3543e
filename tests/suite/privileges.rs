//! A live capture gives up all that it does not need. These tests need root.

use std::fs;
use std::os::unix::fs::MetadataExt;

use crate::live::{network, send};
use crate::support::command::{FLOWMON, Ran, Running, can_run, eventually};

const NOBODY: u32 = 65_534;

/// Asserts that every thread is this user's, with CAP_NET_RAW alone and no way to gain more.
fn assert_confined(monitor: &Running, user: u32) {
    assert!(eventually(|| monitor.status("Threads") >= 4));
    for thread in fs::read_dir(format!("/proc/{}/task", monitor.child.id())).unwrap() {
        let status = fs::read_to_string(thread.unwrap().path().join("status")).unwrap();
        let ids = format!("\t{user}").repeat(4);
        for line in [
            &format!("Uid:{ids}"),
            &format!("Gid:{ids}"),
            "CapPrm:\t0000000000002000",
            "CapEff:\t0000000000002000",
            "NoNewPrivs:\t1",
        ] {
            assert!(status.lines().any(|own| own == line), "no {line:?} in {status}");
        }
    }
}

#[test]
fn under_sudo_it_becomes_the_caller_and_still_reopens_and_saves() {
    let Some(network) = network() else { return };
    let monitor = Running::start(
        network
            .flowmon("-i v1 -o json --save out --interval 100ms")
            .env("SUDO_UID", "65534")
            .env("SUDO_GID", "65534"),
    );
    monitor.await_message("listening on");
    assert_confined(&monitor, NOBODY);
    send(&network, 10);
    network.ip("link delete v0");
    monitor.await_message("disappeared");
    network.add_veth();
    monitor.await_message("resumed");
    send(&network, 10);
    // The file is rewritten while the capture goes on.
    assert!(eventually(|| network.folder.report("-r out")["packets"] == 20));
    monitor.interrupt().succeeded();
    assert_eq!(network.folder.path("out").metadata().unwrap().uid(), NOBODY);
}

#[test]
fn the_folder_of_dated_files_is_made_as_the_user() {
    let Some(network) = network() else { return };
    network.monitor("-i v1 -d 0.1 --user nobody --save new/%Y").wait().succeeded();
    assert_eq!(network.folder.path("new").metadata().unwrap().uid(), NOBODY);
}

#[test]
fn root_stays_root_unless_a_user_is_named() {
    let Some(network) = network() else { return };
    assert_confined(&network.monitor("-i v1"), 0);
    assert_confined(&network.monitor("-i v1 --user nobody"), NOBODY);
    fs::create_dir(network.folder.path("roots")).unwrap();
    let refused = Ran::from(network.flowmon("-i v1 --user nobody --save roots/out").output().unwrap())
        .ended(1, "Permission denied");
    assert!(!refused.err.contains("listening"));
}

#[test]
fn landlock_keeps_writes_within_the_folder_of_the_save_path() {
    let Some(network) = network() else { return };
    // SAFETY: with this flag the call only returns the version of Landlock, or an error.
    if unsafe { libc::syscall(libc::SYS_landlock_create_ruleset, 0_usize, 0_usize, 1_u32) } < 0 {
        return assert!(!can_run(&["a kernel with Landlock"]));
    }
    network.monitor("-i v1 -d 0.1 --save kept/%Y/inside").wait().succeeded();
    network.monitor("-i v1 -d 0.1 --save kept/%Y/../../outside").wait().ended(1, "Permission denied");
    assert_eq!(network.folder.list(), ["kept"]);
}

#[test]
fn without_privileges_it_says_what_to_do_and_that_works() {
    let Some(network) = can_run(&["setcap", "setpriv"]).then(network).flatten() else { return };
    // Another process makes the copy, so that no thread here holds it open for writing while it starts.
    network.run(&format!("cp '{FLOWMON}' flowmon"));
    let as_nobody =
        || network.command("setpriv --reuid 65534 --regid 65534 --clear-groups ./flowmon -i v1 -o json");
    Ran::from(as_nobody().output().unwrap())
        .ended(1, "permission denied. Run with sudo, or: sudo setcap cap_net_raw+ep /");

    network.run("setcap cap_net_raw+ep flowmon");
    let monitor = Running::start(&mut as_nobody());
    monitor.await_message("listening on");
    assert_confined(&monitor, NOBODY);
    send(&network, 10);
    assert_eq!(monitor.interrupt().succeeded().report()["packets"], 10);
}
