//! The flags for flow exports.
