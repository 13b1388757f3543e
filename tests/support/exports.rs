//! Builders of NetFlow, IPFIX and sFlow datagrams, for unit tests, the suite and the benchmark.
#![allow(dead_code)]

/// An element and its length. An element above 65,535 has an enterprise in its upper half.
pub type Field = (u32, u16);

/// The fields of [`Flow::record`].
pub const FLOW_FIELDS: [Field; 7] = [(8, 4), (12, 4), (7, 2), (11, 2), (4, 1), (2, 8), (1, 8)];

/// Big-endian integers, each of a given length.
pub fn numbers(values: &[(u64, usize)]) -> Vec<u8> {
    values.iter().flat_map(|&(value, len)| value.to_be_bytes().into_iter().skip(8 - len)).collect()
}

pub fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

fn halves(halves: &[u16]) -> Vec<u8> {
    halves.iter().flat_map(|half| half.to_be_bytes()).collect()
}

#[derive(Clone, Copy, Debug)]
pub struct Flow {
    pub src: [u8; 4],
    pub dst: [u8; 4],
    pub sport: u16,
    pub dport: u16,
    pub proto: u8,
    pub packets: u64,
    pub bytes: u64,
}

impl Flow {
    /// `udp 10.0.0.0:1000 > 172.16.0.1:9`, with `number` added to its source.
    pub fn numbered(number: u32, packets: u64, bytes: u64) -> Self {
        let [high, a, b, c] = number.to_be_bytes();
        let sport = 1000 + u16::from(high);
        Self { src: [10, a, b, c], dst: [172, 16, 0, 1], sport, dport: 9, proto: 17, packets, bytes }
    }

    /// The first five of [`FLOW_FIELDS`].
    pub fn key(&self) -> Vec<u8> {
        [&self.src[..], &self.dst, &halves(&[self.sport, self.dport]), &[self.proto]].concat()
    }

    pub fn record(&self) -> Vec<u8> {
        [self.key(), numbers(&[(self.packets, 8), (self.bytes, 8)])].concat()
    }

    /// From interface 1 to interface 2, between two uptimes.
    pub fn v5_record(&self, first: u32, last: u32) -> Vec<u8> {
        let middle = words(&[0, 1 << 16 | 2, self.packets as u32, self.bytes as u32, first, last]);
        let ports = halves(&[self.sport, self.dport]);
        [&self.src[..], &self.dst, &middle, &ports, &[0, 0, self.proto, 0], &[0; 8]].concat()
    }

    /// Its IPv4 header and ports.
    pub fn ip_header(&self) -> Vec<u8> {
        let start = [0x45, 0, 0, 100, 0, 0, 0, 0, 64, self.proto, 0, 0];
        [&start[..], &self.src, &self.dst, &halves(&[self.sport, self.dport])].concat()
    }

    pub fn ethernet_header(&self) -> Vec<u8> {
        [&[2; 12][..], &[8, 0], &self.ip_header()].concat()
    }
}

/// What the headers of the four formats have in common.
#[derive(Clone, Copy, Debug, Default)]
pub struct Header {
    pub sequence: u32,
    pub uptime: u32,
    /// The engine, source ID, observation domain or sub-agent.
    pub domain: u32,
}

impl Header {
    pub fn at(sequence: u32) -> Self {
        Self { sequence, ..Self::default() }
    }

    pub fn v5(self, sampling: u16, records: &[Vec<u8>]) -> Vec<u8> {
        let first = 5 << 16 | records.len() as u32;
        let last = self.domain << 16 | u32::from(sampling);
        [words(&[first, self.uptime, 1_700_000_000, 0, self.sequence, last]), records.concat()].concat()
    }

    /// Its count is that of the sets, as some routers have it.
    pub fn v9(self, sets: &[Vec<u8>]) -> Vec<u8> {
        let first = 9 << 16 | sets.len() as u32;
        [words(&[first, self.uptime, 1_700_000_000, self.sequence, self.domain]), sets.concat()].concat()
    }

    pub fn ipfix(self, sets: &[Vec<u8>]) -> Vec<u8> {
        let sets = sets.concat();
        let first = 10 << 16 | (16 + sets.len() as u32);
        [words(&[first, 1_700_000_000, self.sequence, self.domain]), sets].concat()
    }

    pub fn sflow(self, samples: &[Vec<u8>]) -> Vec<u8> {
        let header = [5, 1, 0xc000_0201, self.domain, self.sequence, self.uptime, samples.len() as u32];
        [words(&header), samples.concat()].concat()
    }
}

pub fn set(id: u16, records: &[Vec<u8>]) -> Vec<u8> {
    let records = records.concat();
    [halves(&[id, 4 + records.len() as u16]), records].concat()
}

fn specifiers(fields: &[Field]) -> Vec<u8> {
    let specifier = |&(element, len): &Field| match element >> 16 {
        0 => halves(&[element as u16, len]),
        enterprise => [halves(&[element as u16 | 0x8000, len]), words(&[enterprise])].concat(),
    };
    fields.iter().flat_map(specifier).collect()
}

pub fn v9_template(id: u16, fields: &[Field]) -> Vec<u8> {
    set(0, &[halves(&[id, fields.len() as u16]), specifiers(fields)])
}

/// The first field is the scope.
pub fn v9_options_template(id: u16, fields: &[Field]) -> Vec<u8> {
    set(1, &[halves(&[id, 4, 4 * (fields.len() as u16 - 1)]), specifiers(fields), vec![0; 2]])
}

pub fn ipfix_template(id: u16, fields: &[Field]) -> Vec<u8> {
    set(2, &[halves(&[id, fields.len() as u16]), specifiers(fields)])
}

/// The first field is the scope.
pub fn ipfix_options_template(id: u16, fields: &[Field]) -> Vec<u8> {
    set(3, &[halves(&[id, fields.len() as u16, 1]), specifiers(fields)])
}

/// An sFlow sample or record.
pub fn tagged(format: u32, body: &[u8]) -> Vec<u8> {
    let len = body.len().next_multiple_of(4);
    [&words(&[format, len as u32])[..], body, &vec![0; len - body.len()]].concat()
}

pub fn sampled_header(protocol: u32, frame_length: u32, header: &[u8]) -> Vec<u8> {
    tagged(1, &[&words(&[protocol, frame_length, 4, header.len() as u32])[..], header].concat())
}

/// A sample that interface `source` took of a packet from interface 1 to interface 2.
pub fn flow_sample(sequence: u32, source: u32, rate: u32, records: &[Vec<u8>]) -> Vec<u8> {
    tagged(
        1,
        &[words(&[sequence, source, rate, 0, 0, 1, 2, records.len() as u32]), records.concat()].concat(),
    )
}

pub fn expanded_flow_sample(sequence: u32, source: u32, rate: u32, records: &[Vec<u8>]) -> Vec<u8> {
    let fields = [sequence, 0, source, rate, 0, 0, 0, 1, 0, 2, records.len() as u32];
    tagged(3, &[words(&fields), records.concat()].concat())
}

/// Ethernet frames that carry `payload` from `sender` to `port` of an address of its family, in IP
/// fragments of at most `piece` bytes, which is a multiple of eight.
pub fn udp_frames(sender: std::net::SocketAddr, port: u16, payload: &[u8], piece: usize) -> Vec<Vec<u8>> {
    let udp = [&halves(&[sender.port(), port, 8 + payload.len() as u16, 0])[..], payload].concat();
    let identification = payload.iter().fold(0_u16, |sum, &byte| sum.rotate_left(1) ^ u16::from(byte));
    let frame = |(at, bytes): (usize, &[u8])| {
        let len = bytes.len() as u16;
        let offset = (at * piece) as u16;
        let more = u16::from((at + 1) * piece < udp.len());
        let headers = match sender.ip() {
            std::net::IpAddr::V4(src) => {
                let start =
                    [0x0800, 0x4500, 20 + len, identification, (more << 13) | (offset / 8), 64 << 8 | 17, 0];
                [&halves(&start)[..], &src.octets(), &[192, 0, 2, 200]].concat()
            }
            std::net::IpAddr::V6(src) => {
                let start = halves(&[0x86dd, 0x6000, 0, 8 + len, 44 << 8 | 64]);
                let dst = halves(&[0x2001, 0xdb8, 0, 0, 0, 0, 0, 200]);
                let fragment = halves(&[17 << 8, offset | more, 0, identification]);
                [&start[..], &src.octets(), &dst, &fragment].concat()
            }
        };
        [&[2; 12][..], &headers, bytes].concat()
    };
    udp.chunks(piece).enumerate().map(frame).collect()
}
