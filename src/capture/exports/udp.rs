//! The UDP datagram in a frame.

use std::net::{IpAddr, SocketAddr};

use etherparse::{IpNumber, UdpHeader, UdpHeaderSlice};

use crate::capture::batch::Frame;
use crate::decode::{self, Packet};
use crate::export::Protocol;

pub(super) struct Datagram<'a> {
    pub sender: SocketAddr,
    pub destination_port: u16,
    /// As much of the payload as is at hand.
    pub payload: &'a [u8],
    /// The length of the payload that was sent.
    pub len: usize,
}

impl<'a> Datagram<'a> {
    /// `bytes` begin at the UDP header.
    pub fn new(source: IpAddr, bytes: &'a [u8]) -> Option<Self> {
        let header = UdpHeaderSlice::from_slice(bytes).ok()?;
        let payload = &bytes[UdpHeader::LEN..];
        let len = usize::from(header.length()).checked_sub(UdpHeader::LEN)?;
        Some(Self {
            sender: SocketAddr::new(source, header.source_port()),
            destination_port: header.destination_port(),
            payload: payload.get(..len).unwrap_or(payload),
            len,
        })
    }

    pub fn is_whole(&self) -> bool {
        self.payload.len() == self.len
    }

    pub fn looks_like_export(&self) -> bool {
        Protocol::recognise(self.payload, self.len).is_some()
    }
}

/// The frame's packet, if it is UDP or a fragment of it.
pub(super) fn udp_packet<'a>(frame: &Frame<'a>, options: &decode::Options) -> Option<Packet<'a>> {
    decode::packet(frame.link, frame.data, options)
        .ok()
        .filter(|packet| packet.key.proto() == IpNumber::UDP.0)
}
