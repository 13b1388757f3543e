//! A table of text whose less important columns give way on a narrow screen.

use ratatui::Frame;
use ratatui::layout::{Constraint, HorizontalAlignment, Layout, Rect};
use ratatui::style::Style;
use ratatui::text::Line;
use ratatui::widgets::{Row, Table};
use unicode_width::UnicodeWidthStr;

use super::widgets::{HEADINGS, ROOMY, mark_selected, shorten};
use crate::tui::theme::{ACCENT, PLAIN};

/// Names are shortened to this before any column gives way. An IPv4 network fits.
const SHORT_NAME: usize = 18;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// Text that can be shortened.
    Name,
    Bar,
    Number,
}

/// `C` tells the columns of one table apart.
pub(super) struct Column<C> {
    pub id: C,
    pub kind: Kind,
    pub title: String,
    pub cells: Vec<String>,
}

impl<C> Column<C> {
    fn full_width(&self) -> usize {
        self.cells.iter().chain([&self.title]).map(|cell| cell.width()).max().unwrap_or(0)
    }

    fn least_width(&self) -> usize {
        if self.kind == Kind::Name { self.full_width().min(SHORT_NAME) } else { self.full_width() }
    }

    fn line(&self, text: &str, width: usize) -> Line<'static> {
        let alignment =
            if self.kind == Kind::Number { HorizontalAlignment::Right } else { HorizontalAlignment::Left };
        Line::from(shorten(text, width)).alignment(alignment)
    }
}

pub(super) struct Grid<C> {
    pub columns: Vec<Column<C>>,
    /// In the order in which they give way.
    pub dispensable: Vec<C>,
    /// One for each row.
    pub styles: Vec<Style>,
    /// The row that has the cursor.
    pub selected: Option<usize>,
}

impl<C: PartialEq> Grid<C> {
    pub fn draw(mut self, frame: &mut Frame<'_>, area: Rect) {
        let [_, table] = Layout::horizontal([Constraint::Length(1), Constraint::Fill(1)]).areas(area);
        let spacing = 1 + u16::from(table.width >= ROOMY);
        let widths = self.fit(table.width.into(), spacing.into());
        let columns = || self.columns.iter().zip(widths.iter().copied());

        let row = |(place, &style): (usize, &Style)| {
            let cells = columns().map(|(column, width)| {
                column.line(&column.cells[place], width).style(if column.kind == Kind::Bar {
                    ACCENT
                } else {
                    PLAIN
                })
            });
            Row::new(cells).style(style)
        };
        let headings =
            Row::new(columns().map(|(column, width)| column.line(&column.title, width))).style(HEADINGS);
        let constraints = widths.iter().map(|&width| Constraint::Length(width as u16));
        let rows = self.styles.iter().enumerate().map(row);
        frame.render_widget(Table::new(rows, constraints).header(headings).column_spacing(spacing), table);

        if let Some(line) = self.selected.and_then(|selected| area.rows().nth(selected + 1)) {
            let named = columns().take_while(|(column, _)| column.kind == Kind::Name);
            mark_selected(frame, line, named.map(|(_, width)| width as u16 + spacing).sum());
        }
    }

    /// Leaves out columns until the others fit in `room`, and gives their widths.
    fn fit(&mut self, room: usize, spacing: usize) -> Vec<usize> {
        let total = |widths: &[usize]| {
            widths.iter().map(|width| width + spacing).sum::<usize>().saturating_sub(spacing)
        };
        let least = |columns: &[Column<C>]| columns.iter().map(Column::least_width).collect::<Vec<_>>();
        for unwanted in &self.dispensable {
            if total(&least(&self.columns)) > room {
                self.columns.retain(|column| column.id != *unwanted);
            }
        }
        // Names take what is left, and the widest is the first to be shortened.
        let mut widths: Vec<usize> = self.columns.iter().map(Column::full_width).collect();
        for _ in room..total(&widths) {
            let names = widths.iter_mut().zip(&self.columns).filter(|(_, column)| column.kind == Kind::Name);
            if let Some(widest) = names.map(|(width, _)| width).max() {
                *widest = widest.saturating_sub(1);
            }
        }
        widths
    }
}
