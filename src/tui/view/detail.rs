//! One flow: its bounds, its rate over time, and its counter in each layer.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::{Line, Span, Text};

use super::parts::{graph, rate_text, rule, scrolled};
use crate::engine::{Rate, WINDOWS};
use crate::report::words::{self, grouped, percent};
use crate::summary::{Trace, Unit};
use crate::tui::app::App;
use crate::tui::rows::Row;
use crate::tui::theme::{FAINT, KEY, OVERFLOWED, PLAIN, STRONG};

/// The cells of one thread's counter, with its mark.
const COUNTER: usize = 24;

pub(super) fn draw(frame: &mut Frame<'_>, area: Rect, app: &mut App) {
    let Some(&row) = app.selected_row() else {
        return frame.render_widget(Line::styled(" No flow is selected. Press f to find one.", FAINT), area);
    };
    let (facts, counters) = (facts(&row, app, area.width), counters(&row, app, area.width));
    let spare = area.height.saturating_sub((facts.len() + counters.len()) as u16);
    let history = if app.snapshot().rates.is_some() && area.height > 12 { spare.clamp(3, 9) } else { 0 };
    let heights = [Constraint::Length(facts.len() as u16), Constraint::Length(history), Constraint::Fill(1)];
    let [top, middle, bottom] = Layout::vertical(heights).areas(area);
    frame.render_widget(Text::from(facts), top);
    draw_history(frame, middle, &row, app);
    scrolled(frame, bottom, counters, app);
}

fn facts(row: &Row, app: &App, width: u16) -> Vec<Line<'static>> {
    let (snapshot, key) = (app.snapshot(), &row.flow.key);
    let service = snapshot.grouping().service_name(key).map(|name| format!(" ({name})")).unwrap_or_default();
    let mut lines = vec![rule(&format!("{}{service}", snapshot.grouping().describe(key)), width)];
    let ends = snapshot.grouping().ends(key);
    lines.extend(
        ends.iter()
            .filter_map(|end| Some(Line::from(format!(" {} is {}", end.network(), app.name_of(end)?)))),
    );
    for unit in [Unit::Bytes, Unit::Packets] {
        let count = row.flow[unit];
        let bounds =
            if count.is_exact() { "exact".into() } else { format!("surely {}", words::range(count)) };
        let share = percent(snapshot.totals.share(count.estimate, unit));
        let estimate = Span::styled(format!(" {:>15} {:<8}", grouped(count.estimate), unit.name()), STRONG);
        lines.push(Line::from(vec![estimate, Span::raw(format!("{share:>5}  {bounds}"))]));
    }
    lines
}

fn draw_history(frame: &mut Frame<'_>, area: Rect, row: &Row, app: &App) {
    let Some(rates) = &app.snapshot().rates else { return };
    let [title, picture] = Layout::vertical([Constraint::Length(1), Constraint::Fill(1)]).areas(area);
    let unit = app.order.unit();
    // Each epoch gets as many columns as there is room for.
    let stretch = usize::from(picture.width / 80).max(1);
    let history =
        rates.history(&row.flow.key, unit).into_iter().flat_map(|rate| std::iter::repeat_n(rate, stretch));
    let peak = graph(frame, picture, history);
    let means = WINDOWS
        .iter()
        .zip(row.rates)
        .map(|(window, rate)| format!("{}s {}", window.as_secs(), rate_text(rate, unit, app)));
    let peak = format!("peak {}", rate_text(Rate::from_fn(|_| peak), unit, app));
    frame.render_widget(rule(&means.chain([peak]).collect::<Vec<_>>().join(" · "), title.width), title);
}

/// A column for each summary that has packets: normally one for each thread.
fn counters(row: &Row, app: &App, width: u16) -> Vec<Line<'static>> {
    let mut lines = vec![rule("Counter in each layer, with a column for each thread", width)];
    for unit in Unit::ALL {
        let threads = app.snapshot().answers.traces(&row.flow.key, unit);
        if unit == Unit::Packets {
            let listed = |trace: &Trace| match trace.is_listed {
                true => Span::styled(format!("{:>14}{:10}", "listed", " ◂ answers"), KEY),
                false => Span::styled(format!("{:>14}{:10}", "not listed", ""), FAINT),
            };
            lines.push(Line::from_iter(
                [Span::raw(format!(" {:<15}", "heavy table"))].into_iter().chain(threads.iter().map(listed)),
            ));
        }
        for (depth, layer) in app.snapshot().answers.settings().layout(unit).layers().iter().enumerate() {
            let mut spans = vec![Span::raw(format!(
                " {:<8}{:>3}-bit",
                if depth == 0 { unit.name() } else { "" },
                layer.bits
            ))];
            for Trace { is_listed, counters } in &threads {
                let least =
                    counters.iter().enumerate().filter_map(|(depth, &value)| Some((value?, depth))).min();
                let (text, mark, style) =
                    match (counters[depth], least.is_some_and(|(_, least)| least == depth)) {
                        (None, _) => ("overflowed".into(), "", OVERFLOWED),
                        (Some(value), true) if *is_listed => (grouped(value), " ◂ least", PLAIN),
                        (Some(value), true) => (grouped(value), " ◂ answers", KEY),
                        (Some(value), false) => (grouped(value), "", PLAIN),
                    };
                spans.push(Span::styled(format!("{:<COUNTER$}", format!("{text:>14}{mark}")), style));
            }
            lines.push(Line::from(spans));
        }
    }
    lines
}
