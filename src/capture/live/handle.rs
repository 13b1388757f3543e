//! One libpcap handle: opening it, reading it, and its count of drops.

use std::ffi::CStr;
use std::os::fd::{AsFd, BorrowedFd};
use std::ptr::NonNull;
use std::time::Duration;

use libc::{c_char, c_int, c_void};
use pcap::{Active, Capture, Inactive};

use super::Options;
use super::interfaces::{self, ANY};
use crate::capture::batch::{Batch, Frame};
use crate::capture::filter;
use crate::capture::source::Drops;
use crate::capture::time::Timestamp;
use crate::decode::{self, LinkType};

/// The kernel hands over a block of packets when it is full, or after this many milliseconds.
/// Immediate mode would turn that block ring off, and cost a wake-up for each packet.
const BLOCK_TIMEOUT_MS: i32 = 25;
/// The time in which a partly filled block is sure to be handed over: two timeouts, and a margin.
pub(super) const BLOCK_GRACE: Duration = Duration::from_millis(3 * BLOCK_TIMEOUT_MS as u64);

/// Only headers cross from the kernel. These leave room for tags, labels and IPv6 extensions.
const SNAP_LEN: u32 = 256;
const SNAP_LEN_INNER: u32 = 768;

#[derive(Debug, thiserror::Error)]
#[error("cannot capture on {name}: {cause}")]
pub(crate) struct OpenError {
    name: String,
    cause: Cause,
}

#[derive(Debug, thiserror::Error)]
enum Cause {
    #[error("there is no such interface. List them with: flowmon -D")]
    Unknown,
    #[error("permission denied. Run with sudo, or: sudo setcap cap_net_raw+ep {}", own_path())]
    Denied,
    #[error("it is down. Bring it up with: sudo ip link set INTERFACE up")]
    Down,
    #[error("flowmon reads no IP traffic from its link type, {0}")]
    LinkType(LinkType),
    #[error("the filter does not apply there: {0}")]
    Filter(String),
    #[error("{0}")]
    Other(String),
}

impl OpenError {
    /// Whether the command line is at fault, and not the system.
    pub fn is_usage(&self) -> bool {
        matches!(self.cause, Cause::Filter(_))
    }
}

fn own_path() -> String {
    std::env::current_exe().map_or("/path/to/flowmon".into(), |path| path.display().to_string())
}

unsafe extern "C" {
    fn pcap_activate(handle: *mut c_void) -> c_int;
    fn pcap_geterr(handle: *mut c_void) -> *const c_char;
}

/// The crate's `open` takes warnings for errors, and so refuses GRE and other tunnel devices.
fn activate(capture: Capture<Inactive>) -> Result<Capture<Active>, Cause> {
    const NO_SUCH_DEVICE: c_int = -5;
    const PERMISSION_DENIED: c_int = -8;
    const NOT_UP: c_int = -9;
    const PROMISCUOUS_DENIED: c_int = -11;

    let handle = NonNull::new(capture.as_ptr()).ok_or(Cause::Unknown)?;
    // SAFETY: `capture` owns the handle, which is valid and not yet active.
    match unsafe { pcap_activate(handle.as_ptr().cast()) } {
        0.. => {
            // The active capture is the handle's only owner from here on.
            std::mem::forget(capture);
            Ok(handle.into())
        }
        NO_SUCH_DEVICE => Err(Cause::Unknown),
        PERMISSION_DENIED | PROMISCUOUS_DENIED => Err(Cause::Denied),
        NOT_UP => Err(Cause::Down),
        // SAFETY: the message is a terminated string inside the handle, which is still open.
        _ => Err(Cause::Other(
            unsafe { CStr::from_ptr(pcap_geterr(handle.as_ptr().cast())) }.to_string_lossy().into(),
        )),
    }
}

fn open(name: &str, options: &Options, snap_len: u32) -> Result<Capture<Active>, Cause> {
    let other = |error| Cause::Other(filter::cause(error));
    let capture = Capture::from_device(name).map_err(other)?;
    let capture = capture
        .promisc(options.promiscuous && name != ANY)
        .snaplen(snap_len as i32)
        .timeout(BLOCK_TIMEOUT_MS);
    let mut capture = match activate(capture.buffer_size(options.buffer as i32)) {
        // Without privileges libpcap never gets as far as the name.
        Err(Cause::Denied) if name != ANY && interfaces::index(name).is_none() => Err(Cause::Unknown),
        activated => activated,
    }?;
    if !decode::is_supported(link_of(&capture)) {
        return Err(Cause::LinkType(link_of(&capture)));
    }
    // The kernel cuts packets to the snap length only if there is a filter, so there always is.
    let expression = options.filter.as_deref().unwrap_or("");
    capture.filter(expression, true).map_err(|error| Cause::Filter(filter::cause(error)))?;
    capture.setnonblock().map_err(other)
}

fn link_of(capture: &Capture<Active>) -> LinkType {
    LinkType(capture.get_datalink().0 as u16)
}

/// Handles that together receive each packet of an interface once: one for each thread, or only one.
pub(super) fn open_group(name: &str, options: &Options) -> Result<Vec<Handle>, OpenError> {
    let fail = |cause| OpenError { name: name.into(), cause };
    let snap_len = if options.inner { SNAP_LEN_INNER } else { SNAP_LEN };
    let open = || open(name, options, snap_len).map_err(fail);

    #[cfg(target_os = "linux")]
    if name == ANY || interfaces::index(name).is_some() {
        let fail = |error: std::io::Error| fail(Cause::Other(error.to_string()));
        let mut captures = vec![open()?];
        let group = super::linux::Group::gather(&mut captures, options.threads, snap_len, open, fail)?;
        let handles: Vec<Handle> =
            (0..).zip(captures).map(|(at, capture)| Handle::new(capture, name, at == 0)).collect();
        handles.iter().try_for_each(|handle| group.release(&handle.capture)).map_err(fail)?;
        return Ok(handles);
    }
    Ok(vec![Handle::new(open()?, name, true)])
}

pub(super) struct Handle {
    capture: Capture<Active>,
    link: LinkType,
    meter: DropMeter,
    /// Errors on `any` are about single interfaces, and pass.
    is_any: bool,
}

impl Handle {
    fn new(capture: Capture<Active>, name: &str, is_first: bool) -> Self {
        let meter = DropMeter { kernel: 0, interface: 0, has_interface: is_first };
        let mut handle = Self { link: link_of(&capture), capture, meter, is_any: name == ANY };
        handle.take_drops();
        handle
    }

    /// Adds up to `most` waiting packets to `batch`. False if the handle is broken for good.
    pub fn read(&mut self, batch: &mut Batch, most: usize) -> bool {
        let link = self.link;
        let result = self.capture.dispatch(Some(most), |packet| {
            let (seconds, micros) =
                (i128::from(packet.header.ts.tv_sec), i128::from(packet.header.ts.tv_usec));
            let time = Some(Timestamp::saturating((seconds * 1_000_000 + micros) * 1000));
            batch.push(Frame { time, link, wire_len: packet.header.len, data: packet.data });
        });
        result.is_ok() || self.is_any
    }

    /// Lets no more packets in, where the system can. Says whether it did.
    pub fn mute(&self) -> bool {
        #[cfg(target_os = "linux")]
        return super::linux::mute(&self.capture).is_ok();
        #[cfg(not(target_os = "linux"))]
        false
    }

    pub fn take_drops(&mut self) -> Drops {
        self.capture
            .stats()
            .map_or_else(|_| Drops::default(), |stats| self.meter.advance(stats.dropped, stats.if_dropped))
    }
}

impl AsFd for Handle {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.capture.as_fd()
    }
}

/// Turns libpcap's running 32-bit counts, which wrap, into increments.
struct DropMeter {
    kernel: u32,
    interface: u32,
    /// Every handle of a group sees the interface's drops, so only one may report them.
    has_interface: bool,
}

impl DropMeter {
    fn advance(&mut self, kernel: u32, interface: u32) -> Drops {
        let since = |last: &mut u32, now: u32| now.wrapping_sub(std::mem::replace(last, now));
        let (kernel, interface) = (since(&mut self.kernel, kernel), since(&mut self.interface, interface));
        // An interface's count falls back to zero when it is reset or removed, which is no drop.
        let is_real = self.has_interface && interface < u32::MAX / 2;
        Drops { kernel: kernel.into(), interface: if is_real { interface.into() } else { 0 } }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn drops_are_exact_across_wraps_and_resets() {
        let mut meter = DropMeter { kernel: u32::MAX - 2, interface: u32::MAX, has_interface: true };
        assert_eq!(meter.advance(7, 40), Drops { kernel: 10, interface: 41 });
        assert_eq!(meter.advance(7, 0), Drops::default());
        assert_eq!(meter.advance(8, 2), Drops { kernel: 1, interface: 2 });
        meter.has_interface = false;
        assert_eq!(meter.advance(9, 9), Drops { kernel: 1, interface: 0 });
    }
}
