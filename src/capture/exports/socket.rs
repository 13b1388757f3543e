//! A UDP socket with a large buffer, which is read many datagrams at a time and never blocks.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::os::fd::{AsFd, BorrowedFd};

use socket2::{Domain, Socket, Type};

/// The receive buffer that is asked for. Exports come in bursts.
pub(super) const WANTED_BUFFER: usize = 16 << 20;
/// The most datagrams that one call reads.
pub(super) const SLOTS: usize = 32;
/// Room for the largest datagram. Only the pages that datagrams reach become resident.
pub(super) const SLOT_LEN: usize = 1 << 16;

pub(super) struct Receiver {
    socket: UdpSocket,
    pub address: SocketAddr,
    /// The receive buffer that was granted.
    pub buffer: usize,
    drops_seen: u32,
}

impl Receiver {
    /// The IPv6 wildcard takes IPv4 too unless `is_v6_only`, and is IPv4's on a host without IPv6.
    pub fn bind(address: SocketAddr, is_v6_only: bool) -> io::Result<Self> {
        let lacks_ipv6 = |error: &io::Error| {
            matches!(
                error.raw_os_error(),
                Some(libc::EAFNOSUPPORT | libc::EPROTONOSUPPORT | libc::EADDRNOTAVAIL)
            )
        };
        match Self::bind_exactly(address, is_v6_only) {
            Err(error) if address.ip() == Ipv6Addr::UNSPECIFIED && !is_v6_only && lacks_ipv6(&error) => {
                Self::bind_exactly((Ipv4Addr::UNSPECIFIED, address.port()).into(), false)
            }
            bound => bound,
        }
    }

    fn bind_exactly(address: SocketAddr, is_v6_only: bool) -> io::Result<Self> {
        let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
        if address.is_ipv6() {
            socket.set_only_v6(is_v6_only)?;
        }
        let buffer = system::enlarge_buffer(&socket)?;
        socket.set_nonblocking(true)?;
        socket.bind(&address.into())?;
        let socket = UdpSocket::from(socket);
        Ok(Self { address: socket.local_addr()?, socket, buffer, drops_seen: 0 })
    }

    /// Hands up to [`SLOTS`] queued datagrams to `take`, and returns how many there were. An error
    /// of an unconnected UDP socket passes, so it counts as none.
    pub fn receive(&self, slots: &mut [u8], take: impl FnMut(SocketAddr, &[u8])) -> usize {
        system::receive(&self.socket, slots, take)
    }

    /// The datagrams that the kernel has dropped since the last call.
    pub fn take_drops(&mut self) -> u64 {
        let drops = system::drops(&self.socket).unwrap_or(self.drops_seen);
        drops.wrapping_sub(std::mem::replace(&mut self.drops_seen, drops)).into()
    }
}

impl AsFd for Receiver {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

pub(super) use system::{BUFFER_SYSCTL, COUNTS_DROPS};

#[cfg(target_os = "linux")]
mod system {
    use std::io::{self, IoSliceMut};
    use std::net::{SocketAddr, UdpSocket};
    use std::os::fd::AsRawFd;

    use nix::sys::socket::{MsgFlags, MultiHeaders, SockaddrStorage, recvmmsg, setsockopt, sockopt};
    use socket2::Socket;

    use super::{SLOT_LEN, SLOTS, WANTED_BUFFER};

    pub const BUFFER_SYSCTL: &str = "net.core.rmem_max";
    pub const COUNTS_DROPS: bool = true;

    pub fn enlarge_buffer(socket: &Socket) -> io::Result<usize> {
        // Only a privileged process may exceed the system's limit.
        if setsockopt(socket, sockopt::RcvBufForce, &WANTED_BUFFER).is_err() {
            socket.set_recv_buffer_size(WANTED_BUFFER)?;
        }
        // Linux reports twice what it granted, to allow for its own overhead.
        Ok(socket.recv_buffer_size()? / 2)
    }

    pub fn receive(socket: &UdpSocket, slots: &mut [u8], mut take: impl FnMut(SocketAddr, &[u8])) -> usize {
        let mut headers = MultiHeaders::<SockaddrStorage>::preallocate(SLOTS, None);
        let mut slices: Vec<_> = slots.chunks_mut(SLOT_LEN).map(|slot| [IoSliceMut::new(slot)]).collect();
        let Ok(messages) = recvmmsg(socket.as_raw_fd(), &mut headers, &mut slices, MsgFlags::empty(), None)
        else {
            return 0;
        };
        let mut count = 0;
        for message in messages {
            count += 1;
            if let Some(sender) = message.address.as_ref().and_then(socket_address) {
                take(sender, message.iovs().next().unwrap_or_default());
            }
        }
        count
    }

    fn socket_address(address: &SockaddrStorage) -> Option<SocketAddr> {
        let v4 = address.as_sockaddr_in().map(|&v4| v4.into());
        v4.or_else(|| address.as_sockaddr_in6().map(|&v6| v6.into()))
    }

    /// `SO_RXQ_OVFL` would tell of drops only with the next datagram, so never of a burst's last.
    pub fn drops(socket: &UdpSocket) -> Option<u32> {
        const DROPS: usize = libc::SK_MEMINFO_DROPS as usize;
        let mut counters = [0_u32; DROPS + 1];
        let mut len = size_of_val(&counters) as libc::socklen_t;
        let place = counters.as_mut_ptr().cast();
        // SAFETY: the socket is open, and the kernel writes at most `len` bytes, which `counters` has.
        let status = unsafe {
            libc::getsockopt(socket.as_raw_fd(), libc::SOL_SOCKET, libc::SO_MEMINFO, place, &mut len)
        };
        (status == 0).then_some(counters[DROPS])
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    use std::io;
    use std::net::{SocketAddr, UdpSocket};

    use socket2::Socket;

    use super::{SLOTS, WANTED_BUFFER};

    pub const BUFFER_SYSCTL: &str = "kern.ipc.maxsockbuf";
    pub const COUNTS_DROPS: bool = false;

    /// A size above the system's limit is an error here, so smaller ones are tried in turn.
    pub fn enlarge_buffer(socket: &Socket) -> io::Result<usize> {
        for halvings in 0..8 {
            if socket.set_recv_buffer_size(WANTED_BUFFER >> halvings).is_ok() {
                break;
            }
        }
        socket.recv_buffer_size()
    }

    pub fn receive(socket: &UdpSocket, slots: &mut [u8], mut take: impl FnMut(SocketAddr, &[u8])) -> usize {
        for count in 0..SLOTS {
            let Ok((len, sender)) = socket.recv_from(slots) else { return count };
            take(sender, &slots[..len]);
        }
        SLOTS
    }

    pub fn drops(_socket: &UdpSocket) -> Option<u32> {
        None
    }
}
