//! The bulk API of Elasticsearch and OpenSearch.

use serde::Deserialize;
use serde_json::{Value, json};

use super::{Answer, DeliveryStatus, Service, extend_url};
use crate::model::event::Event;
use crate::redact::{Redacted, redact_alone};
use crate::settings::Format;
use crate::util::http::Reply;

/// Words in the errors under status 400 that lie with the index or its pipeline, and not with the document.
const BAD_INDEX: [&str; 4] =
    ["index_closed_exception", "invalid_index_name_exception", "pipeline with id", "no write index"];
/// The start of the names that the documented index template makes data streams of.
const DATA_STREAMS: &str = "logs-telltale.events-";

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
    caused_by: Option<Box<Cause>>,
}

impl Bulk {
    pub fn new(index: Option<&str>, format: Option<Format>) -> Result<Self, String> {
        let index = index.map_or_else(|| format!("{DATA_STREAMS}default"), str::to_owned);
        // A data stream needs `@timestamp`, which no other format has.
        if index.starts_with(DATA_STREAMS) && format.is_some_and(|format| format != Format::Ecs) {
            return Err(format!(
                "the data stream {index} takes only ECS; remove `format`, or name an ordinary index in `index`"
            ));
        }
        Ok(Self { index })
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

    /// An empty request is a mistake, which the server finds only once it has checked the credentials.
    fn passes_probe(&self, reply: &Reply) -> bool {
        let is_json = serde_json::from_str::<Value>(&reply.body).is_ok();
        is_json && (reply.is_success() || reply.status == 400)
    }

    fn answers_for_each_record(&self) -> bool {
        true
    }
}

impl Cause {
    fn describe(&self) -> Redacted {
        redact_alone(&format!("{}: {}", self.kind, self.reason.as_deref().unwrap_or_default())).cut(300)
    }

    /// The outer error often says only that parsing failed. The innermost says why.
    fn describe_with_root(&self) -> Redacted {
        match std::iter::successors(self.caused_by.as_deref(), |cause| cause.caused_by.as_deref()).last() {
            Some(root) => Redacted::format("{}, caused by {}", &[&self.describe(), &root.describe()]),
            None => self.describe(),
        }
    }
}

impl Created {
    fn status(self) -> DeliveryStatus {
        let is_index_at_fault = || BAD_INDEX.iter().any(|words| self.error.describe().contains(words));
        let why = || Redacted::format("status {} {}", &[&u64::from(self.status), &self.error.describe_with_root()]);
        match self.status {
            200..300 if self.failure_store.as_deref() == Some("used") => {
                DeliveryStatus::Rejected(redact_alone("it went to the data stream's failure store"))
            }
            200..300 | 409 => DeliveryStatus::Accepted,
            400 if !is_index_at_fault() => DeliveryStatus::Rejected(why()),
            _ => DeliveryStatus::Retry(why()),
        }
    }
}
