//! sFlow 5. Each flow sample is one packet. All else is skipped by its length.

use std::net::IpAddr;

use super::exporter::{Agent, Exporter, Stream};
use super::limits::Quotas;
use super::options::Observed;
use super::sampling::Rate;
use super::sequence::Position;
use super::sink::{Counts, Flow, Sink, flow_key};
use super::wire::{Malformed, Reader};
use crate::decode::{self, LinkType};
use crate::flow::FlowKey;

// Formats of samples. The top twenty bits of a format are an enterprise, which is 0 for all here.
const COMPACT_FLOW_SAMPLE: u32 = 1;
const EXPANDED_FLOW_SAMPLE: u32 = 3;

// Formats of the records in a flow sample.
const SAMPLED_HEADER: u32 = 1;
const SAMPLED_IPV4: u32 = 3;
const SAMPLED_IPV6: u32 = 4;
const EXTENDED_SWITCH: u32 = 1001;

/// The class of a data source that is an interface.
const INTERFACE_CLASS: u32 = 0;

pub(super) fn decode(
    datagram: &[u8],
    port: u16,
    exporter: &mut Exporter,
    quotas: &mut Quotas,
    sink: &mut Sink<'_>,
) -> Result<(), Malformed> {
    let mut reader = Reader::new(datagram);
    let _version = reader.u32()?;
    let address = match reader.u32()? {
        0 => None,
        1 => Some(reader.array::<4>()?.into()),
        2 => Some(reader.array::<16>()?.into()),
        _ => return Err(Malformed),
    };
    let agent = Agent { address, sub_agent: reader.u32()? };
    let number = reader.u32()?;
    let uptime = Some(reader.u32()?);
    let samples = reader.u32()?;
    let position = Position { number, count: Some(1), uptime, port };
    exporter.follow(Stream::Agent(agent), position, quotas);

    // A fault inside a sample leaves those after it readable.
    let mut outcome = Ok(());
    for _ in 0..samples {
        let (format, mut body) = tagged(&mut reader)?;
        if !matches!(format, COMPACT_FLOW_SAMPLE | EXPANDED_FLOW_SAMPLE) {
            continue;
        }
        let Ok(sample) = Sample::read(&mut body, format == EXPANDED_FLOW_SAMPLE) else {
            outcome = Err(Malformed);
            continue;
        };
        let source = Stream::DataSource { agent, class: sample.class, index: sample.index };
        exporter.follow(source, Position { number: sample.number, ..position }, quotas);
        let mut packet = SampledPacket::default();
        outcome = outcome.and(packet.read(body, &sink.options.decode));
        sink.add(sample.flow(&packet));
    }
    outcome
}

/// A sample or a record: its format, and its bytes, which are padded to a multiple of four.
fn tagged<'a>(reader: &mut Reader<'a>) -> Result<(u32, Reader<'a>), Malformed> {
    let format = reader.u32()?;
    let len = reader.u32()? as usize;
    let body = reader.take(len)?;
    reader.take_up_to(len.next_multiple_of(4) - len);
    Ok((format, Reader::new(body)))
}

/// What a flow sample says before its records.
struct Sample {
    number: u32,
    class: u32,
    index: u32,
    rate: u32,
    input: u32,
    output: u32,
}

impl Sample {
    fn read(body: &mut Reader<'_>, is_expanded: bool) -> Result<Self, Malformed> {
        // A kind and a value: two words if expanded, else one whose low `bits` are the value.
        let pair = |body: &mut Reader<'_>, bits: u32| {
            let word = body.u32()?;
            Ok(if is_expanded { (word, body.u32()?) } else { (word >> bits, word & ((1 << bits) - 1)) })
        };
        // Other kinds than 0 give a reason for a discard, or a number of interfaces.
        let interface = |(kind, value)| if kind == 0 { value } else { 0 };

        let number = body.u32()?;
        let (class, index) = pair(body, 24)?;
        let rate = body.u32()?;
        let _pool_and_drops = body.take(8)?;
        let input = interface(pair(body, 30)?);
        let output = interface(pair(body, 30)?);
        Ok(Self { number, class, index, rate, input, output })
    }

    fn flow(&self, packet: &SampledPacket) -> Flow {
        let is_egress = self.class == INTERFACE_CLASS
            && self.index != 0
            && self.index == self.output
            && self.index != self.input;
        Flow {
            key: packet.key(),
            forward: Counts { packets: 1, bytes: packet.frame_length.unwrap_or(packet.ip_length).into() },
            reverse: Counts::default(),
            observed: if is_egress { Observed::Egress } else { Observed::Ingress },
            input: self.input,
            output: self.output,
            sampling: Rate::one_in(self.rate.into()).into(),
            millis: 0,
        }
    }
}

/// What the records of one sample say of its packet. The raw header wins over an IP record.
#[derive(Default)]
struct SampledPacket {
    header_key: Option<FlowKey>,
    frame_length: Option<u32>,
    ip_key: Option<FlowKey>,
    ip_length: u32,
    /// The switch's VLAN, for a frame without a tag.
    vlan: u16,
}

impl SampledPacket {
    fn read(&mut self, mut records: Reader<'_>, options: &decode::Options) -> Result<(), Malformed> {
        for _ in 0..records.u32()? {
            let (format, mut record) = tagged(&mut records)?;
            match format {
                SAMPLED_HEADER if self.frame_length.is_none() => self.read_header(record, options)?,
                SAMPLED_IPV4 if self.ip_key.is_none() => self.read_ip::<4>(record)?,
                SAMPLED_IPV6 if self.ip_key.is_none() => self.read_ip::<16>(record)?,
                // All ones is an unknown VLAN.
                EXTENDED_SWITCH if options.vlan => self.vlan = record.u32()?.try_into().unwrap_or(0),
                _ => {}
            }
        }
        Ok(())
    }

    fn read_header(&mut self, mut record: Reader<'_>, options: &decode::Options) -> Result<(), Malformed> {
        let link = link_type(record.u32()?);
        self.frame_length = Some(record.u32()?);
        let _stripped = record.u32()?;
        let len = record.u32()? as usize;
        let header = record.take_up_to(len);
        self.header_key =
            link.and_then(|link| decode::packet(link, header, options).ok()).map(|packet| packet.key);
        Ok(())
    }

    fn read_ip<const N: usize>(&mut self, mut record: Reader<'_>) -> Result<(), Malformed>
    where
        IpAddr: From<[u8; N]>,
    {
        self.ip_length = record.u32()?;
        let proto = record.u32()? as u8;
        let src = record.array::<N>()?.into();
        let dst = record.array::<N>()?.into();
        let sport = record.u32()? as u16;
        let dport = record.u32()? as u16;
        self.ip_key = Some(flow_key(src, dst, sport, dport, proto));
        Ok(())
    }

    fn key(&self) -> Option<FlowKey> {
        let key = self.header_key.or(self.ip_key)?;
        Some(if key.vlan() == 0 { key.with_vlan(self.vlan) } else { key })
    }
}

/// The specification's `header_protocol`.
fn link_type(header_protocol: u32) -> Option<LinkType> {
    Some(match header_protocol {
        1 => LinkType::ETHERNET,
        3 => LinkType::TOKEN_RING,
        4 => LinkType::FDDI,
        5 => LinkType::FRELAY,
        7 => LinkType::PPP,
        9 => LinkType::ATM_RFC1483,
        10..=12 => LinkType::RAW,
        13 => LinkType::MPLS,
        14 => LinkType::PPP_HDLC,
        15 => LinkType::IEEE802_11,
        _ => return None,
    })
}
