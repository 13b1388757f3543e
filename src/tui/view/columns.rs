//! The flow table's columns: which of them fit, and what each shows.

use ratatui::text::Line;
use unicode_width::UnicodeWidthStr;

use super::widgets::{ROOMY, in_chosen_unit, number, short, shorten, sorted_title, window_title};
use crate::engine::WINDOWS;
use crate::flow::{Dimension, End, Field, FlowKey, protocol_name};
use crate::report::words::{self, percent};
use crate::summary::Unit;
use crate::tui::app::App;
use crate::tui::flows::FlowRow;
use crate::tui::labels::label_text;
use crate::tui::order::Order;
use crate::tui::theme::{ACCENT, FAINT, PLAIN};

/// IPv6 addresses and host names are shortened to this before any column gives way.
const SHORT_END: usize = 18;
const ROOMY_END: usize = 23;
const LONGEST_END: usize = 47;
const SHORT_LABEL: usize = 12;
const LONGEST_BAR: usize = 24;
const REST: &str = "all the rest";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Column {
    Source,
    Destination,
    Vlan,
    Protocol,
    Service,
    /// The one that the user has chosen.
    Label,
    Bar,
    Share,
    /// Over one of the [`WINDOWS`].
    Rate(usize),
    Total(Unit),
    Range,
}

use Column::{Bar, Destination, Label, Protocol, Range, Rate, Service, Share, Source, Total, Vlan};

const BYTES: Column = Total(Unit::Bytes);
const PACKETS: Column = Total(Unit::Packets);

#[rustfmt::skip]
const LEFT_TO_RIGHT: [Column; 14] = [
    Source, Destination, Vlan, Protocol, Service, Label, Bar, Share, Rate(0), Rate(1), Rate(2), BYTES, PACKETS, Range,
];

/// The order in which columns give way. The one that rows are sorted by never does.
const LEAST_IMPORTANT_FIRST: [Column; 11] =
    [Share, Range, Service, Rate(2), PACKETS, Rate(1), Bar, Protocol, Label, BYTES, Rate(0)];

/// The cells that a column can use.
#[derive(Clone, Copy)]
struct Wish {
    least: usize,
    most: usize,
}

pub(super) struct Columns<'a> {
    app: &'a App,
    is_roomy: bool,
    pub widths: Vec<(Column, usize)>,
}

impl<'a> Columns<'a> {
    /// The columns for `rows` in `width` cells.
    pub fn fit(app: &'a App, rows: &[FlowRow], width: u16) -> Self {
        let mut columns = Self { app, is_roomy: width >= ROOMY, widths: Vec::new() };
        let wishes: Vec<(Column, Wish)> = LEFT_TO_RIGHT
            .into_iter()
            .filter_map(|column| Some((column, columns.wish(column, rows)?)))
            .collect();
        columns.widths = wishes.iter().map(|&(column, wish)| (column, wish.least)).collect();

        let mut dispensable = LEAST_IMPORTANT_FIRST.to_vec();
        // Only the service says that a row is of fragments, so then it is the last to give way.
        if rows.iter().any(|row| app.snapshot().grouping().is_fragments(&row.flow.key)) {
            dispensable.sort_by_key(|&column| column == Service);
        }
        dispensable.retain(|&column| column != columns.sorted());
        for unwanted in dispensable {
            if columns.total_width() > width.into() {
                columns.widths.retain(|&(column, _)| column != unwanted);
            }
        }
        columns.shorten_ends(width.into());
        columns.share_out(width.into(), &wishes);
        columns
    }

    /// Takes a cell at a time from the wider end, until all fits.
    fn shorten_ends(&mut self, room: usize) {
        for _ in room..self.total_width() {
            let ends = self.widths.iter_mut().filter(|(column, _)| matches!(column, Source | Destination));
            if let Some(widest) = ends.map(|(_, width)| width).max() {
                *widest = widest.saturating_sub(1);
            }
        }
    }

    /// Gives a spare cell at a time to the narrowest column that can use it. Text goes before the bar.
    fn share_out(&mut self, room: usize, wishes: &[(Column, Wish)]) {
        let most =
            |column: Column| wishes.iter().find(|(own, _)| *own == column).map_or(0, |(_, wish)| wish.most);
        for _ in self.total_width()..room {
            let growing = self.widths.iter_mut().filter(|(column, width)| *width < most(*column));
            let narrowest =
                growing.min_by_key(|(column, width)| if *column == Bar { 2 * *width + 12 } else { *width });
            if let Some((_, width)) = narrowest {
                *width += 1;
            }
        }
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
        match self.app.order() {
            Order::Rate(_) => Rate(0),
            Order::Total(measure) => Total(measure.unit()),
        }
    }

    /// `None` if `column` has nothing to show.
    fn wish(&self, column: Column, rows: &[FlowRow]) -> Option<Wish> {
        let grouping = self.app.snapshot().grouping();
        let title = self.title(column).width();
        let widest = || rows.iter().map(|row| self.text(column, row, LONGEST_END).width()).max().unwrap_or(0);
        let pick = |narrow: usize, roomy: usize| if self.is_roomy { roomy } else { narrow };
        let window = |place: usize| self.app.shown().window(WINDOWS[place]);
        let has_source = grouping.keeps(Field::Src) || grouping.keeps(Field::Sport);
        let has_destination = grouping.keeps(Field::Dst) || grouping.keeps(Field::Dport);
        let width = match column {
            Source if has_source => return Some(self.wish_of_end(column, rows, widest())),
            Destination if has_destination => return Some(self.wish_of_end(column, rows, widest())),
            Label if self.app.shown_label().is_some() => {
                let most = widest().max(title);
                return Some(Wish { least: most.min(SHORT_LABEL), most });
            }
            Bar => return Some(Wish { least: pick(3, 8), most: LONGEST_BAR }),
            Vlan if grouping.keeps_vlan() && !has_source && !has_destination => REST.len(),
            Vlan if grouping.keeps_vlan() => title,
            Protocol if grouping.keeps(Field::Proto) => widest().max(title),
            Service if rows.iter().any(|row| grouping.is_fragments(&row.flow.key)) => "fragments".len(),
            Service => Some(widest()).filter(|&widest| widest > 0)?.min(pick(6, 10)).max(title),
            Share => title.max(5),
            // Routers' records can stretch several windows to one length.
            Rate(place) if place > 0 && window(place) == window(place - 1) => return None,
            Rate(_) if self.app.has_rates() => title.max(pick(4, 5)),
            Total(_) => title.max(pick(4, 5)).max(widest()),
            Range => Some(widest()).filter(|&widest| widest > 0)?.max(title),
            _ => return None,
        };
        Some(Wish { least: width, most: width })
    }

    /// An IPv4 address with its port is shortened only when no column is left to give way.
    fn wish_of_end(&self, column: Column, rows: &[FlowRow], widest: usize) -> Wish {
        let ends = rows.iter().map(|row| self.end(column, &row.flow.key));
        let ipv4_ends = ends.filter(|end| end.address.is_some_and(|address| address.is_ipv4()));
        let shortened = widest.min(if self.is_roomy { ROOMY_END } else { SHORT_END });
        let least = ipv4_ends.map(|end| end.to_string().len()).fold(shortened.max(REST.len()), usize::max);
        Wish { least, most: widest.max(least) }
    }

    fn title(&self, column: Column) -> String {
        let app = self.app;
        let is_both = app.snapshot().grouping().is_bidirectional();
        let pick =
            |narrow: &str, roomy: &str| if self.is_roomy { roomy.to_owned() } else { narrow.to_owned() };
        let title = match column {
            Source if is_both => "Between".into(),
            Destination if is_both => "And".into(),
            Source => Dimension::Src.title().into(),
            Destination => Dimension::Dst.title().into(),
            Vlan => Dimension::Vlan.title().into(),
            Protocol => pick("Pro", "Proto"),
            Service => pick("Svc", "Service"),
            Label => app.shown_label().map_or("", Dimension::title).into(),
            // The bar has no title of its own, so it names the unit of the rates beside it.
            Bar if app.has_rates() => {
                let (_, unit) = in_chosen_unit(Default::default(), app.order().unit(), app);
                pick(&format!("{}/s", &unit[..1]), unit)
            }
            Bar => String::new(),
            Share => "Share".into(),
            Rate(window) => window_title(WINDOWS[window], app),
            Total(Unit::Bytes) => "Bytes".into(),
            Total(Unit::Packets) => pick("Pkts", "Packets"),
            Range => format!("Range of {}", app.order().unit().name()),
        };
        sorted_title(title, column == self.sorted())
    }

    pub fn heading(&self, column: Column) -> Line<'static> {
        let title = Line::from(self.title(column));
        if column == Bar { title.right_aligned() } else { align(column, title) }
    }

    /// A row's part of all traffic, by the measure that rows are sorted by.
    fn share(&self, row: &FlowRow) -> f64 {
        let unit = self.app.order().unit();
        match self.app.order() {
            Order::Rate(_) => {
                (row.rates[0][unit] / self.app.shown().rate[unit].max(f64::MIN_POSITIVE)).min(1.0)
            }
            Order::Total(_) => self.app.snapshot().totals.share(row.flow[unit].estimate, unit),
        }
    }

    fn end(&self, column: Column, key: &FlowKey) -> End {
        let [source, destination] = self.app.snapshot().grouping().shown_ends(key);
        if column == Source { source } else { destination }
    }

    fn end_text(&self, end: End, width: usize) -> String {
        let name = self.app.host_names().zip(end.host()).and_then(|(names, host)| names.get(host));
        let host = name.unwrap_or_else(|| end.network());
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

    fn text(&self, column: Column, row: &FlowRow, width: usize) -> String {
        let app = self.app;
        let key = &row.flow.key;
        let unit = app.order().unit();
        match column {
            Source | Destination => self.end_text(self.end(column, key), width),
            Vlan => key.vlan().to_string(),
            Protocol => protocol_name(key.proto()).into(),
            Service => app.snapshot().grouping().service_name(key).unwrap_or_default().into(),
            Label => {
                let text = app.shown_label().and_then(|dimension| label_text(dimension, &app.label(key)));
                shorten(&text.unwrap_or_default(), width)
            }
            Bar => words::bar(self.share(row), width, app.theme.utf8),
            Share => percent(self.share(row)),
            Rate(window) => number(in_chosen_unit(row.rates[window], unit, app).0, self.is_roomy),
            Total(unit) => {
                let mark = if row.flow[unit].is_exact() { "" } else { "~" };
                format!("{mark}{}", number(row.flow[unit].estimate as f64, self.is_roomy))
            }
            Range if row.flow[unit].is_exact() => String::new(),
            // As distances from the estimate, which stay short and can be rounded outwards.
            Range => {
                let count = row.flow[unit];
                let distance = |gap: u64| short(words::round_up(gap, 2) as f64);
                format!("-{} +{}", distance(count.estimate - count.min), distance(count.max - count.estimate))
            }
        }
    }

    fn cell(&self, column: Column, width: usize, row: &FlowRow) -> Line<'static> {
        let style = match column {
            Bar => ACCENT,
            Protocol | Range => FAINT,
            _ => PLAIN,
        };
        align(column, Line::styled(self.text(column, row, width), style))
    }

    pub fn cells(&self, row: &FlowRow) -> Vec<Line<'static>> {
        self.widths.iter().map(|&(column, width)| self.cell(column, width, row)).collect()
    }

    /// For the row of all traffic that is not on the screen, which has figures and no key.
    pub fn cells_of_rest(&self, rest: &FlowRow) -> Vec<Line<'static>> {
        let cell = |(place, &(column, width)): (usize, &(Column, usize))| match column {
            _ if place == 0 => Line::from(REST),
            Bar | Share | Rate(_) | Total(_) => self.cell(column, width, rest),
            _ => Line::default(),
        };
        self.widths.iter().enumerate().map(cell).collect()
    }
}

fn align(column: Column, line: Line<'_>) -> Line<'_> {
    if matches!(column, Share | Rate(_) | Total(_) | Range) { line.right_aligned() } else { line }
}
