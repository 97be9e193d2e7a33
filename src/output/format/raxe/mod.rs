//! RAXE scan telemetry 3.0. It holds hashes, and no text from a transcript unless a provider's webhook asks for it.

pub mod mssp;
mod refusals;

use std::collections::BTreeSet;

use serde_json::{Value, json};
use sha2::{Digest as _, Sha256};

use super::{UNKNOWN, category_of, shown, target, was_denied};
use crate::model::event::{Event, EventType};
use crate::model::severity::Severity;
use crate::model::votes::{Decision, Vote, Votes};
use crate::settings::Mssp;
pub use refusals::{HeldScans, RecentFindings};

const POLICY_MODES: [&str; 4] = ["monitor", "balanced", "strict", "custom"];
const RESOLUTION_SOURCES: [&str; 4] = ["request", "app", "tenant", "system_default"];

/// The event as a RAXE scan. `None` unless it is a finding, a refusal, or a call without a finding.
pub fn map(event: &Event, mssp: Option<&Mssp>) -> Option<Value> {
    let (context, hit) = (&event.context, event.is_finding());
    // An activity that names a finding is that finding's outcome, not a second, clean scan.
    let is_clean_call = event.event_type == EventType::Activity && context.related_event_ids.is_empty();
    if !(hit || is_clean_call || was_denied(event) || event.guard.is_some()) {
        return None;
    }
    let text = scanned_text(event);
    let hashed = text.or_else(|| context.provenance.as_ref()?.fingerprint.as_deref());
    let mut scan = json!({
        "event_id": format!("evt_{}", hex(&event.event_id.as_bytes()[..8])),
        "event_type": "scan",
        "schema_version": "3.0.0",
        "priority": if event.severity >= Severity::High { "critical" } else { "standard" },
        "timestamp": event.timestamp,
        "payload": {
            "prompt_hash": hashed.map(|text| format!("sha256:{}", hex(&Sha256::digest(text)))),
            "prompt_length": text.map(|text| text.chars().count()),
            "threat_detected": hit,
            "action_taken": if was_denied(event) { "block" } else if hit { "warn" } else { "allow" },
            "entry_point": "integration",
            "tenant_id": context.tenant_id,
            "app_id": context.app_id,
            "policy_id": context.policy_name,
            "policy_name": context.policy_name,
            "policy_mode": context.policy_name.as_deref().filter(|name| POLICY_MODES.contains(name)),
            "policy_version": context.policy_version.as_ref().and_then(|version| version.parse::<u64>().ok()),
            "resolution_source": context.policy_origin.as_deref().filter(|origin| RESOLUTION_SOURCES.contains(origin)),
            "l1": l1(event),
            "l2": event.finding.votes.as_ref().map_or_else(|| json!({"enabled": false, "hit": false}), l2),
        },
    });
    if let Some(mssp) = mssp {
        mssp::add(mssp, event, &mut scan["payload"]);
    }
    Some(scan)
}

/// The text that stands for RAXE's prompt: the call's target, or else the last excerpt.
fn scanned_text(event: &Event) -> Option<&str> {
    target(event).or_else(|| shown(&event.finding.evidence.last()?.redacted_value))
}

fn l1(event: &Event) -> Value {
    let hit = event.is_finding();
    let severity = if hit { event.severity.max(Severity::Low).name() } else { "none" };
    let families: BTreeSet<_> =
        event.finding.categories.iter().filter(|_| hit).map(|name| name.to_uppercase()).collect();
    let detection = |(at, rule_id): (usize, &String)| {
        let family = category_of(event, rule_id).map_or_else(|| UNKNOWN.to_owned(), str::to_uppercase);
        // An event has the level of its first rule only. A confidence of 1 is the format's default.
        let severity = if at == 0 { severity } else { UNKNOWN };
        json!({"rule_id": rule_id, "family": family, "severity": severity, "confidence": 1.0})
    };
    let detections: Vec<_> = event.finding.rule_ids.iter().filter(|_| hit).enumerate().map(detection).collect();
    json!({
        "hit": hit,
        "detection_count": detections.len(),
        "highest_severity": severity,
        "families": families,
        "detections": detections,
    })
}

/// Only what was computed: there is no head for techniques or harm types, and the votes have no weights.
fn l2(votes: &Votes) -> Value {
    let count =
        |vote: Vote| [votes.patterns, votes.classifier, votes.behaviour].iter().filter(|cast| **cast == vote).count();
    let thousandths = (votes.probability * 1000.0).round();
    json!({
        "enabled": true,
        "hit": votes.decision == Decision::Threat,
        "model_version": votes.model_version,
        "binary": {
            "is_threat": votes.probability >= 0.5,
            "threat_probability": votes.probability,
            "safe_probability": (1000.0 - thousandths) / 1000.0,
        },
        "family": {"prediction": votes.family, "confidence": votes.family_probability},
        "severity": {"prediction": votes.severity, "confidence": votes.severity_probability},
        "risk_score": thousandths / 10.0,
        "voting": {
            "decision": votes.decision,
            "preset_used": votes.preset,
            "threat_vote_count": count(Vote::Threat),
            "safe_vote_count": count(Vote::Safe),
            "abstain_vote_count": count(Vote::Abstain),
            "per_head_votes": {
                "binary": {"vote": votes.classifier, "raw_probability": votes.probability, "threshold_used": votes.threshold},
                "patterns": {"vote": votes.patterns},
                "behaviour": {"vote": votes.behaviour},
            },
        },
    })
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
