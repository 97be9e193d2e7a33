//! SurePath V2 user events.

use serde_json::{Value, json};

use super::{category_of, concerns_secret, has_category, non_empty, target, url, was_denied};
use crate::model::event::{Event, EventType};
use crate::model::severity::Severity;

/// The event as a SurePath user event. `None` unless it is a call, a finding or a summary.
pub fn map(event: &Event) -> Option<Value> {
    let (context, is_finding) = (&event.context, event.is_finding());
    let (category, kind, decision) = match event.event_type {
        EventType::Activity | EventType::Detection | EventType::Correlation => {
            ("user", "intercept", Some(if was_denied(event) { "block" } else { "allow" }))
        }
        EventType::SessionRiskSummary => ("audit", "internal", None),
        _ => return None,
    };
    // The score, because a summary has its worst finding's score and not its level.
    let risk = match event.risk_score {
        score if score >= *Severity::High.scores().start() => "high",
        score if score >= *Severity::Medium.scores().start() => "medium",
        _ => "low",
    };
    let violations = is_finding.then(|| {
        json!({
            "confidential_data": concerns_secret(event) || has_category(event, "exfiltration"),
            "prompt_injection": has_category(event, "injection"),
            "risk": event.severity >= Severity::Medium,
        })
    });
    let rules = event.finding.rule_ids.iter().filter(|_| is_finding);
    let tokens = event.summary.token_counts.as_ref();
    Some(json!({
        "event": {
            "id": event.event_id,
            "category": category,
            "type": kind,
            "action": decision,
            "schema_version": "v2.0.1",
            "timestamp": event.timestamp,
            "trace_id": context.related_event_ids.first().filter(|_| event.event_type == EventType::Activity).unwrap_or(&event.event_id),
        },
        "destination": {"name": event.client},
        "actor": context.user.as_ref().map(|user| json!({"name": user, "type": "user"})),
        "http": {"url": url(event)},
        "policy": {"decision": decision, "violations": violations},
        "conversation": {"id": event.session_id},
        "messages": {
            "input": event.finding.prompt.as_ref().map(|prompt| [json!({"role": "user", "content": prompt})]),
            "output": target(event).map(|target| [json!({"role": "assistant", "content": target})]),
        },
        "intent": {"action": super::kind(event)},
        "risk": {"overall": (event.event_type != EventType::Activity).then_some(risk)},
        "detections": non_empty(rules.map(|rule_id| json!({"type": category_of(event, rule_id), "name": rule_id}))),
        "gen_ai": {
            "model_name": context.model,
            "model_id": context.model,
            "assistant_name": context.agent,
            "token_count": tokens.map(|tokens| json!({"input": tokens.input, "output": tokens.output})),
        },
    }))
}
