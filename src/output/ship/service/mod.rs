//! What differs between receivers: how events are wrapped, and what an answer means.

mod clickhouse;
mod elasticsearch;
mod otlp;
pub mod splunk;
pub mod webhook;

use crate::model::event::Event;
use crate::redact::Redacted;
use crate::settings::{Destination, DestinationKind, Format};
use crate::util::http::Reply;

/// The protocol of one kind of destination.
pub trait Service: Send {
    /// The URL to post to, from the one in the settings.
    fn endpoint(&self, url: &str) -> String;

    /// The word before the token in `Authorization`.
    fn token_scheme(&self) -> &'static str {
        "Bearer"
    }

    fn content_type(&self) -> &'static str {
        "application/json"
    }

    fn default_format(&self) -> Format {
        Format::Telltale
    }

    /// Whether a request can carry several events.
    fn takes_batches(&self) -> bool {
        true
    }

    /// One document of `event`, with the `key` by which a receiver can drop repeats, as a part of a request.
    fn record(&self, _event: &Event, _key: &str, document: String) -> String {
        document
    }

    /// Joins records into a request.
    fn body(&self, records: &[&str]) -> String {
        records.iter().flat_map(|record| [record, "\n"]).collect()
    }

    /// Reads the answer to a request of `count` records.
    fn interpret(&self, reply: &Reply, count: usize) -> Answer;

    /// The answer in words, for an alert.
    fn describe(&self, reply: &Reply) -> Redacted {
        reply.describe()
    }

    /// Whether the answer to a request without records shows that one with records would get through.
    fn passes_probe(&self, reply: &Reply) -> bool {
        self.interpret(reply, 0) != Answer::Retry
    }

    /// Whether an answer says of each record what became of it. Otherwise only a request of one record tells.
    fn answers_for_each_record(&self) -> bool {
        false
    }

    /// Whether a working receiver may reject any number of records in a row, as Loki does with old ones.
    fn rejects_backlogs(&self) -> bool {
        false
    }
}

/// What a reply means for the records of its request.
#[derive(Debug, PartialEq)]
pub enum Answer {
    Accepted,
    /// Splunk has queued the records. It will confirm under this id that it has indexed them.
    AwaitingAck(u64),
    /// What became of each record, in order.
    Each(Vec<DeliveryStatus>),
    /// Some record is at fault, or there were too many, and none was taken. Smaller requests will tell.
    Refused,
    /// Likewise, and the receiver points at this record. It may have kept those before.
    RefusedAt(usize),
    /// All were taken but so many unnamed ones. Sending the request again would repeat the others.
    Dropped(u64),
    /// The fault lies with the receiver, the way there or the settings. No record is given up.
    Retry,
}

/// What became of one record.
#[derive(Clone, Debug, PartialEq)]
pub enum DeliveryStatus {
    Accepted,
    /// The receiver blames this record.
    Rejected(Redacted),
    Retry(Redacted),
}

/// The protocol for a destination. Keys that do not apply to its kind are refused, so that none is silently ignored.
pub fn for_destination(destination: &Destination) -> Result<Box<dyn Service>, String> {
    use DestinationKind::{Clickhouse, Elasticsearch, Opensearch, Otlp, Splunk, Webhook};
    let Destination { kind, index, table, format, batch_size, .. } = destination;
    let signs = destination.signing_secret_env.is_some() || destination.signing_secret_file.is_some();
    if signs && *kind != Webhook {
        return Err("a signing secret applies only to a webhook".to_owned());
    }
    if destination.mssp.is_some() && (*kind, *format) != (Webhook, Some(Format::Raxe)) {
        return Err("`mssp` applies only to a webhook with `format = \"raxe\"`".to_owned());
    }
    let misplaced = [
        ("ack_timeout_seconds", destination.ack_timeout_seconds.is_some() && *kind != Splunk),
        ("index", index.is_some() && !matches!(kind, Splunk | Elasticsearch | Opensearch)),
        ("table", table.is_some() && *kind != Clickhouse),
        ("format", format.is_some_and(|format| format != Format::Telltale) && *kind == Clickhouse),
        ("batch_size", batch_size.is_some() && *kind == Webhook),
    ];
    if let Some((key, _)) = misplaced.iter().find(|(_, is_misplaced)| *is_misplaced) {
        return Err(format!("`{key}` does not apply to this kind"));
    }
    Ok(match kind {
        Splunk => Box::new(splunk::Splunk::new(index.clone(), format.unwrap_or(Format::Telltale))),
        Elasticsearch | Opensearch => Box::new(elasticsearch::Bulk::new(index.as_deref(), *format)?),
        Otlp => Box::new(otlp::Otlp),
        Clickhouse => Box::new(clickhouse::Clickhouse::new(table.as_deref())?),
        Webhook => Box::new(webhook::Webhook),
    })
}

/// Ends the URL's path with `path`, of which it may already have the start, and adds `query` to its own.
fn extend_url(url: &str, path: &str, query: &str) -> String {
    let (base, own_query) = url.split_once('?').unwrap_or((url, ""));
    let base = base.trim_end_matches('/');
    let own_path = base.splitn(4, '/').nth(3).map(|own| format!("/{own}")).unwrap_or_default();
    let mut segment_ends = path.match_indices('/').map(|(at, _)| at).chain([path.len()]);
    let present = segment_ends.rfind(|end| own_path.ends_with(&path[..*end])).unwrap_or(0);
    let query = [query, own_query].into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("&");
    format!("{base}{}{}{query}", &path[present..], if query.is_empty() { "" } else { "?" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_may_stop_anywhere_before_the_end_of_the_services_path() {
        for url in ["https://h:1", "https://h:1/", "https://h:1/v1", "https://h:1/v1/logs/"] {
            assert_eq!(extend_url(url, "/v1/logs", ""), "https://h:1/v1/logs");
        }
        assert_eq!(extend_url("https://v1", "/v1/logs", ""), "https://v1/v1/logs");
        assert_eq!(extend_url("https://h/es?pipeline=p", "/_bulk", "a=1"), "https://h/es/_bulk?a=1&pipeline=p");
    }
}
