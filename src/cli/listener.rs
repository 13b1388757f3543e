//! The socket of `--listen`.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener};

use socket2::{Domain, Socket, Type};

/// Listens on `address`. The IPv6 wildcard takes IPv4 too, whatever the system's default is, and
/// only IPv4 on a host that has no socket for both.
pub(super) fn bind_tcp(address: SocketAddr) -> io::Result<TcpListener> {
    const BACKLOG: i32 = 128;
    if address.ip() != Ipv6Addr::UNSPECIFIED {
        return TcpListener::bind(address);
    }
    let Ok(socket) = dual_stack_socket() else {
        return TcpListener::bind((Ipv4Addr::UNSPECIFIED, address.port()));
    };
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    Ok(socket.into())
}

fn dual_stack_socket() -> io::Result<Socket> {
    let socket = Socket::new(Domain::IPV6, Type::STREAM, None)?;
    socket.set_only_v6(false)?;
    Ok(socket)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::values::address;

    #[test]
    fn the_wildcard_takes_both_families() {
        let listener = bind_tcp(address(":0").unwrap()).unwrap();
        let port = listener.local_addr().unwrap().port();
        let has_ipv6 = TcpListener::bind("[::1]:0").is_ok();
        assert!(std::net::TcpStream::connect(("127.0.0.1", port)).is_ok());
        assert_eq!(std::net::TcpStream::connect(("::1", port)).is_ok(), has_ipv6);
        let again = bind_tcp(address(&format!(":{port}")).unwrap());
        assert_eq!(again.unwrap_err().kind(), io::ErrorKind::AddrInUse);
    }
}
