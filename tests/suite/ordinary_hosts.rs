//! Tests of ordinary hosts.
