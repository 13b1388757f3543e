//! The socket options that libpcap has no call for.

use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::net::UnixDatagram;

use libc::{c_int, sock_filter};

use super::bpf::keep;

fn check(result: c_int) -> io::Result<()> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

pub(super) fn set_option<T>(socket: impl AsFd, level: c_int, name: c_int, value: &T) -> io::Result<()> {
    let (pointer, len) = (std::ptr::from_ref(value).cast(), size_of::<T>() as libc::socklen_t);
    // SAFETY: the pointer and length describe `value`, which the kernel only reads.
    check(unsafe { libc::setsockopt(socket.as_fd().as_raw_fd(), level, name, pointer, len) })
}

/// Fills `values` with an option, and gives back the length that the kernel answers. Each option
/// has its own unit of `len`.
///
/// # Safety
/// `values` must have room for `len` of that unit.
unsafe fn get_option<T>(
    socket: impl AsFd,
    level: c_int,
    name: c_int,
    values: &mut [T],
    len: usize,
) -> io::Result<usize> {
    let mut len = len as libc::socklen_t;
    // SAFETY: the caller promises the room.
    check(unsafe {
        libc::getsockopt(socket.as_fd().as_raw_fd(), level, name, values.as_mut_ptr().cast(), &mut len)
    })?;
    Ok(len as usize)
}

/// An option of a packet socket that consists of `N` numbers.
pub(super) fn packet_option<const N: usize>(socket: impl AsFd, name: c_int) -> io::Result<[u32; N]> {
    let mut numbers = [0; N];
    // SAFETY: these options count bytes.
    unsafe { get_option(socket, libc::SOL_PACKET, name, &mut numbers, size_of::<[u32; N]>()) }?;
    Ok(numbers)
}

/// Has the kernel run `program` on each packet.
pub fn attach(socket: impl AsFd, program: &[sock_filter]) -> io::Result<()> {
    let program = libc::sock_fprog { len: program.len() as u16, filter: program.as_ptr().cast_mut() };
    set_option(socket, libc::SOL_SOCKET, libc::SO_ATTACH_FILTER, &program)
}

/// The program that the kernel runs on `socket`. It is empty if there is none.
pub(super) fn attached(socket: impl AsFd) -> io::Result<Vec<sock_filter>> {
    const MAX_LEN: usize = libc::BPF_MAXINSNS as usize;
    let mut program = vec![keep(0); MAX_LEN];
    // SAFETY: this option counts instructions.
    let len = unsafe { get_option(socket, libc::SOL_SOCKET, libc::SO_GET_FILTER, &mut program, MAX_LEN) }?;
    program.truncate(len);
    Ok(program)
}

/// Lets no more packets in. Those in the buffer can still be read.
pub fn mute(socket: impl AsFd) -> io::Result<()> {
    attach(socket, &[keep(0)])
}

/// The packets for which the buffer had no room, since the last call.
pub fn take_drops(socket: impl AsFd) -> io::Result<u32> {
    let [_received, dropped] = packet_option(socket, libc::PACKET_STATISTICS)?;
    Ok(dropped)
}

/// One call, where listing all interfaces would be slow on a host with thousands.
pub fn interface_flags(name: &str) -> Option<c_int> {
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
