//! Small pieces that several views use.

use std::time::Duration;

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::{Modifier, Style};
use ratatui::text::{Line, Span, Text};
use ratatui::widgets::{Paragraph, RenderDirection, Sparkline};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use crate::engine::Rate;
use crate::report::words;
use crate::summary::Unit;
use crate::tui::app::App;
use crate::tui::theme::{ACCENT, FAINT, PLAIN, SELECTED, STRONG};

/// From this width on, tables have three digits and more air.
pub(super) const ROOMY: u16 = 110;
pub(super) const HEADINGS: Style = STRONG.add_modifier(Modifier::UNDERLINED);

/// A number in at most four cells: `7`, `940`, `1.2k`, `12M`.
pub(super) fn short(mut value: f64) -> String {
    for prefix in ["", "k", "M", "G", "T", "P"] {
        match value {
            ..9.95 if !prefix.is_empty() || value.fract() != 0.0 => return format!("{value:.1}{prefix}"),
            ..999.5 => return format!("{value:.0}{prefix}"),
            _ => value /= 1000.0,
        }
    }
    format!("{:.0}E", value.min(999.0))
}

/// A number in a table.
pub(super) fn number(value: f64, is_roomy: bool) -> String {
    if is_roomy && value >= 1000.0 { words::compact(value) } else { short(value) }
}

/// The time over which a rate is really averaged, which routers' records can make longer than `window`.
pub(super) fn window_title(window: Duration, app: &App) -> String {
    format!("{:.0}s", app.shown().window(window).as_secs_f64())
}

pub(super) fn sorted_title(title: String, is_sorted: bool) -> String {
    if is_sorted { format!("▾{title}") } else { title }
}

/// A rate in the unit that the user has chosen to see, with that unit's name.
pub(super) fn in_chosen_unit(rate: Rate, unit: Unit, app: &App) -> (f64, &'static str) {
    match unit {
        Unit::Packets => (rate.packets, "pkt/s"),
        Unit::Bytes if app.shows_bits => (rate.bytes * 8.0, "bit/s"),
        Unit::Bytes => (rate.bytes, "B/s"),
    }
}

/// `1.23 Mbit/s`
pub(super) fn rate_text(rate: Rate, unit: Unit, app: &App) -> String {
    let (value, name) = in_chosen_unit(rate, unit, app);
    words::quantity(value, name)
}

/// `text` in `width` cells, cut in the middle: an address's two ends tell the most.
pub(super) fn shorten(text: &str, width: usize) -> String {
    fn within(letters: impl Iterator<Item = char>, room: usize) -> Vec<char> {
        let mut kept = Vec::new();
        let mut used = 0;
        for letter in letters {
            used += letter.width().unwrap_or(0);
            if used > room {
                break;
            }
            kept.push(letter);
        }
        kept
    }
    if text.width() <= width || width == 0 {
        return within(text.chars(), width).into_iter().collect();
    }
    let head = within(text.chars(), width / 2);
    let tail = within(text.chars().rev(), (width - 1) / 2);
    head.into_iter().chain(['…']).chain(tail.into_iter().rev()).collect()
}

/// All of `text` on as many lines as it takes, each after `indent` spaces. Lines break between words
/// wherever they can, so that a filter can be copied from them.
pub(super) fn wrapped(text: &str, indent: usize, width: u16, style: Style) -> Vec<Line<'static>> {
    let indent = indent.min(usize::from(width) / 4);
    let room = (usize::from(width) - indent).max(1);
    let mut lines = Vec::new();
    let mut line = String::new();
    for word in text.split_whitespace() {
        if !line.is_empty() && line.width() + 1 + word.width() > room {
            lines.push(std::mem::take(&mut line));
        } else if !line.is_empty() {
            line.push(' ');
        }
        if word.width() <= room {
            line.push_str(word);
            continue;
        }
        for letter in word.chars() {
            if line.width() + letter.width().unwrap_or(0) > room {
                lines.push(std::mem::take(&mut line));
            }
            line.push(letter);
        }
    }
    lines.push(line);
    lines
        .into_iter()
        .map(|line| Line::from(vec![Span::raw(" ".repeat(indent)), Span::styled(line, style)]))
        .collect()
}

/// Marks a table's `line` as the selected one. Only its first `named` cells are reversed, since a
/// reversed bar would read as its opposite.
pub(super) fn mark_selected(frame: &mut Frame<'_>, line: Rect, named: u16) {
    frame.render_widget(Span::raw("▸"), line);
    frame.buffer_mut().set_style(line, STRONG);
    let names = Rect { width: named.min(line.width), ..line };
    frame.buffer_mut().set_style(names, SELECTED.remove_modifier(Modifier::DIM));
}

/// Says why the table in `area` has no rows. If there is traffic, that is because of `no_match`.
pub(super) fn draw_why_empty(frame: &mut Frame<'_>, area: Rect, app: &App, no_match: &str) {
    let totals = &app.snapshot().totals;
    let is_narrowed = !app.search.is_empty() || !app.scope.is_everything();
    let reason = match &app.why_nothing {
        Some(why) if totals.is_empty() => why,
        _ if is_narrowed || totals.ip_packets > 0 => no_match,
        _ if app.finished => "No IP packets.",
        _ => "Waiting for IP packets.",
    };
    // Under the titles, and the row for packets that are in no flow.
    let below = Rect { y: area.y + 2, height: area.height.saturating_sub(2), ..area };
    frame.render_widget(Text::from(wrapped(reason, 1, area.width, PLAIN)), below);
}

/// A title in a horizontal rule.
pub(super) fn rule(title: &str, width: u16) -> Line<'static> {
    let rest = "─".repeat(usize::from(width).saturating_sub(title.width() + 3));
    Line::from(vec![
        Span::styled("─ ", FAINT),
        Span::styled(title.to_owned(), STRONG),
        Span::styled(format!(" {rest}"), FAINT),
    ])
}

/// Values as one line of bars. Any value above zero shows, and none touches the line above.
pub(super) fn spark(values: impl IntoIterator<Item = f64>, most: f64) -> String {
    let glyph =
        |value: f64| [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇'][((value / most * 7.0).ceil() as usize).min(7)];
    values.into_iter().map(glyph).collect()
}

/// A history with its newest value at the right edge. Gives the highest value shown.
pub(super) fn graph(frame: &mut Frame<'_>, area: Rect, values: impl DoubleEndedIterator<Item = f64>) -> f64 {
    let newest: Vec<f64> = values.rev().take(area.width.into()).collect();
    let peak = newest.iter().copied().fold(0.0, f64::max);
    let levels = u64::from(area.height) * 8;
    let heights = newest.iter().map(|value| (value / peak * levels as f64).ceil() as u64);
    frame.render_widget(
        Sparkline::default().data(heights).max(levels).direction(RenderDirection::RightToLeft).style(ACCENT),
        area,
    );
    peak
}

/// Lines that may be more than fit, from where the user has scrolled to.
pub(super) fn scrolled(frame: &mut Frame<'_>, area: Rect, lines: Vec<Line<'_>>, app: &mut App) {
    let hidden = lines.len().saturating_sub(area.height.into());
    app.scroll = app.scroll.min(hidden);
    app.page = area.height.into();
    frame.render_widget(Paragraph::new(lines).scroll((app.scroll as u16, 0)), area);
    if let Some(last) = area.rows().next_back().filter(|_| app.scroll < hidden) {
        frame.render_widget(Line::styled(" ↓ more", ACCENT).right_aligned(), last);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn short_numbers_fit_four_cells() {
        let shown = [0.0, 0.5, 7.0, 9.96, 999.4, 999.5, 9949.0, 9950.0, 1e30].map(short);
        assert_eq!(shown, ["0", "0.5", "7", "10", "999", "1.0k", "9.9k", "10k", "999E"]);
    }

    #[test]
    fn wrapping_loses_nothing_at_any_width() {
        let filter = "udp and (src port 123 or 53) and dst net 2001:db8:85a3:8d3::/64";
        for width in 1..80 {
            let lines = wrapped(filter, 2, width, PLAIN);
            assert!(lines.iter().all(|line| line.width() <= width.into()), "at {width}");
            let text: String = lines.iter().map(Line::to_string).collect();
            assert_eq!(text.replace(' ', ""), filter.replace(' ', ""));
            assert!(width < 24 || text.split_whitespace().eq(filter.split(' ')), "{text}");
        }
    }

    #[test]
    fn text_is_cut_in_the_middle() {
        assert_eq!(
            [0, 1, 2, 12, 30].map(|width| shorten("2001:db8:1:2::abcd", width)),
            ["", "…", "2…", "2001:d…:abcd", "2001:db8:1:2::abcd"]
        );
        assert_eq!(shorten("例え.テスト", 6), "例…ト");
    }
}
