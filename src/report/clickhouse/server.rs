//! ClickHouse's HTTP interface. Credentials come from the environment and go only into headers.

use std::fmt;
use std::io::Read;
use std::time::Duration;

use ureq::Agent;
use ureq::http::{HeaderValue, Uri};
use ureq::tls::{RootCerts, TlsConfig};

const TIMEOUT: Duration = Duration::from_secs(30);
/// How much of the server's explanation is repeated.
const MAX_EXPLANATION: usize = 300;

/// No variant repeats the URL, which may hold a password.
#[derive(Debug, thiserror::Error)]
pub(crate) enum AddressError {
    #[error(
        "--clickhouse takes a URL such as http://localhost:8123 or https://example.org:8443/?database=net"
    )]
    NotHttp,
    #[error(
        "a URL shows in the process list, so give ClickHouse's credentials in CLICKHOUSE_USER and CLICKHOUSE_PASSWORD"
    )]
    Credentials,
    #[error("{0} holds characters that cannot be sent in an HTTP header")]
    Header(&'static str),
}

pub(super) struct Failure {
    pub cause: String,
    /// Whether the server understood and said no, so that trying again will not help by itself.
    pub is_refusal: bool,
}

pub(crate) struct Server {
    url: Uri,
    credentials: Vec<(&'static str, HeaderValue)>,
    agent: Agent,
}

impl Server {
    pub fn new(url: &str) -> Result<Self, AddressError> {
        let mut parameters = url.split(['?', '&']).skip(1);
        if url.contains('@') || parameters.any(|pair| pair.starts_with("password=")) {
            return Err(AddressError::Credentials);
        }
        let is_http = |url: &Uri| {
            matches!(url.scheme_str(), Some("http" | "https"))
                && url.host().is_some_and(|host| !host.is_empty())
        };
        let url = url.parse().ok().filter(is_http).ok_or(AddressError::NotHttp)?;

        let mut credentials = Vec::new();
        for (variable, header) in
            [("CLICKHOUSE_USER", "X-ClickHouse-User"), ("CLICKHOUSE_PASSWORD", "X-ClickHouse-Key")]
        {
            if let Some(value) = std::env::var_os(variable).filter(|value| !value.is_empty()) {
                credentials.push((
                    header,
                    HeaderValue::from_bytes(value.as_encoded_bytes())
                        .or(Err(AddressError::Header(variable)))?,
                ));
            }
        }
        // The server reads a password only beside a user.
        if matches!(credentials[..], [("X-ClickHouse-Key", _)]) {
            credentials.push(("X-ClickHouse-User", HeaderValue::from_static("default")));
        }
        let tls = TlsConfig::builder().root_certs(RootCerts::PlatformVerifier).build();
        // A redirect could carry the credentials to another host.
        let config = Agent::config_builder()
            .tls_config(tls)
            .timeout_global(Some(TIMEOUT))
            .http_status_as_error(false)
            .max_redirects(0);
        Ok(Self { url, credentials, agent: config.build().into() })
    }

    pub(super) fn execute(&self, statement: &str) -> Result<(), Failure> {
        self.post(statement.as_bytes())
    }

    pub(super) fn insert(&self, table: &str, rows: &[u8]) -> Result<(), Failure> {
        self.post(&[format!("INSERT INTO {table} FORMAT JSONEachRow\n").as_bytes(), rows].concat())
    }

    fn post(&self, body: &[u8]) -> Result<(), Failure> {
        let request = self
            .credentials
            .iter()
            .fold(self.agent.post(&self.url), |request, (name, value)| request.header(*name, value));
        let mut response = request.send(body).map_err(|error| {
            let cause = error.to_string();
            Failure { is_refusal: cause.contains("certificate"), cause }
        })?;
        let mut text = Vec::new();
        let _ = response.body_mut().as_reader().take(64 << 10).read_to_end(&mut text);
        let (status, text) = (response.status(), self.without_secrets(&String::from_utf8_lossy(&text)));
        if status.is_success() {
            return Ok(());
        }
        let explanation: String =
            text.lines().next().unwrap_or_default().chars().take(MAX_EXPLANATION).collect();
        let is_refusal = !matches!(status.as_u16(), 408 | 429 | 500..) || is_lasting(&explanation);
        Err(Failure { cause: format!("{status} {explanation}"), is_refusal })
    }

    /// The server's words, which may quote what it was sent.
    fn without_secrets(&self, text: &str) -> String {
        let hide = |text: String, (_, value): &(_, HeaderValue)| {
            text.replace(&*String::from_utf8_lossy(value.as_bytes()), "***")
        };
        let mut longest_first: Vec<_> = self.credentials.iter().collect();
        longest_first.sort_by_key(|(_, value)| std::cmp::Reverse(value.len()));
        longest_first.into_iter().fold(text.into(), hide)
    }
}

/// Servers answer 500 to some faults that waiting does not mend: a column that is unknown, a
/// read-only account, and wrong credentials or rights.
fn is_lasting(explanation: &str) -> bool {
    let code = explanation.strip_prefix("Code: ").and_then(|rest| rest.split([',', '.']).next());
    matches!(code, Some("16" | "117" | "164" | "192" | "193" | "194" | "195" | "291" | "497" | "516"))
}

/// The host and port alone.
impl fmt::Display for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.url.authority().map_or(Ok(()), |authority| authority.fmt(f))
    }
}
