//! Why an interface cannot be captured, and what to do about it.

use dns_lookup::LookupErrorKind;

use crate::capture::filter;
use crate::decode::LinkType;

#[derive(Debug, thiserror::Error)]
#[error("cannot capture on {name}: {cause}")]
pub(crate) struct OpenError {
    pub(super) name: String,
    pub(super) cause: Cause,
}

impl OpenError {
    /// Whether the command line is at fault, and not the system.
    pub fn is_usage(&self) -> bool {
        matches!(self.cause, Cause::Filter(_))
    }
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Cause {
    #[error("there is no such interface. List them with: flowmon -D")]
    Unknown,
    #[error("permission denied. Run with sudo, or: sudo setcap cap_net_raw+ep {}", own_path())]
    Denied,
    #[error("it is down. Bring it up with: sudo ip link set INTERFACE up")]
    Down,
    #[error("flowmon reads no IP traffic from its link type, {0}")]
    LinkType(LinkType),
    #[error("{0}. The firewall's log needs sudo, and a group that no other program reads")]
    Log(String),
    #[error(
        "a queue holds each packet until its reader lets it pass, which flowmon keeps no right to do. \
         Log the packets to a group instead, and use -i nflog:GROUP"
    )]
    Queue,
    #[error("the filter does not apply there: {0}")]
    Filter(String),
    #[error("the filter names {0}, and no name server answers. Try again later, or write its address")]
    NoResolver(String),
    #[error("{0}")]
    Other(String),
}

impl Cause {
    /// A resolver that is away, as it is at boot, is not the filter's fault: the same command will
    /// work later. libpcap does not tell that from a name that does not exist.
    pub fn of_filter(error: pcap::Error) -> Self {
        let message = filter::cause(error);
        let host = message.strip_prefix("unknown host '").and_then(|rest| rest.split('\'').next());
        match host {
            Some(host) if is_resolver_away(host) => Self::NoResolver(host.into()),
            _ => Self::Filter(message),
        }
    }
}

impl From<pcap::Error> for Cause {
    fn from(error: pcap::Error) -> Self {
        Self::Other(filter::cause(error))
    }
}

impl From<std::io::Error> for Cause {
    fn from(error: std::io::Error) -> Self {
        Self::Other(error.to_string())
    }
}

fn is_resolver_away(host: &str) -> bool {
    dns_lookup::getaddrinfo(Some(host), None, None)
        .is_err_and(|error| matches!(error.kind(), LookupErrorKind::Again | LookupErrorKind::System))
}

fn own_path() -> String {
    std::env::current_exe().map_or("/path/to/flowmon".into(), |path| path.display().to_string())
}
