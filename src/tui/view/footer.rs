//! The bottom of the screen: the main keys, notices and prompts. Also the help.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, Clear, Padding, Paragraph, Wrap};
use unicode_width::UnicodeWidthStr;

use super::parts::shorten;
use crate::tui::app::{App, Prompt, View};
use crate::tui::keys::HELP;
use crate::tui::theme::{BANNER, FAINT, KEY, STRONG};

/// The keys in the footer, most important first.
const HINTS: [(&str, &str); 11] = [
    ("q", "quit"),
    ("?", "help"),
    ("Tab", "view"),
    ("s", "sort"),
    ("/", "search"),
    ("f", "find"),
    ("p", "pause"),
    ("n", "names"),
    ("e", "export"),
    ("b", "bits/bytes"),
    ("r", "reset"),
];

pub(super) fn height(app: &App, screen: Rect) -> u16 {
    let notice = app
        .notice
        .as_ref()
        .map_or(0, |(text, _)| (text.width() + 8).div_ceil(screen.width.max(1).into()).min(3));
    if screen.height < 4 { 0 } else { 1 + notice as u16 }
}

pub(super) fn draw(frame: &mut Frame<'_>, area: Rect, app: &App) {
    let [notice, last] = Layout::vertical([Constraint::Fill(1), Constraint::Length(1)]).areas(area);
    if let Some((text, _)) = &app.notice {
        frame.render_widget(
            Paragraph::new(format!(" {text}")).style(BANNER).wrap(Wrap { trim: false }),
            notice,
        );
    }
    let (label, typed, example) = match &app.prompt {
        Some(Prompt::Search) => (" Search: ", &app.search, "an address, port, service or name"),
        Some(Prompt::Query(text)) => (" Find flow: ", text, "tcp 10.0.0.1:443 > 10.0.0.2:51000"),
        None => return frame.render_widget(hints(app, last.width), last),
    };
    let typed = shorten(typed, usize::from(last.width).saturating_sub(label.len() + 1));
    if !last.is_empty() {
        frame.set_cursor_position((((label.len() + typed.width()) as u16).min(last.width - 1), last.y));
    }
    let text = if typed.is_empty() { Span::styled(example, FAINT) } else { Span::raw(typed) };
    frame.render_widget(Line::from(vec![Span::styled(label, KEY), text]), last);
}

fn hints(app: &App, width: u16) -> Line<'static> {
    let mut line = Line::default();
    if !app.search.is_empty() {
        line.push_span(Span::styled(format!(" /{} (Esc clears) ", shorten(&app.search, 20)), BANNER));
    }
    if app.view == View::Flows && app.first_row > 0 {
        line.push_span(Span::styled(format!(" row {} of {} ", app.cursor() + 1, app.rows.len()), BANNER));
    }
    for (key, meaning) in HINTS {
        if line.width() + key.len() + meaning.len() + 2 > width.into() {
            break;
        }
        line.extend([Span::styled(format!(" {key}"), KEY), Span::raw(format!(" {meaning} "))]);
    }
    line
}

pub(super) fn draw_help(frame: &mut Frame<'_>, screen: Rect) {
    let keys = HELP.map(|(keys, meaning)| {
        Line::from(vec![Span::styled(format!("{keys:<10}"), KEY), Span::raw(meaning)])
    });
    let notes = [
        "",
        "~ marks an estimate. Its range always holds the truth.",
        "Rates are means over the last 2, 10 and 40 seconds.",
    ];
    let lines: Vec<_> = keys.into_iter().chain(notes.map(Line::from)).collect();
    let width = lines.iter().map(Line::width).max().unwrap_or(0) as u16 + 4;
    let area = screen.centered(Constraint::Length(width), Constraint::Length(lines.len() as u16 + 2));
    frame.render_widget(Clear, area);
    let block = Block::bordered().title(Span::styled(" Keys ", STRONG)).padding(Padding::horizontal(1));
    frame.render_widget(Paragraph::new(lines).block(block), area);
}
