//! Splunk's HTTP Event Collector.

use clap::ValueEnum as _;
use serde::Deserialize;
use serde_json::json;

use super::{Answer, Service, extend_url};
use crate::model::event::{Event, json_line};
use crate::output::format::without_blanks;
use crate::settings::Format;
use crate::util::http::Reply;

/// Success, and the two warnings that a queue is filling.
const ACCEPTED: [u32; 3] = [0, 24, 25];
/// Invalid format, no event, a blank event, bad indexed fields. Other codes under 400, such as 7 for a wrong index,
/// would strike every event alike.
const BAD_EVENT: [u32; 4] = [6, 12, 13, 15];

pub struct Splunk {
    index: Option<String>,
    source_type: String,
}

#[derive(Deserialize)]
struct Status {
    code: u32,
    /// From 0. Splunk does not promise that the events before it were indexed, and other collectors drop them.
    #[serde(rename = "invalid-event-number")]
    invalid_event: Option<usize>,
}

impl Splunk {
    pub fn new(index: Option<String>, format: Format) -> Self {
        let foreign = format.to_possible_value().filter(|_| format != Format::Telltale);
        Self { index, source_type: format!("telltale:{}", foreign.as_ref().map_or("event", |name| name.get_name())) }
    }
}

impl Service for Splunk {
    fn endpoint(&self, url: &str) -> String {
        extend_url(url, "/services/collector/event", "")
    }

    fn token_scheme(&self) -> &'static str {
        "Splunk"
    }

    fn record(&self, event: &Event, _key: &str, document: String) -> String {
        let mut envelope = json_line(&without_blanks(json!({
            "time": event.timestamp.millis() as f64 / 1000.0,
            "host": event.context.host,
            "index": self.index,
            "source": "telltale",
            "sourcetype": self.source_type,
        })));
        // The document goes in as text, so that it arrives byte for byte.
        envelope.pop();
        format!(r#"{envelope},"event":{document}}}"#)
    }

    fn interpret(&self, reply: &Reply, _count: usize) -> Answer {
        let Ok(Status { code, invalid_event }) = serde_json::from_str(&reply.body) else { return Answer::Retry };
        if reply.is_success() && ACCEPTED.contains(&code) {
            return Answer::Accepted;
        }
        if !BAD_EVENT.contains(&code) {
            return Answer::Retry;
        }
        invalid_event.map_or(Answer::Refused, Answer::RefusedAt)
    }
}
