//! Just enough HTTP for one page, on one thread, with hard limits on what clients can take.
//!
//! Server crates either bring an asynchronous runtime or spend a thread on each connection.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

/// A further client pushes out the oldest, so idle connections cannot lock a scraper out.
const MAX_CLIENTS: usize = 64;
const MAX_REQUEST: usize = 16 << 10;
const MAX_AGE: Duration = Duration::from_secs(10);
/// How often clients are checked for their age.
const AGE_CHECK_MS: u16 = 1000;
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

struct Client {
    stream: TcpStream,
    since: Instant,
    request: Vec<u8>,
    response: Option<Response>,
}

struct Response {
    head: String,
    body: Arc<[u8]>,
    sent: usize,
}

impl Response {
    fn send(&mut self, stream: &mut TcpStream) -> io::Result<()> {
        while self.sent < self.head.len() + self.body.len() {
            let rest = match self.sent.checked_sub(self.head.len()) {
                None => &self.head.as_bytes()[self.sent..],
                Some(sent) => &self.body[sent..],
            };
            self.sent += stream.write(rest)?;
        }
        Ok(())
    }
}

pub(super) fn serve(listener: &TcpListener, mut page: impl FnMut() -> Arc<[u8]>) {
    let mut clients = VecDeque::<Client>::new();
    loop {
        let mut waiting: Vec<_> = clients.iter().map(Client::interest).collect();
        waiting.push(PollFd::new(listener.as_fd(), PollFlags::POLLIN));
        // Every client is tried after any wake-up, so the result does not matter.
        let _ = poll(&mut waiting, if clients.is_empty() { PollTimeout::NONE } else { AGE_CHECK_MS.into() });

        match listener.accept().and_then(|(stream, _)| stream.set_nonblocking(true).map(|()| stream)) {
            Ok(stream) => clients.push_back(Client {
                stream,
                since: Instant::now(),
                request: Vec::new(),
                response: None,
            }),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            // Out of descriptors, most likely. The listener stays ready, so do not spin on it.
            Err(_) => std::thread::sleep(ACCEPT_RETRY),
        }
        clients.retain_mut(|client| {
            let is_waiting =
                client.proceed(&mut page).is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock);
            is_waiting && client.since.elapsed() < MAX_AGE
        });
        if clients.len() > MAX_CLIENTS {
            clients.pop_front();
        }
    }
}

impl Client {
    fn interest(&self) -> PollFd<'_> {
        PollFd::new(
            self.stream.as_fd(),
            if self.response.is_some() { PollFlags::POLLOUT } else { PollFlags::POLLIN },
        )
    }

    /// Goes as far as it can without waiting. Returns `Ok` when the connection can be closed.
    fn proceed(&mut self, page: &mut impl FnMut() -> Arc<[u8]>) -> io::Result<()> {
        loop {
            if let Some(response) = &mut self.response {
                return response.send(&mut self.stream);
            }
            let mut buffer = [0; 4096];
            let read = self.stream.read(&mut buffer)?;
            if read == 0 || self.request.len() > MAX_REQUEST {
                return Ok(());
            }
            self.request.extend(buffer[..read].iter().filter(|&&byte| byte != b'\r'));
            if self.request.windows(2).any(|pair| pair == b"\n\n") {
                self.response = Some(respond(&String::from_utf8_lossy(&self.request), page));
            }
        }
    }
}

fn respond(request: &str, page: &mut impl FnMut() -> Arc<[u8]>) -> Response {
    let mut words = request.split([' ', '?']);
    let method = words.next();
    let path = words.next();
    let (status, body) = match (method, path) {
        (Some("GET" | "HEAD"), Some("/metrics")) => ("200 OK", page()),
        (Some("GET" | "HEAD"), _) => ("404 Not Found", b"The metrics are at /metrics.\n".as_slice().into()),
        _ => ("405 Method Not Allowed", Arc::default()),
    };
    let kind = prometheus::TEXT_FORMAT;
    let length = body.len();
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: {kind}\r\nContent-Length: {length}\r\nConnection: close\r\n\r\n"
    );
    Response { head, body: if method == Some("HEAD") { Arc::default() } else { body }, sent: 0 }
}
