//! The dashboard's state. It has no terminal and no clock, so tests can drive it.

use std::net::IpAddr;
use std::sync::Arc;

use super::Setup;
use super::digest::Digest;
use super::rows::{self, Order, Row};
use super::theme::Theme;
use crate::engine::{Pace, Snapshot};
use crate::flow::{End, FlowKey, Grouping, Prefix};
use crate::report::names::Names;
use crate::report::words::printable;
use crate::summary::{Flow, Unit};

/// The heavy flows that can be scrolled through, unless `--top` asks for more. A search sees all.
const ROWS: usize = 500;
/// More would crowd out the heavy flows. The last report has all queries.
const MAX_PINNED: usize = 5;
/// The snapshots for which a notice stays, if no key is pressed: ten seconds' worth.
const NOTICE_LIFE: u32 = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum View {
    Flows,
    Detail,
    Sketch,
}

/// A line that is being typed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Prompt {
    Search,
    Query(String),
}

pub(super) struct App {
    pub setup: Setup,
    pub theme: Theme,
    /// The newest state, and the one that a pause keeps on the screen.
    pub latest: Digest,
    pub paused: Option<Digest>,
    pub finished: bool,

    pub view: View,
    pub shows_help: bool,
    pub shows_bits: bool,
    pub shows_names: bool,
    pub order: Order,
    pub search: String,
    pub prompt: Option<Prompt>,
    pub notice: Option<(String, u32)>,

    heavy: Vec<Flow>,
    pub rows: Vec<Row>,
    /// Flows that were asked for by their keys. They stand above the others.
    pub pinned: Vec<FlowKey>,
    /// Until a flow is chosen, the cursor stays on the first row.
    pub selected: Option<FlowKey>,
    /// The first row on the screen, and how many fit. Drawing keeps both up to date.
    pub first_row: usize,
    pub page: usize,
    /// The first line on the screen in the other views.
    pub scroll: usize,
}

impl App {
    pub fn new(setup: Setup, first: Arc<Snapshot>, theme: Theme) -> Self {
        Self {
            theme,
            latest: Digest::new(first),
            paused: None,
            finished: false,
            view: View::Flows,
            shows_help: false,
            shows_bits: true,
            shows_names: setup.question.resolver.is_some(),
            order: if setup.pace == Pace::Flat {
                Order::Total(setup.question.sort.unit())
            } else {
                Order::Rate(setup.question.sort.unit())
            },
            search: String::new(),
            prompt: None,
            notice: None,
            heavy: Vec::new(),
            rows: Vec::new(),
            pinned: setup.question.queries.iter().flatten().copied().take(MAX_PINNED).collect(),
            selected: None,
            first_row: 0,
            page: 1,
            scroll: 0,
            setup,
        }
    }

    /// What is on the screen.
    pub fn shown(&self) -> &Digest {
        self.paused.as_ref().unwrap_or(&self.latest)
    }

    pub fn snapshot(&self) -> &Snapshot {
        &self.shown().snapshot
    }

    /// A file at full speed has none, and nor has any input once it has ended.
    pub fn has_rates(&self) -> bool {
        self.snapshot().rates.is_some() || (self.setup.pace != Pace::Flat && !self.finished)
    }

    pub fn update(&mut self, snapshot: Arc<Snapshot>) {
        // A view that was under way when the input ended is out of date.
        if self.finished {
            return;
        }
        let has_changed = snapshot.totals != self.latest.snapshot.totals;
        self.latest.advance(snapshot);
        self.notice = self.notice.take().and_then(|(text, life)| Some((text, life.checked_sub(1)?)));
        match (&self.paused, has_changed) {
            (Some(_), _) => {}
            (None, true) => self.rank(),
            (None, false) => self.arrange(),
        }
    }

    pub fn finish(&mut self, last: Arc<Snapshot>) {
        self.latest.advance(last);
        self.finished = true;
        self.rank();
    }

    pub fn notify(&mut self, text: &str) {
        // An earlier one that nobody has dismissed may not have been read yet.
        let earlier = if self.notice.is_some() { "(Quit to see earlier messages.) " } else { "" };
        self.notice = Some((format!("{earlier}{}", printable(text)), NOTICE_LIFE));
    }

    /// Asks the snapshot for its heavy flows, and makes the rows anew.
    pub fn rank(&mut self) {
        if !self.has_rates() {
            self.order = Order::Total(self.order.unit());
        }
        let count = if self.search.is_empty() { ROWS.max(self.setup.question.top) } else { usize::MAX };
        self.heavy = self.snapshot().answers.top(count, self.order.unit()).flows;
        self.arrange();
    }

    fn arrange(&mut self) {
        let words: Vec<String> = self.search.split_whitespace().map(str::to_lowercase).collect();
        let is_wanted = |key: &FlowKey| {
            words.is_empty() || {
                let text = self.searchable(key);
                words.iter().all(|word| text.contains(word) || is_in_network(key, word))
            }
        };
        self.rows = rows::rows(
            self.snapshot(),
            self.pinned.iter().copied().chain(self.selected),
            &self.heavy,
            self.order,
            is_wanted,
        );
        self.rows.sort_by_key(|row| !self.pinned.contains(&row.flow.key));
    }

    /// Selects any flow, heavy or not.
    pub fn find(&mut self, key: FlowKey) {
        self.pinned.truncate(MAX_PINNED - 1);
        self.pinned.insert(0, key);
        self.selected = Some(key);
        self.rank();
    }

    /// All the words by which a flow can be found.
    fn searchable(&self, key: &FlowKey) -> String {
        let grouping = self.snapshot().grouping();
        let names = self.setup.question.resolver.as_ref().filter(|_| self.shows_names);
        let [src, dst] = grouping
            .ends(key)
            .map(|end| names.zip(end.host()).and_then(|(names, host)| names.known(host)).unwrap_or_default());
        format!("{} {} {src} {dst}", grouping.describe(key), grouping.service_name(key).unwrap_or_default())
            .to_lowercase()
    }

    /// The name of an end's host, once it is known. Asking starts the lookup.
    pub fn name_of(&self, end: &End) -> Option<Arc<str>> {
        self.setup.question.resolver.as_ref().filter(|_| self.shows_names)?.get(end.host()?)
    }

    pub fn toggle_names(&mut self) {
        self.shows_names ^= true;
        self.setup.question.resolver.get_or_insert_with(Names::system);
    }

    /// The place of the selected row.
    pub fn cursor(&self) -> usize {
        self.rows.iter().position(|row| Some(row.flow.key) == self.selected).unwrap_or(0)
    }

    pub fn selected_row(&self) -> Option<&Row> {
        self.rows.get(self.cursor())
    }

    pub fn move_cursor(&mut self, rows: isize) {
        let cursor = self.cursor().saturating_add_signed(rows).min(self.rows.len().saturating_sub(1));
        self.selected = self.rows.get(cursor).map(|row| row.flow.key);
    }

    pub fn open(&mut self, view: View) {
        (self.view, self.scroll) = (view, 0);
        if view == View::Detail {
            self.move_cursor(0);
        }
    }

    pub fn next_order(&mut self) {
        self.order = match self.order {
            Order::Rate(_) => Order::Total(Unit::Bytes),
            Order::Total(Unit::Bytes) => Order::Total(Unit::Packets),
            Order::Total(Unit::Packets) if self.has_rates() => Order::Rate(self.setup.question.sort.unit()),
            Order::Total(Unit::Packets) => Order::Total(Unit::Bytes),
        };
        self.rank();
    }

    pub fn toggle_pause(&mut self) {
        self.paused = self.paused.is_none().then(|| self.latest.clone());
        self.rank();
    }
}

/// Whether either end of a flow is in a network that is written as `192.0.2.0/24`.
fn is_in_network(key: &FlowKey, network: &str) -> bool {
    let check = || {
        let (address, length) = network.split_once('/')?;
        let (address, length): (IpAddr, u8) = (address.parse().ok()?, length.parse().ok()?);
        let masked = Grouping::default().with_prefix(Prefix { v4: length.min(32), v6: length }).ok()?;
        let (ends, network) =
            (masked.apply(*key), masked.apply(FlowKey::from_wire(address, address, [0; 4], 0)));
        Some([ends.src(), ends.dst()].contains(&network.src()))
    };
    check() == Some(true)
}
