//! `--clickhouse`: each report as rows, through a queue that outlasts the server's absence.
//!
//! A report's flows go first and its totals last, all under one random id. Queries use only
//! reports whose totals are there, and each row once, so a retry can neither halve nor double one.

mod rows;
mod server;

use std::io;
use std::thread;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};

pub(crate) use server::Server;

use super::Report;
use super::outbox::{Outbox, Outcome, Policy};
use crate::engine::Control;
use rows::Rows;
use server::Failure;

/// About 5,000 reports of 20 flows: more than three days of one-minute intervals.
const QUEUE_BYTES: usize = 32 << 20;
/// How long the last reports get when flowmon is asked to stop.
const PATIENCE: Duration = Duration::from_secs(5);
const FIRST_RETRY: Duration = Duration::from_millis(100);
const LAST_RETRY: Duration = Duration::from_secs(2);

const TABLES: &str = include_str!("../../../contrib/clickhouse/tables.sql");

pub(crate) struct ClickHouse {
    outbox: Outbox<Rows>,
    news: Receiver<String>,
    host: String,
    is_live: bool,
}

impl ClickHouse {
    /// A live capture never waits for the server, and loses reports once the queue is full.
    /// Files wait, and give up only if the server refuses them.
    pub fn spawn(server: Server, host: String, is_live: bool, control: Control) -> io::Result<Self> {
        let (tell, news) = crossbeam_channel::bounded(16);
        let mut courier = Courier { server, has_tables: false, tell, is_live };
        let policy = Policy { capacity: QUEUE_BYTES, lossy: is_live, patience: PATIENCE };
        let outbox = Outbox::spawn("clickhouse", policy, control, move |rows| courier.deliver(&rows))?;
        Ok(Self { outbox, news, host, is_live })
    }

    /// Queues a report, and says whether there was room.
    pub fn send(&self, report: &Report<'_>) -> bool {
        let rows = Rows::new(report, &self.host);
        let bytes = rows.flows.len() + rows.totals.len();
        self.outbox.post(rows, bytes)
    }

    /// Words of the server's going and coming.
    pub fn news(&self) -> Vec<String> {
        self.news.try_iter().collect()
    }

    /// Waits for the queue to empty, and passes on the news meanwhile.
    pub fn close(self, mut tell: impl FnMut(String)) -> Outcome {
        let outcome = self.outbox.close(|| {
            self.news.try_iter().for_each(&mut tell);
            self.is_live
        });
        self.news.try_iter().for_each(tell);
        outcome
    }
}

struct Courier {
    server: Server,
    has_tables: bool,
    tell: Sender<String>,
    is_live: bool,
}

impl Courier {
    fn deliver(&mut self, rows: &Rows) -> io::Result<()> {
        let mut pause = FIRST_RETRY;
        while let Err(Failure { cause, is_refusal }) = self.insert(rows) {
            if is_refusal && !self.is_live {
                return Err(io::Error::other(cause));
            }
            if pause == FIRST_RETRY {
                let _ = self.tell.try_send(format!(
                    "cannot send to ClickHouse at {}: {cause}; reports wait, and it is tried again",
                    self.server
                ));
            }
            // A server that comes back may be a new one.
            self.has_tables = false;
            thread::sleep(pause);
            pause = LAST_RETRY.min(2 * pause);
        }
        if pause != FIRST_RETRY {
            let _ = self.tell.try_send(format!("ClickHouse at {} takes reports again", self.server));
        }
        Ok(())
    }

    fn insert(&mut self, rows: &Rows) -> Result<(), Failure> {
        // An account that may only insert cannot create tables, and need not if they are there.
        let mut not_created = None;
        if !self.has_tables {
            let mut statements = TABLES.split(';').filter(|statement| !statement.trim().is_empty());
            match statements.try_for_each(|statement| self.server.execute(statement)) {
                Err(failure) if !failure.is_refusal => return Err(failure),
                created => not_created = created.err(),
            }
        }
        for (table, rows) in [("flowmon_flows", &rows.flows), ("flowmon_reports", &rows.totals)] {
            if !rows.is_empty() {
                self.server.insert(table, rows).map_err(|failure| not_created.take().unwrap_or(failure))?;
            }
        }
        self.has_tables = true;
        Ok(())
    }
}
