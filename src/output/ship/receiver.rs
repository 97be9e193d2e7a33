//! One destination: makes its records, sends them, and learns what became of each.

use std::time::Duration;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use ureq::http::{HeaderName, HeaderValue};

use super::service::{self, Answer, DeliveryStatus, Service};
use crate::model::event::{Event, EventId};
use crate::output::format::Formatter;
use crate::redact::{Redacted, redact_alone};
use crate::settings::{Destination, Settings};
use crate::util::http::{Client, HttpError, Reply, Route, Token};

const DEFAULT_BATCH: usize = 500;
const DEFAULT_TIMEOUT_SECONDS: u64 = 30;

/// A part of a request.
pub struct Record {
    /// The event's id, by which a receiver can drop repeats.
    key: String,
    pub text: String,
}

/// What one request achieved.
pub struct Attempt {
    pub answer: Answer,
    /// The answer or the error, in words.
    pub message: Redacted,
    pub retry_after: Option<Duration>,
    pub was_too_large: bool,
    /// A firewall's page. It may be meant for one event's text, or for this machine.
    pub was_blocked: bool,
}

/// The client of one destination.
pub struct Receiver {
    destination: Destination,
    service: Box<dyn Service>,
    client: Client,
    formatter: Formatter,
}

impl Receiver {
    /// Checks all that can be checked without a request, apart from the token.
    pub fn new(destination: &Destination, settings: &Settings) -> Result<Self, String> {
        let service = service::for_destination(destination)?;
        let token_header = destination.token_header.iter().map(|name| (name, ""));
        for (name, value) in destination.headers.iter().map(|(name, value)| (name, value.as_str())).chain(token_header)
        {
            if HeaderName::try_from(name).is_err() || HeaderValue::try_from(value).is_err() {
                return Err(format!("the header `{name}` is not valid"));
            }
        }
        if destination.user.is_some() && destination.token_header.is_some() {
            return Err("set `user` or `token_header`, not both".to_owned());
        }
        let seconds = destination.timeout_seconds.map_or(DEFAULT_TIMEOUT_SECONDS, |seconds| seconds.get().into());
        let route = Route {
            ca_file: destination.ca_file.as_deref(),
            proxy: destination.proxy.as_deref(),
            allow_plain_http: destination.allow_plain_http,
            timeout: Duration::from_secs(seconds),
        };
        let client = Client::new(&service.endpoint(&destination.url), route).map_err(|error| error.to_string())?;
        let formatter = Formatter::new(destination.format.unwrap_or(service.default_format()), settings);
        Ok(Self { destination: destination.clone(), service, client, formatter })
    }

    pub fn name(&self) -> &str {
        self.destination.name()
    }

    pub fn destination(&self) -> &Destination {
        &self.destination
    }

    /// The most records in one request.
    pub fn batch_size(&self) -> usize {
        let configured = self.destination.batch_size.map_or(DEFAULT_BATCH, |size| size.get().into());
        if self.service.takes_batches() { configured } else { 1 }
    }

    /// Read for each request, so that a token file can be replaced at any time.
    pub fn token(&self) -> Result<Option<Token>, HttpError> {
        Token::read(self.destination.token_env.as_deref(), self.destination.token_file.as_deref())
    }

    /// What to send for an event: nothing if the format has no place for it.
    pub fn records(&mut self, event: &mut Event, line: &[u8]) -> Vec<Record> {
        let documents = self.formatter.lines(event, line);
        let (id, count) = (event.event_id.to_string(), documents.len());
        let record = |(at, document): (usize, String)| {
            // The last document is the event's own. One that leads up to it needs another key.
            let key = if at + 1 == count { id.clone() } else { EventId::derive(&[&id, &document]).to_string() };
            Record { text: self.service.record(event, &key, document), key }
        };
        documents.into_iter().enumerate().map(record).collect()
    }

    /// Makes one request.
    pub fn send(&self, records: &[&Record]) -> Attempt {
        let reply = match self.post(records) {
            Ok(reply) => reply,
            Err(error) => {
                let message = redact_alone(&error.to_string());
                return Attempt {
                    answer: Answer::Retry,
                    message,
                    retry_after: None,
                    was_too_large: false,
                    was_blocked: false,
                };
            }
        };
        let (message, was_too_large) = (reply.describe(), reply.status == 413);
        tracing::debug!(destination = self.name(), records = records.len(), reply.status, "sent a request");
        let was_blocked = reply.status == 403 && reply.is_page();
        let interpreted =
            if was_too_large || was_blocked { Answer::Refused } else { self.service.interpret(&reply, records.len()) };
        let answer = match interpreted {
            Answer::Refused | Answer::RefusedAt(_) if records.len() == 1 => {
                Answer::Each(vec![DeliveryStatus::Rejected(message.clone())])
            }
            answer => answer,
        };
        Attempt { answer, message, retry_after: reply.retry_after, was_too_large, was_blocked }
    }

    fn post(&self, records: &[&Record]) -> Result<Reply, HttpError> {
        let token = self.token()?;
        let credentials = self.credentials(token.as_ref().map(Token::reveal));
        let mut headers = vec![("Content-Type", self.service.content_type())];
        headers.extend(self.destination.headers.iter().map(|(name, value)| (name.as_str(), value.as_str())));
        headers.extend(credentials.as_ref().map(|(name, value)| (*name, value.as_str())));
        headers.extend(
            records.first().filter(|_| !self.service.takes_batches()).map(|only| ("Idempotency-Key", &*only.key)),
        );
        let texts: Vec<&str> = records.iter().map(|record| record.text.as_str()).collect();
        self.client.post(&headers, token.as_ref(), self.service.body(&texts).as_bytes())
    }

    fn credentials(&self, token: Option<&str>) -> Option<(&str, String)> {
        Some(match (&self.destination.user, &self.destination.token_header) {
            (Some(user), _) => {
                ("Authorization", format!("Basic {}", STANDARD.encode(format!("{user}:{}", token.unwrap_or_default()))))
            }
            (None, Some(header)) => (header, token?.to_owned()),
            (None, None) => ("Authorization", format!("{} {}", self.service.token_scheme(), token?)),
        })
    }
}
