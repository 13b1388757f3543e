//! Live capture through libpcap, with every packet either counted once or reported as dropped.
//!
//! On Linux each counting thread has a handle of its own on each interface, and the kernel shares
//! packets out among them by flow. Elsewhere there is one handle, which the threads take turns at.

mod handle;
mod interfaces;
#[cfg(target_os = "linux")]
mod linux;
mod tap;
mod watcher;

use std::io;

pub(crate) use handle::OpenError;
pub(crate) use interfaces::list_interfaces;

use super::source::Source;
use handle::Handle;
use tap::Tap;
use watcher::{Watched, Watcher};

/// How interfaces are opened.
#[derive(Clone, Debug)]
pub(crate) struct Options {
    pub filter: Option<String>,
    pub promiscuous: bool,
    /// The bytes of each handle's buffer in the kernel.
    pub buffer: usize,
    /// Whether enough of each packet must be captured to unwrap tunnels.
    pub inner: bool,
    pub threads: usize,
}

/// Interfaces that are being captured. No thread has started yet, so privileges can still be dropped.
pub(crate) struct Interfaces {
    options: Options,
    opened: Vec<(String, Vec<Handle>)>,
}

impl Interfaces {
    /// Opens each of `names` once, however often it is named, or else the default interface.
    pub fn open(names: &[String], options: Options) -> Result<Self, OpenError> {
        let open = |name: String| handle::open_group(&name, &options).map(|handles| (name, handles));
        let opened = interfaces::distinct(names).into_iter().map(open).collect::<Result<_, _>>()?;
        Ok(Self { options, opened })
    }

    pub fn names(&self) -> Vec<&str> {
        self.opened.iter().map(|(name, _)| name.as_str()).collect()
    }

    /// A source for each thread, or a single one where the kernel cannot share packets out.
    /// From here on, a thread reopens interfaces that go away and come back.
    pub fn into_sources(self) -> io::Result<Vec<Box<dyn Source>>> {
        let count = self.opened.iter().map(|(_, handles)| handles.len()).max().unwrap_or(1);
        let (senders, sources): (Vec<_>, Vec<_>) = (0..count).map(|_| Tap::new()).unzip();
        let mut watcher = Watcher::new(Options { threads: count, ..self.options }, senders);
        for (name, handles) in self.opened {
            watcher.watch(Watched::new(name), handles);
        }
        watcher.spawn()?;
        Ok(sources.into_iter().map(|tap| Box::new(tap) as Box<dyn Source>).collect())
    }
}
