//! A few filters that describe much traffic.
