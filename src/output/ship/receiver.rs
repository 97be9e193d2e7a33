//! One destination: makes its records, sends them, and learns what became of each.

use std::io::Write as _;
use std::time::{Duration, Instant};

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use flate2::write::GzEncoder;
use ureq::http::{HeaderName, HeaderValue};

use super::control::{Command, Control};
use super::service::{self, Answer, DeliveryStatus, Service, splunk, webhook};
use crate::model::event::{Event, EventId};
use crate::output::format::Formatter;
use crate::redact::{Redacted, redact_alone};
use crate::settings::{Compression, Destination, DestinationKind, Settings};
use crate::util::http::{Client, HttpError, Reply, Route, TlsOptions, Token};

const DEFAULT_BATCH: usize = 500;
const DEFAULT_TIMEOUT_SECONDS: u64 = 30;
const DEFAULT_ACK_TIMEOUT_SECONDS: u64 = 120;
/// The pause before asking Splunk for an acknowledgement. It doubles up to the maximum.
const MIN_ACK_PAUSE: Duration = Duration::from_millis(250);
const MAX_ACK_PAUSE: Duration = Duration::from_secs(10);

/// A part of a request.
pub struct Record {
    /// The event's id, by which a receiver can drop repeats.
    pub key: String,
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

impl Attempt {
    fn failed(message: Redacted) -> Self {
        Self { answer: Answer::Retry, message, retry_after: None, was_too_large: false, was_blocked: false }
    }
}

/// The client of one destination.
pub struct Receiver {
    destination: Destination,
    service: Box<dyn Service>,
    client: Client,
    formatter: Formatter,
    /// The headers of every request, apart from the credentials.
    headers: Vec<(String, String)>,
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
            tls: TlsOptions {
                ca_file: destination.ca_file.as_deref(),
                server_fingerprints: &destination.server_fingerprints,
                client_cert_file: destination.client_cert_file.as_deref(),
                client_key_file: destination.client_key_file.as_deref(),
            },
            proxy: destination.proxy.as_deref(),
            allow_plain_http: destination.allow_plain_http,
            timeout: Duration::from_secs(seconds),
        };
        let client = Client::new(&service.endpoint(&destination.url), route).map_err(|error| error.to_string())?;
        let formatter = Formatter::new(destination.format.unwrap_or(service.default_format()), settings);
        let formatter = formatter.for_mssp(destination.mssp.as_ref())?;
        let mut headers = vec![("Content-Type".to_owned(), service.content_type().to_owned())];
        headers.extend(destination.headers.clone());
        let has_channel = headers.iter().any(|(name, _)| name.eq_ignore_ascii_case(splunk::CHANNEL_HEADER));
        if destination.kind == DestinationKind::Splunk && !has_channel {
            headers.push((splunk::CHANNEL_HEADER.to_owned(), uuid::Uuid::new_v4().to_string()));
        }
        Ok(Self { destination: destination.clone(), service, client, formatter, headers })
    }

    pub fn name(&self) -> &str {
        self.destination.name()
    }

    pub fn destination(&self) -> &Destination {
        &self.destination
    }

    pub fn service(&self) -> &dyn Service {
        self.service.as_ref()
    }

    pub fn formatter(&mut self) -> &mut Formatter {
        &mut self.formatter
    }

    /// The most records in one request.
    pub fn batch_size(&self) -> usize {
        let configured = self.destination.batch_size.map_or(DEFAULT_BATCH, |size| size.get().into());
        if self.service.takes_batches() { configured } else { 1 }
    }

    /// Read for each request, so that a token file can be replaced at any time.
    fn token(&self) -> Result<Option<Token>, String> {
        let Destination { token_env, token_file, .. } = &self.destination;
        Token::read(token_env.as_deref(), token_file.as_deref()).map_err(|error| error.to_string())
    }

    /// The headers that sign a request, if the destination has a signing secret.
    fn signature(&self, key: &str, body: &str) -> Result<Vec<(&'static str, String)>, String> {
        let Destination { signing_secret_env, signing_secret_file, .. } = &self.destination;
        match Token::read(signing_secret_env.as_deref(), signing_secret_file.as_deref()) {
            Ok(Some(secret)) => Ok(webhook::signature_headers(&secret, key, body)?.into()),
            Ok(None) => Ok(Vec::new()),
            Err(error) => Err(error.of_setting("signing_secret").to_string()),
        }
    }

    /// Checks that the token and the signing secret can be read now.
    pub fn check_secrets(&self) -> Result<(), String> {
        self.token().and(self.signature("", "")).map(drop)
    }

    /// Tries the connection and the credentials, with a request that stores nothing.
    pub fn probe(&self) -> Result<(), Redacted> {
        let reply = if self.service.takes_batches() {
            self.post_records(&[])
        } else {
            // An empty request could page somebody.
            self.request(&[], |headers, _| self.client.head(headers))
        };
        match reply {
            Ok(reply) if self.service.passes_probe(&reply) => Ok(()),
            Ok(reply) => Err(self.service.describe(&reply)),
            Err(error) => Err(redact_alone(&error)),
        }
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

    /// Makes one request, and waits for Splunk's acknowledgement unless `control` says to stop.
    pub fn send(&self, records: &[&Record], control: &Control) -> Attempt {
        let reply = match self.post_records(records) {
            Ok(reply) => reply,
            Err(error) => return Attempt::failed(redact_alone(&error)),
        };
        let (message, was_too_large) = (self.service.describe(&reply), reply.status == 413);
        tracing::debug!(destination = self.name(), records = records.len(), reply.status, "sent a request");
        let was_blocked = reply.status == 403 && reply.is_page();
        let interpreted =
            if was_too_large || was_blocked { Answer::Refused } else { self.service.interpret(&reply, records.len()) };
        let answer = match interpreted {
            Answer::Refused | Answer::RefusedAt(_) if records.len() == 1 => {
                Answer::Each(vec![DeliveryStatus::Rejected(message.clone())])
            }
            Answer::Dropped(count) if count >= records.len() as u64 => {
                Answer::Each(vec![DeliveryStatus::Rejected(message.clone()); records.len()])
            }
            Answer::AwaitingAck(id) => match self.await_ack(id, control) {
                Ok(()) => Answer::Accepted,
                Err(why) => return Attempt::failed(redact_alone(&why)),
            },
            answer => answer,
        };
        Attempt { answer, message, retry_after: reply.retry_after, was_too_large, was_blocked }
    }

    fn await_ack(&self, id: u64, control: &Control) -> Result<(), String> {
        let client = self.client.with_path(&splunk::ack_path(self.client.url())).map_err(|error| error.to_string())?;
        let seconds = self.destination.ack_timeout_seconds.map_or(DEFAULT_ACK_TIMEOUT_SECONDS, |set| set.get().into());
        let (deadline, question) = (Instant::now() + Duration::from_secs(seconds), splunk::ack_question(id));
        let (mut pause, mut cause) = (MIN_ACK_PAUSE, String::new());
        while Instant::now() < deadline && !control.pause(pause, |command| command == Command::Stop) {
            // A failed question is asked again, because sending the events again would index them twice.
            cause = match self.request(&[], |headers, token| client.post(headers, token, question.as_bytes())) {
                Ok(reply) => match splunk::is_acknowledged(&reply, id) {
                    Some(true) => return Ok(()),
                    Some(false) => String::new(),
                    None => format!(": {}", reply.describe()),
                },
                Err(error) => format!(": {error}"),
            };
            pause = (pause * 2).min(MAX_ACK_PAUSE);
        }
        Err(format!("Splunk did not acknowledge the events within {seconds} seconds{cause}"))
    }

    fn post_records(&self, records: &[&Record]) -> Result<Reply, String> {
        let body = self.service.body(&Vec::from_iter(records.iter().map(|record| record.text.as_str())));
        let mut headers = Vec::new();
        if let Some(only) = records.first().filter(|_| !self.service.takes_batches()) {
            headers.push(("Idempotency-Key", only.key.clone()));
            headers.extend(self.signature(&only.key, &body)?);
        }
        let body = match self.destination.compression {
            Compression::None => body.into_bytes(),
            Compression::Gzip => {
                headers.push(("Content-Encoding", "gzip".to_owned()));
                gzip(&body).map_err(|error| error.to_string())?
            }
        };
        self.request(&headers, |headers, token| self.client.post(headers, token, &body))
    }

    /// Calls `send` with the usual headers, the credentials and `more` headers, and with the token.
    fn request(
        &self,
        more: &[(&str, String)],
        send: impl FnOnce(&[(&str, &str)], Option<&Token>) -> Result<Reply, HttpError>,
    ) -> Result<Reply, String> {
        let token = self.token()?;
        let credentials = self.credentials(token.as_ref().map(Token::reveal));
        let mut headers = Vec::from_iter(self.headers.iter().map(|(name, value)| (name.as_str(), value.as_str())));
        headers.extend(credentials.iter().chain(more).map(|(name, value)| (*name, value.as_str())));
        send(&headers, token.as_ref()).map_err(|error| error.to_string())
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

fn gzip(body: &str) -> std::io::Result<Vec<u8>> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(body.as_bytes())?;
    encoder.finish()
}
