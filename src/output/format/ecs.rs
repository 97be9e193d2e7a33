//! Elastic Common Schema: its fields where they fit, and the whole event under `telltale`.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::{PRODUCT, command, non_empty, path, shown, techniques, title, url, was_denied};
use crate::model::event::{Event, EventType, TELLTALE};
use crate::model::record::{OperationKind, Outcome};
use crate::model::severity::Severity;

const VERSION: &str = "9.4.0";

/// The event as an ECS document.
pub fn map(event: &Event) -> Value {
    let Event { context, call, finding, operations, .. } = event;
    let (kind, category, subcategory) = categorise(event);
    let message = operations.message.as_ref().and_then(shown);
    let tokens = event.summary.token_counts.as_ref();
    let hashes: BTreeSet<_> = finding.evidence.iter().filter_map(|evidence| evidence.hash.as_ref()).collect();
    json!({
        "@timestamp": event.timestamp,
        "ecs": {"version": VERSION},
        "message": title(event).or(message),
        "tags": non_empty(&finding.tags),
        "event": {
            "id": event.event_id,
            "kind": kind,
            "category": category.map(|category| [category]),
            "type": [subcategory],
            "action": event.event_type,
            "outcome": call.outcome.map(|outcome| match outcome {
                Outcome::Ok => "success",
                Outcome::Failed | Outcome::Denied => "failure",
                Outcome::Unknown => "unknown",
            }),
            "severity": event.is_finding().then(|| severity_number(event.severity)),
            "risk_score": event.risk_score,
            "created": context.observed_at,
            "sequence": event.link.as_ref().map(|link| link.sequence),
            "module": "telltale",
            "dataset": "telltale.events",
        },
        "observer": {"product": PRODUCT, "version": operations.telltale_version},
        "organization": {"id": context.tenant_id},
        "service": {"name": context.app_id, "environment": context.environment},
        "host": {"name": context.host.as_ref().map(|host| host.to_lowercase())},
        "user": {"name": context.user},
        "rule": {"id": non_empty(&finding.rule_ids), "name": title(event), "category": non_empty(&finding.categories)},
        "threat": threat(event),
        "process": command(event).map(|command| json!({"command_line": command, "exit_code": call.exit_code})),
        "file": {"path": path(event)},
        "url": {"original": url(event)},
        "destination": {"address": call.destinations.first()},
        "related": {"hosts": non_empty(&call.destinations), "hash": non_empty(hashes)},
        "gen_ai": {
            // OpenTelemetry renamed `system` to `provider.name`. ECS 9.4 still has the old name.
            "system": context.provider,
            "provider": {"name": context.provider},
            "agent": {"name": (event.client != TELLTALE).then_some(&event.client)},
            "request": {"model": context.model},
            "tool": {"name": call.tool_name, "call": {"id": call.call_id}},
            "usage": tokens.map(|tokens| json!({"input_tokens": tokens.input, "output_tokens": tokens.output})),
        },
        "error": (event.severity == Severity::Warning).then(|| json!({"code": operations.check_name, "message": message})),
        "telltale": event,
    })
}

/// `event.kind`, `event.category`, and an `event.type` that the category expects.
fn categorise(event: &Event) -> (&'static str, Option<&'static str>, &'static str) {
    match event.event_type {
        EventType::Detection | EventType::Correlation => ("alert", Some("intrusion_detection"), "info"),
        EventType::Triage => ("enrichment", Some("intrusion_detection"), "info"),
        EventType::SessionRiskSummary => ("event", Some("session"), "info"),
        EventType::Health => ("state", None, "info"),
        EventType::ScannerError | EventType::OperationalAlert => ("event", None, "error"),
        EventType::Activity if was_denied(event) => ("event", Some("api"), "denied"),
        EventType::Activity => match super::kind(event) {
            Some(OperationKind::Shell) => ("event", Some("process"), "start"),
            Some(OperationKind::Read) => ("event", Some("file"), "access"),
            Some(OperationKind::Write | OperationKind::Edit) => ("event", Some("file"), "change"),
            Some(OperationKind::Delete) => ("event", Some("file"), "deletion"),
            Some(OperationKind::Fetch) => ("event", Some("web"), "access"),
            _ => ("event", Some("api"), "info"),
        },
    }
}

/// The numbers that Elastic Security gives its four levels.
fn severity_number(severity: Severity) -> u8 {
    match severity {
        Severity::Warning | Severity::Informational => 0,
        Severity::Low => 21,
        Severity::Medium => 47,
        Severity::High => 73,
        Severity::Critical => 99,
    }
}

fn threat(event: &Event) -> Option<Value> {
    let (ids, sub_ids): (BTreeSet<_>, BTreeSet<_>) = techniques(event).unzip();
    let technique = json!({"id": non_empty(ids)?, "subtechnique": {"id": non_empty(sub_ids.into_iter().flatten())}});
    Some(json!({"framework": "MITRE ATT&CK", "technique": technique}))
}
