//! The fast path. It leaves a summary exactly as counting one packet at a time would.
//!
//! Packets go through in chunks, a stage at a time: decode, hash, search the tags, place in the
//! sketches, count. Each stage is a tight loop, and memory is fetched well before it is needed.

use std::ops::Range;

use super::counting::{GAUGE_PERIOD, Summary};
use super::counts::PerUnit;
use super::settings::BYTE_SHAPE;
use super::totals::{Span, Totals};
use crate::capture::{Batch, Frame, Timestamp};
use crate::decode::{self, Decoded};
use crate::flow::FlowKey;
use crate::sketch::TUNED;

const CHUNK: usize = 256;
/// How many sketch updates ahead the counters are fetched.
const LOOKAHEAD: usize = 8;

/// The IP packets of one chunk, and what the stages work out about them.
struct Chunk {
    len: usize,
    keys: [FlowKey; CHUNK],
    bytes: [u32; CHUNK],
    hashes: [u64; CHUNK],
    /// Whether each packet's tag was in the table when the chunk began.
    expected: [bool; CHUNK],
    /// The hashes of those that were not, and where their counters are.
    unlisted: [u64; CHUNK],
    packet_places: [[u32; CHUNK]; TUNED.bits.len()],
    byte_places: [[u32; CHUNK]; BYTE_SHAPE.bits.len()],
}

impl Chunk {
    #[inline(always)]
    fn new() -> Self {
        Self {
            len: 0,
            keys: [FlowKey::default(); CHUNK],
            bytes: [0; CHUNK],
            hashes: [0; CHUNK],
            expected: [false; CHUNK],
            unlisted: [0; CHUNK],
            packet_places: [[0; CHUNK]; _],
            byte_places: [[0; CHUNK]; _],
        }
    }

    /// Takes the IP packets among `frames`, and gives the totals of them all.
    #[inline(always)]
    fn decode<'a>(&mut self, frames: impl ExactSizeIterator<Item = Frame<'a>>, inner: bool) -> Totals {
        let mut totals = Totals { packets: frames.len() as u64, ..Totals::default() };
        let (mut start, mut end) = (Timestamp::from_nanos(i64::MAX), Timestamp::from_nanos(i64::MIN));
        let (mut len, mut bytes) = (0, 0);
        for frame in frames {
            bytes += u64::from(frame.wire_len);
            if let Some(time) = frame.time {
                (start, end) = (start.min(time), end.max(time));
            }
            let key = &mut self.keys[len % CHUNK];
            match decode::common_frame(frame.link, frame.data) {
                Some(common) if !(inner && decode::is_tunnel(&common)) => *key = common,
                _ if decode_generally(frame, inner, key, &mut totals) => {}
                _ => continue,
            }
            self.bytes[len % CHUNK] = frame.wire_len;
            len += 1;
        }
        self.len = len;
        Totals { bytes, span: (start <= end).then_some(Span { start, end }), ..totals }
    }
}

/// Writes the frame's key and says so, or else adds the frame to its class in `totals`.
#[inline(never)]
fn decode_generally(frame: Frame<'_>, inner: bool, key: &mut FlowKey, totals: &mut Totals) -> bool {
    let decode = if inner { decode::decode_inner } else { decode::decode };
    let class = match decode(frame.link, frame.data) {
        Decoded::Ip(decoded) => {
            *key = decoded;
            return true;
        }
        Decoded::NonIp => &mut totals.non_ip,
        Decoded::Malformed => &mut totals.malformed,
        Decoded::Unsupported => &mut totals.unsupported,
    };
    *class += 1;
    false
}

/// Runs `work`, which must be inlined, in the best instructions that this processor has.
#[inline(always)]
fn vectorised(work: impl FnOnce()) {
    #[cfg(target_arch = "x86_64")]
    {
        use std::is_x86_feature_detected as has;
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt")]
        fn with_avx2(work: impl FnOnce()) {
            work();
        }
        if has!("avx2") && has!("bmi1") && has!("bmi2") && has!("lzcnt") {
            // SAFETY: the processor has every feature that the function is compiled for.
            return unsafe { with_avx2(work) };
        }
    }
    work();
}

impl Summary {
    /// Decodes and counts every frame of `batch`.
    pub fn count(&mut self, batch: &Batch) {
        self.count_range(batch, 0..batch.len());
    }

    pub(crate) fn count_range(&mut self, batch: &Batch, frames: Range<usize>) {
        let inner = self.settings.grouping.is_inner();
        vectorised(
            #[inline(always)]
            || {
                self.count_chunks(
                    frames,
                    #[inline(always)]
                    |chunk, range| chunk.decode(batch.range(range), inner),
                )
            },
        );
    }

    /// Counts packets given as their key and their bytes.
    pub fn add_all(&mut self, packets: &[(FlowKey, u32)]) {
        vectorised(
            #[inline(always)]
            || self.add_all_portably(packets),
        );
    }

    #[inline(always)]
    fn add_all_portably(&mut self, packets: &[(FlowKey, u32)]) {
        self.count_chunks(
            0..packets.len(),
            #[inline(always)]
            |chunk, range| {
                let mut total = 0;
                chunk.len = range.len();
                for ((&packet, key), bytes) in
                    packets[range].iter().zip(&mut chunk.keys).zip(&mut chunk.bytes)
                {
                    (*key, *bytes) = packet;
                    total += u64::from(*bytes);
                }
                Totals { packets: chunk.len as u64, bytes: total, ..Totals::default() }
            },
        );
    }

    #[inline(always)]
    fn count_chunks(&mut self, mut left: Range<usize>, fill: impl Fn(&mut Chunk, Range<usize>) -> Totals) {
        let mut chunk = Chunk::new();
        let is_tuned = self.sketches.packets.has_shape(&TUNED) && self.sketches.bytes.has_shape(&BYTE_SHAPE);
        while !left.is_empty() {
            let until_gauge = GAUGE_PERIOD - self.totals.packets % GAUGE_PERIOD;
            let end = left.end.min(left.start + CHUNK.min(until_gauge as usize));
            let totals = fill(&mut chunk, left.start..end);
            left.start = end;

            let keys = &mut chunk.keys[..chunk.len];
            let tunnelled = keys.iter().filter(|key| decode::is_tunnel(key)).count() as u64;
            if self.settings.grouping.changes_keys() {
                keys.iter_mut().for_each(|key| *key = self.settings.grouping.apply(*key));
            }
            for (hash, key) in chunk.hashes.iter_mut().zip(&*keys) {
                *hash = self.settings.hash(key);
            }
            // While the table takes every flow, the sketches' pages are best left untouched.
            if is_tuned && !self.is_exact() {
                self.count_tuned(&mut chunk);
            } else {
                (0..chunk.len)
                    .for_each(|at| self.add_hashed(chunk.hashes[at], &chunk.keys[at], chunk.bytes[at]));
            }
            self.add_totals(Totals { ip_packets: chunk.len as u64, tunnelled, ..totals });
        }
    }

    #[inline(always)]
    fn count_tuned(&mut self, chunk: &mut Chunk) {
        let mut unlisted = 0;
        for (&hash, expected) in chunk.hashes[..chunk.len].iter().zip(&mut chunk.expected) {
            *expected = self.table.expect(hash);
            chunk.unlisted[unlisted % CHUNK] = hash;
            unlisted += usize::from(!*expected);
        }
        self.sketches.packets.place(&TUNED, &chunk.unlisted[..unlisted], &mut chunk.packet_places);
        self.sketches.bytes.place(&BYTE_SHAPE, &chunk.unlisted[..unlisted], &mut chunk.byte_places);

        let (mut at, mut item) = (0, 0);
        while at < chunk.len {
            self.count_run(chunk, &mut at, &mut item);
            if at < chunk.len {
                item += usize::from(!chunk.expected[at]);
                self.add_hashed(chunk.hashes[at], &chunk.keys[at], chunk.bytes[at]);
                at += 1;
            }
        }
    }

    /// Counts from the packet `at` until one that may change which flows the table holds.
    /// `item` is the place of the next unexpected packet among `chunk.unlisted`.
    #[inline(always)]
    fn count_run(&mut self, chunk: &Chunk, at: &mut usize, item: &mut usize) {
        let mut packets = self.sketches.packets.shaped(&TUNED, &chunk.packet_places);
        let mut bytes = self.sketches.bytes.shaped(&BYTE_SHAPE, &chunk.byte_places);
        if *at == 0 {
            for item in 0..LOOKAHEAD {
                packets.prefetch(item);
                bytes.prefetch(item);
            }
        }
        let mut mark = self.mark;
        while *at < chunk.len.min(CHUNK) {
            let (hash, weight, expected) =
                (chunk.hashes[*at], PerUnit::packet(chunk.bytes[*at]), chunk.expected[*at]);
            if let Some(slot) = self.table.find(hash, &chunk.keys[*at]) {
                self.table.add(slot, weight);
            } else if expected {
                break;
            } else {
                packets.prefetch((*item + LOOKAHEAD) % CHUNK);
                bytes.prefetch((*item + LOOKAHEAD) % CHUNK);
                let item = *item % CHUNK;
                let counters = (packets.read(item), bytes.read(item));
                let prior = PerUnit {
                    packets: packets.answer(&counters.0).min(mark.packets),
                    bytes: bytes.answer(&counters.1).min(mark.bytes),
                };
                let max = prior.plus(weight);
                if self.table.may_displace(hash, max) {
                    break;
                }
                packets.raise(item, &counters.0, max.packets);
                bytes.raise(item, &counters.1, max.bytes);
                mark = mark.greater(max);
                self.distinct.insert(hash);
            }
            *item += usize::from(!expected);
            *at += 1;
        }
        self.mark = mark;
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::Settings;
    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 48, rng_seed: prop::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn every_path_leaves_the_same_summary(seed: u64, flows in 1_u32..20_000, memory in 8_usize..200, batch in 1_usize..3000) {
            let mut rng = fastrand::Rng::with_seed(seed);
            let packet = |_| {
                let flow = (rng.f64().powi(4) * f64::from(flows)) as u32;
                (FlowKey::v4(flow.to_be_bytes(), [1; 4], [2; 4], 6), [0, 60, 1514, 70_000][rng.usize(..4)])
            };
            let packets: Vec<_> = (0..40_000).map(packet).collect();
            let mut plain = Summary::new(Settings::new(memory << 10).unwrap().with_seed(seed));
            let (mut portable, mut vector) = (plain.clone(), plain.clone());

            packets.iter().for_each(|&(key, bytes)| plain.add(key, bytes));
            packets.chunks(batch).for_each(|packets| portable.add_all_portably(packets));
            vector.add_all(&packets);
            prop_assert!(plain == portable && plain == vector);
        }
    }
}
