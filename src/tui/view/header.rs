//! The top of every view: the source, the rates and their history, the totals, and drops.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::{Line, Span};
use ratatui::widgets::Paragraph;

use super::parts::{graph, rate_text, shorten};
use crate::engine::{Pace, Rate};
use crate::report::words::{self, amount, grouped, percent, plural, printable};
use crate::summary::Unit;
use crate::tui::app::{App, View};
use crate::tui::theme::{ACCENT, ALARM, BANNER, FAINT, PLAIN, STRONG};

const RATES_WIDTH: u16 = 22;

fn has_drops(app: &App) -> bool {
    app.latest.snapshot.totals.dropped.total() > 0
}

pub(super) fn height(app: &App, screen: Rect) -> u16 {
    let graph = if app.has_rates() { (screen.height / 10).clamp(2, 5) } else { 2 };
    u16::from(has_drops(app)) + if screen.height < 14 { 1 } else { 2 + graph }
}

pub(super) fn draw(frame: &mut Frame<'_>, area: Rect, app: &App) {
    let lines = [1, has_drops(app).into(), u16::from(area.height > 3)].map(Constraint::Length);
    let [title, drops, middle, totals] =
        Layout::vertical([lines[0], lines[1], Constraint::Fill(1), lines[2]]).areas(area);
    draw_title(frame, title, app);
    // Even a paused screen shows new drops.
    let alarm = words::drops(&app.latest.snapshot.totals).unwrap_or_default();
    frame.render_widget(Paragraph::new(format!(" DROPS: {alarm}")).style(ALARM), drops);
    draw_rates(frame, middle, app);
    draw_totals(frame, totals, app);
}

fn state(app: &App) -> String {
    let (snapshot, elapsed) = (app.snapshot(), words::duration(app.snapshot().elapsed));
    match app.setup.pace {
        _ if app.finished && snapshot.totals.incomplete => "INCOMPLETE".into(),
        _ if app.finished => format!("done in {elapsed}"),
        Pace::Flat => format!("reading, {}", percent(app.setup.progress.share())),
        Pace::Replay(speed) => format!("playing at {speed}×, {elapsed}"),
        Pace::Live | Pace::Piped => elapsed,
    }
}

fn draw_title(frame: &mut Frame<'_>, area: Rect, app: &App) {
    let mut tabs = Vec::from_iter(app.paused.as_ref().map(|_| Span::styled(" PAUSED ", ALARM)));
    for (view, name) in [(View::Flows, "Flows"), (View::Detail, "Detail"), (View::Sketch, "Sketch")]
        .into_iter()
        .filter(|_| area.width >= 60)
    {
        tabs.push(if view == app.view {
            Span::styled(format!("[{name}]"), STRONG)
        } else {
            Span::raw(format!(" {name} "))
        });
    }
    let (tabs, state) = (Line::from(tabs).right_aligned(), state(app));
    let filter =
        app.snapshot().answers.selection().filter.map(|filter| format!(" '{filter}'")).unwrap_or_default();
    let room = usize::from(area.width)
        .saturating_sub(tabs.width() + state.chars().count() + " flowmon   · ".chars().count() + 1);
    let source = shorten(&printable(&format!("{}{filter}", app.setup.source)), room.max(8));
    frame.render_widget(
        Line::from(vec![Span::styled(" flowmon ", STRONG), Span::raw(format!(" {source} · {state}"))])
            .style(BANNER),
        area,
    );
    frame.render_widget(tabs, area);
}

fn draw_rates(frame: &mut Frame<'_>, area: Rect, app: &App) {
    let [numbers, picture] =
        Layout::horizontal([Constraint::Length(RATES_WIDTH), Constraint::Fill(1)]).areas(area);
    let (shown, totals) = (app.shown(), &app.snapshot().totals);
    let recorded = totals.span.map(|span| span.end.since(span.start)).unwrap_or_default();
    let (rate, kind) = match (app.has_rates(), app.finished) {
        (true, _) => (shown.rate, ""),
        (false, false) => (shown.rate, "read"),
        (false, true) if recorded.is_zero() => (Rate::default(), "mean"),
        (false, true) => {
            (Rate::from_fn(|unit| totals.volume()[unit] as f64 / recorded.as_secs_f64()), "mean")
        }
    };
    let line = |unit, style| {
        Line::from(vec![
            Span::styled(format!("{:>13} ", rate_text(rate, unit, app)), style),
            Span::styled(kind, FAINT),
        ])
    };
    frame.render_widget(Paragraph::new(vec![line(Unit::Bytes, STRONG), line(Unit::Packets, PLAIN)]), numbers);

    if app.has_rates() {
        let unit = app.setup.question.sort.unit();
        let picture =
            Rect { x: picture.x.saturating_sub(7), width: picture.width + 7, ..picture }.intersection(area);
        let peak = graph(frame, picture, shown.rate_history.iter().map(|rate| rate[unit]));
        let peak = format!("{:>13}", format!("↑ {}", rate_text(Rate::from_fn(|_| peak), unit, app)));
        numbers.rows().nth(2).inspect(|&line| frame.render_widget(Span::styled(peak, FAINT), line));
    } else if let Some(span) = totals.span.filter(|_| app.finished) {
        let start = words::strftime(b"%F %T %Z", span.start, &app.setup.zone).unwrap_or_default();
        frame.render_widget(
            Paragraph::new(format!("recorded {start}\nlasting {}", words::duration(recorded))),
            picture,
        );
    } else if !app.finished {
        let width = usize::from(picture.width.saturating_sub(1));
        let done = (app.setup.progress.share() * width as f64) as usize;
        frame.render_widget(
            Line::from(vec![
                Span::styled("█".repeat(done), ACCENT),
                Span::styled("·".repeat(width - done), FAINT),
            ]),
            picture,
        );
    }
}

fn draw_totals(frame: &mut Frame<'_>, area: Rect, app: &App) {
    let snapshot = app.snapshot();
    let about = if snapshot.answers.is_exact() { "" } else { "~" };
    let packets = match snapshot.totals.packets {
        packets @ ..10_000_000 => plural(packets, "packet"),
        packets => format!("{} packets", words::compact(packets as f64)),
    };
    let mut facts = vec![
        amount(snapshot.totals.bytes, Unit::Bytes),
        packets,
        format!("{about}{}", plural(app.shown().distinct, "flow")),
        format!("{} memory", words::memory(app.setup.memory.bytes())),
        format!("{} drops", grouped(snapshot.totals.dropped.total())),
    ];
    // Drops come last, and are the last to give way.
    while facts.len() > 1
        && facts.iter().map(|fact| fact.len() + 3).sum::<usize>() > usize::from(area.width) + 2
    {
        facts.remove(facts.len() - 2);
    }
    let spans = facts
        .into_iter()
        .enumerate()
        .flat_map(|(at, fact)| [Span::styled(if at == 0 { " " } else { " · " }, FAINT), Span::raw(fact)]);
    frame.render_widget(Line::from_iter(spans), area);
}
