//! A process with a name of the test's choice, which holds one socket.

use std::io::Write;
use std::os::fd::OwnedFd;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

/// A shell that renames itself, and then writes as many bytes as each line of its input says.
const SCRIPT: &str = r#"printf %s "$0" >/proc/self/comm; while read -r size; do printf "%${size}s" ""; done"#;

/// It is in the network namespace of the thread that starts it, and ends when it is dropped.
pub struct Holder(Child);

impl Holder {
    pub fn new(name: &str, socket: impl Into<OwnedFd>) -> Self {
        let child =
            Command::new("sh").args(["-c", SCRIPT, name]).stdin(Stdio::piped()).stdout(socket.into()).spawn();
        let holder = Self(child.unwrap());
        for _ in 0..6000 {
            if std::fs::read_to_string(format!("/proc/{}/comm", holder.pid())).unwrap() == format!("{name}\n")
            {
                return holder;
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        panic!("the shell never became {name}");
    }

    pub fn pid(&self) -> u32 {
        self.0.id()
    }

    /// Has it write to its socket, which must be connected.
    pub fn send(&mut self, bytes: usize) {
        writeln!(self.0.stdin.as_mut().unwrap(), "{bytes}").unwrap();
    }
}

impl Drop for Holder {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
