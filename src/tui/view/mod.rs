//! Drawing. Each part takes the area that it is given, however small.

mod columns;
mod detail;
mod flows;
mod footer;
mod header;
mod layers;
mod parts;
mod sketch;

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout};

use super::app::{App, View};

/// The layers give way when the flow table would have fewer lines than this.
const LEAST_FLOW_LINES: u16 = 8;

pub(super) fn draw(frame: &mut Frame<'_>, app: &mut App) {
    let area = frame.area();
    let heights = [header::height(app, area), footer::height(app, area)].map(Constraint::Length);
    let [header, body, footer] = Layout::vertical([heights[0], Constraint::Fill(1), heights[1]]).areas(area);
    header::draw(frame, header, app);
    match app.view {
        View::Flows => {
            let wanted = layers::height(app, body);
            let height = if body.height >= wanted + LEAST_FLOW_LINES { wanted } else { 0 };
            let [flows, layers] =
                Layout::vertical([Constraint::Fill(1), Constraint::Length(height)]).areas(body);
            flows::draw(frame, flows, app);
            layers::draw(frame, layers, app);
        }
        View::Detail => detail::draw(frame, body, app),
        View::Sketch => sketch::draw(frame, body, app),
    }
    footer::draw(frame, footer, app);
    if app.shows_help {
        footer::draw_help(frame, area);
    }
    app.theme.reduce(frame.buffer_mut());
}
