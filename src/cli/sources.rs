//! Opening what is to be counted: interfaces, or captures and saved summaries.

use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};

use super::args::Args;
use super::console::Console;
use super::{Exit, usage};
use crate::capture::live::{self, Interfaces};
use crate::capture::{Drops, Files, Filter, Input, Paced, Progress, Source};
use crate::engine::{Control, Pace};
use crate::summary::{LoadError, MAGIC, Summary};

/// All that `-r` named, sorted by content.
#[derive(Default)]
pub(super) struct Named {
    pub captures: Vec<Input>,
    /// The summaries among them, merged.
    pub saved: Option<Summary>,
    /// The summaries that could not be read.
    pub refused: Vec<PathBuf>,
}

impl Named {
    /// Loads the summaries, one at a time. A pipe is taken for a capture if it is still silent when
    /// `gives_up` holds for the time waited.
    pub fn sort(
        args: &Args,
        gives_up: impl Fn(Duration) -> bool,
        control: &Control,
        console: &mut Console,
    ) -> Result<Self> {
        const GLANCE: Duration = Duration::from_millis(100);
        let (mut named, began) = (Self::default(), Instant::now());
        for path in &args.read {
            let mut input = Input::new(path.clone());
            // Its writer may be waiting for an earlier pipe to be read.
            let is_queued = input.is_pipe() && named.captures.iter().any(Input::is_pipe);
            let is_summary = loop {
                let found = input.starts_with(&MAGIC, Instant::now() + GLANCE);
                if found.is_some() || is_queued || control.is_stopped() || gives_up(began.elapsed()) {
                    break found == Some(true);
                }
            };
            if !is_summary {
                named.captures.push(input);
                continue;
            }
            refuse_packet_flags(args, &input.name())?;
            let name = input.name();
            if let Err(error) = named.load(input, control)? {
                console.tell(&format!("{name}: {error}"), Exit::Failed);
                named.refused.push(path.clone());
            }
        }
        if let Some(saved) = &mut named.saved {
            saved.add_totals(crate::summary::Totals {
                incomplete: !named.refused.is_empty(),
                ..Default::default()
            });
        }
        Ok(named)
    }

    /// Merges the summaries in `input`. A damaged one is passed over, but settings that differ are
    /// fatal, as nothing says which side is the wanted one.
    fn load(&mut self, input: Input, control: &Control) -> Result<Result<(), LoadError>> {
        let (name, mut mismatch) = (input.name(), None);
        let load = || {
            let mut stream = BufReader::new(input.open(&Progress::default())?.until(control.stop.clone()));
            while mismatch.is_none() && !stream.fill_buf()?.is_empty() {
                let summary = Summary::load(&mut stream)?;
                match &mut self.saved {
                    Some(saved) => mismatch = saved.merge(&summary).err(),
                    None => self.saved = Some(summary),
                }
            }
            Ok(())
        };
        let loaded = load();
        if let Some(mismatch) = mismatch {
            bail!("{name}: cannot be merged with the summaries before it: {mismatch}");
        }
        Ok(loaded)
    }
}

fn refuse_packet_flags(args: &Args, summary: &str) -> Result<()> {
    let flags = [
        ("-f (--filter)", args.filter.is_some()),
        ("--count", args.count.is_some()),
        ("--duration", args.duration.is_some()),
        ("--interval", args.interval.is_some()),
        ("--speed", args.speed.is_some()),
        ("--suggest-layout", args.suggest_layout),
    ];
    match flags.iter().find(|(_, given)| *given) {
        Some((flag, _)) => Err(usage(format!(
            "{flag} needs packets, but {summary} is a saved summary, which has only counts"
        ))),
        None => Ok(()),
    }
}

pub(super) fn filter(args: &Args) -> Result<Option<Filter>> {
    args.filter.as_deref().map(Filter::new).transpose().map_err(usage)
}

/// Open sources. None has started a thread yet.
pub(super) enum Opened {
    Live(Interfaces),
    Files(Box<Files>, Progress),
}

impl Opened {
    pub fn live(args: &Args, threads: usize) -> Result<Self> {
        args.filter.as_deref().map(Filter::check_for_live).transpose().map_err(usage)?;
        let (filter, promiscuous) = (args.filter.clone(), !args.no_promiscuous);
        let options = live::Options { filter, promiscuous, buffer: args.buffer, inner: args.inner, threads };
        Interfaces::open(&args.interface, options)
            .map(Self::Live)
            .map_err(|error| if error.is_usage() { usage(error) } else { error.into() })
    }

    pub fn files(args: &Args, captures: Vec<Input>) -> Result<Self> {
        let progress = Progress::of(&captures);
        Ok(Self::Files(
            Box::new(Files::new(captures, filter(args)?, args.duration, progress.clone())),
            progress,
        ))
    }

    /// What reports call the input.
    pub fn name(&self, args: &Args) -> String {
        let name = |path: &PathBuf| Input::new(path.clone()).name();
        match (self, &*args.read) {
            (Self::Live(interfaces), _) => interfaces.names().join(", "),
            (_, [first, _, _, more @ ..]) => format!("{} and {} more files", name(first), more.len() + 2),
            (_, few) => few.iter().map(name).collect::<Vec<_>>().join(" and "),
        }
    }

    pub fn progress(&self) -> Progress {
        if let Self::Files(_, progress) = self { progress.clone() } else { Progress::default() }
    }

    pub fn pace(&self, args: &Args) -> Pace {
        match (self, args.speed) {
            (Self::Live(_), _) => Pace::Live,
            (_, Some(speed)) => Pace::Replay(speed),
            (Self::Files(_, progress), None) if progress.total.is_none() => Pace::Piped,
            (Self::Files(..), None) => Pace::Flat,
        }
    }

    pub fn into_sources(self, args: &Args) -> Result<Vec<Box<dyn Source>>> {
        Ok(match (self, args.speed) {
            (Self::Live(interfaces), _) => interfaces.into_sources()?,
            (Self::Files(files, _), Some(speed)) => vec![Box::new(Paced::new(*files, speed))],
            (Self::Files(files, _), None) => vec![files],
        })
    }
}
