//! Splunk's HTTP Event Collector.

use clap::ValueEnum as _;
use serde::Deserialize;
use serde_json::{Value, json};
use ureq::http::Uri;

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
/// The answer to a request without events, if its token is good.
const NO_DATA: u32 = 5;
const ACK_IS_DISABLED: u32 = 14;
/// Names the client. A token with indexer acknowledgement requires it, and any other ignores it.
pub const CHANNEL_HEADER: &str = "X-Splunk-Request-Channel";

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
    /// Only for a token with indexer acknowledgement. Splunk's manual has the second spelling.
    #[serde(rename = "ackId", alias = "ackID")]
    ack_id: Option<Value>,
}

impl Splunk {
    pub fn new(index: Option<String>, format: Format) -> Self {
        let foreign = format.to_possible_value().filter(|_| format != Format::Telltale);
        Self { index, source_type: format!("telltale:{}", foreign.as_ref().map_or("event", |name| name.get_name())) }
    }
}

impl Service for Splunk {
    fn endpoint(&self, url: &str) -> String {
        // Each of the collector's paths has a twin that ends in `/1.0`.
        let (path, query) = url.split_at(url.find('?').unwrap_or(url.len()));
        match path.trim_end_matches('/').strip_suffix("/1.0") {
            Some(base) if base.ends_with("/event") => format!("{base}/1.0{query}"),
            Some(base) if base.ends_with("/services/collector") => format!("{base}/event/1.0{query}"),
            _ => extend_url(url, "/services/collector/event", ""),
        }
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
        let Ok(Status { code, invalid_event, ack_id }) = serde_json::from_str(&reply.body) else {
            return Answer::Retry;
        };
        if reply.is_success() && ACCEPTED.contains(&code) {
            let ack_id = ack_id.and_then(|id| id.as_u64().or_else(|| id.as_str()?.parse().ok()));
            return ack_id.map_or(Answer::Accepted, Answer::AwaitingAck);
        }
        if !BAD_EVENT.contains(&code) {
            return Answer::Retry;
        }
        invalid_event.map_or(Answer::Refused, Answer::RefusedAt)
    }

    fn passes_probe(&self, reply: &Reply) -> bool {
        code_of(reply).is_some_and(|code| code == NO_DATA || ACCEPTED.contains(&code))
    }
}

fn code_of(reply: &Reply) -> Option<u32> {
    serde_json::from_str::<Status>(&reply.body).ok().map(|status| status.code)
}

/// The path and query under which the collector at `endpoint` answers for acknowledgements.
pub fn ack_path(endpoint: &Uri) -> String {
    let base = endpoint.path().trim_end_matches("/1.0").trim_end_matches("/event");
    format!("{base}/ack{}", endpoint.query().map(|query| format!("?{query}")).unwrap_or_default())
}

/// The body that asks whether a request has been indexed.
pub fn ack_question(id: u64) -> String {
    json!({"acks": [id]}).to_string()
}

/// Whether the request `id` has been indexed. `None` if the reply is no answer to that.
pub fn is_acknowledged(reply: &Reply, id: u64) -> Option<bool> {
    // It was switched off meanwhile, or this is another vendor's collector that only hands out ids.
    if code_of(reply) == Some(ACK_IS_DISABLED) {
        return Some(true);
    }
    let body: Value = serde_json::from_str(&reply.body).ok()?;
    Some(body.get("acks")?[id.to_string()] == true)
}
