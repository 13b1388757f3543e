//! Link-layer header types, numbered as in capture files.

use std::fmt;

/// The kind of header with which a frame begins: a `LINKTYPE_` number of the pcap formats.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LinkType(pub u16);

macro_rules! link_types {
    ($($visibility:vis $name:ident = $number:literal, $what:literal;)*) => {
        impl LinkType {
            $(#[doc = $what] $visibility const $name: Self = Self($number);)*
        }
    };
}

link_types! {
    pub NULL = 0, "BSD loopback, with the address family in the host's byte order.";
    pub ETHERNET = 1, "Ethernet.";
    pub(crate) TOKEN_RING = 6, "IEEE 802.5.";
    pub PPP = 9, "PPP, with or without HDLC framing.";
    pub FDDI = 10, "FDDI.";
    pub(crate) DLT_RAW = 12, "Raw IP, as libpcap numbers it.";
    pub(crate) DLT_RAW_OPENBSD = 14, "Raw IP, as OpenBSD's libpcap numbers it.";
    pub(crate) PPP_HDLC = 50, "PPP or Cisco HDLC on a serial line.";
    pub(crate) PPP_ETHER = 51, "PPPoE without the Ethernet header.";
    pub(crate) ATM_RFC1483 = 100, "LLC over ATM.";
    pub RAW = 101, "IP of either version, with no link header.";
    pub C_HDLC = 104, "Cisco HDLC.";
    pub IEEE802_11 = 105, "Wi-Fi.";
    pub(crate) ATM_CLIP = 106, "Classical IP over ATM on Linux.";
    pub(crate) FRELAY = 107, "Frame Relay.";
    pub LOOP = 108, "OpenBSD loopback, with the address family in network byte order.";
    pub(crate) ENC = 109, "BSD's view of IPsec traffic.";
    pub LINUX_SLL = 113, "Linux cooked capture, as on the `any` interface.";
    pub PFLOG = 117, "The log of the pf firewall.";
    pub(crate) PRISM = 119, "Wi-Fi under a Prism header.";
    pub(crate) SUNATM = 123, "ATM on Solaris.";
    pub RADIOTAP = 127, "Wi-Fi under a radiotap header.";
    pub(crate) PKTAP_DARWIN = 149, "PKTAP, as macOS numbers it.";
    pub(crate) AVS = 163, "Wi-Fi under an AVS header.";
    pub(crate) JUNIPER_ETHER = 178, "Ethernet on a Juniper router.";
    pub PPI = 192, "Another link type under a Per-Packet Information header.";
    pub(crate) ERF = 197, "Endace records.";
    pub(crate) PPP_WITH_DIR = 204, "PPP behind a direction byte.";
    pub(crate) MPLS = 219, "MPLS, with no link header.";
    pub IPV4 = 228, "IPv4, with no link header.";
    pub IPV6 = 229, "IPv6, with no link header.";
    pub NFLOG = 239, "The log of Linux's netfilter.";
    pub(crate) NETANALYZER = 240, "Ethernet from a Hilscher analyser.";
    pub(crate) IPOIB = 242, "IP over InfiniBand.";
    pub(crate) UPPER_PDU = 252, "What Wireshark exports of a protocol layer.";
    pub PKTAP = 258, "Another link type under Apple's packet tap header.";
    pub LINUX_SLL2 = 276, "Linux cooked capture, version 2.";
}

/// The number, with libpcap's name and description where it has them.
impl fmt::Display for LinkType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let known = pcap::Linktype(self.0.into());
        match (known.get_name(), known.get_description()) {
            (Ok(name), Ok(description)) => write!(f, "{name} ({description}, number {})", self.0),
            _ => write!(f, "number {}", self.0),
        }
    }
}
