//! Drawing. Each part takes the area that it is given, however small.

mod alerts;
mod cards;
mod columns;
mod detail;
mod exporters;
mod flows;
mod footer;
mod grid;
mod groups;
mod header;
mod layers;
mod location;
mod patterns;
mod sketch;
mod widgets;

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::{Line, Text};

use super::app::App;
use super::listing::Listing;
use super::modes::View;

/// The layers give way when the flow table would have fewer lines than this.
const LEAST_FLOW_LINES: u16 = 8;
/// Patterns leave the table at least its titles and two rows.
const LEAST_TABLE_LINES: u16 = 3;

pub(super) fn draw(frame: &mut Frame<'_>, app: &mut App) {
    let screen = frame.area();
    let heights = [
        Constraint::Length(header::height(app, screen)),
        Constraint::Fill(1),
        Constraint::Length(footer::height(app, screen)),
    ];
    let [header, mut body, footer] = Layout::vertical(heights).areas(screen);
    header::draw(frame, header, app);
    if app.view != View::Alerts {
        body = draw_above(frame, body, alerts::banner(app, body));
    }
    if matches!(app.view, View::Table | View::Patterns) {
        body = draw_above(frame, body, location::lines(app, body));
    }
    match app.view {
        View::Table => draw_table(frame, body, app),
        View::Detail => detail::draw(frame, body, app),
        View::Sketch => sketch::draw(frame, body, app),
        View::Patterns => patterns::draw(frame, body, app),
        View::Alerts => alerts::draw(frame, body, app),
        View::Exporters => exporters::draw(frame, body, app),
    }
    footer::draw(frame, footer, app);
    if app.shows_help {
        footer::draw_help(frame, screen);
    }
    app.theme.reduce(frame.buffer_mut());
}

/// The table, and under it the leading patterns and the layers, as far as there is room.
fn draw_table(frame: &mut Frame<'_>, mut area: Rect, app: &mut App) {
    let patterns = patterns::leading(app, area.width, area.height.saturating_sub(LEAST_TABLE_LINES).into());
    let lists_flows = app.listing == Listing::Flows;
    let layers_height = layers::height(app, area);
    let has_room = area.height >= LEAST_FLOW_LINES + patterns.len() as u16 + layers_height;
    if lists_flows && app.trail.is_empty() && has_room {
        let layers;
        [area, layers] = split_off_bottom(area, layers_height);
        layers::draw(frame, layers, app);
    }
    let [table, below] = split_off_bottom(area, patterns.len() as u16);
    frame.render_widget(Text::from(patterns), below);
    if lists_flows {
        flows::draw(frame, table, app);
    } else {
        groups::draw(frame, table, app);
    }
}

fn split_off_bottom(area: Rect, height: u16) -> [Rect; 2] {
    Layout::vertical([Constraint::Fill(1), Constraint::Length(height)]).areas(area)
}

/// Draws `lines` at the top of `area`, and gives the rest of it.
fn draw_above(frame: &mut Frame<'_>, area: Rect, lines: Vec<Line<'_>>) -> Rect {
    let [top, rest] =
        Layout::vertical([Constraint::Length(lines.len() as u16), Constraint::Fill(1)]).areas(area);
    frame.render_widget(Text::from(lines), top);
    rest
}
