//! OpenTelemetry logs over HTTP, in the JSON encoding.

use serde_json::{Value, json};

use super::{Answer, Service, extend_url};
use crate::model::event::{Event, json_line};
use crate::model::severity::Severity;
use crate::model::time::Time;
use crate::output::format::without_blanks;
use crate::util::http::Reply;

pub struct Otlp;

impl Service for Otlp {
    fn endpoint(&self, url: &str) -> String {
        extend_url(url, "/v1/logs", "")
    }

    fn record(&self, event: &Event, key: &str, document: String) -> String {
        let context = &event.context;
        let texts = [
            ("log.record.uid", Some(key)),
            ("session.id", Some(&*event.session_id)),
            ("host.name", context.host.as_deref()),
            ("user.name", context.user.as_deref()),
            ("deployment.environment.name", context.environment.as_deref()),
            ("telltale.client", Some(&*event.client)),
            ("telltale.tenant_id", context.tenant_id.as_deref()),
        ];
        let mut attributes: Vec<_> = texts.into_iter().filter_map(|(key, text)| Some(attribute(key, text?))).collect();
        attributes.push(json!({"key": "telltale.risk_score", "value": {"intValue": event.risk_score.to_string()}}));
        json_line(&without_blanks(json!({
            "timeUnixNano": nanoseconds(event.timestamp),
            "observedTimeUnixNano": context.observed_at.and_then(nanoseconds),
            "severityNumber": severity_number(event.severity),
            "severityText": event.severity,
            "eventName": format!("telltale.{}", event.event_type.name()),
            "body": {"stringValue": document},
            "attributes": attributes,
        })))
    }

    fn body(&self, records: &[&str]) -> String {
        let resource = json!({"attributes": [attribute("service.name", "telltale")]});
        let scope = json!({"name": "telltale", "version": env!("CARGO_PKG_VERSION")});
        let logs = format!(r#"{{"scope":{scope},"logRecords":[{}]}}"#, records.join(","));
        format!(r#"{{"resourceLogs":[{{"resource":{resource},"scopeLogs":[{logs}]}}]}}"#)
    }

    /// The protocol gives data up on every error but 429, 502, 503 and 504. Here it waits in the log on all but 400,
    /// because a new token or a mended collector will take it.
    fn interpret(&self, reply: &Reply, _count: usize) -> Answer {
        let body = serde_json::from_str::<Value>(&reply.body).ok();
        match (reply.status, body) {
            (200..300, Some(body)) => {
                // A 64-bit number may come as a string.
                let rejected = &body["partialSuccess"]["rejectedLogRecords"];
                match rejected.as_u64().or_else(|| rejected.as_str()?.parse().ok()) {
                    None | Some(0) => Answer::Accepted,
                    Some(count) => Answer::Dropped { count, why: reply.describe() },
                }
            }
            // Some receivers answer in Protobuf whatever they were sent.
            (200..300, None) if !reply.is_page() => Answer::Accepted,
            // One that is not JSON comes from something else, such as a TLS port that was sent plain HTTP.
            (400, Some(_)) => Answer::Refused,
            _ => Answer::Retry,
        }
    }
}

fn attribute(key: &str, text: &str) -> Value {
    json!({"key": key, "value": {"stringValue": text}})
}

/// `None` for a time too late for the field's 64 bits.
fn nanoseconds(time: Time) -> Option<String> {
    Some(u64::try_from(time.millis()).ok()?.checked_mul(1_000_000)?.to_string())
}

/// INFO, INFO2, WARN, WARN2, ERROR and FATAL.
fn severity_number(severity: Severity) -> u8 {
    match severity {
        Severity::Informational => 9,
        Severity::Low => 10,
        Severity::Warning => 13,
        Severity::Medium => 14,
        Severity::High => 17,
        Severity::Critical => 21,
    }
}
