//! NetFlow 5: a header, and records of one fixed layout.

use super::exporter::{Exporter, Stream};
use super::limits::Quotas;
use super::options::Observed;
use super::sampling::{Rate, Sampling};
use super::sequence::Position;
use super::sink::{Counts, Flow, Sink, flow_key};
use super::wire::{Malformed, Reader};

pub(super) const HEADER_LEN: usize = 24;
pub(super) const RECORD_LEN: usize = 48;
/// The two bits above these are the sampling mode, which some routers leave at 0.
const RATE_BITS: u16 = 0x3fff;

pub(super) fn decode(
    datagram: &[u8],
    port: u16,
    exporter: &mut Exporter,
    quotas: &mut Quotas,
    sink: &mut Sink<'_>,
) -> Result<(), Malformed> {
    let mut reader = Reader::new(datagram);
    let _version = reader.u16()?;
    let count = reader.u16()?;
    let uptime = reader.u32()?;
    let _time = reader.take(8)?;
    let number = reader.u32()?;
    let engine = reader.u16()?;
    let sampling = Rate::one_in((reader.u16()? & RATE_BITS).into()).into();

    let position = Position { number, count: Some(count.into()), uptime: Some(uptime), port };
    exporter.follow(Stream::NetFlow5 { engine }, position, quotas);
    for _ in 0..count {
        sink.add(flow(Reader::new(reader.take(RECORD_LEN)?), sampling)?);
    }
    Ok(())
}

#[inline(always)]
fn flow(mut record: Reader<'_>, sampling: Sampling) -> Result<Flow, Malformed> {
    let src = record.array::<4>()?;
    let dst = record.array::<4>()?;
    let _next_hop = record.u32()?;
    let input = record.u16()?.into();
    let output = record.u16()?.into();
    let packets = record.u32()?.into();
    let bytes = record.u32()?.into();
    let first = record.u32()?;
    let last = record.u32()?;
    let sport = record.u16()?;
    let dport = record.u16()?;
    let _padding_and_tcp_flags = record.u16()?;
    let proto = record.u8()?;
    Ok(Flow {
        key: Some(flow_key(src.into(), dst.into(), sport, dport, proto)),
        forward: Counts { packets, bytes },
        reverse: Counts::default(),
        observed: Observed::Ingress,
        input,
        output,
        sampling,
        millis: last.wrapping_sub(first).into(),
    })
}
