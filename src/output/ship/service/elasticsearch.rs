//! The bulk API of Elasticsearch and OpenSearch.

use serde::Deserialize;
use serde_json::json;

use super::{Answer, Fate, Service, extend_url};
use crate::event::Event;
use crate::http::Reply;
use crate::redact::redact_alone;
use crate::settings::Format;

/// The errors under status 400 that lie with the document. Others, such as a closed index or a missing pipeline,
/// would strike every document alike.
const BAD_DOCUMENT: [&str; 3] =
    ["document_parsing_exception", "mapper_parsing_exception", "strict_dynamic_mapping_exception"];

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
        extend_url(url, "/_bulk", "filter_path=items.*.status,items.*.error,error")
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

    fn judge(&self, reply: &Reply, count: usize) -> Answer {
        match serde_json::from_str::<Response>(&reply.body) {
            Ok(Response { items }) if reply.is_success() && items.len() == count => {
                Answer::Each(items.into_iter().map(|item| item.create.fate()).collect())
            }
            _ => Answer::Later,
        }
    }
}

impl Created {
    fn fate(self) -> Fate {
        let (kind, reason) = (self.error.kind.as_str(), self.error.reason.unwrap_or_default());
        let why = || redact_alone(&format!("status {} {kind}: {reason}", self.status)).cut(300);
        // This one error also stands for faults of the index, so its words must tell.
        let is_bad_value =
            kind == "illegal_argument_exception" && (reason.contains("field") || reason.contains("mapper"));
        match self.status {
            200..300 | 409 => Fate::Taken,
            400 if BAD_DOCUMENT.contains(&kind) || is_bad_value => Fate::Rejected(why()),
            _ => Fate::Later(why()),
        }
    }
}
