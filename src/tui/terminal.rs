//! The terminal: taking it over, reading its keys, and always giving it back as it was.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Stdout};
use std::mem::ManuallyDrop;
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};
use crossterm::event::{self, Event};
use crossterm::terminal::{self, Clear, ClearType, EnterAlternateScreen, LeaveAlternateScreen};
use crossterm::{cursor, execute};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{self, Signal};
use nix::sys::termios::{self, LocalFlags};
use nix::unistd;
use ratatui::backend::CrosstermBackend;
use ratatui::layout::Rect;
use ratatui::{Frame, Terminal, TerminalOptions, Viewport};
use signal_hook::consts::{SIGCONT, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP};
use signal_hook::iterator::Signals;

/// The size of a terminal that does not know its own, such as a serial console.
const DEFAULT_COLUMNS: u16 = 80;
const DEFAULT_ROWS: u16 = 24;
/// How soon a terminal that has closed is noticed, if no signal says so.
const HANGUP_CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// Whether the terminal is ours, and so has to be restored. The panic hook needs to know.
static TAKEN: AtomicBool = AtomicBool::new(false);

/// Whether there is a capable terminal to draw on, and one to take keys from.
pub(crate) fn is_possible() -> bool {
    let has_keys = || io::stdin().is_terminal() || File::open("/dev/tty").is_ok();
    io::stdout().is_terminal() && std::env::var_os("TERM").is_none_or(|name| name != "dumb") && has_keys()
}

/// Whether another program, such as ssh at the other end of a pipe, has turned the echo off.
pub(crate) fn is_asking_for_a_password() -> bool {
    let modes = termios::tcgetattr(io::stdout()).map(|terminal| terminal.local_flags);
    modes.is_ok_and(|modes| modes.contains(LocalFlags::ICANON) && !modes.contains(LocalFlags::ECHO))
}

/// Whether the terminal has closed. No SIGHUP says so while the shell outlives it.
pub(super) fn has_closed() -> bool {
    has_hung_up(io::stdout())
}

fn has_hung_up(terminal: impl AsFd) -> bool {
    let mut descriptors = [PollFd::new(terminal.as_fd(), PollFlags::POLLIN)];
    let events = poll(&mut descriptors, PollTimeout::ZERO).ok().and(descriptors[0].revents());
    events.is_some_and(|events| events.intersects(PollFlags::POLLHUP | PollFlags::POLLERR))
}

fn area() -> Rect {
    let size = terminal::window_size().ok();
    let columns = size.as_ref().map(|size| size.columns).filter(|&columns| columns > 0);
    let rows = size.as_ref().map(|size| size.rows).filter(|&rows| rows > 0);
    Rect::new(0, 0, columns.unwrap_or(DEFAULT_COLUMNS), rows.unwrap_or(DEFAULT_ROWS))
}

pub(super) enum Input {
    Terminal(Event),
    Suspend,
    Resumed,
    /// A signal to end, or a terminal that has gone.
    End,
}

pub(super) struct Screen {
    /// Dropping it would show the cursor, as [`restore`] does, but panic if the terminal has closed.
    terminal: ManuallyDrop<Terminal<CrosstermBackend<BufWriter<Stdout>>>>,
    area: Rect,
}

impl Screen {
    pub fn open() -> io::Result<(Self, Receiver<Input>)> {
        let earlier_hook = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            restore();
            earlier_hook(panic);
        }));
        let signals = Signals::new([SIGTSTP, SIGCONT, SIGINT, SIGTERM, SIGHUP, SIGQUIT])?;
        let backend = CrosstermBackend::new(BufWriter::with_capacity(64 << 10, io::stdout()));
        let area = area();
        // Left to follow the terminal's size itself, ratatui would believe in 0x0.
        let terminal = Terminal::with_options(backend, TerminalOptions { viewport: Viewport::Fixed(area) })?;
        let mut screen = Self { terminal: ManuallyDrop::new(terminal), area };
        screen.take_over()?;

        // Both threads end with the process, at the latest.
        let (from_signals, inputs) = crossbeam_channel::bounded(256);
        let from_keys = from_signals.clone();
        thread::Builder::new()
            .name("signals".into())
            .spawn(move || forward_signals(signals, &from_signals))?;
        thread::Builder::new().name("keys".into()).spawn(move || forward_keys(&from_keys))?;
        Ok((screen, inputs))
    }

    /// Enters raw mode and the alternate screen, and forgets what was drawn.
    pub fn take_over(&mut self) -> io::Result<()> {
        // After a stop that could not be caught, the shell has put its own modes back.
        terminal::disable_raw_mode()?;
        terminal::enable_raw_mode()?;
        if !TAKEN.swap(true, Ordering::Relaxed) {
            execute!(io::stdout(), EnterAlternateScreen)?;
        }
        execute!(io::stdout(), Clear(ClearType::All))?;
        self.terminal.swap_buffers();
        Ok(())
    }

    pub fn draw(&mut self, draw: impl FnOnce(&mut Frame<'_>)) -> io::Result<()> {
        // After another thread's panic, its message is on the screen.
        if !TAKEN.load(Ordering::Relaxed) {
            return Ok(());
        }
        let area = area();
        if area != self.area {
            self.area = area;
            self.terminal.resize(area)?;
        }
        self.terminal.draw(draw)?;
        Ok(())
    }

    /// Gives the terminal back until the shell resumes the process.
    pub fn suspend(&mut self) -> io::Result<()> {
        restore();
        signal::raise(Signal::SIGSTOP)?;
        self.take_over()
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        restore();
    }
}

fn forward_signals(mut signals: Signals, inputs: &Sender<Input>) {
    for signal in signals.forever() {
        let input = match signal {
            SIGTSTP => Input::Suspend,
            SIGCONT => Input::Resumed,
            _ => Input::End,
        };
        if inputs.send(input).is_err() {
            return;
        }
    }
}

/// Keys come from the controlling terminal if standard input is a pipe of packets.
fn forward_keys(inputs: &Sender<Input>) {
    let reads_stdin = io::stdin().is_terminal();
    // crossterm takes the end of input for a pause, and without a timeout would spin on it for ever.
    while !(has_closed() || (reads_stdin && has_hung_up(io::stdin()))) {
        let event = match event::poll(HANGUP_CHECK_INTERVAL) {
            Ok(false) => continue,
            Ok(true) => event::read(),
            Err(error) => Err(error),
        };
        let Ok(event) = event else { break };
        if inputs.send(Input::Terminal(event)).is_err() {
            return;
        }
    }
    let _ = inputs.send(Input::End);
}

/// Does what Ctrl-Z does outside raw mode: it stops the whole pipeline.
pub(super) fn request_suspend() {
    let is_foreground = unistd::tcgetpgrp(io::stdout()) == Ok(unistd::getpgrp());
    let _ = if is_foreground {
        signal::killpg(unistd::getpgrp(), Signal::SIGTSTP)
    } else {
        signal::raise(Signal::SIGTSTP)
    };
}

/// Errors are ignored, as they mean that there is no terminal left to restore.
fn restore() {
    if TAKEN.swap(false, Ordering::Relaxed) {
        let _ = execute!(io::stdout(), LeaveAlternateScreen, cursor::Show);
        let _ = terminal::disable_raw_mode();
    }
}
