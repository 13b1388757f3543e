//! Tests of ordinary captures.
