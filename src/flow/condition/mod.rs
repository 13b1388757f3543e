//! The part of pcap-filter that a key can answer.
