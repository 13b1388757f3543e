//! Servers on loopback, and requests to them.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

/// A port that is free just now.
pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// The body of the answer, or else what went wrong. With a `body`, the request is a POST.
pub fn request(port: u16, path: &str, body: Option<&str>) -> Result<String, String> {
    let agent: ureq::Agent =
        ureq::Agent::config_builder().proxy(None).http_status_as_error(false).build().into();
    let url = format!("http://127.0.0.1:{port}{path}");
    let mut response = body
        .map_or_else(|| agent.get(&url).call(), |body| agent.post(&url).send(body))
        .map_err(|error| error.to_string())?;
    let text = response.body_mut().read_to_string().map_err(|error| error.to_string())?;
    if response.status().is_success() { Ok(text) } else { Err(text) }
}

/// A server that keeps each request as text, and answers as the test says.
pub struct FakeServer {
    pub port: u16,
    requests: Arc<Mutex<Vec<String>>>,
}

impl FakeServer {
    pub const OK: &str = "HTTP/1.0 200 OK\r\n\r\n";

    pub fn start(mut answer: impl FnMut(&str) -> &'static str + Send + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = Self { port: listener.local_addr().unwrap().port(), requests: Arc::default() };
        let requests = Arc::clone(&server.requests);
        std::thread::spawn(move || {
            for mut client in listener.incoming().flatten() {
                let Ok(request) = read_request(&client) else { continue };
                let response = answer(&request);
                requests.lock().unwrap().push(request);
                let _ = client.write_all(response.as_bytes());
            }
        });
        server
    }

    pub fn requests(&self) -> Vec<String> {
        self.requests.lock().unwrap().clone()
    }
}

fn read_request(client: &TcpStream) -> io::Result<String> {
    let mut reader = BufReader::new(client);
    let mut request = String::new();
    while !request.ends_with("\r\n\r\n") && reader.read_line(&mut request)? > 0 {}
    let length = request.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    reader.take(length.unwrap_or(0)).read_to_string(&mut request)?;
    Ok(request)
}
