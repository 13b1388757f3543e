//! A program in a real pseudo-terminal, with an emulator that shows what a person would see.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::{Arc, Mutex};

use nix::pty::{Winsize, openpty};
use nix::sys::termios::{LocalFlags, tcgetattr};

use super::command::{Running, eventually};

pub struct Terminal {
    pub program: Running,
    keyboard: File,
    device: OwnedFd,
    emulator: Arc<Mutex<vt100::Parser>>,
}

fn size(columns: u16, rows: u16) -> Winsize {
    Winsize { ws_row: rows, ws_col: columns, ws_xpixel: 0, ws_ypixel: 0 }
}

impl Terminal {
    /// The terminal is the program's standard output and its controlling terminal.
    pub fn start(command: &mut Command, columns: u16, rows: u16) -> Self {
        let pty = openpty(Some(&size(columns, rows)), None).unwrap();
        // Copies are closed on exec, as the originals are not, so other tests' programs cannot keep them.
        let (keyboard, device) =
            (File::from(pty.master.try_clone().unwrap()), pty.slave.try_clone().unwrap());
        drop(pty);
        let take_control = || {
            nix::unistd::setsid()?;
            // SAFETY: TIOCSCTTY takes no pointer.
            nix::errno::Errno::result(unsafe { libc::ioctl(1, libc::TIOCSCTTY as _, 0) })
                .map(drop)
                .map_err(Into::into)
        };
        // SAFETY: between fork and exec the closure makes two system calls and nothing else.
        unsafe { command.env("TERM", "xterm-256color").pre_exec(take_control) };
        let program = Running::start_with(command, |command| command.stdout(device.try_clone().unwrap()));

        let emulator = Arc::new(Mutex::new(vt100::Parser::new(
            rows.try_into().unwrap(),
            columns.try_into().unwrap(),
            0,
        )));
        let (mut output, shown) = (keyboard.try_clone().unwrap(), Arc::clone(&emulator));
        std::thread::spawn(move || {
            let mut bytes = [0; 1 << 16];
            while let Ok(read @ 1..) = output.read(&mut bytes) {
                shown.lock().unwrap().process(&bytes[..read]);
            }
        });
        Self { program, keyboard, device, emulator }
    }

    pub fn screen(&self) -> vt100::Screen {
        self.emulator.lock().unwrap().screen().clone()
    }

    #[track_caller]
    pub fn await_text(&self, text: &str) {
        let shows = || self.screen().rows(0, u16::MAX).any(|row| row.contains(text));
        assert!(eventually(shows), "no {text:?} on:\n{}\n{}", self.screen().contents(), self.program.err());
    }

    pub fn press(&mut self, keys: &str) {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
    }

    pub fn resize(&self, columns: u16, rows: u16) {
        // SAFETY: TIOCSWINSZ reads the `winsize` that it is given.
        let result =
            unsafe { libc::ioctl(self.keyboard.as_raw_fd(), libc::TIOCSWINSZ, &size(columns, rows)) };
        assert_eq!(result, 0);
    }

    /// Whether the terminal is as a shell expects it.
    pub fn is_restored(&self) -> bool {
        let (screen, modes) = (self.screen(), tcgetattr(&self.device).unwrap().local_flags);
        !screen.alternate_screen()
            && !screen.hide_cursor()
            && modes.contains(LocalFlags::ICANON | LocalFlags::ECHO)
    }

    /// Waits for the program to end with `code`, and for the terminal to be restored.
    #[track_caller]
    pub fn await_end(&mut self, code: i32) {
        assert!(eventually(|| self.program.child.try_wait().unwrap().is_some()), "it does not end");
        assert_eq!(self.program.child.wait().unwrap().code(), Some(code), "{}", self.program.err());
        assert!(eventually(|| self.is_restored()));
    }
}
