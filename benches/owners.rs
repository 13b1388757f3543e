//! What owners cost on a host with 1,000 processes and 10,000 sockets, beside nethogs. It needs
//! root, and takes under a minute.
//!
//! `cargo bench --bench owners`

#[cfg(target_os = "linux")]
#[path = "../tests/support/mod.rs"]
mod support;

fn main() {
    #[cfg(target_os = "linux")]
    linux::main();
}

#[cfg(target_os = "linux")]
mod linux {
    use std::fs;
    use std::io::Write;
    use std::net::{TcpListener, TcpStream};
    use std::process::{Child, Command};
    use std::thread::sleep;
    use std::time::{Duration, Instant};

    use nix::fcntl::{FcntlArg, FdFlag, fcntl};
    use nix::sys::resource::{Resource, getrlimit, setrlimit};

    use crate::support::command::{Running, can_run};
    use crate::support::network::Network;

    const PROCESSES: usize = 1000;
    /// Each has both of its sockets on this host.
    const CONNECTIONS_EACH: usize = 5;
    const WARM_UP: Duration = Duration::from_secs(10);
    const MEASURED: Duration = Duration::from_secs(25);
    const STEP: Duration = Duration::from_millis(100);
    /// Every connection sends once in this many steps.
    const STEPS_A_TURN: usize = 20;

    /// A process that holds both ends of some connections. The benchmark sends on its behalf.
    struct Process {
        child: Child,
        clients: Vec<TcpStream>,
    }

    impl Process {
        fn start(listener: &TcpListener) -> Self {
            let connect = |_| TcpStream::connect(listener.local_addr().unwrap()).unwrap();
            let clients: Vec<_> = (0..CONNECTIONS_EACH).map(connect).collect();
            let servers: Vec<_> = clients.iter().map(|_| listener.accept().unwrap().0).collect();
            let set_flags = |flags| {
                for socket in clients.iter().chain(&servers) {
                    fcntl(socket, FcntlArg::F_SETFD(flags)).unwrap();
                }
            };
            set_flags(FdFlag::empty());
            let child = Command::new("sleep").arg("120").spawn().unwrap();
            set_flags(FdFlag::FD_CLOEXEC);
            Self { child, clients }
        }
    }

    impl Drop for Process {
        fn drop(&mut self) {
            let _ = self.child.kill();
            let _ = self.child.wait();
        }
    }

    /// Keeps every connection busy, and replaces one process in each step.
    fn work(processes: &mut [Process], listener: &TcpListener, time: Duration) {
        let began = Instant::now();
        for step in (0..).take_while(|_| began.elapsed() < time) {
            for process in processes.iter().skip(step % STEPS_A_TURN).step_by(STEPS_A_TURN) {
                process.clients.iter().for_each(|mut client| client.write_all(&[0; 100]).unwrap());
            }
            processes[step % PROCESSES] = Process::start(listener);
            sleep((STEP * (step as u32 + 1)).saturating_sub(began.elapsed()));
        }
    }

    /// The processor seconds and the resident MiB of a program with its children.
    fn usage(program: &Running) -> (f64, f64) {
        let mut seconds = program.cpu_seconds();
        let mut kib = program.status("RssAnon") as f64;
        for process in fs::read_dir("/proc").unwrap().flatten() {
            let read = |name| fs::read_to_string(process.path().join(name)).unwrap_or_default();
            let status = read("status");
            let number = |name| {
                status
                    .lines()
                    .find_map(|line| line.strip_prefix(name)?.split_whitespace().next()?.parse::<f64>().ok())
            };
            if number("PPid:") == Some(program.child.id().into()) {
                seconds += read("schedstat").split(' ').next().unwrap().parse::<f64>().unwrap() / 1e9;
                kib += number("RssAnon:").unwrap();
            }
        }
        (seconds, kib / 1024.0)
    }

    pub fn main() {
        if !can_run(&["root", "ip", "nethogs"]) {
            return;
        }
        let (_, most) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
        setrlimit(Resource::RLIMIT_NOFILE, most, most).unwrap();
        let network = Network::new();
        network.inside(|| measure(&network));
    }

    /// All three programs watch the same traffic at the same time.
    fn measure(network: &Network) {
        let listener = TcpListener::bind("127.0.0.1:7000").unwrap();
        let mut processes: Vec<_> = (0..PROCESSES).map(|_| Process::start(&listener)).collect();
        let programs = [
            network.monitor("-i lo"),
            network.monitor("-i lo --also process"),
            Running::start(&mut network.command("nethogs -t -a lo")),
        ];
        work(&mut processes, &listener, WARM_UP);
        let (before, began) = (programs.each_ref().map(usage), Instant::now());
        work(&mut processes, &listener, MEASURED);
        let (after, time) = (programs.each_ref().map(usage), began.elapsed().as_secs_f64());
        let shares = [0, 1, 2].map(|at| (after[at].0 - before[at].0) / time * 100.0);

        println!("| program | % of a core | private MiB |\n|---|--:|--:|");
        for (at, name) in ["flowmon", "flowmon --also process", "nethogs"].into_iter().enumerate() {
            println!("| {name} | {:.2} | {:.1} |", shares[at], after[at].1);
        }
        let [plain, with_owners, nethogs] = shares;
        println!(
            "Owners add {:.2}% of a core. Ratio to nethogs: {:.3}",
            with_owners - plain,
            with_owners / nethogs
        );

        let [_, monitor, _] = programs;
        let report = monitor.interrupt().succeeded().report();
        let rows = report["also"][0]["rows"].as_array().unwrap();
        let owned: u64 = rows
            .iter()
            .filter(|row| !row["process"].is_null())
            .map(|row| row["bytes"].as_u64().unwrap())
            .sum();
        println!("Bytes with an owner: {:.1}%", owned as f64 / report["bytes"].as_f64().unwrap() * 100.0);
    }
}
