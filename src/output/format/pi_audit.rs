//! Pi governance audit records of tool calls, denials and DLP.

use serde_json::{Value, json};

use super::{UNKNOWN, command, concerns_secret, kind, path, url, was_denied};
use crate::model::event::{Event, EventId, EventType};
use crate::model::record::{DecidedBy, OperationKind, Outcome};
use crate::model::time::Time;

const MAX_COMMAND_LEN: usize = 100;

/// The event as an audit record. `None` unless it is a call or a finding about a credential.
pub fn map(event: &Event) -> Option<Value> {
    match event.event_type {
        EventType::Activity => Some(call(event)),
        EventType::Detection | EventType::Correlation if concerns_secret(event) => Some(dlp(event)),
        _ => None,
    }
}

/// The fields that every record has.
pub fn record(event: &Event, id: EventId, time: Time, name: &str) -> Value {
    let command = command(event).map(|command| command.chars().take(MAX_COMMAND_LEN).collect::<String>());
    json!({
        "id": id,
        "timestamp": time,
        "event": name,
        "sessionId": event.session_id,
        "userId": event.context.user.as_deref().unwrap_or(UNKNOWN),
        "role": UNKNOWN,
        "orgUnit": event.context.tenant_id.as_deref().unwrap_or(UNKNOWN),
        "tool": event.call.tool_name,
        "input": {"command": command, "path": path(event), "url": url(event)},
    })
}

fn call(event: &Event) -> Value {
    use OperationKind::{Delete, Edit, Read, Shell, Write};
    let (name, reason) = match (was_denied(event), event.call.decided_by, kind(event)) {
        (false, Some(DecidedBy::User), _) => ("approval_granted", None),
        (false, ..) => ("tool_allowed", None),
        (true, Some(DecidedBy::User), _) => ("approval_denied", Some("Refused by the user")),
        (true, Some(DecidedBy::Policy), kind) => {
            let name = match kind {
                Some(Shell) => "bash_denied",
                Some(Read | Write | Edit | Delete) => "path_denied",
                _ => "tool_denied",
            };
            (name, Some("Refused by the client's policy"))
        }
        (true, None, _) => ("tool_denied", None),
    };
    let mut record = record(event, event.event_id, event.timestamp, name);
    record["decision"] = json!(match event.call.outcome {
        Some(Outcome::Denied) => Some("denied"),
        Some(Outcome::Ok | Outcome::Failed) => Some("allowed"),
        Some(Outcome::Unknown) | None => event.call.decided_by.map(|_| "allowed"),
    });
    record["reason"] = json!(reason);
    record
}

/// Always `dlp_detected`: the model saw the secret, and Telltale neither blocked nor masked it there.
fn dlp(event: &Event) -> Value {
    let in_result = event.finding.evidence.last().is_some_and(|evidence| evidence.field == "result");
    let mut record = record(event, event.event_id, event.timestamp, "dlp_detected");
    record["metadata"] = json!({
        "patterns": event.finding.rule_ids,
        "severities": [event.severity],
        "direction": if in_result { "output" } else { "input" },
        "count": event.finding.rule_ids.len(),
        "incidentId": event.finding.incident_id,
    });
    record
}
