//! The dashboard's state. It has no terminal and no clock, so tests can drive it.
//!
//! Only what the open view shows is worked out, and never while drawing.

use std::cmp::Reverse;
use std::sync::Arc;

use super::digest::Digest;
use super::flows::FlowTable;
use super::freshness::{Freshness, Version};
use super::groups::GroupTable;
use super::labels::HostNames;
use super::list::{Cursor, List};
use super::listing::{self, Listing};
use super::modes::{LabelColumn, Notice, Prompt, SavedScreen, View};
use super::order::Order;
use super::patterns::Patterns;
use super::request::Request;
use super::scope::{Scope, Step};
use super::search::Search;
use super::setup::Setup;
use super::theme::Theme;
use crate::analysis::{Alert, Measure};
use crate::engine::{Pace, Snapshot};
use crate::export::ExporterStatus;
use crate::flow::{Dimension, FlowKey, Label};
use crate::report::words::printable;

/// The rows that can be scrolled through, unless `--top` asks for more.
const ROWS: usize = 500;
/// The snapshots for which a notice stays, if no key is pressed: ten seconds' worth.
const NOTICE_LIFE: u32 = 20;

pub(super) struct App {
    pub setup: Setup,
    pub theme: Theme,
    /// The newest state, and the one that a pause keeps on the screen. Nothing else holds a snapshot.
    pub latest: Digest,
    pub paused: Option<Digest>,
    pub finished: bool,

    pub view: View,
    pub listing: Listing,
    pub scope: Scope,
    /// One for each step of the scope that the user has taken.
    pub trail: Vec<SavedScreen>,
    pub chosen_order: Order,
    pub label_column: LabelColumn,
    pub shows_help: bool,
    pub shows_bits: bool,
    pub search: String,
    pub prompt: Option<Prompt>,
    pub notice: Option<Notice>,
    /// The first line on the screen in the views that have no cursor, and how many fit.
    pub scroll: usize,
    pub page: usize,

    pub flows: FlowTable,
    pub groups: GroupTable,
    pub patterns: Patterns,
    /// The active ones first, and then the newest.
    pub alerts: List<Arc<Alert>>,
    alerts_freshness: Freshness,
    pub exporters: List<ExporterStatus>,
    /// Why routers' records have brought no traffic yet.
    pub why_nothing: Option<String>,
    exporters_freshness: Freshness,
}

impl App {
    pub fn new(setup: Setup, first: Arc<Snapshot>, theme: Theme) -> Self {
        let question = &setup.question;
        let narrowing = question.narrowing.iter().map(|narrowing| Step::Filter(narrowing.value.clone()));
        let mut app = Self {
            theme,
            latest: Digest::new(first),
            paused: None,
            finished: false,
            view: View::Table,
            listing: Listing::Flows,
            scope: Scope { steps: narrowing.collect(), resolver: question.resolver.clone() },
            trail: Vec::new(),
            chosen_order: match question.sort {
                Measure::Flows => Order::Total(Measure::Flows),
                sort => Order::Rate(sort.unit()),
            },
            label_column: LabelColumn::ProcessIfKnown,
            shows_help: false,
            shows_bits: true,
            search: String::new(),
            prompt: None,
            notice: None,
            scroll: 0,
            page: 1,
            // With a grouping, queries name groups and no flows.
            flows: match (&question.queries, &question.by) {
                (Some(keys), None) => FlowTable::with_pinned(keys),
                _ => FlowTable::default(),
            },
            groups: GroupTable::default(),
            patterns: Patterns::default(),
            alerts: List::default(),
            alerts_freshness: Freshness::default(),
            exporters: List::default(),
            why_nothing: None,
            exporters_freshness: Freshness::default(),
            setup,
        };
        app.listing = app.first_listing();
        app.refresh();
        app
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
        self.latest.advance(snapshot, false);
        match &mut self.notice {
            Some(notice) if notice.snapshots_left > 0 => notice.snapshots_left -= 1,
            _ => self.notice = None,
        }
        self.refresh();
    }

    pub fn finish(&mut self, last: Arc<Snapshot>) {
        self.latest.advance(last, true);
        self.finished = true;
        self.refresh();
    }

    pub fn notify(&mut self, text: &str) {
        // An earlier one that nobody has dismissed may not have been read yet.
        let earlier = if self.notice.is_some() { "(Quit to see earlier messages.) " } else { "" };
        self.notice =
            Some(Notice { text: format!("{earlier}{}", printable(text)), snapshots_left: NOTICE_LIFE });
    }

    /// Works out what the open view shows, as far as it is out of date.
    pub fn refresh(&mut self) {
        let lists_flows = self.lists_flows();
        let is_first_screen = self.is_first_screen();
        let digest = self.paused.as_ref().unwrap_or(&self.latest);
        let question = &self.setup.question;
        let request = Request {
            digest,
            scope: &self.scope,
            search: Search::new(&self.search, host_names(digest, &self.scope)),
            order: self.order(),
            rows: ROWS.max(question.top),
        };
        if lists_flows {
            self.flows.refresh(&request);
        } else if self.view == View::Table {
            self.groups.refresh(&self.listing, &request);
        }
        if is_first_screen || self.view == View::Patterns {
            self.patterns.refresh(digest, &self.scope, question, self.view == View::Patterns);
        }

        // Alerts end, and exporters are heard, without any change to the counts.
        let always_new = Version { last_change: digest.counts_version.current, ..digest.counts_version };
        if self.view == View::Alerts && self.alerts_freshness.renew(always_new, 1) {
            self.read_alerts();
        }
        let needs_exporters = self.view == View::Exporters || self.snapshot().totals.is_empty();
        if needs_exporters && self.exporters_freshness.renew(always_new, 1) {
            self.read_exporters();
        }
    }

    fn read_alerts(&mut self) {
        let mut alerts = self.snapshot().alerts.alerts.clone();
        alerts.sort_by_key(|alert| (alert.end().is_some(), Reverse(alert.start)));
        self.alerts.replace(alerts, |a, b| a.start == b.start && a.rule == b.rule && a.group == b.group);
    }

    fn read_exporters(&mut self) {
        if let Some(exporters) = &self.setup.exporters {
            let heard = exporters.snapshot();
            self.why_nothing = heard.why_nothing();
            self.exporters.replace(heard.exporters, |a, b| a.address == b.address);
        }
    }

    /// Whether the open view shows flows, and not groups.
    pub fn lists_flows(&self) -> bool {
        self.view == View::Detail || (self.view == View::Table && self.listing == Listing::Flows)
    }

    /// Whether the table is open, and the user has not narrowed it.
    pub fn is_first_screen(&self) -> bool {
        self.view == View::Table && self.trail.is_empty()
    }

    /// The chosen order, or the nearest that the open table can have.
    pub fn order(&self) -> Order {
        let order = match self.chosen_order {
            Order::Total(Measure::Flows) if self.lists_flows() => Order::Rate(Measure::Flows.unit()),
            order => order,
        };
        if self.has_rates() { order } else { Order::Total(order.measure()) }
    }

    pub fn views(&self) -> Vec<View> {
        let mut views = vec![View::Table, View::Detail, View::Sketch];
        if self.setup.question.patterns > 0 {
            views.push(View::Patterns);
        }
        if !self.latest.snapshot.alerts.rules.is_empty() {
            views.push(View::Alerts);
        }
        if self.setup.exporters.is_some() {
            views.push(View::Exporters);
        }
        views
    }

    /// What the table can list here, in the order in which a key steps through them.
    pub fn listings(&self) -> Vec<Listing> {
        let counted = self.snapshot().grouping();
        let labels = &self.shown().known_labels;
        let mut listings =
            listing::listings(counted, labels, self.setup.question.groupings().map(|by| &by.value));
        let narrowed_by = self.scope.steps.iter().filter_map(|step| match step {
            Step::Group(group) => Some(&group.by),
            Step::Filter(_) => None,
        });
        if !self.trail.is_empty()
            && let Some(parts) = listing::parts(counted, labels, &narrowed_by.collect::<Vec<_>>())
        {
            listings.insert(0, parts);
        }
        listings
    }

    /// What the table lists when the dashboard opens.
    pub fn first_listing(&self) -> Listing {
        let asked =
            self.setup.question.by.as_ref().and_then(|by| by.value.within(self.snapshot().grouping()).ok());
        let is_asked = |listing: &Listing| asked.as_slice() == listing.groupings();
        self.listings().into_iter().find(is_asked).unwrap_or(Listing::Flows)
    }

    /// The label that the flow table has a column for.
    pub fn shown_label(&self) -> Option<Dimension> {
        match self.label_column {
            LabelColumn::ProcessIfKnown => {
                Some(Dimension::Process).filter(|process| self.shown().known_labels.contains(process))
            }
            LabelColumn::Chosen(dimension) => Some(dimension),
            LabelColumn::Hidden => None,
        }
    }

    /// `None` while addresses are shown as they are.
    pub fn host_names(&self) -> Option<HostNames<'_>> {
        host_names(self.shown(), &self.scope)
    }

    /// All that is known of a flow. While host names are shown, asking may start a lookup.
    pub fn label(&self, key: &FlowKey) -> Label {
        let resolved = || {
            let far_end = self.snapshot().labeller.as_ref()?.far_end(key, self.snapshot().grouping())?;
            self.scope.resolver.as_ref()?.get(far_end)
        };
        let mut label = self.shown().label(key);
        label.name = label.name.or_else(resolved);
        label
    }

    /// That of the open view, if it has one.
    pub fn cursor(&mut self) -> Option<&mut Cursor> {
        match self.view {
            View::Table if self.listing == Listing::Flows => Some(&mut self.flows.list.cursor),
            View::Table => Some(&mut self.groups.list.cursor),
            View::Patterns => Some(&mut self.patterns.list.cursor),
            View::Alerts => Some(&mut self.alerts.cursor),
            View::Exporters => Some(&mut self.exporters.cursor),
            View::Detail | View::Sketch => None,
        }
    }
}

fn host_names<'a>(digest: &'a Digest, scope: &'a Scope) -> Option<HostNames<'a>> {
    Some(HostNames { labeller: digest.snapshot.labeller.as_deref(), resolver: scope.resolver.as_ref()? })
}
