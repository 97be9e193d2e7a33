//! A small blocking HTTP client for one URL, with the care that a request holding a token needs.

mod tls;
mod trust;

use std::io::Read as _;
use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;
use std::{env, fmt};

use ureq::http::{Response, Uri};
use ureq::unversioned::resolver::DefaultResolver;
use ureq::unversioned::transport::{ConnectProxyConnector, Connector as _, TcpConnector};
use ureq::{Agent, Body, Proxy, ProxyProtocol};

use crate::model::time::Time;
use crate::platform;
use crate::redact::{Redacted, redact_alone};
use tls::TlsConnector;
pub use tls::TlsOptions;

/// The rest of a longer answer is not read.
const MAX_BODY_BYTES: u64 = 8 << 20;
const MAX_RETRY_AFTER: Duration = Duration::from_secs(3600);

/// What went wrong. It never holds a token, nor a URL's path or query, where webhooks keep their secret.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct HttpError(String);

impl HttpError {
    fn new(problem: impl ToString) -> Self {
        Self(problem.to_string())
    }

    /// Rewords the error for settings that have another name than `token_env` and `token_file`.
    pub fn of_setting(self, name: &str) -> Self {
        Self(self.0.replace("`token_", &format!("`{name}_")))
    }
}

/// How to reach a URL.
#[derive(Clone, Copy, Debug)]
pub struct Route<'a> {
    pub tls: TlsOptions<'a>,
    /// A proxy to use in place of the environment's.
    pub proxy: Option<&'a str>,
    /// Allows `http://` beyond this machine.
    pub allow_plain_http: bool,
    /// For a whole request, from resolving the name to the answer's last byte.
    pub timeout: Duration,
}

/// Posts to one URL.
pub struct Client {
    agent: Agent,
    url: Uri,
}

/// An answer of any status. A redirect is one too: following it would carry the token elsewhere.
#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub retry_after: Option<Duration>,
    /// The body as text, with the token masked.
    pub body: String,
    /// The body as it came, for protocols that are not text.
    pub bytes: Vec<u8>,
    /// The parts of the request that may be secret. An error page often repeats them.
    private: Vec<Token>,
}

impl Client {
    /// Checks the URL and reads the certificates. Nothing is contacted yet.
    pub fn new(url: &str, route: Route<'_>) -> Result<Self, HttpError> {
        let url: Uri = url.parse().map_err(|error| HttpError(format!("`url` is not valid: {error}")))?;
        let (Some(scheme @ ("http" | "https")), Some(host)) = (url.scheme_str(), url.host()) else {
            return Err(HttpError::new("`url` must start with https:// or http:// and name a host"));
        };
        if url.authority().is_some_and(|authority| authority.as_str().contains('@')) {
            return Err(HttpError::new("`url` must not hold a password; use `token_env` or `token_file`"));
        }
        let named = route.proxy.map(str::to_owned).or_else(|| proxy_for(scheme, host, |name| env::var(name).ok()));
        let proxy = named.as_deref().map(http_proxy).transpose()?;
        let stays_here = is_this_machine(host) && proxy.as_ref().is_none_or(|proxy| is_this_machine(proxy.host()));
        if scheme == "http" && !stays_here && !route.allow_plain_http {
            return Err(HttpError(format!(
                "plain HTTP to {host} would leave this machine unencrypted; use https://, or set `allow_plain_http = true`"
            )));
        }
        let tls = TlsConnector::new(&url, route.tls)?;
        let connector = ().chain(ConnectProxyConnector::default()).chain(TcpConnector::default()).chain(tls);
        let config = Agent::config_builder()
            .proxy(proxy)
            .max_redirects(0)
            .http_status_as_error(false)
            .timeout_global(Some(route.timeout))
            .user_agent(concat!("telltale/", env!("CARGO_PKG_VERSION")));
        Ok(Self { agent: Agent::with_parts(config.build(), connector, DefaultResolver::default()), url })
    }

    /// A client for another path and query on the same server. The two share their connections.
    pub fn with_path(&self, path_and_query: &str) -> Result<Self, HttpError> {
        let mut parts = self.url.clone().into_parts();
        parts.path_and_query = Some(path_and_query.parse().map_err(HttpError::new)?);
        Ok(Self { agent: self.agent.clone(), url: Uri::from_parts(parts).map_err(HttpError::new)? })
    }

    /// Where it posts to. The path and the query may be secret.
    pub fn url(&self) -> &Uri {
        &self.url
    }

    /// Sends one request. Should the answer repeat `token`, it is masked there.
    pub fn post(&self, headers: &[(&str, &str)], token: Option<&Token>, body: &[u8]) -> Result<Reply, HttpError> {
        let request =
            headers.iter().fold(self.agent.post(&self.url), |request, (name, value)| request.header(*name, *value));
        self.read_reply(request.send(body), headers, token)
    }

    /// Sends a `HEAD` request, which shows whether the server can be reached and changes nothing there.
    pub fn head(&self, headers: &[(&str, &str)]) -> Result<Reply, HttpError> {
        let request =
            headers.iter().fold(self.agent.head(&self.url), |request, (name, value)| request.header(*name, *value));
        self.read_reply(request.call(), headers, None)
    }

    fn read_reply(
        &self,
        response: Result<Response<Body>, ureq::Error>,
        headers: &[(&str, &str)],
        token: Option<&Token>,
    ) -> Result<Reply, HttpError> {
        let failed = |error: &dyn fmt::Display| HttpError(format!("{}: {error}", self.url.host().unwrap_or_default()));
        let mut response =
            response.map_err(|error| failed(&tls::explain(&error).unwrap_or_else(|| error.to_string())))?;
        let status = response.status().as_u16();
        let retry_after = response.headers().get("retry-after").and_then(|value| value.to_str().ok());
        let retry_after = retry_after.and_then(|value| parse_retry_after(value, Time::now()));
        let mut bytes = Vec::new();
        response.body_mut().as_reader().take(MAX_BODY_BYTES).read_to_end(&mut bytes).map_err(|error| failed(&error))?;
        let body = String::from_utf8_lossy(&bytes);
        let body = token.map_or_else(|| body.to_string(), |token| token.mask_in(&body));
        Ok(Reply { status, retry_after, body, bytes, private: self.private_parts(headers) })
    }

    /// The path's segments, the query's values, and each header's value without its scheme.
    fn private_parts(&self, headers: &[(&str, &str)]) -> Vec<Token> {
        let query = self.url.query().unwrap_or_default().split('&');
        let query = query.map(|pair| pair.split_once('=').map_or(pair, |(_, value)| value));
        let headers = headers.iter().filter(|(name, _)| !name.eq_ignore_ascii_case("content-type"));
        let headers = headers.filter_map(|(_, value)| value.rsplit(' ').next());
        self.url.path().split('/').chain(query).chain(headers).map(|part| Token(part.to_owned())).collect()
    }
}

impl Reply {
    pub fn is_success(&self) -> bool {
        (200..300).contains(&self.status)
    }

    /// Whether the body is a web page, which a proxy or a sign-in portal sends under any status.
    pub fn is_page(&self) -> bool {
        let start = self.body[..self.body.floor_char_boundary(1024)].to_lowercase();
        start.trim_start_matches('\u{feff}').trim_start().starts_with('<')
            && ["<!doctype html", "<html", "<head", "<body"].iter().any(|tag| start.contains(tag))
    }

    /// The status and the start of the body, for a message.
    pub fn describe(&self) -> Redacted {
        self.describe_with(&self.body)
    }

    /// Like [`Self::describe`], with a `message` that was decoded from the body.
    pub fn describe_with(&self, message: &str) -> Redacted {
        let body = self.private.iter().fold(message.to_owned(), |body, part| part.mask_in(&body));
        let said = match self.status {
            300..400 => "redirects are not followed",
            _ => body[..body.floor_char_boundary(4096)].trim(),
        };
        redact_alone(format!("HTTP {} {said}", self.status).trim_end()).cut(300)
    }
}

fn is_this_machine(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost")
        || host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok_and(|address| address.is_loopback())
}

/// The proxy that the environment names for a host, read as `curl` reads it. This machine never needs one.
fn proxy_for(scheme: &str, host: &str, variable: impl Fn(&str) -> Option<String>) -> Option<String> {
    let either_case =
        |name: &str| variable(name).or_else(|| variable(&name.to_uppercase())).filter(|value| !value.is_empty());
    let dotted = format!(".{}", host.trim_matches(['[', ']']).to_lowercase());
    let covers = |entry: &str| entry == "*" || dotted.ends_with(&format!(".{}", entry.trim_start_matches(['*', '.'])));
    let exempt = either_case("no_proxy").is_some_and(|list| list.to_lowercase().split(',').map(str::trim).any(covers));
    if exempt || is_this_machine(host) {
        return None;
    }
    either_case(&format!("{scheme}_proxy")).or_else(|| either_case("all_proxy"))
}

/// The name of the environment variable that gives `url` a proxy, if one does.
pub fn proxy_variable(url: &str) -> Option<String> {
    let url: Uri = url.parse().ok()?;
    let names = [format!("{}_proxy", url.scheme_str()?), "all_proxy".to_owned()];
    let proxy = proxy_for(url.scheme_str()?, url.host()?, |name| env::var(name).ok())?;
    let mut spellings = names.into_iter().flat_map(|name| [name.to_uppercase(), name]);
    spellings.find(|name| env::var(name).is_ok_and(|value| value == proxy))
}

fn http_proxy(url: &str) -> Result<Proxy, HttpError> {
    let is_http = |proxy: &Proxy| matches!(proxy.protocol(), ProxyProtocol::Http | ProxyProtocol::Https);
    Proxy::new(url).ok().filter(is_http).ok_or_else(|| HttpError::new("the proxy must be an http:// or https:// URL"))
}

fn read_file(path: &Path) -> Result<String, HttpError> {
    let bytes = platform::read_small_file(path).map_err(|error| HttpError(format!("{}: {error}", path.display())))?;
    // Windows editors add a byte-order mark, and PowerShell writes UTF-16.
    Ok(encoding_rs::UTF_8.decode(&bytes).0.into_owned())
}

/// Seconds, or an HTTP date.
fn parse_retry_after(value: &str, now: Time) -> Option<Duration> {
    let until_date = || {
        let date = jiff::fmt::rfc2822::parse(value).ok()?;
        Some(Time::from_millis(date.timestamp().as_millisecond())?.since(now))
    };
    Some(value.trim().parse().ok().map(Duration::from_secs).or_else(until_date)?.min(MAX_RETRY_AFTER))
}

/// A secret for a request's header. Formatting it shows nothing.
#[derive(Clone)]
pub struct Token(String);

impl Token {
    /// Reads the environment variable or the file, whichever the settings name.
    pub fn read(variable: Option<&str>, file: Option<&Path>) -> Result<Option<Self>, HttpError> {
        let (place, text) = match (variable, file) {
            (None, None) => return Ok(None),
            (Some(_), Some(_)) => return Err(HttpError::new("set `token_env` or `token_file`, not both")),
            // The name is not repeated: people paste the token itself there.
            (Some(name), None) => {
                ("the variable that `token_env` names".to_owned(), env::var(name).unwrap_or_default())
            }
            (None, Some(path)) => (path.display().to_string(), read_file(path)?),
        };
        match text.trim() {
            "" => Err(HttpError(format!("{place} holds no token"))),
            token if token.contains(char::is_control) => Err(HttpError(format!("{place} holds more than one line"))),
            token => Ok(Some(Self(token.to_owned()))),
        }
    }

    /// The secret itself, for a header.
    pub fn reveal(&self) -> &str {
        &self.0
    }

    /// Replaces the token wherever `text` repeats it.
    pub fn mask_in(&self, text: &str) -> String {
        // A shorter one could match the answer's own syntax.
        const MIN_MASKED_BYTES: usize = 8;
        if self.0.len() < MIN_MASKED_BYTES { text.to_owned() } else { text.replace(&self.0, "[REDACTED:token]") }
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token(..)")
    }
}

/// Waits that double with each failure in a row, from half a second to five minutes.
#[derive(Debug, Default)]
pub struct Backoff {
    failures: u32,
}

impl Backoff {
    /// The failures in a row so far.
    pub fn failures(&self) -> u32 {
        self.failures
    }

    /// Counts a failure and says how long to wait: never less than the server `asked`. Up to half of the wait is
    /// left to chance, so that a fleet does not return all at once.
    pub fn after_failure(&mut self, asked: Option<Duration>) -> Duration {
        let longest = (Duration::from_millis(500) * (1 << self.failures.min(16))).min(Duration::from_secs(300));
        self.failures = self.failures.saturating_add(1);
        let chance = f64::from(getrandom::u32().unwrap_or(0)) / f64::from(u32::MAX);
        longest.mul_f64(1.0 - chance / 2.0).max(asked.unwrap_or_default())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROUTE: Route<'_> =
        Route { tls: NO_TLS_OPTIONS, proxy: None, allow_plain_http: false, timeout: Duration::from_secs(1) };
    const NO_TLS_OPTIONS: TlsOptions<'_> =
        TlsOptions { ca_file: None, server_fingerprints: &[], client_cert_file: None, client_key_file: None };

    fn refusal(url: &str, route: Route<'_>) -> Option<String> {
        Client::new(url, route).err().map(|error| error.to_string())
    }

    #[test]
    fn plain_http_stays_on_this_machine_unless_it_is_allowed() {
        let local_proxy = Route { proxy: Some("http://127.0.0.1:1"), ..ROUTE };
        for url in ["http://localhost:1/", "http://127.0.0.2:1/", "http://[::1]:1/", "https://siem.invalid/"] {
            assert_eq!(refusal(url, local_proxy), None, "{url}");
        }
        for url in ["http://siem.invalid/", "HTTP://localhost.invalid/", "http://127.0.0.1.invalid/"] {
            assert!(refusal(url, local_proxy).unwrap().contains("allow_plain_http"), "{url}");
            assert_eq!(refusal(url, Route { allow_plain_http: true, ..local_proxy }), None);
        }
        assert!(refusal("http://localhost/", Route { proxy: Some("http://proxy.invalid"), ..ROUTE }).is_some());
    }

    #[test]
    fn a_bad_url_or_proxy_is_refused_without_being_repeated() {
        for url in
            ["https://me:hunter2@localhost/", "ftp://localhost/hunter2", "localhost/hunter2", "https://a hunter2"]
        {
            assert!(!refusal(url, ROUTE).unwrap().contains("hunter2"), "{url}");
        }
        assert!(refusal("https://localhost/", Route { proxy: Some("socks5://localhost"), ..ROUTE }).is_some());
    }

    #[test]
    fn the_environment_names_a_proxy_by_scheme_and_exempts_whole_domains() {
        let variables = [("HTTPS_PROXY", "secure"), ("all_proxy", "any"), ("NO_PROXY", "corp.invalid, .lab.invalid,")];
        let lookup = |name: &str| variables.iter().find(|(key, _)| *key == name).map(|(_, value)| value.to_string());
        assert_eq!(proxy_for("https", "notcorp.invalid", lookup).as_deref(), Some("secure"));
        assert_eq!(proxy_for("http", "siem.invalid", lookup).as_deref(), Some("any"));
        for host in ["corp.invalid", "siem.CORP.invalid", "a.lab.invalid", "localhost"] {
            assert_eq!(proxy_for("https", host, lookup), None, "{host}");
        }
    }

    #[test]
    fn retry_after_is_seconds_or_a_date_and_at_most_an_hour() {
        let seconds = |value| parse_retry_after(value, Time::parse("2026-03-01").unwrap()).map(|wait| wait.as_secs());
        assert_eq!(seconds("7"), Some(7));
        assert_eq!(seconds("Sun, 01 Mar 2026 00:02:00 GMT"), Some(120));
        assert_eq!((seconds("99999999999"), seconds("soon")), (Some(3600), None));
    }

    #[test]
    fn waits_grow_to_a_limit_and_are_never_shorter_than_asked() {
        let mut backoff = Backoff::default();
        let waits: Vec<_> = (0..100).map(|_| backoff.after_failure(None).as_millis()).collect();
        assert!((250..=500).contains(&waits[0]) && waits[10..].iter().all(|wait| (150_000..=300_000).contains(wait)));
        assert_eq!(Backoff::default().after_failure(Some(Duration::from_secs(9))), Duration::from_secs(9));
    }
}
