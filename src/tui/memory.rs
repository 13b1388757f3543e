//! How much memory the process really takes.

use std::fs::File;
use std::os::unix::fs::FileExt;

use nix::sys::resource::{UsageWho, getrusage};

/// It is opened before the process is confined, and can be read after.
pub(crate) struct MemoryGauge {
    status: Option<File>,
    /// A figure that stands for the real one, so that pictures of the screen repeat.
    fixed: Option<u64>,
}

impl MemoryGauge {
    pub fn open() -> Self {
        Self { status: File::open("/proc/self/status").ok(), fixed: None }
    }

    #[cfg(test)]
    pub(super) fn fixed(bytes: u64) -> Self {
        Self { status: None, fixed: Some(bytes) }
    }

    /// The bytes that are resident, the kernel's capture buffers among them. Where the system does
    /// not tell, it is the most that ever were.
    pub(super) fn bytes(&self) -> u64 {
        self.fixed.or_else(|| self.resident()).unwrap_or_else(peak)
    }

    fn resident(&self) -> Option<u64> {
        let mut text = [0; 4096];
        let len = self.status.as_ref()?.read_at(&mut text, 0).ok()?;
        let text = String::from_utf8_lossy(&text[..len]);
        let kib: u64 = text
            .lines()
            .find_map(|line| line.strip_prefix("VmRSS:")?.split_whitespace().next()?.parse().ok())?;
        Some(kib << 10)
    }
}

fn peak() -> u64 {
    let unit = if cfg!(target_os = "macos") { 1 } else { 1024 };
    getrusage(UsageWho::RUSAGE_SELF).map_or(0, |usage| usage.max_rss() as u64 * unit)
}
