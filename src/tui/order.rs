//! What tables are sorted by.

use crate::analysis::Measure;
use crate::summary::Unit;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Order {
    /// By the rate of the last two seconds.
    Rate(Unit),
    Total(Measure),
}

impl Order {
    pub fn measure(self) -> Measure {
        match self {
            Self::Rate(unit) => unit.into(),
            Self::Total(measure) => measure,
        }
    }

    pub fn unit(self) -> Unit {
        self.measure().unit()
    }
}
