//! Puts one question to the server, with its retries.

use std::time::{Duration, Instant};
use std::{env, thread};

use serde_json::{Map, Value, json};

use super::api::{self, Protocol};
use super::reply::{self, Answer};
use crate::model::event::json_line;
use crate::redact::{Redacted, redact_alone};
use crate::settings::TriageSettings;
use crate::util::http::{Backoff, Client, HttpError, Reply, Route, TlsOptions, Token};

/// Used when the settings name no key. A vendor's own variable is not, as the URL may be anyone's.
const DEFAULT_KEY_VARIABLE: &str = "TELLTALE_TRIAGE_KEY";
const MAX_ATTEMPTS: u32 = 3;
/// A server that asks for a longer pause is not waited for.
const MAX_PAUSE: Duration = Duration::from_secs(60);
/// Words in an error that lies with the account's credit, limits or key. Vendors send these under 400, as if the
/// request were wrong, or under 429, as if waiting a moment would help.
const ACCOUNT_PROBLEMS: [&str; 12] = [
    "credit balance",
    "insufficient quota",
    "insufficient credit",
    "insufficient balance",
    "usage limit",
    "spend limit",
    "spending limit",
    "billing error",
    "billing hard limit",
    "budget exceeded",
    "organization has been disabled",
    "api key not valid",
];

/// Why there is no verdict.
#[derive(Debug)]
pub struct TriageError {
    pub kind: ErrorKind,
    pub message: Redacted,
    /// The pause that the server asked for, if it was too long to wait.
    pub retry_after: Option<Duration>,
}

/// What failed, which decides whether to go on with other findings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorKind {
    /// This question or its reply. Other findings may fare better.
    Exchange,
    /// The server is busy, failing or out of reach.
    Outage,
    /// The key, the account, the URL or the model's name. Asking again cannot help until someone mends it.
    Setup,
}

/// A connection to the triage server.
pub struct Model {
    client: Client,
    key: Option<Token>,
    protocol: Protocol,
    timeout: Duration,
}

/// The environment variable that holds the key, if one does.
pub fn key_variable(settings: &TriageSettings) -> Option<&str> {
    let has_usual = settings.key_file.is_none() && env::var_os(DEFAULT_KEY_VARIABLE).is_some_and(|key| !key.is_empty());
    settings.key_env.as_deref().or(has_usual.then_some(DEFAULT_KEY_VARIABLE))
}

/// The first request that [`Model::ask`] would make, without the key.
pub fn preview(settings: &TriageSettings, question: &str) -> Value {
    let protocol = Protocol::new(settings);
    let key = (key_variable(settings).is_some() || settings.key_file.is_some()).then_some("[REDACTED:key]");
    let headers: Map<_, _> =
        protocol.headers(key).into_iter().map(|(name, value)| (name.into(), value.into())).collect();
    let url = settings.url.as_deref().map(|base| redact_alone(&protocol.endpoint(base)));
    json!({"method": "POST", "url": url, "headers": headers, "body": protocol.body(question)})
}

impl Model {
    /// Checks the URL and reads the key.
    pub fn new(settings: &TriageSettings) -> Result<Self, HttpError> {
        let (protocol, timeout) = (Protocol::new(settings), Duration::from_secs(settings.timeout_seconds.get().into()));
        let route = Route {
            tls: TlsOptions { ca_file: settings.ca_file.as_deref(), ..TlsOptions::default() },
            proxy: settings.proxy.as_deref(),
            allow_plain_http: settings.allow_plain_http,
            timeout,
        };
        let url = protocol.endpoint(settings.url.as_deref().unwrap_or_default());
        let of_key = |error: HttpError| error.of_setting("key");
        let client = Client::new(&url, route).map_err(of_key)?;
        let key = Token::read(key_variable(settings), settings.key_file.as_deref()).map_err(of_key)?;
        Ok(Self { client, key, protocol, timeout })
    }

    /// Asks, with retries. Also returns how many requests count against the budget, at most `allowance`.
    pub fn ask(&mut self, question: &str, entries: usize, allowance: u32) -> (Result<Answer, TriageError>, u32) {
        let (mut backoff, mut spent) = (Backoff::default(), 0);
        loop {
            let began = Instant::now();
            let sent = self.send(question);
            let asked_pause = sent.as_ref().ok().and_then(|reply| reply.retry_after);
            spent += u32::from(sent.as_ref().map_or_else(|_| began.elapsed() >= self.timeout, is_from_model));
            let (kind, message, may_retry) = match sent {
                Ok(reply) if is_from_model(&reply) => match self.read(&reply, entries) {
                    Ok(answer) => return (Ok(answer), spent),
                    Err(message) => (ErrorKind::Exchange, redact_alone(&message), true),
                },
                Ok(reply)
                    if matches!(reply.status, 400 | 422) && self.protocol.drop_rejected_parameter(&reply.body) =>
                {
                    continue;
                }
                Ok(mut reply) => {
                    let kind = error_kind(&reply);
                    reply.body = self.without_key(&api::error_message(&reply.body));
                    (kind, reply.describe(), kind == ErrorKind::Outage)
                }
                Err(error) => (ErrorKind::Outage, redact_alone(&error.to_string()), true),
            };
            let pause = backoff.after_failure(asked_pause);
            let retry_after = Some(pause).filter(|pause| *pause > MAX_PAUSE);
            if !may_retry || retry_after.is_some() || backoff.failures() == MAX_ATTEMPTS || spent >= allowance {
                return (Err(TriageError { kind, message, retry_after }), spent);
            }
            thread::sleep(pause);
        }
    }

    fn send(&self, question: &str) -> Result<Reply, HttpError> {
        let headers = self.protocol.headers(self.key.as_ref().map(Token::reveal));
        let headers: Vec<(&str, &str)> = headers.iter().map(|(name, value)| (*name, value.as_str())).collect();
        self.client.post(&headers, self.key.as_ref(), json_line(&self.protocol.body(question)).as_bytes())
    }

    fn read(&self, reply: &Reply, entries: usize) -> Result<Answer, String> {
        reply::parse(&self.protocol.text(&reply.body)?, entries, |reason| redact_alone(&self.without_key(reason)))
    }

    /// The client masks the key in a body, but cannot see one that JSON's escapes spell.
    fn without_key(&self, text: &str) -> String {
        self.key.as_ref().map_or_else(|| text.to_owned(), |key| key.mask_in(text))
    }
}

/// A captive portal's page also has a success status.
fn is_from_model(reply: &Reply) -> bool {
    reply.is_success() && !reply.is_page()
}

fn error_kind(reply: &Reply) -> ErrorKind {
    let words = reply.body.to_lowercase().replace('_', " ");
    match reply.status {
        _ if ACCOUNT_PROBLEMS.iter().any(|problem| words.contains(problem)) => ErrorKind::Setup,
        200..300 | 408 | 409 | 429 | 500.. => ErrorKind::Outage,
        400 | 413 | 422 => ErrorKind::Exchange,
        _ => ErrorKind::Setup,
    }
}
