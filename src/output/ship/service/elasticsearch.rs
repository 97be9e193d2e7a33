//! The bulk API of Elasticsearch and OpenSearch.

use serde::Deserialize;
use serde_json::json;

use super::{Answer, DeliveryStatus, Service, extend_url};
use crate::model::event::Event;
use crate::redact::redact_alone;
use crate::settings::Format;
use crate::util::http::Reply;

/// Words in the errors under status 400 that lie with the index or its pipeline, and not with the document.
const BAD_INDEX: [&str; 4] =
    ["index_closed_exception", "invalid_index_name_exception", "pipeline with id", "no write index"];

pub struct Bulk {
    index: String,
}

#[derive(Deserialize)]
struct Response {
    items: Vec<Item>,
}

#[derive(Deserialize)]
struct Item {
    create: Created,
}

#[derive(Deserialize)]
struct Created {
    status: u16,
    #[serde(default)]
    error: Cause,
    /// `used` when a data stream could not index the document, and answers 201 all the same.
    failure_store: Option<String>,
}

#[derive(Default, Deserialize)]
struct Cause {
    #[serde(default, rename = "type")]
    kind: String,
    reason: Option<String>,
}

impl Bulk {
    pub fn new(index: Option<&str>) -> Self {
        Self { index: index.unwrap_or("logs-telltale.events-default").to_owned() }
    }
}

impl Service for Bulk {
    fn endpoint(&self, url: &str) -> String {
        extend_url(url, "/_bulk", "filter_path=items.*.status,items.*.error,items.*.failure_store,error")
    }

    fn token_scheme(&self) -> &'static str {
        "ApiKey"
    }

    fn content_type(&self) -> &'static str {
        "application/x-ndjson"
    }

    /// Telltale's own `host`, `user` and `client` are text, where the stock templates expect objects.
    fn default_format(&self) -> Format {
        Format::Ecs
    }

    /// `create` is the only action that a data stream takes, and it answers a repeat with 409.
    fn record(&self, _event: &Event, key: &str, document: String) -> String {
        format!("{}\n{document}", json!({"create": {"_index": self.index, "_id": key}}))
    }

    fn interpret(&self, reply: &Reply, count: usize) -> Answer {
        match serde_json::from_str::<Response>(&reply.body) {
            Ok(Response { items }) if reply.is_success() && items.len() == count => {
                Answer::Each(items.into_iter().map(|item| item.create.status()).collect())
            }
            _ => Answer::Retry,
        }
    }
}

impl Created {
    fn status(self) -> DeliveryStatus {
        let message = format!("status {} {}: {}", self.status, self.error.kind, self.error.reason.unwrap_or_default());
        let why = || redact_alone(&message).cut(300);
        match self.status {
            200..300 if self.failure_store.as_deref() == Some("used") => {
                DeliveryStatus::Rejected(redact_alone("it went to the data stream's failure store"))
            }
            200..300 | 409 => DeliveryStatus::Accepted,
            400 if !BAD_INDEX.iter().any(|words| message.contains(words)) => DeliveryStatus::Rejected(why()),
            _ => DeliveryStatus::Retry(why()),
        }
    }
}
