//! Small pieces that several views use.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::text::{Line, Span};
use ratatui::widgets::{Paragraph, RenderDirection, Sparkline};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use crate::engine::Rate;
use crate::report::words;
use crate::summary::Unit;
use crate::tui::app::App;
use crate::tui::theme::{ACCENT, FAINT, STRONG};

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
    fn within(letters: impl Iterator<Item = char>, mut room: usize) -> Vec<char> {
        letters
            .take_while(|letter| {
                room.checked_sub(letter.width().unwrap_or(0)).map(|left| room = left).is_some()
            })
            .collect()
    }
    if text.width() <= width || width == 0 {
        return within(text.chars(), width).into_iter().collect();
    }
    let (head, tail) = (within(text.chars(), width / 2), within(text.chars().rev(), (width - 1) / 2));
    head.into_iter().chain(['…']).chain(tail.into_iter().rev()).collect()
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
    let (peak, levels) = (newest.iter().copied().fold(0.0, f64::max), u64::from(area.height) * 8);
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
    (app.scroll, app.page) = (app.scroll.min(hidden), area.height.into());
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
    fn text_is_cut_in_the_middle() {
        assert_eq!(
            [0, 1, 2, 12, 30].map(|width| shorten("2001:db8:1:2::abcd", width)),
            ["", "…", "2…", "2001:d…:abcd", "2001:db8:1:2::abcd"]
        );
        assert_eq!(shorten("例え.テスト", 6), "例…ト");
    }
}
