//! The table of heavy flows.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Row, Table};

use super::columns::{Column, Columns};
use super::widgets::{HEADINGS, draw_why_empty, mark_selected};
use crate::report::words;
use crate::tui::app::App;
use crate::tui::flows::FlowRow;
use crate::tui::theme::FAINT;

pub(super) fn draw(frame: &mut Frame<'_>, area: Rect, app: &mut App) {
    let [gutter, table] = Layout::horizontal([Constraint::Length(1), Constraint::Fill(1)]).areas(area);
    // The titles and the rest take a line each.
    let page = usize::from(area.height).saturating_sub(2);
    app.flows.list.cursor.scroll(page);
    // Without room for a column of ranges, a line under the table has the selected row's.
    let is_inexact = |row: &FlowRow| !row.flow[app.order().unit()].is_exact();
    let has_range_line = area.height > 4
        && app.flows.list.visible().iter().any(is_inexact)
        && !Columns::fit(app, app.flows.list.visible(), table.width).has(Column::Range);
    if has_range_line {
        app.flows.list.cursor.scroll(page - 1);
    }

    let rows = app.flows.list.visible();
    let columns = Columns::fit(app, rows, table.width);
    let mut lines: Vec<Row<'_>> = rows.iter().map(|row| Row::new(columns.cells(row))).collect();
    let rest = app.flows.rest(app.snapshot(), app.flows.list.cursor.visible().end);
    if app.scope.is_everything() && rest.flow.packets.max > 0 {
        lines.push(Row::new(columns.cells_of_rest(&rest)).style(FAINT));
    }
    let headings =
        Row::new(columns.widths.iter().map(|&(column, _)| columns.heading(column))).style(HEADINGS);
    let widths = columns.widths.iter().map(|&(_, width)| Constraint::Length(width as u16));
    frame.render_widget(Table::new(lines, widths).header(headings).column_spacing(columns.spacing()), table);

    let Some(selected) = app.flows.list.selected() else {
        return draw_why_empty(
            frame,
            area,
            app,
            "No heavy flow matches. Press f to find any flow by its key.",
        );
    };
    for (row, mark) in rows.iter().zip(gutter.rows().skip(1)) {
        if app.flows.pinned.contains(&row.flow.key) {
            frame.render_widget(Span::raw("*"), mark);
        }
    }
    if let Some(line) = area.rows().nth(app.flows.list.cursor.line() + 1) {
        let named = columns.widths.iter().take_while(|&&(column, _)| column != Column::Bar);
        mark_selected(frame, line, named.map(|&(_, width)| width as u16 + columns.spacing()).sum());
    }
    if let Some(last) = table.rows().next_back().filter(|_| has_range_line) {
        frame.render_widget(Line::styled(range_line(selected, app), FAINT), last);
    }
}

fn range_line(row: &FlowRow, app: &App) -> String {
    let unit = app.order().unit();
    let count = row.flow[unit];
    let selected =
        if count.is_exact() { format!("exactly {}", words::grouped(count.min)) } else { words::range(count) };
    format!("Selected: {selected} {}. ~ marks an estimate.", unit.name())
}
