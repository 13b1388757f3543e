//! Estimates from samples, each with its likely error and its guaranteed bounds.

use std::ops::Index;

use crate::summary::Unit;

/// What groups are counted and ranked in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Measure {
    /// Packets.
    Packets,
    /// Bytes on the wire.
    Bytes,
    /// Distinct flows.
    Flows,
}

impl Measure {
    pub(crate) const ALL: [Self; 3] = [Self::Packets, Self::Bytes, Self::Flows];

    pub(crate) fn name(self) -> &'static str {
        if self == Self::Flows { "flows" } else { self.unit().name() }
    }

    /// What single flows are ranked by under this measure.
    pub(crate) fn unit(self) -> Unit {
        match self {
            Self::Packets => Unit::Packets,
            Self::Bytes | Self::Flows => Unit::Bytes,
        }
    }
}

impl From<Unit> for Measure {
    fn from(unit: Unit) -> Self {
        match unit {
            Unit::Packets => Self::Packets,
            Unit::Bytes => Self::Bytes,
        }
    }
}

/// A count that was worked out from samples.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Estimate {
    /// The best guess.
    pub value: u64,
    /// The truth is within this of `value` 99 times in 100. It is 0 for an exact count.
    pub error: u64,
    /// What was really seen. The truth is never less.
    pub min: u64,
    /// That, and all traffic of which it is not known whose it was. The truth is never more.
    pub max: u64,
}

impl Estimate {
    /// The bounds have the last word on `value` and `error`.
    pub(crate) fn new(value: u64, error: u64, min: u64, max: u64) -> Self {
        let value = value.clamp(min, max);
        Self { value, error: error.min((value - min).max(max - value)), min, max }
    }
}

/// How much traffic something is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Amount {
    /// Its packets.
    pub packets: Estimate,
    /// Its bytes on the wire.
    pub bytes: Estimate,
    /// Its distinct flows. Their `max` is `u64::MAX` unless they are counted exactly.
    pub flows: Estimate,
}

impl Index<Measure> for Amount {
    type Output = Estimate;

    fn index(&self, measure: Measure) -> &Estimate {
        match measure {
            Measure::Packets => &self.packets,
            Measure::Bytes => &self.bytes,
            Measure::Flows => &self.flows,
        }
    }
}
