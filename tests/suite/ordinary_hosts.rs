//! Hosts as they really are: bridges, offloads, firewall logs, resolvers that come late, and
//! terminals that close. Most of these tests need root.

use std::fs::{self, File};
use std::io::Read;
use std::net::UdpSocket;
use std::os::unix::fs::{OpenOptionsExt, symlink};
use std::os::unix::process::CommandExt;

use nix::fcntl::OFlag;
use nix::pty::{grantpt, posix_openpt, ptsname_r, unlockpt};

use crate::live::{network, send};
use crate::support::captures::{Packet, pcap};
use crate::support::command::{FLOWMON, Folder, Ran, Running, can_run, eventually};
use crate::support::frames::{IPV4, TCP, UDP, ethernet, frame, key, numbered, packet};
use crate::support::http::FakeServer;
use crate::support::network::Network;
use crate::support::traffic::Exact;

/// What a short run says.
fn messages(network: &Network, flags: &str) -> String {
    network.monitor(&format!("{flags} -d 0.2")).wait().succeeded().err
}

/// A run that sees the file system as the shell command `mounts` leaves it. Nothing else does.
fn start_after(network: &Network, mounts: &str, flags: &str) -> Running {
    let script = format!("{mounts} && exec \"$0\" {flags} -o json");
    let mut command = network.command("unshare --mount sh -c");
    Running::start(command.args([&script, FLOWMON]).env("no_proxy", "*"))
}

fn monitor_after(network: &Network, mounts: &str, flags: &str) -> Running {
    let monitor = start_after(network, mounts, flags);
    monitor.await_message("listening on");
    monitor
}

#[test]
fn stacked_devices_are_named_with_the_interface_to_take() {
    let Some(network) = network() else { return };
    assert!(!messages(&network, "-i any").contains("stacked"));
    for line in [
        "link add br0 up type bridge",
        "link set v1 master br0",
        "link add link v0 name mac0 up type macvlan",
        "route add default dev v0",
    ] {
        network.ip(line);
    }
    let said = messages(&network, "-i any -j 2");
    assert_eq!(said.matches("the bridge br0, mac0.").count(), 1, "{said}");
    assert!(said.contains("-i v0"), "{said}");
    assert!(messages(&network, "-i v1 -i br0").contains("br0 is stacked on v1"));
    assert!(!messages(&network, "-i br0 -i v0").contains("stacked"));
}

#[test]
fn an_ipv6_default_route_chooses_the_interface() {
    let Some(network) = network() else { return };
    for name in ["v0", "v1"] {
        network.inside(|| fs::write(format!("/proc/sys/net/ipv6/conf/{name}/disable_ipv6"), "0")).unwrap();
    }
    for name in ["v0", "v1"] {
        network.ip(&format!("-6 route replace default dev {name}"));
        assert!(messages(&network, "").contains(&format!("listening on {name}")));
    }
}

#[test]
fn merged_frames_are_pointed_out_once_and_full_ones_are_not() {
    let Some(network) = network() else { return };
    network.ip("address add 192.0.2.1/24 dev v0");
    network.ip("neighbour add 192.0.2.2 lladdr 02:00:00:00:00:02 dev v0");
    let start = || ["-i v0 -j 2", "-i any -j 2"].map(|flags| network.monitor(flags));

    let monitors = start();
    for name in ["v0", "v1"] {
        network.ip(&format!("link set {name} mtu 9000"));
    }
    network.send("v0", [frame(&numbered(1), &[0; 8972])].into_iter());
    let large = || UdpSocket::bind("127.0.0.1:0").unwrap().send_to(&[0; 30_000], "127.0.0.1:9").unwrap();
    network.inside(large);
    for monitor in monitors {
        assert!(!monitor.interrupt().succeeded().err.contains("ethtool"));
    }

    let monitors = start();
    network.inside(|| {
        for _ in 0..20 {
            let socket = UdpSocket::bind("192.0.2.1:0").unwrap();
            nix::sys::socket::setsockopt(&socket, nix::sys::socket::sockopt::UdpGsoSegment, &1400).unwrap();
            socket.send_to(&[0; 28_000], "192.0.2.2:9").unwrap();
        }
    });
    for (monitor, advice) in monitors.into_iter().zip(["ethtool -K v0 gro off", "ethtool -K INTERFACE"]) {
        let said = monitor.interrupt().succeeded().err;
        assert_eq!(said.matches(advice).count(), 1, "{said}");
    }
}

#[test]
fn the_interfaces_drops_count_once_in_any_mode() {
    let Some(network) = network() else { return };
    fs::create_dir(network.folder.path("statistics")).unwrap();
    let set = |name: &str, count: u64| {
        network.folder.write("next", format!("{count}\n"));
        fs::rename(network.folder.path("next"), network.folder.path(format!("statistics/{name}"))).unwrap();
    };
    set("rx_missed_errors", 1000);
    set("rx_fifo_errors", 0);
    let mounts = "mount --bind statistics /sys/class/net/v1/statistics";
    let monitors =
        ["-i v1 -j 2", "-i v1 -p", "-i any -j 2"].map(|flags| monitor_after(&network, mounts, flags));
    set("rx_missed_errors", 1040);
    set("rx_fifo_errors", 2);
    for monitor in monitors {
        assert_eq!(monitor.interrupt().succeeded().report()["dropped"]["interface"], 42);
    }
}

#[test]
fn the_firewalls_log_is_counted_to_its_last_packet() {
    let Some(network) = can_run(&["nft"]).then(network).flatten() else { return };
    let rules =
        "table inet t { chain out { type filter hook output priority 0; udp dport 4000 log group 5; }; }";
    network.run(&format!("nft '{rules}'"));
    let monitor = network.monitor("-i nflog:5");
    let refusal = |flags| Ran::from(network.flowmon(flags).output().unwrap());
    refusal("-i nflog:5").ended(1, "no other program reads");
    refusal("-i nfqueue:5").ended(1, "nflog:GROUP");
    network.inside(|| {
        let socket = UdpSocket::bind("127.0.0.1:4000").unwrap();
        for len in 0..1001 {
            socket.send_to(&vec![0; len * 7 % 3000], "127.0.0.1:4000").unwrap();
        }
    });
    let report = monitor.interrupt().succeeded().report();
    assert_eq!([&report["packets"], &report["flows"][0]["packets"]], [1001, 1001]);
    assert_eq!(report["flows"][0]["dport"], 4000);
}

#[test]
fn packets_that_the_kernel_cuts_keep_their_flows_and_lengths() {
    let Some(network) = network() else { return };
    let flows = [key(TCP, "10.0.0.1:1", "172.16.0.1:2"), key(UDP, "[2001:db8::1]:53", "[2001:db8::2]:4")];
    let monitors = [network.monitor("-i v1"), network.monitor("-i any -f inbound")];
    let frames = flows.map(|flow| frame(&flow, &[0; 1000]));
    network.send("v0", frames.iter());
    // The cooked header is two bytes longer than Ethernet's.
    for (monitor, extra) in monitors.into_iter().zip([0, 2]) {
        let sent = flows.into_iter().zip(&frames).map(|(flow, frame)| (flow, frame.len() as u32 + extra));
        sent.collect::<Exact>().check(&monitor.interrupt().succeeded().report());
    }
}

#[test]
fn a_live_filter_sees_through_one_tag_and_no_tunnel() {
    let Some(network) = network() else { return };
    let tag = |inner_type: u16| [0, 7].into_iter().chain(inner_type.to_be_bytes()).collect::<Vec<u8>>();
    let query = packet(&key(UDP, "10.0.0.1:9", "172.16.0.1:53"), b"");
    let once = ethernet(0x8100, &[tag(IPV4), query.clone()].concat());
    let twice = ethernet(0x8100, &[tag(0x8100), tag(IPV4), query].concat());
    let monitor = network.monitor("-i v1 -f 'port 53' --inner");
    network.send("v0", [&once, &once, &twice].into_iter());
    assert_eq!(monitor.interrupt().ended(0, "--where").report()["packets"], 2);
}

#[test]
fn a_filter_is_not_at_fault_while_the_resolver_is_away() {
    let Some(network) = network() else { return };
    fs::create_dir(network.folder.path("etc")).unwrap();
    // Nothing listens there.
    network.folder.write("etc/resolv.conf", "nameserver 127.0.0.1\n");
    network.folder.write("etc/hosts", "");
    for (sources, code, message) in [("dns", 1, "no name server answers"), ("files", 2, "unknown host")] {
        network.folder.write("etc/nsswitch.conf", format!("hosts: {sources}\n"));
        start_after(&network, "mount --bind etc /etc", "-i v1 -f 'not host db.example'")
            .wait()
            .ended(code, message);
    }
}

#[test]
fn sending_begins_once_a_replaced_resolver_file_knows_the_server() {
    let Some(network) = network() else { return };
    let server = network.inside(|| FakeServer::start(|_| FakeServer::OK));
    let path = |name| network.folder.path(name);
    for folder in ["etc", "run"] {
        fs::create_dir(path(folder)).unwrap();
    }
    network.folder.write("etc/nsswitch.conf", "hosts: files\n");
    network.folder.write("run/hosts", "");
    symlink(path("run/hosts"), path("etc/hosts")).unwrap();
    let flags = format!("-i v1 --interval 200ms --clickhouse http://db.example:{}", server.port);
    let monitor = monitor_after(&network, "mount --bind etc /etc", &flags);
    send(&network, 1);
    monitor.await_message("tried again");

    network.folder.write("run/new", "127.0.0.1 db.example\n");
    fs::rename(path("run/new"), path("run/hosts")).unwrap();
    monitor.await_message("takes reports again");
    monitor.interrupt().succeeded();
    assert!(server.requests().iter().any(|request| request.contains("INSERT INTO flowmon_flows")));
}

#[test]
fn certificates_behind_links_are_trusted_in_the_sandbox() {
    let Some(network) = can_run(&["openssl"]).then(network).flatten() else { return };
    network.run(
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out certificate \
         -subj /CN=db -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE",
    );
    fs::create_dir(network.folder.path("store")).unwrap();
    symlink("../certificate", network.folder.path("store/01234567.0")).unwrap();
    let mut server = network.command("openssl s_server -accept 127.0.0.1:8443 -key key -cert certificate");
    let server = Running::start(server.stdin(std::process::Stdio::piped()));
    assert!(eventually(|| server.out().contains("ACCEPT")));
    let sender = |flags: &str| {
        let mut command = network.flowmon(&format!("{flags} -o json --clickhouse https://127.0.0.1:8443"));
        command.env("no_proxy", "*").env_remove("SSL_CERT_FILE").env_remove("SSL_CERT_DIR");
        command
    };

    network.folder.write("in", pcap(&[Packet::of(&numbered(1), 0, 100)]));
    Running::start(&mut sender("-r in")).wait().ended(1, "which refused");
    let _monitor = Running::start(sender("-i v1 --interval 100ms").env("SSL_CERT_DIR", "absent:store"));
    assert!(eventually(|| server.out().contains("POST /")), "{}", server.err());
}

#[test]
fn a_dashboard_draws_on_a_terminal_without_a_size_and_saves_when_it_closes() {
    let mut ours =
        posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC | OFlag::O_NONBLOCK).unwrap();
    grantpt(&ours).and_then(|()| unlockpt(&ours)).unwrap();
    let name = ptsname_r(&ours).unwrap();
    let theirs = || File::options().read(true).write(true).custom_flags(libc::O_NOCTTY).open(&name).unwrap();

    // The replay would take a day, and no signal comes, as the terminal controls no session.
    let flow = key(TCP, "10.0.0.1:443", "10.0.0.2:51000");
    let folder = Folder::with("in", pcap(&[Packet::of(&flow, 0, 100), Packet::of(&flow, 1000, 100)]));
    let mut command = folder.flowmon("-r in --speed 0.00001 --save out");
    // SAFETY: between fork and exec the closure makes one system call and nothing else.
    unsafe { command.pre_exec(|| Ok(nix::unistd::setsid().map(drop)?)) };
    let dashboard =
        Running::start_with(command.env("TERM", "xterm"), |command| command.stdin(theirs()).stdout(theirs()));

    let mut emulator = vt100::Parser::new(24.try_into().unwrap(), 80.try_into().unwrap(), 0);
    assert!(eventually(|| {
        let mut bytes = [0; 1 << 14];
        let read = ours.read(&mut bytes).unwrap_or(0);
        emulator.process(&bytes[..read]);
        emulator.screen().contents().contains("10.0.0.1:443")
    }));
    drop(ours);
    let ended = dashboard.wait().ended(1, "stopped before its end");
    assert!(!ended.err.contains("dashboard failed") && !ended.err.contains("panic"), "{}", ended.err);
    assert_eq!(folder.report("-r out")["packets"], 1);
}
