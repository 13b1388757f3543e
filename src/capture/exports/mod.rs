//! Flow exports as a source of records: from sockets, or from the datagrams among frames.
