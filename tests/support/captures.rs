//! Writers of pcap and pcapng.

use flowmon::flow::FlowKey;

use super::frames::frame;

/// The time of the first packet in most test captures, in seconds.
pub const START: u64 = 1_700_000_000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    pub micros: u64,
    pub data: Vec<u8>,
    pub wire_len: u32,
}

impl Packet {
    /// The headers of a packet of `wire_len` bytes, `millis` after [`START`].
    pub fn of(flow: &FlowKey, millis: u64, wire_len: u32) -> Self {
        Self { wire_len, ..Self::whole(frame(flow, &[]), millis) }
    }

    pub fn whole(data: Vec<u8>, millis: u64) -> Self {
        Self { micros: START * 1_000_000 + millis * 1000, wire_len: data.len() as u32, data }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    Little,
    Big,
}

impl Order {
    pub fn words(self, words: &[u32]) -> Vec<u8> {
        words
            .iter()
            .flat_map(|word| if self == Self::Big { word.to_be_bytes() } else { word.to_le_bytes() })
            .collect()
    }

    /// Two 16-bit fields as the word that holds them.
    pub fn pair(self, first: u16, second: u16) -> u32 {
        let (high, low) = if self == Self::Big { (first, second) } else { (second, first) };
        u32::from(high) << 16 | u32::from(low)
    }

    /// A pcapng block.
    pub fn block(self, kind: u32, fields: &[u32], data: &[u8]) -> Vec<u8> {
        let padding = vec![0; data.len().next_multiple_of(4) - data.len()];
        let length = (12 + 4 * fields.len() + data.len() + padding.len()) as u32;
        [&self.words(&[kind, length])[..], &self.words(fields), data, &padding, &self.words(&[length])]
            .concat()
    }

    /// A pcapng option that holds a 64-bit count.
    pub fn count(self, code: u16, count: u64) -> Vec<u8> {
        let value = if self == Self::Big { count.to_be_bytes() } else { count.to_le_bytes() };
        [&self.words(&[self.pair(code, 8)])[..], &value].concat()
    }

    pub fn section(self) -> Vec<u8> {
        self.block(0x0a0d_0d0a, &[0x1a2b_3c4d, self.pair(1, 0), u32::MAX, u32::MAX], &[])
    }

    pub fn interface(self, link: u16, options: &[u8]) -> Vec<u8> {
        self.block(1, &[self.pair(link, 0), 0], options)
    }

    pub fn enhanced(self, interface: u32, packet: &Packet) -> Vec<u8> {
        let fields = [
            interface,
            (packet.micros >> 32) as u32,
            packet.micros as u32,
            packet.data.len() as u32,
            packet.wire_len,
        ];
        self.block(6, &fields, &packet.data)
    }
}

/// A variant of the classic format.
#[derive(Clone, Copy, Debug)]
pub struct Pcap {
    pub order: Order,
    pub magic: u32,
    pub link: u16,
}

impl Pcap {
    pub const USUAL: Self = Self { order: Order::Little, magic: 0xa1b2_c3d4, link: 1 };
    pub const NANOSECONDS: u32 = 0xa1b2_3c4d;
    pub const MODIFIED: u32 = 0xa1b2_cd34;

    pub fn header(self) -> Vec<u8> {
        self.order.words(&[self.magic, self.order.pair(2, 4), 0, 0, 262_144, self.link.into()])
    }

    pub fn record(self, packet: &Packet) -> Vec<u8> {
        let ticks =
            (packet.micros % 1_000_000) as u32 * if self.magic == Self::NANOSECONDS { 1000 } else { 1 };
        let header = self.order.words(&[
            (packet.micros / 1_000_000) as u32,
            ticks,
            packet.data.len() as u32,
            packet.wire_len,
        ]);
        [&header[..], if self.magic == Self::MODIFIED { &[0; 8] } else { &[] }, &packet.data].concat()
    }

    pub fn file(self, packets: &[Packet]) -> Vec<u8> {
        [self.header()]
            .into_iter()
            .chain(packets.iter().map(|packet| self.record(packet)))
            .collect::<Vec<_>>()
            .concat()
    }
}

/// Ethernet frames in the usual pcap.
pub fn pcap(packets: &[Packet]) -> Vec<u8> {
    Pcap::USUAL.file(packets)
}

/// Ethernet frames in pcapng.
pub fn pcapng(order: Order, packets: &[Packet]) -> Vec<u8> {
    let blocks = packets.iter().map(|packet| order.enhanced(0, packet));
    [order.section(), order.interface(1, &[])].into_iter().chain(blocks).collect::<Vec<_>>().concat()
}
