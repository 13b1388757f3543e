//! Whether a request failed, and whether trying again can help.

use std::io;

use ureq::http::StatusCode;

/// How much of the server's explanation is repeated.
const MAX_EXPLANATION: usize = 300;

/// ClickHouse's codes for faults that waiting does not mend, whatever status they come with.
const LASTING_CODES: [&[u32]; 3] = [
    // Statements and rows that it cannot read.
    &[6, 26, 27, 53, 62, 117],
    // A column, table or database that is missing.
    &[16, 47, 60, 81],
    // A read-only account, and wrong credentials or rights.
    &[164, 192, 193, 194, 195, 291, 497, 516],
];

#[derive(Debug)]
pub(in crate::report::clickhouse) struct Failure {
    pub cause: String,
    /// Whether the server understood and said no, so that trying again will not help by itself.
    pub is_refusal: bool,
}

impl From<ureq::Error> for Failure {
    fn from(error: ureq::Error) -> Self {
        let is_tls = match &error {
            ureq::Error::Tls(_) | ureq::Error::Rustls(_) => true,
            // This is how rustls reports a failed handshake, as with a certificate that is not trusted.
            ureq::Error::Io(error) => error.kind() == io::ErrorKind::InvalidData,
            _ => false,
        };
        Self { cause: error.to_string(), is_refusal: is_tls }
    }
}

/// What the server said to a statement that has no result.
pub(super) struct Answer {
    pub status: StatusCode,
    /// The header `X-ClickHouse-Exception-Code`.
    pub exception: Option<String>,
    pub body: String,
}

impl Answer {
    /// The server may have sent 200 before the statement failed, so the status alone proves nothing.
    /// Its words may quote what it was sent, so `password` is hidden in them.
    pub fn check(&self, password: Option<&str>) -> Result<(), Failure> {
        let code = self.exception.as_deref().or_else(|| code_in(&self.body));
        if self.status.is_success() && code.is_none() {
            return Ok(());
        }
        let is_lasting = |code: u32| LASTING_CODES.iter().any(|codes| codes.contains(&code));
        let is_refusal = code.and_then(|code| code.parse().ok()).is_some_and(is_lasting)
            || !matches!(self.status.as_u16(), 200..300 | 408 | 429 | 500..);

        let line = self.body.lines().find(|line| code_in(line).is_some()).or(self.body.lines().next());
        let mut explanation = match (line, code) {
            (Some(line), _) => line.to_owned(),
            (None, Some(code)) => format!("Code: {code}"),
            (None, None) => String::new(),
        };
        if let Some(password) = password {
            explanation = explanation.replace(password, "***");
        }
        let explanation: String = explanation.chars().take(MAX_EXPLANATION).collect();
        let status = if self.status.is_success() { "exception".into() } else { self.status.to_string() };
        Err(Failure { cause: format!("{status} {explanation}").trim_end().into(), is_refusal })
    }
}

/// The digits in `Code: 60. DB::Exception`.
fn code_in(text: &str) -> Option<&str> {
    let (_, rest) = text.split_once("Code:")?;
    rest.trim_start().split(|letter: char| !letter.is_ascii_digit()).next()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(status: u16, exception: Option<&str>, body: &str) -> Result<(), Failure> {
        let status = StatusCode::from_u16(status).unwrap();
        Answer { status, exception: exception.map(String::from), body: body.into() }.check(Some("16"))
    }

    #[test]
    fn an_exception_is_a_failure_whatever_the_status() {
        assert!(check(200, None, "").is_ok() && check(200, None, "Ok.\n").is_ok());
        for (status, exception, body, is_refusal) in [
            (200, Some("209"), "", false),
            (200, Some("497"), "", true),
            (200, None, "\r\n__exception__\r\nCode: 252. DB::Exception: Too many parts", false),
            (200, None, "Code: 16, e.displayText() = DB::Exception", true),
            (500, None, "Code: 516. DB::Exception", true),
            (502, None, "the certificate service is away", false),
            (302, None, "", true),
        ] {
            let failure = check(status, exception, body).unwrap_err();
            assert_eq!(failure.is_refusal, is_refusal, "{failure:?}");
            assert!(!failure.cause.contains("16") && !failure.cause.contains("__"), "{failure:?}");
        }
    }
}
