//! Questions to the kernel over netlink.

use std::io::{self, Read};
use std::time::Duration;

use netlink_packet_core::{
    ErrorBuffer, NLM_F_DUMP, NLM_F_REQUEST, NLMSG_DONE, NLMSG_ERROR, NetlinkBuffer, NlasIterator,
};
use socket2::{Domain, Protocol, Socket, Type};

const HEADER_BYTES: usize = size_of::<libc::nlmsghdr>();
/// The most that the kernel puts in one datagram of a dump.
const BUFFER_BYTES: usize = 32 << 10;
const READ_TIMEOUT: Duration = Duration::from_secs(1);

pub(super) struct Netlink {
    socket: Socket,
    sequence: u32,
    buffer: Vec<u8>,
}

impl Netlink {
    pub fn open(protocol: i32) -> io::Result<Self> {
        let socket =
            Socket::new(Domain::from(libc::AF_NETLINK), Type::DGRAM, Some(Protocol::from(protocol)))?;
        socket.set_read_timeout(Some(READ_TIMEOUT))?;
        Ok(Self { socket, sequence: 0, buffer: vec![0; BUFFER_BYTES] })
    }

    /// Asks for one thing, which may not exist.
    pub fn get<T>(
        &mut self,
        kind: u16,
        request: &[u8],
        parse: impl Fn(&[u8]) -> Option<T>,
    ) -> io::Result<Option<T>> {
        let mut found = None;
        match self.ask(kind, NLM_F_REQUEST, request, |payload| found = parse(payload)) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
            _ => Ok(found),
        }
    }

    pub fn dump(&mut self, kind: u16, request: &[u8], each: impl FnMut(&[u8])) -> io::Result<()> {
        self.ask(kind, NLM_F_REQUEST | NLM_F_DUMP, request, each)
    }

    fn ask(&mut self, kind: u16, flags: u16, request: &[u8], mut each: impl FnMut(&[u8])) -> io::Result<()> {
        self.send(kind, flags, request)?;
        loop {
            let length = self.socket.read(&mut self.buffer)?;
            let mut rest = &self.buffer[..length];
            while !rest.is_empty() {
                let message = NetlinkBuffer::new_checked(rest).map_err(io::Error::other)?;
                rest = rest.get((message.length() as usize).next_multiple_of(4)..).unwrap_or_default();
                if message.sequence_number() != self.sequence {
                    continue;
                }
                if matches!(message.message_type(), NLMSG_DONE | NLMSG_ERROR) {
                    let code =
                        ErrorBuffer::new_checked(message.payload()).ok().and_then(|error| error.code());
                    return code.map_or(Ok(()), |code| Err(io::Error::from_raw_os_error(-code.get())));
                }
                each(message.payload());
                if flags & NLM_F_DUMP == 0 {
                    return Ok(());
                }
            }
        }
    }

    fn send(&mut self, kind: u16, flags: u16, request: &[u8]) -> io::Result<()> {
        self.sequence = self.sequence.wrapping_add(1);
        let mut bytes = [&[0; HEADER_BYTES], request].concat();
        let mut message = NetlinkBuffer::new(&mut bytes);
        message.set_length((HEADER_BYTES + request.len()) as u32);
        message.set_message_type(kind);
        message.set_flags(flags);
        message.set_sequence_number(self.sequence);
        self.socket.send(&bytes).map(drop)
    }
}

/// The value of the attribute of this kind, in a list of attributes.
pub(super) fn attribute(attributes: &[u8], kind: u16) -> Option<&[u8]> {
    let found = NlasIterator::new(attributes).map_while(Result::ok).find(|found| found.kind() == kind)?;
    let end = usize::from(found.length());
    found.into_inner().get(netlink_packet_core::NLA_HEADER_SIZE..end)
}
