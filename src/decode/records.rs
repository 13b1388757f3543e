//! Turning frames into the records that are counted.
