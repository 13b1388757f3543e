//! The flow table's columns: which of them fit, and what each shows.

use ratatui::text::Line;
use unicode_width::UnicodeWidthStr;

use super::parts::{in_chosen_unit, short, shorten};
use crate::engine::WINDOWS;
use crate::flow::{End, Field, protocol_name};
use crate::report::words::{self, percent};
use crate::summary::Unit;
use crate::tui::app::App;
use crate::tui::rows::{Order, Row};
use crate::tui::theme::{ACCENT, FAINT, PLAIN};

/// IPv6 addresses and host names are shortened to this before any column gives way.
const SHORT_END: usize = 18;
const ROOMY_END: usize = 23;
const LONGEST_END: usize = 47;
const LONGEST_BAR: usize = 24;
/// From this width on, numbers have three digits and columns more air.
const ROOMY: u16 = 110;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Column {
    /// The source or the destination.
    End(usize),
    Protocol,
    Service,
    Bar,
    Share,
    /// Over one of the [`WINDOWS`].
    Rate(usize),
    Total(Unit),
    Range,
}

use Column::{Bar, Protocol, Range, Rate, Service, Share, Total};

const LEFT_TO_RIGHT: [Column; 12] = [
    Column::End(0),
    Column::End(1),
    Protocol,
    Service,
    Bar,
    Share,
    Rate(0),
    Rate(1),
    Rate(2),
    Total(Unit::Bytes),
    Total(Unit::Packets),
    Range,
];

/// The order in which columns give way. The one that rows are sorted by never does.
const LEAST_IMPORTANT_FIRST: [Column; 10] = [
    Share,
    Range,
    Service,
    Rate(2),
    Total(Unit::Packets),
    Rate(1),
    Bar,
    Protocol,
    Total(Unit::Bytes),
    Rate(0),
];

pub(super) struct Columns<'a> {
    app: &'a App,
    is_roomy: bool,
    pub widths: Vec<(Column, usize)>,
}

impl<'a> Columns<'a> {
    /// The columns for `rows` in `width` cells.
    pub fn fit(app: &'a App, rows: &[Row], width: u16) -> Self {
        let mut columns = Self { app, is_roomy: width >= ROOMY, widths: Vec::new() };
        let wishes = LEFT_TO_RIGHT.map(|column| (column, columns.wish(column, rows)));
        columns.widths = wishes
            .iter()
            .filter(|(_, wish)| wish.end > 0)
            .map(|(column, wish)| (*column, wish.start))
            .collect();

        let (width, sorted) = (usize::from(width), columns.sorted());
        for unwanted in LEAST_IMPORTANT_FIRST.into_iter().filter(|&column| column != sorted) {
            if columns.total_width() > width {
                columns.widths.retain(|&(column, _)| column != unwanted);
            }
        }
        // The rest is shared out a cell at a time: taken from the ends, or given to them and the bar.
        for _ in width..columns.total_width() {
            let ends = columns.widths.iter_mut().filter(|(column, _)| matches!(column, Column::End(_)));
            ends.max_by_key(|(_, width)| *width)
                .into_iter()
                .for_each(|(_, width)| *width = width.saturating_sub(1));
        }
        for _ in columns.total_width()..width {
            let wants_more = |(column, width): &&mut (Column, usize)| {
                wishes.iter().any(|(own, wish)| own == column && *width < wish.end)
            };
            let need =
                |(column, width): &&mut (Column, usize)| if *column == Bar { 2 * width + 12 } else { *width };
            columns
                .widths
                .iter_mut()
                .filter(wants_more)
                .min_by_key(need)
                .into_iter()
                .for_each(|(_, width)| *width += 1);
        }
        columns
    }

    pub fn spacing(&self) -> u16 {
        1 + u16::from(self.is_roomy)
    }

    fn total_width(&self) -> usize {
        let spacing = usize::from(self.spacing());
        self.widths.iter().map(|(_, width)| width + spacing).sum::<usize>().saturating_sub(spacing)
    }

    pub fn has(&self, wanted: Column) -> bool {
        self.widths.iter().any(|&(column, _)| column == wanted)
    }

    fn sorted(&self) -> Column {
        match self.app.order {
            Order::Rate(_) => Rate(0),
            Order::Total(unit) => Total(unit),
        }
    }

    /// The least and the most cells that `column` can use. None, if it has nothing to show.
    fn wish(&self, column: Column, rows: &[Row]) -> std::ops::Range<usize> {
        let (grouping, title) = (self.app.snapshot().grouping(), self.title(column).width());
        let widest = rows.iter().map(|row| self.text(column, row, LONGEST_END).width()).max().unwrap_or(0);
        let keeps_any = |fields: [Field; 2]| fields.into_iter().any(|field| grouping.keeps(field));
        let number = title.max(if self.is_roomy { 5 } else { 4 });
        let width = match column {
            Column::End(side)
                if keeps_any([[Field::Src, Field::Sport], [Field::Dst, Field::Dport]][side]) =>
            {
                let whole = |row: &Row| {
                    let end = grouping.ends(&row.flow.key)[side];
                    if end.address.is_some_and(|address| address.is_ipv4()) {
                        end.to_string().len()
                    } else {
                        0
                    }
                };
                let least = rows
                    .iter()
                    .map(whole)
                    .fold(widest.min(if self.is_roomy { ROOMY_END } else { SHORT_END }), usize::max);
                return least.max("all the rest".len())..widest.max(least).max("all the rest".len());
            }
            Protocol if grouping.keeps(Field::Proto) => widest.max(title),
            Service if widest > 0 => widest.min(if self.is_roomy { 10 } else { 6 }).max(title),
            Bar => return if self.is_roomy { 8 } else { 3 }..LONGEST_BAR,
            Share => title.max(5),
            Rate(_) if self.app.has_rates() => number,
            Total(_) => number.max(widest),
            Range if widest > 0 => widest.max(title),
            _ => 0,
        };
        width..width
    }

    fn title(&self, column: Column) -> String {
        let is_both = self.app.snapshot().grouping().is_bidirectional();
        let pick =
            |narrow: &str, roomy: &str| if self.is_roomy { roomy.to_owned() } else { narrow.to_owned() };
        let title = match column {
            Column::End(side) if is_both => ["Between", "And"][side].into(),
            Column::End(side) => ["Source", "Destination"][side].into(),
            Protocol => pick("Pro", "Proto"),
            Service => pick("Svc", "Service"),
            // The bar has no title of its own, so it names the unit of the rates beside it.
            Bar if self.app.has_rates() => {
                let unit = in_chosen_unit(Default::default(), self.app.order.unit(), self.app).1;
                pick(&format!("{}/s", &unit[..1]), unit)
            }
            Bar => String::new(),
            Share => "Share".into(),
            Rate(window) => format!("{}s", WINDOWS[window].as_secs()),
            Total(Unit::Bytes) => "Bytes".into(),
            Total(Unit::Packets) => pick("Pkts", "Packets"),
            Range => format!("Range of {}", self.app.order.unit().name()),
        };
        if column == self.sorted() { format!("▾{title}") } else { title }
    }

    pub fn heading(&self, column: Column) -> Line<'static> {
        let title = Line::from(self.title(column));
        if column == Bar { title.right_aligned() } else { align(column, title) }
    }

    /// A row's part of all traffic, by the measure that rows are sorted by.
    fn share(&self, row: &Row) -> f64 {
        match self.app.order {
            Order::Rate(unit) => {
                (row.rates[0][unit] / self.app.shown().rate[unit].max(f64::MIN_POSITIVE)).min(1.0)
            }
            Order::Total(unit) => self.app.snapshot().totals.share(row.flow[unit].estimate, unit),
        }
    }

    fn end(&self, end: End, width: usize) -> String {
        let host = self.app.name_of(&end).map_or_else(|| end.network(), |name| name.to_string());
        // The port stays whole.
        let port = end.port.map(|port| format!(":{port}")).unwrap_or_default();
        match end.with_host(&host) {
            whole if whole.width() <= width => whole,
            whole if width < port.len() + 7 => shorten(&whole, width),
            _ if host.contains(':') && !port.is_empty() => {
                format!("[{}]{port}", shorten(&host, width - port.len() - 2))
            }
            _ => shorten(&host, width - port.len()) + &port,
        }
    }

    fn text(&self, column: Column, row: &Row, width: usize) -> String {
        let (key, grouping, unit) = (&row.flow.key, self.app.snapshot().grouping(), self.app.order.unit());
        let number =
            |value: f64| if self.is_roomy && value >= 1000.0 { words::compact(value) } else { short(value) };
        match column {
            Column::End(side) => self.end(grouping.ends(key)[side], width),
            Protocol => protocol_name(key.proto()).into(),
            Service => grouping.service_name(key).unwrap_or_default().into(),
            Bar => words::bar(self.share(row), width, self.app.theme.utf8),
            Share => percent(self.share(row)),
            Rate(window) => number(in_chosen_unit(row.rates[window], unit, self.app).0),
            Total(unit) => format!(
                "{}{}",
                if row.flow[unit].is_exact() { "" } else { "~" },
                number(row.flow[unit].estimate as f64)
            ),
            Range if row.flow[unit].is_exact() => String::new(),
            // As distances from the estimate, which stay short and can be rounded outwards.
            Range => {
                let count = row.flow[unit];
                let [below, above] = [count.estimate - count.min, count.max - count.estimate]
                    .map(|gap| short(words::round_up(gap, 2) as f64));
                format!("-{below} +{above}")
            }
        }
    }

    pub fn cell(&self, column: Column, width: usize, row: &Row) -> Line<'static> {
        let style = match column {
            Bar => ACCENT,
            Protocol | Range => FAINT,
            _ => PLAIN,
        };
        align(column, Line::styled(self.text(column, row, width), style))
    }
}

fn align(column: Column, line: Line<'_>) -> Line<'_> {
    if matches!(column, Share | Rate(_) | Total(_) | Range) { line.right_aligned() } else { line }
}
