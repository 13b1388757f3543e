//! The packet socket options that libpcap has no call for: fanout, and the kernel's filter.
//!
//! Between opening and joining its group a socket receives every packet, so the sockets are
//! muted, joined and emptied before any of them may count.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::net::UnixDatagram;

use libc::{c_int, sock_filter};
use pcap::{Active, Capture};

use super::handle::{BLOCK_GRACE, OpenError};

const fn statement(code: u32, k: u32) -> sock_filter {
    sock_filter { code: code as u16, jt: 0, jf: 0, k }
}

const fn keep(bytes: u32) -> sock_filter {
    statement(libc::BPF_RET | libc::BPF_K, bytes)
}

const fn load(ancillary: c_int) -> sock_filter {
    statement(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, (libc::SKF_AD_OFF + ancillary) as u32)
}

const fn unless_equal_skip(value: u32, instructions: u8) -> sock_filter {
    sock_filter { jf: instructions, ..statement(libc::BPF_JMP | libc::BPF_JEQ | libc::BPF_K, value) }
}

/// Loopback shows each packet going out and coming in. libpcap hides the first copy, but it
/// would still fill the buffer and be counted when dropped.
const REJECT_LOOPBACK_COPIES: [sock_filter; 5] = [
    load(libc::SKF_AD_PKTTYPE),
    unless_equal_skip(libc::PACKET_OUTGOING as u32, 3),
    load(libc::SKF_AD_HATYPE),
    unless_equal_skip(libc::ARPHRD_LOOPBACK as u32, 1),
    keep(0),
];

fn check(result: c_int) -> io::Result<()> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

fn set_option<T>(socket: BorrowedFd<'_>, level: c_int, name: c_int, value: &T) -> io::Result<()> {
    let (pointer, len) = (std::ptr::from_ref(value).cast(), size_of::<T>() as libc::socklen_t);
    // SAFETY: the pointer and length describe `value`, which the kernel only reads.
    check(unsafe { libc::setsockopt(socket.as_raw_fd(), level, name, pointer, len) })
}

fn attach(socket: BorrowedFd<'_>, program: &[sock_filter]) -> io::Result<()> {
    let program = libc::sock_fprog { len: program.len() as u16, filter: program.as_ptr().cast_mut() };
    set_option(socket, libc::SOL_SOCKET, libc::SO_ATTACH_FILTER, &program)
}

/// The filter that the kernel runs on `socket`, if any.
fn attached(socket: BorrowedFd<'_>) -> io::Result<Vec<sock_filter>> {
    let mut program = vec![keep(0); libc::BPF_MAXINSNS as usize];
    let mut len = program.len() as libc::socklen_t;
    // SAFETY: this option's length counts instructions, and `program` has room for `len` of them.
    check(unsafe {
        libc::getsockopt(
            socket.as_raw_fd(),
            libc::SOL_SOCKET,
            libc::SO_GET_FILTER,
            program.as_mut_ptr().cast(),
            &mut len,
        )
    })?;
    program.truncate(len as usize);
    Ok(program)
}

/// Lets no more packets in. Those in the buffer can still be read.
pub(super) fn mute(capture: &Capture<Active>) -> io::Result<()> {
    attach(capture.as_fd(), &[keep(0)])
}

/// Starts a fanout group under a number that no other process has, and gives the value that joins it.
fn found_group(socket: BorrowedFd<'_>) -> io::Result<u32> {
    let request = (libc::PACKET_FANOUT_HASH | libc::PACKET_FANOUT_FLAG_UNIQUEID) << 16;
    set_option(socket, libc::SOL_PACKET, libc::PACKET_FANOUT, &request)?;
    let (mut group, mut len) = (0_u32, size_of::<u32>() as libc::socklen_t);
    // SAFETY: the pointer and length describe `group`, which is what this option fills.
    check(unsafe {
        libc::getsockopt(
            socket.as_raw_fd(),
            libc::SOL_PACKET,
            libc::PACKET_FANOUT,
            (&raw mut group).cast(),
            &mut len,
        )
    })?;
    Ok(libc::PACKET_FANOUT_HASH << 16 | group & 0xffff)
}

/// Captures that share an interface's packets, and let none in until they are released.
pub(super) struct Group {
    program: Vec<sock_filter>,
}

impl Group {
    /// Adds to `captures`, which holds one, until there are `size`. Where the kernel has no
    /// fanout, the one stays alone.
    pub fn gather(
        captures: &mut Vec<Capture<Active>>,
        size: usize,
        snap_len: u32,
        open: impl Fn() -> Result<Capture<Active>, OpenError>,
        fail: impl Fn(io::Error) -> OpenError + Copy,
    ) -> Result<Self, OpenError> {
        let installed = attached(captures[0].as_fd()).map_err(fail)?;
        let quiet = |capture: &mut Capture<Active>| {
            // libpcap runs its copy of a new filter on the first blocks too, where tests of
            // direction cannot work and would lose packets. Leave it one that passes all.
            if !installed.is_empty() {
                capture.filter("", true).map_err(io::Error::other)?;
            }
            mute(capture)
        };
        quiet(&mut captures[0]).map_err(fail)?;
        if size > 1
            && let Ok(group) = found_group(captures[0].as_fd())
        {
            while captures.len() < size {
                let mut capture = open()?;
                quiet(&mut capture)
                    .and_then(|()| set_option(capture.as_fd(), libc::SOL_PACKET, libc::PACKET_FANOUT, &group))
                    .map_err(fail)?;
                captures.push(capture);
            }
        }
        std::thread::sleep(BLOCK_GRACE);
        for capture in captures {
            while capture.dispatch(None, |_| {}).is_ok_and(|discarded| discarded > 0) {}
        }
        // A filter that the kernel cannot run is left to libpcap.
        let filter = if installed.is_empty() { vec![keep(snap_len)] } else { installed };
        Ok(Self { program: [&REJECT_LOOPBACK_COPIES[..], &filter].concat() })
    }

    pub fn release(&self, capture: &Capture<Active>) -> io::Result<()> {
        attach(capture.as_fd(), &self.program)
    }
}

/// One call, where listing all interfaces would be slow on a host with thousands.
pub(super) fn interface_flags(name: &str) -> Option<c_int> {
    let socket = UnixDatagram::unbound().ok()?;
    let mut request = libc::ifreq {
        ifr_name: [0; libc::IFNAMSIZ],
        ifr_ifru: libc::__c_anonymous_ifr_ifru { ifru_flags: 0 },
    };
    for (slot, byte) in request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(name.bytes()) {
        *slot = byte as libc::c_char;
    }
    // SAFETY: SIOCGIFFLAGS takes an `ifreq` with a terminated name, and fills its `ifru_flags`.
    unsafe {
        check(libc::ioctl(socket.as_raw_fd(), libc::SIOCGIFFLAGS as _, &raw mut request)).ok()?;
        Some(request.ifr_ifru.ifru_flags.into())
    }
}
