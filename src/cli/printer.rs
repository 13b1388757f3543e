//! Reports on standard output. A reader that stalls costs a fixed queue, and never stalls capture.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::time::Duration;

use super::Exit;
use super::args::{Args, Format};
use super::console::Console;
use crate::engine::Control;
use crate::flow::Grouping;
use crate::report::names::Names;
use crate::report::outbox::{Outbox, Outcome, Policy};
use crate::report::words::{self, plural};
use crate::report::{Report, csv, json, text};

const QUEUE_BYTES: usize = 4 << 20;
/// How long a reader that takes nothing can put off a requested stop.
const PATIENCE: Duration = Duration::from_millis(1500);
/// How long the last report waits for host names.
const NAMES_PATIENCE: Duration = Duration::from_millis(1500);

pub(super) struct Printer {
    format: Format,
    source: String,
    names: Option<Names>,
    outbox: Outbox<Vec<u8>>,
    printed: u64,
}

impl Printer {
    pub fn spawn(
        format: Format,
        source: String,
        names: Option<Names>,
        args: &Args,
        control: &Control,
    ) -> io::Result<Self> {
        let policy = Policy { capacity: QUEUE_BYTES, lossy: args.is_live(), patience: PATIENCE };
        // Not through `Stdout`, whose lock a blocked write would hold while the process exits.
        let mut out = File::from(io::stdout().as_fd().try_clone_to_owned()?);
        // Without a reader there is no point in going on, unless the counts are wanted elsewhere.
        let stop = (!args.has_other_outputs()).then(|| control.clone());
        let deliver =
            move |bytes: Vec<u8>| out.write_all(&bytes).inspect_err(|_| stop.iter().for_each(Control::stop));
        Ok(Self {
            format,
            source,
            names,
            outbox: Outbox::spawn("output", policy, control.clone(), deliver)?,
            printed: 0,
        })
    }

    /// Whether standard output is gone.
    pub fn has_failed(&self) -> bool {
        self.outbox.has_failed()
    }

    /// Waits a moment for the names that `report` shows. Counting must be over.
    pub fn await_names(&self, report: &Report<'_>) {
        if let Some(names) = self.names.as_ref().filter(|_| self.format == Format::Text) {
            let flows = report.flows.iter().chain(report.queries.iter().flatten());
            let ends = flows.flat_map(|flow| report.snapshot.grouping().ends(&flow.key));
            names.wait_for(&ends.filter_map(|end| end.host()).collect::<Vec<_>>(), NAMES_PATIENCE);
        }
    }

    /// Queues a report, and says whether there was room.
    pub fn print(&mut self, report: &Report<'_>) -> bool {
        let mut bytes = Vec::new();
        self.render(report, &mut bytes).expect("writing to memory cannot fail");
        self.printed += 1;
        let len = bytes.len();
        self.outbox.post(bytes, len)
    }

    fn render(&self, report: &Report<'_>, out: &mut Vec<u8>) -> io::Result<()> {
        match self.format {
            Format::Json => json::write(report, out),
            Format::Csv => {
                if self.printed == 0 {
                    csv::write_header(report.snapshot.grouping(), &mut *out)?;
                }
                csv::write_rows(report, out)
            }
            Format::Text | Format::Tui => {
                out.extend((self.printed > 0).then_some(b'\n'));
                let width =
                    io::stdout().is_terminal().then(crossterm::terminal::window_size).and_then(Result::ok);
                let width = width.map(|size| usize::from(size.columns)).filter(|&columns| columns > 0);
                let style = text::Style {
                    width,
                    source: &self.source,
                    utf8: words::locale_is_utf8(),
                    names: self.names.as_ref(),
                };
                text::write(report, &style, out)
            }
        }
    }

    /// A table has its header even if no interval had packets.
    pub fn print_lone_header(&mut self, grouping: &Grouping) {
        let mut header = Vec::new();
        if self.format == Format::Csv && self.printed == 0 && csv::write_header(grouping, &mut header).is_ok()
        {
            self.outbox.post(header, 0);
        }
    }

    pub fn close(self, console: &mut Console) {
        match self.outbox.close(|| false) {
            Outcome { error: Some(error), .. } if error.kind() == io::ErrorKind::BrokenPipe => {}
            Outcome { error: Some(error), .. } => {
                console.tell(&format!("cannot write to standard output: {error}"), Exit::Failed)
            }
            Outcome { lost: 0, .. } => {}
            Outcome { lost, .. } => console.tell(
                &format!("lost {}: standard output was not being read", plural(lost, "report")),
                Exit::Failed,
            ),
        }
    }
}
