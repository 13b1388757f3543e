//! The flags for labels.
