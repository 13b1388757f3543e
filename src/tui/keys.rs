//! What each key does.

use crossterm::event::{KeyCode, KeyEvent, KeyEventKind, KeyModifiers};

use super::app::{App, Prompt, View};
use crate::flow::parse_query;

/// Longer than any flow with two full IPv6 addresses.
const MAX_TYPED: usize = 200;

/// What a key asks of the world outside the [`App`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Action {
    Quit,
    Suspend,
    Redraw,
    Reset,
    Export,
}

/// The keys, as the help lists them.
pub(super) const HELP: [(&str, &str); 15] = [
    ("↑ ↓ j k", "move; PgUp, PgDn, Home and End go further"),
    ("Enter", "the selected flow in detail"),
    ("Tab", "next view: flows, detail, sketch"),
    ("Esc", "back; then clear the search and the selection"),
    ("s", "sort by rate, bytes or packets"),
    ("/", "search addresses, networks, ports, services, names"),
    ("f", "find any flow, heavy or not"),
    ("n", "host names on or off"),
    ("b", "rates in bits or bytes"),
    ("p Space", "pause the screen; capture goes on"),
    ("r", "reset all counts"),
    ("e", "export this view to the current folder"),
    ("Ctrl-Z", "suspend"),
    ("? h", "this help"),
    ("q Ctrl-C", "quit, and leave a short report"),
];

pub(super) fn press(app: &mut App, key: KeyEvent) -> Option<Action> {
    if key.kind == KeyEventKind::Release {
        return None;
    }
    app.notice = None;
    let code = match key.code {
        KeyCode::Char(letter) if key.modifiers.contains(KeyModifiers::CONTROL) => match letter {
            'c' => return Some(Action::Quit),
            'z' => return Some(Action::Suspend),
            'l' => return Some(Action::Redraw),
            'h' => KeyCode::Backspace,
            'u' | 'w' => KeyCode::Delete,
            'j' => KeyCode::Enter,
            'f' => KeyCode::PageDown,
            'b' => KeyCode::PageUp,
            _ => return None,
        },
        code => code,
    };
    match app.prompt.take() {
        Some(Prompt::Search) => type_search(app, code),
        Some(Prompt::Query(text)) => type_query(app, text, code),
        None if app.shows_help && code != KeyCode::Char('q') => app.shows_help = false,
        None => return command(app, code),
    }
    None
}

fn command(app: &mut App, code: KeyCode) -> Option<Action> {
    let page = app.page as isize;
    match code {
        KeyCode::Char('q' | 'Q') | KeyCode::F(10) => return Some(Action::Quit),
        KeyCode::Char('e') => return Some(Action::Export),
        KeyCode::Char('r') => return reset(app),
        KeyCode::Up | KeyCode::Char('k') => go(app, -1),
        KeyCode::Down | KeyCode::Char('j') => go(app, 1),
        KeyCode::PageUp => go(app, -page),
        KeyCode::PageDown => go(app, page),
        KeyCode::Home | KeyCode::Char('g') => go(app, isize::MIN),
        KeyCode::End | KeyCode::Char('G') => go(app, isize::MAX),
        KeyCode::Enter if app.view == View::Flows => app.open(View::Detail),
        KeyCode::Tab | KeyCode::Right => {
            app.open([View::Detail, View::Sketch, View::Flows][app.view as usize])
        }
        KeyCode::BackTab | KeyCode::Left => {
            app.open([View::Sketch, View::Flows, View::Detail][app.view as usize])
        }
        KeyCode::Esc | KeyCode::Enter if app.view != View::Flows => app.open(View::Flows),
        KeyCode::Esc => set_search(app, String::new()),
        KeyCode::Char('s') | KeyCode::F(6) => app.next_order(),
        KeyCode::Char('/') | KeyCode::F(3) => {
            app.open(View::Flows);
            app.prompt = Some(Prompt::Search);
        }
        KeyCode::Char('f' | ':') => app.prompt = Some(Prompt::Query(String::new())),
        KeyCode::Char('n') => app.toggle_names(),
        KeyCode::Char('b') => app.shows_bits ^= true,
        KeyCode::Char('p' | ' ') => app.toggle_pause(),
        KeyCode::Char('?' | 'h') | KeyCode::F(1) => app.shows_help = true,
        _ => {}
    }
    None
}

fn go(app: &mut App, lines: isize) {
    if app.view == View::Flows {
        app.move_cursor(lines);
    } else {
        app.scroll = app.scroll.saturating_add_signed(lines);
    }
}

fn reset(app: &mut App) -> Option<Action> {
    let refusal = if app.finished {
        "the input has ended, so there would be nothing left"
    } else if !app.setup.may_reset {
        "the counts are also being saved or sent, so they cannot be reset"
    } else {
        (app.selected, app.paused) = (None, None);
        app.notify("counts reset");
        return Some(Action::Reset);
    };
    app.notify(refusal);
    None
}

fn edited(mut text: String, code: KeyCode) -> String {
    match code {
        KeyCode::Backspace => drop(text.pop()),
        KeyCode::Delete => text.clear(),
        KeyCode::Char(letter) if !letter.is_control() && text.len() < MAX_TYPED => text.push(letter),
        _ => {}
    }
    text
}

fn set_search(app: &mut App, search: String) {
    (app.search, app.selected, app.pinned) = (search, None, Vec::new());
    app.rank();
}

fn type_search(app: &mut App, code: KeyCode) {
    match code {
        KeyCode::Enter => {}
        KeyCode::Esc => set_search(app, String::new()),
        _ => {
            set_search(app, edited(app.search.clone(), code));
            app.prompt = Some(Prompt::Search);
        }
    }
}

fn type_query(app: &mut App, text: String, code: KeyCode) {
    match code {
        KeyCode::Esc => {}
        KeyCode::Enter => match parse_query(&text, app.snapshot().grouping()) {
            Ok(key) => {
                app.find(key);
                app.open(View::Detail);
            }
            Err(error) => {
                app.notify(&error.to_string());
                app.prompt = Some(Prompt::Query(text));
            }
        },
        _ => app.prompt = Some(Prompt::Query(edited(text, code))),
    }
}
