//! OpenTelemetry logs over HTTP, in the JSON encoding.

use prost::Message as _;
use serde_json::{Value, json};

use super::{Answer, Service, extend_url};
use crate::model::event::{Event, json_line};
use crate::model::severity::Severity;
use crate::model::time::Time;
use crate::output::format::without_blanks;
use crate::redact::Redacted;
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
        match reply.status {
            _ if reply.is_page() => Answer::Retry,
            200..300 => match partial_success(reply).rejected_log_records.try_into() {
                Ok(count @ 1..) => Answer::Dropped(count),
                _ => Answer::Accepted,
            },
            // A TLS port that was sent plain HTTP also answers 400, and says so.
            400 if !reply.body.contains("HTTPS") => Answer::Refused,
            _ => Answer::Retry,
        }
    }

    fn describe(&self, reply: &Reply) -> Redacted {
        let message = match reply.is_success() {
            true => partial_success(reply).error_message,
            false => Status::decode(&reply.bytes[..]).unwrap_or_default().message,
        };
        if message.is_empty() { reply.describe() } else { reply.describe_with(&message) }
    }

    /// Loki answers an empty request with 422.
    fn passes_probe(&self, reply: &Reply) -> bool {
        reply.status == 422 || self.interpret(reply, 0) != Answer::Retry
    }

    fn rejects_backlogs(&self) -> bool {
        true
    }
}

/// `google.rpc.Status`, the body of an error. Some receivers answer in Protobuf whatever they were sent, and Loki does
/// not even say so in `Content-Type`.
#[derive(prost::Message)]
struct Status {
    #[prost(string, tag = "2")]
    message: String,
}

/// `ExportLogsServiceResponse`, the body of a success.
#[derive(prost::Message)]
struct Response {
    #[prost(message, optional, tag = "1")]
    partial_success: Option<PartialSuccess>,
}

#[derive(prost::Message)]
struct PartialSuccess {
    #[prost(int64, tag = "1")]
    rejected_log_records: i64,
    #[prost(string, tag = "2")]
    error_message: String,
}

/// What a success in either encoding says was not taken.
fn partial_success(reply: &Reply) -> PartialSuccess {
    let Ok(body) = serde_json::from_str::<Value>(&reply.body) else {
        return Response::decode(&reply.bytes[..]).unwrap_or_default().partial_success.unwrap_or_default();
    };
    // Protobuf's JSON has two spellings for each name, and may write a 64-bit number as a string.
    let field =
        |object: &Value, names: [&str; 2]| names.iter().find_map(|name| object.get(name)).cloned().unwrap_or_default();
    let partial = field(&body, ["partialSuccess", "partial_success"]);
    let rejected = field(&partial, ["rejectedLogRecords", "rejected_log_records"]);
    PartialSuccess {
        rejected_log_records: rejected.as_i64().or_else(|| rejected.as_str()?.parse().ok()).unwrap_or(0),
        error_message: field(&partial, ["errorMessage", "error_message"]).as_str().unwrap_or_default().to_owned(),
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
