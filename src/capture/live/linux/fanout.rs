//! Groups of packet sockets, among which the kernel shares packets out by flow.
//!
//! Between opening and joining its group a socket receives every packet, so the sockets are
//! muted, joined and emptied before any of them may count.

use std::io;
use std::time::Duration;

use pcap::{Active, Capture};

use super::socket;
use crate::capture::live::error::Cause;

/// A group of `size` captures, which let no packet in until they are given a program. Where the
/// kernel has no fanout, the `first` stays alone. `grace` is the time that a block takes to arrive.
pub fn gather(
    mut first: Capture<Active>,
    size: usize,
    grace: Duration,
    open: impl Fn() -> Result<Capture<Active>, Cause>,
) -> Result<Vec<Capture<Active>>, Cause> {
    mute(&mut first)?;
    let mut captures = vec![first];
    if size > 1
        && let Ok(group) = start_group(&captures[0])
    {
        while captures.len() < size {
            let mut capture = open()?;
            mute(&mut capture)?;
            socket::set_option(&capture, libc::SOL_PACKET, libc::PACKET_FANOUT, &group)?;
            captures.push(capture);
        }
    }
    std::thread::sleep(grace);
    for capture in &mut captures {
        while capture.dispatch(None, |_| {}).is_ok_and(|discarded| discarded > 0) {}
    }
    Ok(captures)
}

fn mute(capture: &mut Capture<Active>) -> Result<(), Cause> {
    // libpcap runs its copy of a new filter on the first blocks too, where tests of direction
    // cannot work and would lose packets. If the kernel has the filter, leave it one that passes all.
    if !socket::attached(&*capture)?.is_empty() {
        capture.filter("", true)?;
    }
    Ok(socket::mute(&*capture)?)
}

/// Starts a group under a number that no other process has, and gives the value that joins it.
fn start_group(capture: &Capture<Active>) -> io::Result<u32> {
    let request = (libc::PACKET_FANOUT_HASH | libc::PACKET_FANOUT_FLAG_UNIQUEID) << 16;
    socket::set_option(capture, libc::SOL_PACKET, libc::PACKET_FANOUT, &request)?;
    let [group] = socket::packet_option(capture, libc::PACKET_FANOUT)?;
    Ok(libc::PACKET_FANOUT_HASH << 16 | group & 0xffff)
}
