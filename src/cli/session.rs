//! One run: check all that can fail, open the input, give up privileges, count, and report.

use std::io::{self, IsTerminal};
use std::net::TcpListener;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use signal_hook::consts::{SIGINT, SIGTERM};

use super::args::{Args, Format};
use super::console::{self, Console};
use super::outputs::{History, Outputs};
use super::printer::Printer;
use super::sources::{Named, Opened};
use super::{Exit, settings, usage};
use crate::engine::{self, Config, Control, EPOCH, Pace, Snapshot};
use crate::report::clickhouse::{ClickHouse, Server};
use crate::report::names::Names;
use crate::report::prometheus::Exporter;
use crate::report::save::Saver;
use crate::sandbox::{self, Identity, Needs};
use crate::summary::Settings;
use crate::tui::{self, Dashboard};

/// How often a live capture is saved and sent when there is no `--interval`.
const DEFAULT_INTERVAL: Duration = Duration::from_secs(60);
/// How long a silent pipe may keep the dashboard from opening. ssh and sudo may need the terminal first.
const DASHBOARD_PATIENCE: Duration = Duration::from_secs(2);

pub(super) fn run(args: &Args) -> Result<Exit> {
    let format = choose_format(args)?;
    let has_dashboard = format == Format::Tui;
    let server = args.clickhouse.as_deref().map(Server::new).transpose().map_err(usage)?;
    let user = choose_user(args)?;
    let threads = args.threads.unwrap_or_else(engine::default_threads);
    // Before signals are caught, since this may wait on a pipe.
    let query_files = settings::read_query_files(args)?;
    let (control, mut console) = (stop_on_signals()?, Console::default());

    let gives_up = |waited| {
        let opens_dashboard =
            has_dashboard && waited > DASHBOARD_PATIENCE && !tui::is_asking_for_a_password();
        opens_dashboard || args.duration.is_some_and(|duration| waited > duration)
    };
    let began = Instant::now();
    let Named { captures, saved, refused } = Named::sort(args, gives_up, &control, &mut console)?;
    let settings = settings::settings(args, saved.as_ref().map(|saved| saved.settings()))?;
    let question = settings::question(args, query_files, settings.grouping())?;
    let hopeful_inputs = captures.len() + usize::from(saved.is_some() || args.is_live());

    let saver = args.save.clone().map(|path| Saver::new(path, args.is_live()));
    if let Some(path) = refused.iter().find(|path| saver.as_ref().is_some_and(|saver| saver.replaces(path))) {
        bail!("{} could not be read, so it is not overwritten", path.display());
    }
    let listen = |address| TcpListener::bind(address).with_context(|| format!("cannot listen on {address}"));
    let listener = args.listen.map(listen).transpose()?;
    let opened = if args.is_live() { Opened::live(args, threads)? } else { Opened::files(args, captures)? };
    if args.is_live() {
        sandbox::drop_privileges(user)?;
    }
    // Only now can it be known what the user that flowmon has become may write.
    saver.as_ref().map(Saver::prepare).transpose()?;
    if args.is_live() {
        let folders =
            saver.iter().map(Saver::folder).chain(has_dashboard.then_some(Path::new("."))).collect();
        sandbox::confine(&Needs { folders, connects: server.is_some() || args.resolve || has_dashboard })?;
    }

    let (source, progress, pace) = (opened.name(args), opened.progress(), opened.pace(args));
    let plan = Plan::new(args, pace, has_dashboard, saver.as_ref());
    let config = plan.config(args, settings, threads, began.elapsed());
    let empty = || Arc::new(Snapshot::empty(&config.settings, threads));

    let names = args.resolve.then(Names::system);
    let printer = Printer::spawn(format, source.clone(), names.clone(), args, &control)?;
    let clickhouse = server
        .map(|server| ClickHouse::spawn(server, host_name(args), args.is_live(), control.clone()))
        .transpose()?;
    let exporter = listener.map(|listener| serve_metrics(listener, empty(), args)).transpose()?;
    let sources = opened.into_sources(args)?;
    if args.is_live() {
        console::say(&format!("listening on {source}"));
    }
    let dashboard = if has_dashboard {
        // Counts that are being saved or sent on are not the dashboard's to forget.
        let may_reset = !args.has_other_outputs();
        let queries = question.queries.clone().unwrap_or_default();
        let setup =
            tui::Setup { queries, source, pace, progress, top: args.top, unit: args.sort, names, may_reset };
        console.hold();
        Some(Dashboard::open(setup, empty(), &control).context("cannot open the dashboard; try -o text")?)
    } else {
        if !(plan.prints_intervals && io::stdout().is_terminal()) {
            console.show_progress(progress);
        }
        None
    };

    let mut outputs = Outputs {
        question,
        console,
        printer,
        prints_intervals: plan.prints_intervals,
        has_intervals: plan.interval.is_some(),
        warns_of_drops: matches!(format, Format::Json | Format::Csv),
        dashboard,
        exporter,
        clickhouse,
        saver,
        checkpoint: plan.checkpoint.map(|period| (period, Instant::now())),
        history: History { hopeful_inputs, ..History::default() },
    };
    let whole = engine::run(&config, sources, saved, &control, |event| outputs.handle(event))
        .context("cannot start a thread")?;
    Ok(outputs.finish(whole, !args.is_live()))
}

/// What the outputs need of the engine.
struct Plan {
    pace: Pace,
    interval: Option<Duration>,
    prints_intervals: bool,
    /// How often the whole run is saved while it goes on.
    checkpoint: Option<Duration>,
    /// Whether the dashboard or Prometheus follows the run.
    is_watched: bool,
    saves_whole: bool,
}

impl Plan {
    fn new(args: &Args, pace: Pace, has_dashboard: bool, saver: Option<&Saver>) -> Self {
        let is_dated = saver.is_some_and(Saver::is_dated);
        let saves_whole = saver.is_some() && !is_dated;
        let needs_intervals = pace == Pace::Live && (is_dated || args.clickhouse.is_some());
        Self {
            pace,
            interval: args.interval.or(needs_intervals.then_some(DEFAULT_INTERVAL)),
            prints_intervals: args.interval.is_some() && !has_dashboard,
            checkpoint: (saves_whole && pace != Pace::Flat)
                .then(|| args.interval.unwrap_or(DEFAULT_INTERVAL)),
            is_watched: has_dashboard || args.listen.is_some(),
            saves_whole,
        }
    }

    fn config(&self, args: &Args, settings: Settings, threads: usize, waited: Duration) -> Config {
        Config {
            settings,
            estimator: args.estimator,
            filter: args.filter.clone(),
            pace: self.pace,
            threads,
            pin: !args.no_pin,
            count: args.count,
            duration: match self.pace {
                Pace::Live => args.duration,
                // A silent pipe has no packet time, and must end all the same.
                Pace::Piped => args.duration.map(|duration| duration.saturating_sub(waited)),
                Pace::Flat | Pace::Replay(_) => None,
            },
            interval: self.interval,
            keep_total: !self.prints_intervals || self.is_watched || self.saves_whole,
            views: self.is_watched.then_some(EPOCH).or(self.checkpoint),
            rates: self.is_watched && self.pace != Pace::Flat,
        }
    }
}

fn choose_format(args: &Args) -> Result<Format> {
    match args.format {
        Some(Format::Tui) if !io::stdout().is_terminal() => {
            Err(usage("the dashboard needs a terminal on standard output: choose -o text, json or csv"))
        }
        Some(format) => Ok(format),
        // Whoever asks for a report of each interval wants to see them.
        None if args.interval.is_none() && tui::is_possible() => Ok(Format::Tui),
        None => Ok(Format::Text),
    }
}

fn choose_user(args: &Args) -> Result<Option<Identity>> {
    match &args.user {
        Some(name) => {
            Identity::named(name).map(Some).ok_or_else(|| usage(format!("--user: there is no user {name:?}")))
        }
        None => Ok(args.is_live().then(Identity::of_sudo_caller).flatten()),
    }
}

pub(super) fn stop_on_signals() -> Result<Control> {
    let control = Control::default();
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, Arc::clone(&control.stop)).context("cannot handle signals")?;
    }
    Ok(control)
}

fn serve_metrics(listener: TcpListener, first: Arc<Snapshot>, args: &Args) -> Result<Exporter> {
    console::say(&format!("serving metrics at http://{}/metrics", listener.local_addr()?));
    Ok(Exporter::spawn(listener, first, args.top, args.sort)?)
}

fn host_name(args: &Args) -> String {
    args.host
        .clone()
        .unwrap_or_else(|| nix::unistd::gethostname().unwrap_or_default().to_string_lossy().into())
}
