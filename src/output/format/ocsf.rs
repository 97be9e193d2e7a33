//! OCSF Detection Findings. A finding creates one, and its outcome or a triage verdict updates it.

use serde_json::{Value, json};

use super::{PRODUCT, non_empty, shown, techniques, title};
use crate::model::event::{Event, EventType, Verdict};
use crate::model::record::Outcome;
use crate::model::severity::Severity;

const VERSION: &str = "1.5.0";
const DETECTION_FINDING: u32 = 2004;

/// The event as a Detection Finding. `None` unless it is a finding, its outcome or a verdict.
pub fn map(event: &Event) -> Option<Value> {
    let Event { context, call, finding, .. } = event;
    let (activity_id, activity, finding_id) = match event.event_type {
        EventType::Detection | EventType::Correlation => (1, "Create", &event.event_id),
        EventType::Triage | EventType::Activity => (2, "Update", context.related_event_ids.first()?),
        _ => return None,
    };
    let (severity_id, severity) = match event.severity {
        Severity::Warning | Severity::Informational => (1, "Informational"),
        Severity::Low => (2, "Low"),
        Severity::Medium => (3, "Medium"),
        Severity::High => (4, "High"),
        Severity::Critical => (5, "Critical"),
    };
    let triage = finding.triage.as_ref();
    let verdict = triage.and_then(|triage| verdict(triage.verdict));
    let action = call.outcome.map(|outcome| match outcome {
        Outcome::Ok | Outcome::Failed => (1, "Allowed"),
        Outcome::Denied => (2, "Denied"),
        Outcome::Unknown => (0, "Unknown"),
    });
    let link = event.link.as_ref();
    Some(json!({
        "category_uid": 2,
        "category_name": "Findings",
        "class_uid": DETECTION_FINDING,
        "class_name": "Detection Finding",
        "activity_id": activity_id,
        "activity_name": activity,
        "type_uid": DETECTION_FINDING * 100 + activity_id,
        "type_name": format!("Detection Finding: {activity}"),
        "time": event.timestamp.millis(),
        // An update does not know its finding's level, and must not seem to lower it.
        "severity_id": if event.is_finding() { severity_id } else { 0 },
        "severity": if event.is_finding() { severity } else { "Unknown" },
        "risk_score": event.is_finding().then_some(event.risk_score),
        "is_alert": event.is_finding().then_some(event.severity >= Severity::High),
        "message": title(event),
        "action_id": action.map(|(id, _)| id),
        "action": action.map(|(_, name)| name),
        "remediation": {"desc": finding.advice},
        "verdict_id": verdict.map(|(id, _)| id),
        "verdict": verdict.map(|(_, name)| name),
        "confidence_score": verdict.and(triage).and_then(|triage| triage.confidence).map(|part| (part * 100.0).round() as u8),
        "comment": verdict.and(triage).map(|triage| &triage.reason),
        "metadata": {
            "version": VERSION,
            "profiles": ["host", "incident", "security_control"],
            "product": {"name": PRODUCT},
            "uid": event.event_id,
            "correlation_uid": context.root_session_id.as_ref().unwrap_or(&event.session_id),
            "tenant_uid": context.tenant_id,
            "logged_time": context.observed_at.map(|time| time.millis()),
            "log_name": link.map(|link| &link.log_id),
            "sequence": link.map(|link| link.sequence),
        },
        "finding_info": finding_info(event, finding_id.to_string()),
        "evidences": evidences(event),
        "device": context.host.as_ref().map(|host| json!({"name": host, "type_id": 0})),
        "actor": {"app_name": event.client, "user": {"name": context.user}, "session": {"uid": event.session_id}},
        "unmapped": unmapped(event),
    }))
}

fn unmapped(event: &Event) -> Value {
    let Event { context, call, finding, .. } = event;
    json!({
        "model": context.model,
        "provider": context.provider,
        "workspace": context.workspace,
        "call_id": call.call_id,
        "tool_name": call.tool_name,
        "operation": call.operation,
        "mcp_server": call.mcp_server,
        "outcome": call.outcome,
        "decided_by": call.decided_by,
        "incident_id": finding.incident_id,
        "prompt": finding.prompt,
        "approvals_off": event.summary.approvals_off,
        "origin": finding.origin,
        "response": finding.response,
        "tags": non_empty(&finding.tags),
        "app_id": context.app_id,
        "environment": context.environment,
        "policy": {"name": context.policy_name, "version": context.policy_version, "origin": context.policy_origin},
    })
}

fn finding_info(event: &Event, uid: String) -> Value {
    let mut rules = event.finding.rule_ids.iter().map(|id| json!({"uid": id, "type_id": 1, "type": "Rule"}));
    let attacks =
        techniques(event).map(|(id, sub_id)| json!({"technique": {"uid": id}, "sub_technique": {"uid": sub_id}}));
    let related = event.context.related_event_ids.iter().filter(|_| event.is_finding()).map(|id| json!({"uid": id}));
    json!({
        "uid": uid,
        "title": title(event),
        "types": non_empty(&event.finding.categories),
        "analytic": rules.next(),
        "related_analytics": non_empty(rules),
        "attacks": non_empty(attacks),
        "related_events": non_empty(related),
    })
}

fn evidences(event: &Event) -> Option<Vec<Value>> {
    let matches = event.finding.evidence.iter().map(|evidence| {
        let value = shown(&evidence.redacted_value);
        json!({"data": {"field": evidence.field, "value": value, "hash": evidence.hash, "rule_id": evidence.rule_id}})
    });
    let destinations = event.call.destinations.iter().map(|host| json!({"dst_endpoint": {"name": host}}));
    non_empty(matches.chain(destinations))
}

fn verdict(verdict: Verdict) -> Option<(u8, &'static str)> {
    match verdict {
        Verdict::Safe => Some((1, "False Positive")),
        Verdict::Malicious => Some((2, "True Positive")),
        Verdict::Suspicious => Some((4, "Suspicious")),
        Verdict::Benign => Some((5, "Benign")),
        Verdict::Pending | Verdict::NotRequired | Verdict::ConfigMissing => None,
    }
}
