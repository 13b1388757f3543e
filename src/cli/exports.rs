//! The flags for routers' flow exports.

use std::net::SocketAddr;

use clap::ArgGroup;
use clap::builder::{PossibleValuesParser, RangedU64ValueParser, TypedValueParser};
use ipnet::IpNet;

use super::values;
use crate::decode;
use crate::export::{Observed, Options};

const EXPORTS: &str = "Routers' flow exports";
/// The flags of which one makes a run count flow records.
const RECORDS: &str = "flow_records";

#[derive(Debug, clap::Args)]
#[command(group = ArgGroup::new(RECORDS).args(["collect", "exports"]))]
pub(super) struct ExportArgs {
    /// Receive NetFlow, IPFIX and sFlow over UDP, such as on :2055; repeatable
    #[arg(long, value_name = "ADDR", help_heading = EXPORTS, value_parser = values::address, conflicts_with_all = ["read", "interface"])]
    pub collect: Vec<SocketAddr>,
    /// With -r or -i, count the flow records inside UDP datagrams
    #[arg(long, help_heading = EXPORTS)]
    pub exports: bool,
    /// Accept records only from these addresses or networks
    #[arg(long, value_name = "NETS", help_heading = EXPORTS, value_delimiter = ',', value_parser = values::network, requires = RECORDS)]
    pub exporters: Vec<IpNet>,
    /// Each packet or record stands for N [default: the exporter's rate]
    #[arg(long, value_name = "N", help_heading = EXPORTS, value_parser = RangedU64ValueParser::<u64>::new().range(1..=u32::MAX.into()))]
    pub sampling: Option<u64>,
    /// Count only what was metered on the way in, or out
    #[arg(long, value_name = "WHERE", help_heading = EXPORTS, value_parser = observed(), requires = RECORDS)]
    pub observed: Option<Observed>,
    /// Count only what enters or leaves by these SNMP interface indexes
    #[arg(long, value_name = "LIST", help_heading = EXPORTS, value_delimiter = ',', requires = RECORDS)]
    pub if_index: Vec<u32>,
}

impl ExportArgs {
    /// Whether the run counts flow records, and not packets.
    pub fn counts_records(&self) -> bool {
        self.exports || !self.collect.is_empty()
    }

    pub fn options(&self, decode: decode::Options) -> Options {
        Options {
            exporters: self.exporters.clone(),
            sampling: self.sampling,
            observed: self.observed,
            interfaces: self.if_index.clone(),
            decode,
        }
    }
}

fn observed() -> impl TypedValueParser<Value = Observed> {
    PossibleValuesParser::new(["ingress", "egress"])
        .map(|name| if name == "egress" { Observed::Egress } else { Observed::Ingress })
}

#[cfg(test)]
mod tests {
    use clap::Parser;
    use clap::error::ErrorKind;

    use super::*;

    #[derive(Debug, Parser)]
    struct Command {
        #[arg(short)]
        read: Option<String>,
        #[arg(short)]
        interface: Option<String>,
        #[command(flatten)]
        exports: ExportArgs,
    }

    fn parse(line: &str) -> Result<ExportArgs, ErrorKind> {
        let words = ["flowmon"].into_iter().chain(line.split(' '));
        Command::try_parse_from(words).map(|command| command.exports).map_err(|error| error.kind())
    }

    #[test]
    fn flags_become_options() {
        let line = "--collect 2055 --collect 6343 --exporters 192.0.2.1,2001:db8::/32 --observed egress --if-index 3,4";
        let args = parse(line).unwrap();
        assert!(args.counts_records() && args.collect.len() == 2);
        let expected = Options {
            exporters: vec!["192.0.2.1/32".parse().unwrap(), "2001:db8::/32".parse().unwrap()],
            observed: Some(Observed::Egress),
            interfaces: vec![3, 4],
            ..Options::default()
        };
        assert_eq!(args.options(decode::Options::default()), expected);
        assert!(!parse("-r file --sampling 100").unwrap().counts_records());
    }

    #[test]
    fn flags_that_would_mean_nothing_are_refused() {
        for (line, kind) in [
            ("--collect 2055 -r file", ErrorKind::ArgumentConflict),
            ("--collect 2055 -i eth0", ErrorKind::ArgumentConflict),
            ("--collect 2055 --exports", ErrorKind::ArgumentConflict),
            ("--observed ingress", ErrorKind::MissingRequiredArgument),
            ("--exports --sampling 0", ErrorKind::ValueValidation),
            ("--exports --exporters router", ErrorKind::ValueValidation),
        ] {
            assert_eq!(parse(line).unwrap_err(), kind, "{line}");
        }
    }
}
