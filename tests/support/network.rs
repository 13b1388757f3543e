//! A network namespace with no way out. Every address that test traffic goes to belongs to it.

use std::fs::File;
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};

use nix::sched::{CloneFlags, setns};

use super::command::{FLOWMON, Folder, Ran, Running};

/// It has a loopback interface, and the two ends `v0` and `v1` of a veth pair.
pub struct Network {
    pub name: String,
    pub folder: Folder,
}

impl Network {
    pub fn new() -> Self {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let name = format!("flowmon-test-{}-{}", std::process::id(), COUNT.fetch_add(1, Ordering::Relaxed));
        assert!(Command::new("ip").args(["netns", "add", &name]).status().unwrap().success());
        let network = Self { name, folder: Folder::new() };
        // Without IPv6, a new link sends nothing by itself.
        network.inside(|| std::fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1")).unwrap();
        network.ip("link set lo up");
        network.ip("route add local 172.16.0.0/16 dev lo");
        network.add_veth();
        network
    }

    pub fn add_veth(&self) {
        self.ip("link add v0 type veth peer name v1");
        self.ip("link set v0 up");
        self.ip("link set v1 up");
    }

    pub fn command(&self, line: &str) -> Command {
        self.folder.command("ip", &format!("netns exec {} {line}", self.name))
    }

    #[track_caller]
    pub fn run(&self, line: &str) -> String {
        Ran::from(self.command(line).output().unwrap()).succeeded().out
    }

    #[track_caller]
    pub fn ip(&self, line: &str) -> String {
        self.run(&format!("ip {line}"))
    }

    pub fn flowmon(&self, line: &str) -> Command {
        self.command(&format!("'{FLOWMON}' {line}"))
    }

    /// A flowmon that is capturing, and will report in JSON.
    #[track_caller]
    pub fn monitor(&self, line: &str) -> Running {
        let monitor = Running::start(&mut self.flowmon(&format!("{line} -o json")));
        monitor.await_message("listening on");
        monitor
    }

    /// Runs `work` on a thread that is in the namespace.
    pub fn inside<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let enter = || {
            setns(File::open(format!("/run/netns/{}", self.name)).unwrap(), CloneFlags::CLONE_NEWNET).unwrap()
        };
        std::thread::scope(|scope| scope.spawn(|| (enter(), work()).1).join().unwrap())
    }

    /// Puts `frames` on an interface.
    pub fn send(&self, interface: &str, frames: impl Iterator<Item = impl AsRef<[u8]>> + Send) {
        self.inside(|| {
            let mut handle = pcap::Capture::from_device(interface).unwrap().snaplen(64).open().unwrap();
            handle.filter("less 0", true).unwrap();
            frames.for_each(|frame| handle.sendpacket(frame.as_ref()).unwrap());
        });
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        let _ = Command::new("ip").args(["netns", "delete", &self.name]).status();
    }
}
