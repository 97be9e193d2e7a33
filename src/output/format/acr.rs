//! ACR telemetry 1.0. The guard's events are adjusted afterwards, in `guard`.

use serde_json::{Value, json};

use super::{UNKNOWN, non_empty, target, was_denied};
use crate::model::event::{Event, EventType};
use crate::model::record::{DecidedBy, Outcome};

/// The event as an ACR record. `None` for events about Telltale itself.
pub fn map(event: &Event) -> Option<Value> {
    let Event { context, call, finding, summary, .. } = event;
    let is_drift = finding.rule_ids.iter().any(|id| id.starts_with("drift."));
    let event_type = match (event.event_type, call.decided_by) {
        (EventType::Detection, _) if is_drift => "drift_alert",
        (EventType::Detection | EventType::Correlation | EventType::Triage, _) => "policy_decision",
        (EventType::Activity, Some(DecidedBy::User)) => "human_intervention",
        (EventType::Activity, _) if was_denied(event) => "policy_decision",
        (EventType::Activity | EventType::SessionRiskSummary, _) => "ai_inference",
        (EventType::Health | EventType::ScannerError | EventType::OperationalAlert, _) => return None,
    };
    let tool_call = call.operation.as_ref().map(|operation| {
        let params = json!({"kind": operation.kind, "target": target(event)});
        [json!({"name": call.tool_name, "params": params, "result": call.outcome})]
    });
    let tokens = summary.token_counts.as_ref();
    let triage = finding.triage.as_ref().filter(|_| event.event_type == EventType::Triage);
    Some(json!({
        "acr_version": "1.0",
        "event_id": event.event_id,
        "event_type": event_type,
        "timestamp": event.timestamp,
        "correlation_id": context.root_session_id.as_ref().unwrap_or(&event.session_id),
        "agent": {
            "agent_id": event.client,
            "purpose": context.app_id.as_deref().unwrap_or(UNKNOWN),
            "model": {"id": context.model, "vendor": context.provider},
        },
        "request": {"request_id": call.call_id.as_ref().unwrap_or(&event.session_id)},
        "execution": {"tool_calls": tool_call, "error": error(event)},
        "policies": policies(event),
        "output": {"tokens": tokens.map(|tokens| json!({"input": tokens.input, "output": tokens.output}))},
        "metadata": {
            "environment": context.environment,
            "drift_score": summary.drift_score,
            "telltale_event_type": event.event_type,
            "telltale_session_id": event.session_id,
            "telltale_severity": event.severity,
            "telltale_risk_score": event.risk_score,
            "telltale_host": context.host,
            "telltale_tenant_id": context.tenant_id,
            "telltale_drift_reasons": non_empty(&summary.drift_reasons),
            "telltale_incident_id": finding.incident_id,
            "telltale_prompt": finding.prompt,
            "telltale_approvals_off": summary.approvals_off,
            "telltale_origin": finding.origin,
            "telltale_advice": finding.advice,
            "telltale_verdict": triage.map(|triage| triage.verdict),
            "telltale_related_event_ids": non_empty(&context.related_event_ids),
        },
    }))
}

fn error(event: &Event) -> Option<String> {
    let failed = event.call.outcome == Some(Outcome::Failed);
    failed.then(|| event.call.exit_code.map_or_else(|| "failed".to_owned(), |code| format!("exit code {code}")))
}

/// A rule that fired let the call through all the same. Only the client or its user denies.
fn policies(event: &Event) -> Option<Vec<Value>> {
    let decision = if was_denied(event) { "deny" } else { "allow" };
    if event.event_type == EventType::Activity {
        let was_decided = event.call.decided_by.is_some() || was_denied(event);
        let policy_id = format!("{}.permissions", event.client);
        return was_decided.then(|| vec![json!({"policy_id": policy_id, "decision": decision})]);
    }
    let policy_id = event.context.policy_name.as_deref().unwrap_or("telltale");
    let rules = event.finding.rule_ids.iter().filter(|_| event.is_finding());
    non_empty(rules.map(|rule_id| json!({"policy_id": policy_id, "decision": decision, "rule_id": rule_id})))
}
