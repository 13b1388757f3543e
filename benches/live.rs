//! Live capture in a network namespace of its own: CPU beside tcpdump, an idle dashboard, and
//! memory through a ten-minute flood. It needs root.
//!
//! `cargo bench --bench live [-- cpu|idle|flood...]`

#[cfg(target_os = "linux")]
#[path = "../tests/support/mod.rs"]
mod support;

fn main() {
    #[cfg(target_os = "linux")]
    linux::main();
}

#[cfg(target_os = "linux")]
mod linux {
    use std::thread::sleep;
    use std::time::{Duration, Instant};

    use crate::support::command::Running;
    use crate::support::frames::{frame, numbered};
    use crate::support::measure::median;
    use crate::support::network::Network;
    use crate::support::terminal::Terminal;
    use crate::support::traffic::{campus_sizes, shuffled};

    pub fn main() {
        let wanted: Vec<String> =
            std::env::args().skip(1).filter(|argument| !argument.starts_with("--")).collect();
        for (name, case) in [("cpu", cpu as fn(&Network)), ("idle", idle), ("flood", flood)] {
            if wanted.is_empty() || wanted.iter().any(|wanted| wanted == name) {
                case(&Network::new());
            }
        }
    }

    /// Campus traffic in packets of 300 bytes, which both programs cut to 256.
    fn frames(packets: usize) -> Vec<Vec<u8>> {
        shuffled(&campus_sizes(packets), 1)
            .into_iter()
            .map(|flow| frame(&numbered(flow), &[0; 258]))
            .collect()
    }

    /// The kernel's copy into the ring is charged to the sender, whichever program listens.
    fn cpu(network: &Network) {
        let frames = frames(2_000_000);
        let per_million = |listener: Running, lost_none: &str| {
            listener.await_message("listening on");
            let spent = cpu_for_a_million(network, &frames, &listener);
            let ran = listener.interrupt();
            assert!((ran.out + &ran.err).contains(lost_none), "packets were dropped");
            spent
        };
        let tcpdump =
            || Running::start(&mut network.command("tcpdump -Z root -i v1 -s 256 -B 16384 -w /dev/null"));
        let dashboard = || {
            let terminal = Terminal::start(&mut network.flowmon("-i v1"), 120, 40);
            terminal.await_text("Waiting for");
            let spent = cpu_for_a_million(network, &frames, &terminal.program);
            assert!(!terminal.screen().contents().contains("DROPS"), "packets were dropped");
            spent
        };
        let round = |_| {
            [
                dashboard(),
                per_million(network.monitor("-i v1"), "\"kernel\":0,"),
                per_million(tcpdump(), "\n0 packets dropped by kernel"),
            ]
        };
        let rounds: Vec<_> = (0..5).map(round).collect();
        for (at, name) in ["the dashboard", "a report", "tcpdump"].into_iter().enumerate() {
            let seconds = median(rounds.iter().map(|round| round[at]));
            let ratio = median(rounds.iter().map(|round @ [.., tcpdump]| round[at] / tcpdump));
            println!("CPU for 1M packets, {name}: {seconds:.3} s, {ratio:.2} of tcpdump's");
        }
    }

    fn cpu_for_a_million(network: &Network, frames: &[Vec<u8>], listener: &Running) -> f64 {
        let before = listener.cpu_seconds();
        network.send("v0", frames.iter());
        sleep(Duration::from_millis(1200));
        (listener.cpu_seconds() - before) / frames.len() as f64 * 1e6
    }

    /// After traffic that fills the table, since an empty dashboard has less to do.
    fn idle(network: &Network) {
        let terminal = Terminal::start(&mut network.flowmon("-i v1"), 120, 40);
        terminal.await_text("Waiting for IP packets");
        network.send("v0", frames(1_000_000).iter());
        sleep(Duration::from_secs(2));
        let (before, time) = (terminal.program.cpu_seconds(), Duration::from_secs(10));
        sleep(time);
        println!(
            "Idle dashboard: {:.2}% of a core",
            (terminal.program.cpu_seconds() - before) / time.as_secs_f64() * 100.0
        );
    }

    /// Every packet is a new flow, with intervals, epochs and saving all at work.
    fn flood(network: &Network) {
        const RATE: u32 = 100_000;
        let monitor = network.monitor("-i v1 --interval 5s --save total --listen 9464");
        println!("| minute | flows sent | resident MiB | descriptors | threads |\n|--:|--:|--:|--:|--:|");
        for minute in 1..=10 {
            let (began, first) = (Instant::now(), (minute - 1) * 60 * RATE);
            let paced = |n: u32| {
                if n.is_multiple_of(1000) {
                    sleep((Duration::from_secs(1) * n / RATE).saturating_sub(began.elapsed()));
                }
                frame(&numbered(first + n), b"")
            };
            network.send("v0", (0..60 * RATE).map(paced));
            println!("| {minute} | {}M | {} |", minute * 60 * RATE / 1_000_000, monitor.footprint());
        }
        monitor.interrupt().succeeded();
        let total = network.folder.report("-r total");
        println!("{} counted, dropped {}", total["packets"], total["dropped"]);
    }
}
