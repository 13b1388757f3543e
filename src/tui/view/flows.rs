//! The table of heavy flows.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::Modifier;
use ratatui::text::{Line, Span};
use ratatui::widgets::{self, Table};

use super::columns::{Column, Columns};
use crate::report::words;
use crate::tui::app::App;
use crate::tui::rows::Row;
use crate::tui::theme::{FAINT, SELECTED, STRONG};

pub(super) fn draw(frame: &mut Frame<'_>, area: Rect, app: &mut App) {
    let [gutter, table] = Layout::horizontal([Constraint::Length(1), Constraint::Fill(1)]).areas(area);
    // Without room for a column of ranges, a line under the table has the selected row's.
    scroll_to_cursor(app, usize::from(area.height).saturating_sub(2));
    let is_inexact = |row: &Row| !row.flow[app.order.unit()].is_exact();
    let has_range_line = area.height > 4
        && visible(app).iter().any(is_inexact)
        && !Columns::fit(app, visible(app), table.width).has(Column::Range);
    scroll_to_cursor(app, app.page - usize::from(has_range_line));

    let (rows, cursor) = (visible(app), app.cursor() - app.first_row);
    let columns = Columns::fit(app, rows, table.width);
    let cells = |row| {
        columns.widths.iter().map(|&(column, width)| columns.cell(column, width, row)).collect::<Vec<_>>()
    };
    let mut lines: Vec<_> = rows.iter().map(|row| widgets::Row::new(cells(row))).collect();
    let is_pinned = |row: &Row| app.pinned.contains(&row.flow.key);
    for (_, mark) in rows
        .iter()
        .enumerate()
        .zip(gutter.rows().skip(1))
        .filter(|((at, row), _)| *at != cursor && is_pinned(row))
    {
        frame.render_widget(Span::raw("*"), mark);
    }
    let rest = Row::rest(app.snapshot(), &app.rows[..app.first_row + rows.len()]);
    if rest.flow.packets.max > 0 {
        let labelled =
            cells(&rest).into_iter().zip(&columns.widths).enumerate().map(|(at, (cell, &(column, _)))| {
                match column {
                    _ if at == 0 => Line::from("all the rest"),
                    Column::End(_) | Column::Protocol | Column::Service | Column::Range => Line::default(),
                    _ => cell,
                }
            });
        lines.push(widgets::Row::new(labelled).style(FAINT));
    }

    let headings = widgets::Row::new(columns.widths.iter().map(|&(column, _)| columns.heading(column)));
    let widths = columns.widths.iter().map(|&(_, width)| Constraint::Length(width as u16));
    let headings = headings.style(STRONG.add_modifier(Modifier::UNDERLINED));
    frame.render_widget(Table::new(lines, widths).header(headings).column_spacing(columns.spacing()), table);

    if let Some(line) = area.rows().nth(cursor + 1).filter(|_| !rows.is_empty()) {
        // Only as far as the bar, which would read as its opposite if it were reversed.
        let named = columns.widths.iter().take_while(|&&(column, _)| column != Column::Bar);
        let width = named.map(|&(_, width)| width as u16 + columns.spacing()).sum::<u16>().min(line.width);
        frame.render_widget(Span::raw("▸"), line);
        frame.buffer_mut().set_style(line, STRONG);
        frame.buffer_mut().set_style(Rect { width, ..line }, SELECTED.remove_modifier(Modifier::DIM));
    }

    let remark = match rows.get(cursor) {
        None if app.search.is_empty() => {
            Some(if app.finished { "No IP packets." } else { "Waiting for IP packets." }.into())
        }
        None => Some("No heavy flow matches. Press f to find any flow by its key.".into()),
        Some(row) if has_range_line => Some(range_line(row, app)),
        Some(_) => None,
    };
    let place = if rows.is_empty() { table.rows().nth(2) } else { table.rows().next_back() };
    if let Some((remark, place)) = remark.zip(place) {
        frame.render_widget(Line::styled(remark, FAINT), place);
    }
}

fn range_line(row: &Row, app: &App) -> String {
    let (unit, count) = (app.order.unit().name(), row.flow[app.order.unit()]);
    let selected =
        if count.is_exact() { format!("exactly {}", words::grouped(count.min)) } else { words::range(count) };
    format!("Selected: {selected} {unit}. ~ marks an estimate.")
}

fn scroll_to_cursor(app: &mut App, page: usize) {
    let (cursor, page) = (app.cursor(), page.max(1));
    app.page = page;
    app.first_row = app
        .first_row
        .min(app.rows.len().saturating_sub(page))
        .clamp((cursor + 1).saturating_sub(page), cursor);
}

fn visible(app: &App) -> &[Row] {
    &app.rows[app.first_row..app.rows.len().min(app.first_row + app.page)]
}
