//! Requests to servers that a test started on loopback.

use std::net::TcpListener;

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
