//! Where the engine's events go: standard output, the dashboard, files, Prometheus and ClickHouse.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Exit;
use super::console::Console;
use super::printer::Printer;
use crate::capture::Notice;
use crate::engine::{Event, Snapshot};
use crate::report::clickhouse::ClickHouse;
use crate::report::outbox::Outcome;
use crate::report::prometheus::Exporter;
use crate::report::save::Saver;
use crate::report::words::{self, plural};
use crate::report::{Question, Report};
use crate::tui::Dashboard;

/// The rows that stay in the scrollback when the dashboard closes.
const PARTING_ROWS: usize = 10;

pub(super) struct Outputs {
    pub question: Question,
    pub console: Console,
    pub printer: Printer,
    /// Whether standard output gets each interval, in place of the whole run.
    pub prints_intervals: bool,
    /// Whether the engine announces intervals at all.
    pub has_intervals: bool,
    /// Whether drops need a warning, as the format has no sentence for them.
    pub warns_of_drops: bool,
    pub dashboard: Option<Dashboard>,
    pub exporter: Option<Exporter>,
    pub clickhouse: Option<ClickHouse>,
    pub saver: Option<Saver>,
    /// For a file that is rewritten as the run goes on: how often, and when it last was.
    pub checkpoint: Option<(Duration, Instant)>,
    pub history: History,
}

/// What has happened so far, as far as it changes what is said.
#[derive(Default)]
pub(super) struct History {
    /// The inputs that may yet turn out to be readable.
    pub hopeful_inputs: usize,
    pub filter_failed: bool,
    /// Whether the last report found each queue full. Only the first of a series is announced.
    pub printer_full: bool,
    pub clickhouse_full: bool,
}

impl Outputs {
    pub fn handle(&mut self, event: Event<'_>) {
        match event {
            Event::Notice(notice) => self.notice(&notice),
            Event::Interval(snapshot) => self.interval(snapshot),
            Event::View(snapshot) => self.view(snapshot),
            Event::Tick => {
                self.console.tick();
                for message in self.clickhouse.as_ref().map(ClickHouse::news).unwrap_or_default() {
                    self.tell(&message, Exit::Done);
                }
            }
        }
    }

    fn tell(&mut self, message: &str, exit: Exit) {
        self.dashboard.as_ref().inspect(|dashboard| dashboard.tell(message));
        self.console.tell(message, exit);
    }

    fn notice(&mut self, notice: &Notice) {
        let is_kept = self.saver.is_some() || self.clickhouse.is_some();
        let has_quit = self.dashboard.as_ref().is_some_and(Dashboard::has_quit);
        match notice {
            Notice::Interrupted(text) if has_quit && is_kept => {
                return self.tell(&format!("{text}, so only a part is kept"), Exit::Done);
            }
            Notice::Interrupted(_) if has_quit || (self.printer.has_failed() && !is_kept) => return,
            Notice::Unreadable(_) => self.history.hopeful_inputs -= 1,
            Notice::BadFilter(_) => self.history.filter_failed = true,
            _ => {}
        }
        self.tell(notice.text(), notice.into());
    }

    fn interval(&mut self, snapshot: &Snapshot) {
        if self.prints_intervals || self.clickhouse.is_some() {
            let report = Report::new(snapshot, &self.question);
            if self.prints_intervals {
                self.print(&report);
            }
            self.send(&report);
        }
        if self.saver.as_ref().is_some_and(Saver::is_dated) {
            self.save(snapshot);
        }
    }

    fn view(&mut self, snapshot: Arc<Snapshot>) {
        self.exporter.as_ref().inspect(|exporter| exporter.publish(Arc::clone(&snapshot)));
        self.dashboard.as_ref().inspect(|dashboard| dashboard.show(Arc::clone(&snapshot)));
        // Views come a little early or late, which must not skip a period.
        if let Some((period, last)) = &mut self.checkpoint
            && last.elapsed() >= period.mul_f64(0.9)
        {
            *last = Instant::now();
            self.save(&snapshot);
        }
    }

    fn print(&mut self, report: &Report<'_>) {
        let is_full = !self.printer.print(report) && !self.printer.has_failed();
        if !std::mem::replace(&mut self.history.printer_full, is_full) && is_full {
            self.tell("standard output is not being read, so reports are being lost", Exit::Failed);
        }
        if let Some(drops) = words::drops(report.snapshot).filter(|_| self.warns_of_drops) {
            self.tell(&format!("warning: {drops}"), Exit::Done);
        }
    }

    fn send(&mut self, report: &Report<'_>) {
        let is_full = self.clickhouse.as_ref().is_some_and(|clickhouse| !clickhouse.send(report));
        if !std::mem::replace(&mut self.history.clickhouse_full, is_full) && is_full {
            self.tell("ClickHouse is not taking reports, so they are being lost", Exit::Failed);
        }
    }

    fn save(&mut self, snapshot: &Snapshot) {
        if let Some(Err(error)) = self.saver.as_mut().map(|saver| saver.save(snapshot)) {
            self.tell(&error.to_string(), Exit::Failed);
        }
    }

    /// Hands out the whole run, and closes every output. `linger` leaves the dashboard open until it is quit.
    pub fn finish(mut self, whole: Snapshot, linger: bool) -> Exit {
        let whole = Arc::new(whole);
        // A report of nothing would only bury the message that says why.
        let has_report =
            whole.totals.packets > 0 || (self.history.hopeful_inputs > 0 && !self.history.filter_failed);
        if has_report && !(self.has_intervals && self.saver.as_ref().is_some_and(Saver::is_dated)) {
            self.save(&whole);
        }
        if has_report && !self.has_intervals && self.clickhouse.is_some() {
            self.send(&Report::new(&whole, &self.question));
        }
        if let Some(dashboard) = self.dashboard.take() {
            self.question.top = self.question.top.min(PARTING_ROWS);
            if let Err(error) = dashboard.close((linger && has_report).then(|| Arc::clone(&whole))) {
                self.console.tell(&format!("the dashboard failed: {error}"), Exit::Failed);
            }
        }
        self.console.release();

        if has_report && self.prints_intervals {
            self.printer.print_lone_header(whole.grouping());
        } else if has_report {
            let report = Report::new(&whole, &self.question);
            self.printer.await_names(&report);
            self.print(&report);
        }
        let Self { printer, clickhouse, mut console, .. } = self;
        printer.close(&mut console);
        if let Some(clickhouse) = clickhouse {
            close_clickhouse(clickhouse, &mut console);
        }
        console.exit
    }
}

fn close_clickhouse(clickhouse: ClickHouse, console: &mut Console) {
    let Outcome { lost, error } = clickhouse.close(|news| console.tell(&news, Exit::Done));
    if lost > 0 {
        let cause = error.map(|error| format!(", which refused: {error}")).unwrap_or_default();
        console.tell(&format!("lost {} for ClickHouse{cause}", plural(lost, "report")), Exit::Failed);
    }
}
