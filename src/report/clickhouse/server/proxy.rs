//! Which proxy the environment names for a URL, by curl's rules.

use std::net::IpAddr;

use ipnet::IpNet;
use ureq::http::Uri;
use ureq::{Proxy, ProxyProtocol};

/// The variable's value is not repeated, as it may hold a password.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "{0} is not the URL of an HTTP or HTTPS proxy. To reach ClickHouse directly, add its host to no_proxy"
)]
pub(crate) struct ProxyError(&'static str);

/// The proxy for `url`, if any. `variable` reads the environment.
pub(super) fn choose(
    url: &Uri,
    variable: impl Fn(&str) -> Option<String>,
) -> Result<Option<Proxy>, ProxyError> {
    let first_set = |names: &[&'static str]| {
        names.iter().find_map(|&name| Some((name, variable(name).filter(|value| !value.is_empty())?)))
    };
    let host = url.host().unwrap_or_default();
    if first_set(&["no_proxy", "NO_PROXY"]).is_some_and(|(_, list)| is_exempt(host, &list)) {
        return Ok(None);
    }
    let found = match url.scheme_str() {
        Some("https") => first_set(&["https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"]),
        // A web server sets HTTP_PROXY from a request's header, so that one is never read.
        _ => first_set(&["http_proxy", "all_proxy", "ALL_PROXY"]),
    };
    found.map(|(name, value)| parse(&value).ok_or(ProxyError(name))).transpose()
}

fn parse(text: &str) -> Option<Proxy> {
    const DEFAULT_PORT: u16 = 1080;
    let text = text.trim();
    let proxy =
        Proxy::new(&if text.contains("://") { text.into() } else { format!("http://{text}") }).ok()?;
    match proxy.protocol() {
        ProxyProtocol::Http if proxy.uri().port().is_none() => {
            Proxy::new(&format!("http://{}:{DEFAULT_PORT}", proxy.uri().authority()?)).ok()
        }
        ProxyProtocol::Http | ProxyProtocol::Https => Some(proxy),
        _ => None,
    }
}

/// Whether `list` has the host, a domain above it, or a network around its address.
fn is_exempt(host: &str, list: &str) -> bool {
    if list.trim() == "*" {
        return true;
    }
    let mut entries = list.split([',', ' ', '\t']).filter(|entry| !entry.is_empty());
    if let Some(address) = as_address(host) {
        return entries.any(|entry| {
            as_address(entry) == Some(address)
                || entry.parse::<IpNet>().is_ok_and(|net| net.contains(&address))
        });
    }
    let dotted = |name: &str| format!(".{}", name.trim_matches('.').to_ascii_lowercase());
    // `*.example.org` is not curl's, but is often written.
    entries.any(|entry| dotted(host).ends_with(&dotted(entry.strip_prefix("*.").unwrap_or(entry))))
}

fn as_address(text: &str) -> Option<IpAddr> {
    text.trim_matches(['[', ']']).parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(url: &str, environment: &[(&str, &str)]) -> Result<Option<String>, ProxyError> {
        let variable = |name: &str| environment.iter().find(|pair| pair.0 == name).map(|pair| pair.1.into());
        let proxy = choose(&url.parse().unwrap(), variable)?;
        Ok(proxy.map(|proxy| format!("{}:{}", proxy.host(), proxy.port())))
    }

    #[test]
    fn the_scheme_chooses_the_variable() {
        let all = [("http_proxy", "plain:1"), ("HTTPS_PROXY", "http://secure:2/"), ("ALL_PROXY", "other")];
        assert_eq!(chosen("http://db", &all), Ok(Some("plain:1".into())));
        assert_eq!(chosen("https://db", &all), Ok(Some("secure:2".into())));
        assert_eq!(chosen("http://db", &all[1..]), Ok(Some("other:1080".into())));
        assert_eq!(chosen("https://db", &all[..1]), Ok(None));
        assert_eq!(chosen("http://db", &[("HTTP_PROXY", "plain:1"), ("http_proxy", "")]), Ok(None));
        assert_eq!(chosen("http://db", &[("all_proxy", "socks5://a:1")]), Err(ProxyError("all_proxy")));
        assert_eq!(chosen("http://db", &[("all_proxy", "socks5://a:1"), ("NO_PROXY", "db")]), Ok(None));
    }

    #[test]
    fn no_proxy_takes_domains_addresses_and_networks() {
        let list = "localhost, .Example.org net.test,10.0.0.0/8 ,::1,2001:db8::/32,192.0.2.1";
        for host in [
            "example.org",
            "db.example.org.",
            "a.net.test",
            "10.1.2.3",
            "[::1]",
            "[2001:db8::5]",
            "192.0.2.1",
        ] {
            assert!(is_exempt(host, list), "{host}");
        }
        for host in ["badexample.org", "test", "11.0.0.1", "192.0.2.10", "[::2]"] {
            assert!(!is_exempt(host, list) && is_exempt(host, "*"), "{host}");
        }
    }
}
