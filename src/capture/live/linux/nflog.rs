//! The firewall's log. As libpcap leaves it, the kernel holds packets back for up to a second, so
//! that the last ones of a run would be missed, and has room for only a few hundred.

use std::io;
use std::os::fd::AsFd;
use std::time::Duration;

use super::socket;

/// How long the kernel may hold packets back, in hundredths of a second.
const FLUSH_TIMEOUT: u32 = 1;
/// The time in which it is sure to have sent them.
pub const LOG_GRACE: Duration = Duration::from_millis(50);

/// Gives the socket of `name`, such as `nflog:5,6`, a short timeout and a `buffer` of that many bytes.
pub fn tune_log(socket: impl AsFd, name: &str, buffer: usize) -> io::Result<()> {
    for group in groups(name) {
        nix::unistd::write(&socket, &timeout_request(group))?;
    }
    // Root of a container may not pass the system's limit, up to which libpcap has already gone.
    let _ = socket::set_option(&socket, libc::SOL_SOCKET, libc::SO_RCVBUFFORCE, &(buffer as libc::c_int));
    Ok(())
}

/// libpcap reads the numbers as C does.
fn groups(name: &str) -> Vec<u16> {
    let Some((_, list)) = name.split_once(':') else { return vec![0] };
    let parse = |number: &str| match number.strip_prefix("0x") {
        Some(digits) => u16::from_str_radix(digits, 16),
        None if number.starts_with('0') => u16::from_str_radix(number, 8),
        None => number.parse(),
    };
    list.split(',').flat_map(parse).collect()
}

/// A netlink message, after linux/netfilter/nfnetlink_log.h.
fn timeout_request(group: u16) -> Vec<u8> {
    const MESSAGE_LEN: u32 = 28;
    const MESSAGE_TYPE: u16 = (libc::NFNL_SUBSYS_ULOG << 8 | libc::NFULNL_MSG_CONFIG) as u16;
    const SEQUENCE_AND_PORT: [u8; 8] = [0; 8];
    const FAMILY_AND_VERSION: [u8; 2] = [0; 2];
    const ATTRIBUTE_LEN: u16 = 8;

    let mut message = Vec::new();
    message.extend(MESSAGE_LEN.to_ne_bytes());
    message.extend(MESSAGE_TYPE.to_ne_bytes());
    message.extend((libc::NLM_F_REQUEST as u16).to_ne_bytes());
    message.extend(SEQUENCE_AND_PORT);
    message.extend(FAMILY_AND_VERSION);
    message.extend(group.to_be_bytes());
    message.extend(ATTRIBUTE_LEN.to_ne_bytes());
    message.extend((libc::NFULA_CFG_TIMEOUT as u16).to_ne_bytes());
    message.extend(FLUSH_TIMEOUT.to_be_bytes());
    message
}
