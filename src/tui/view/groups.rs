//! A table of groups. An estimate never shows without its error.

use ratatui::Frame;
use ratatui::layout::Rect;
use unicode_width::UnicodeWidthStr;

use super::grid::{self, Grid, Kind};
use super::widgets::{ROOMY, draw_why_empty, in_chosen_unit, number, sorted_title, window_title};
use crate::analysis::{Amount, Measure};
use crate::flow::{Dimension, Value};
use crate::report::words::{self, percent};
use crate::tui::app::App;
use crate::tui::groups::{Figures, GROUP_WINDOWS, GroupRow, rate, value_texts};
use crate::tui::listing::Listing;
use crate::tui::order::Order;
use crate::tui::theme::{FAINT, PLAIN};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Column {
    /// In a listing of parts: the grouping that a row is of, and all of its values.
    Part,
    Values,
    /// The group's value at this place.
    Field(usize, Dimension),
    Bar,
    Share,
    /// Over one of the [`GROUP_WINDOWS`].
    Rate(usize),
    Sent,
    Received,
    Total(Measure),
}

use Column::{Bar, Field, Part, Rate, Received, Sent, Share, Total, Values};

/// The order in which columns give way. The one that rows are sorted by never does.
const LEAST_IMPORTANT_FIRST: [Column; 9] = [
    Share,
    Bar,
    Rate(1),
    Total(Measure::Packets),
    Received,
    Sent,
    Total(Measure::Flows),
    Total(Measure::Bytes),
    Rate(0),
];

pub(super) fn draw(frame: &mut Frame<'_>, area: Rect, app: &mut App) {
    // The titles and the total take a line each.
    app.groups.list.cursor.scroll(usize::from(area.height).saturating_sub(2));
    let rows = app.groups.list.visible();
    let table = Cells { app, rows, is_roomy: area.width > ROOMY };
    let grid = Grid {
        columns: table.columns().into_iter().map(|column| table.column(column)).collect(),
        dispensable: LEAST_IMPORTANT_FIRST.into_iter().filter(|&column| column != table.sorted()).collect(),
        styles: rows.iter().map(|_| PLAIN).chain((!rows.is_empty()).then_some(FAINT)).collect(),
        selected: (!rows.is_empty()).then(|| app.groups.list.cursor.line()),
    };
    grid.draw(frame, area);
    if rows.is_empty() {
        draw_why_empty(frame, area, app, "No group matches.");
    }
}

/// The text of the visible rows, and of the total under them.
struct Cells<'a> {
    app: &'a App,
    rows: &'a [GroupRow],
    is_roomy: bool,
}

impl Cells<'_> {
    fn columns(&self) -> Vec<Column> {
        let mut columns = match &self.app.listing {
            Listing::Groups { by, .. } => {
                by.dimensions().enumerate().map(|(at, field)| Field(at, field)).collect()
            }
            _ => vec![Part, Values],
        };
        columns.extend([Bar, Share]);
        if self.app.has_rates() {
            let [short, medium] = GROUP_WINDOWS.map(|window| self.app.shown().window(window));
            columns.push(Rate(0));
            columns.extend((medium > short).then_some(Rate(1)));
        }
        if self.rows.iter().any(|row| row.figures.exchange.is_some()) {
            columns.extend([Sent, Received]);
        }
        columns.extend([Measure::Bytes, Measure::Packets, Measure::Flows].map(Total));
        columns
    }

    fn sorted(&self) -> Column {
        match self.app.order() {
            Order::Rate(_) => Rate(0),
            Order::Total(measure) => Total(measure),
        }
    }

    fn column(&self, id: Column) -> grid::Column<Column> {
        let figures = || self.rows.iter().map(|row| &row.figures).chain([&self.app.groups.total]);
        let mut title = sorted_title(self.title(id), id == self.sorted());
        let (kind, cells) = match id {
            Part | Values | Field(..) => (Kind::Name, self.names(id)),
            Bar => {
                let bars = self.rows.iter().map(|row| self.figure(id, &row.figures));
                (Kind::Bar, bars.chain([String::new()]).collect())
            }
            Total(measure) => {
                // Numbers line up under the title, and their errors stand after them.
                let error =
                    |figures: &Figures| match words::error(figures.amount[measure], self.app.theme.utf8) {
                        error if error.is_empty() => error,
                        error => format!(" {error}"),
                    };
                let width = figures().map(|figures| error(figures).width()).max().unwrap_or(0);
                title += &" ".repeat(width);
                let cell = |figures| format!("{}{:<width$}", self.figure(id, figures), error(figures));
                (Kind::Number, figures().map(cell).collect())
            }
            _ => (Kind::Number, figures().map(|figures| self.figure(id, figures)).collect()),
        };
        grid::Column { id, kind, title, cells }
    }

    fn title(&self, column: Column) -> String {
        let app = self.app;
        let groupings = app.listing.groupings();
        let is_both = groupings.iter().all(|by| by.is_bidirectional());
        match column {
            Part => "Made of",
            Values => "",
            Field(_, Dimension::Src) if is_both => "Between",
            Field(_, Dimension::Dst) if is_both => "And",
            Field(at, Dimension::Host) if groupings.iter().all(|by| by.terms()[at].prefix.is_some()) => {
                "Subnet"
            }
            Field(_, dimension) => dimension.title(),
            // The bar has no title of its own, so it names the unit of the rates beside it.
            Bar if app.has_rates() => in_chosen_unit(Default::default(), app.order().unit(), app).1,
            Bar => "",
            Share => "Share",
            Rate(window) => return window_title(GROUP_WINDOWS[window], app),
            Sent => "Sent",
            Received if self.is_roomy => "Received",
            Received => "Recv",
            Total(Measure::Bytes) => "Bytes",
            Total(Measure::Packets) if self.is_roomy => "Packets",
            Total(Measure::Packets) => "Pkts",
            Total(Measure::Flows) => "Flows",
        }
        .into()
    }

    fn names(&self, column: Column) -> Vec<String> {
        let name = |(place, row): (usize, &GroupRow)| match column {
            Field(at, _) => self.values(row).swap_remove(at),
            Values => self.values(row).join(" "),
            _ if place > 0 && self.rows[place - 1].id.by == row.id.by => String::new(),
            _ => row.id.by.dimensions().last().map_or("", Dimension::title).into(),
        };
        let total = if matches!(column, Part | Field(0, _)) { "total" } else { "" };
        self.rows.iter().enumerate().map(name).chain([total.into()]).collect()
    }

    fn values(&self, row: &GroupRow) -> Vec<String> {
        let named = |(text, value): (String, &Value)| match (value, self.app.host_names()) {
            (&Value::Address(host), Some(names)) => names.get(host).unwrap_or(text),
            _ => text,
        };
        value_texts(&row.id.by, &row.id.values).into_iter().zip(&row.id.values).map(named).collect()
    }

    fn figure(&self, column: Column, figures: &Figures) -> String {
        let app = self.app;
        let order = app.order();
        let rate_number = |rate| number(in_chosen_unit(rate, order.unit(), app).0, self.is_roomy);
        let exchanged = |amount: &Amount, window| match window {
            Some(window) => rate_number(rate(amount, window)),
            None => {
                let estimate = amount[order.unit().into()];
                let mark = if estimate.error == 0 { "" } else { "~" };
                format!("{mark}{}", number(estimate.value as f64, self.is_roomy))
            }
        };
        let [own, ..] = figures.rank(order);
        let [all, ..] = app.groups.total.rank(order);
        let share = (own / all.max(f64::MIN_POSITIVE)).min(1.0);
        let bar_width = if self.is_roomy { 16 } else { 6 };
        match (column, figures.exchange) {
            (Bar, _) => format!("{:<bar_width$}", words::bar(share, bar_width, app.theme.utf8)),
            (Share, _) => format!("{:>5}", percent(share)),
            (Rate(window), _) => format!("{:>4}", rate_number(figures.rates[window])),
            (Sent, Some(exchange)) => exchanged(&exchange.sent, exchange.window),
            (Received, Some(exchange)) => exchanged(&exchange.received, exchange.window),
            (Total(measure), _) => match words::ceiling(figures.amount[measure]) {
                Some(ceiling) => format!("<{}", number(ceiling as f64, self.is_roomy)),
                None => number(figures.amount[measure].value as f64, self.is_roomy),
            },
            _ => String::new(),
        }
    }
}
