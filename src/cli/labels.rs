//! The flags for labels, and what a run can find out with them.

use std::net::IpAddr;
use std::path::PathBuf;

use anyhow::Result;
use ipnet::IpNet;

use super::usage;
use crate::label::{Labeller, Local, Wanted};

const HAS_OWNERS: bool = cfg!(target_os = "linux");
const NO_OWNERS: &str = "processes and units are known only on Linux, which tells the owner of each socket";

#[derive(Debug, Default, clap::Args)]
#[command(next_help_heading = "Who it is")]
pub(super) struct LabelArgs {
    /// Our addresses and networks, as a comma list [default live: the host's]
    #[arg(long, value_name = "NETS", value_delimiter = ',', value_parser = net)]
    pub local: Vec<IpNet>,
    /// Add each flow's process and pid to a live report
    #[arg(long)]
    pub processes: bool,
    /// A MaxMind DB file of networks, countries or cities; repeatable
    #[arg(long, value_name = "FILE")]
    pub geoip: Vec<PathBuf>,
}

fn net(text: &str) -> Result<IpNet, &'static str> {
    let text = text.trim();
    let net = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
    net.or(Err("write addresses or networks, such as 192.168.1.0/24,2001:db8::/48"))
}

/// Refuses labels that the user asked for by name, and that counting packets cannot give. Owners on
/// files are the caller's to judge, since saved summaries may have them.
pub(super) fn require(args: &LabelArgs, asked: Wanted, is_live: bool) -> Result<()> {
    if asked.owners && is_live && !HAS_OWNERS {
        return Err(usage(NO_OWNERS));
    }
    if asked.direction && !is_live && args.local.is_empty() {
        return Err(usage(
            "a direction needs the addresses that are ours: add --local, such as --local 192.168.1.0/24",
        ));
    }
    if asked.networks && args.geoip.is_empty() {
        return Err(usage("asn and country need a database: add --geoip with a file from MaxMind or DB-IP"));
    }
    Ok(())
}

/// A labeller for as much of `wanted` as can be known, and for what the flags turn on. What must not
/// be left out goes through [`require`] first.
///
/// The process must have one thread and still have its privileges, since the owners' helper is
/// forked here. No thread is started.
pub(super) fn open(args: &LabelArgs, wanted: Wanted, is_live: bool) -> Result<Labeller> {
    require(args, Wanted { owners: args.processes, ..Wanted::default() }, is_live)?;
    let wanted = Wanted {
        direction: !args.local.is_empty() || (wanted.direction && is_live),
        owners: (wanted.owners || args.processes) && is_live && HAS_OWNERS,
        names: wanted.names,
        networks: !args.geoip.is_empty(),
    };
    let local = if !args.local.is_empty() {
        Local::Given(args.local.clone())
    } else if is_live && wanted != Wanted::default() {
        Local::Host
    } else {
        Local::Unknown
    };
    Labeller::open(wanted, local, &args.geoip)
}
