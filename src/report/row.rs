//! A flow under the field names that JSON, CSV and ClickHouse share.

use serde::Serialize;

use crate::capture::Timestamp;
use crate::flow::{Field, Grouping};
use crate::summary::{Flow, Totals};

/// The names of a row's counts, in order.
pub(super) const COUNT_NAMES: [&str; 6] =
    ["packets", "packets_min", "packets_max", "bytes", "bytes_min", "bytes_max"];

/// Fields that are not counted by are absent.
#[derive(Serialize)]
pub(super) struct Row {
    #[serde(skip_serializing_if = "Option::is_none")]
    src: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    dst: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sport: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    dport: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    proto: Option<u8>,
    packets: u64,
    packets_min: u64,
    packets_max: u64,
    bytes: u64,
    bytes_min: u64,
    bytes_max: u64,
}

impl Row {
    pub fn new(Flow { key, packets, bytes }: &Flow, grouping: &Grouping) -> Self {
        let [src, dst] = grouping.ends(key).map(|end| end.address.map(|_| end.network()));
        Self {
            src,
            dst,
            sport: grouping.keeps(Field::Sport).then(|| key.sport()),
            dport: grouping.keeps(Field::Dport).then(|| key.dport()),
            proto: grouping.keeps(Field::Proto).then(|| key.proto()),
            packets: packets.estimate,
            packets_min: packets.min,
            packets_max: packets.max,
            bytes: bytes.estimate,
            bytes_min: bytes.min,
            bytes_max: bytes.max,
        }
    }
}

/// Seconds since 1970. The whole seconds are added last, so that they cost no precision twice.
pub(super) fn seconds(time: Timestamp) -> f64 {
    let (nanos, second) = (time.nanos(), Timestamp::NANOS_PER_SECOND);
    nanos.div_euclid(second) as f64 + nanos.rem_euclid(second) as f64 / second as f64
}

/// The totals that JSON and ClickHouse name alike.
#[derive(Serialize)]
pub(super) struct Traffic {
    packets: u64,
    bytes: u64,
    ip_packets: u64,
    non_ip: u64,
    malformed: u64,
    unsupported: u64,
}

impl From<&Totals> for Traffic {
    fn from(&Totals { packets, bytes, ip_packets, non_ip, malformed, unsupported, .. }: &Totals) -> Self {
        Self { packets, bytes, ip_packets, non_ip, malformed, unsupported }
    }
}
