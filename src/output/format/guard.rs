//! What the guard's events are in the formats that have their own words for enforcement.
//!
//! Each is first mapped like any `activity` event. The functions here change what that gets wrong.

use serde_json::{Value, json};

use super::{kind, shown};
use crate::model::event::{Event, EventType, GuardCause, GuardDecision, GuardFields};
use crate::model::record::{DecidedBy, OperationKind};
use crate::settings::Format;

/// Corrects the `documents` of an event if it is the guard's, or drops them if the format has no place for it.
pub fn adjust(format: Format, event: &Event, documents: &mut Vec<Value>) {
    if event.event_type != EventType::Activity || event.operations.component.as_deref() != Some("guard") {
        return;
    }
    documents.retain_mut(|document| match (format, &event.guard) {
        (Format::Acr, _) => acr(event, document),
        (Format::PiAudit, Some(guard)) => pi_audit(event, guard, document),
        (Format::Raxe, guard) => raxe(event, guard.as_ref(), document),
        // These record calls, and the transcript's own event tells of this one.
        (Format::PiAudit | Format::Surepath, _) => false,
        _ => true,
    });
}

fn acr(event: &Event, document: &mut Value) -> bool {
    let enforced = event.guard.as_ref().filter(|guard| !guard.dry_run).map(|guard| guard.decision);
    document["event_type"] = json!(match enforced {
        Some(GuardDecision::Restrict) => "containment_action",
        _ if event.call.decided_by == Some(DecidedBy::User) => "human_intervention",
        _ => "policy_decision",
    });
    // A call that waits for a person has not been allowed. If it is, its outcome says so.
    let is_stopped = matches!(enforced, Some(GuardDecision::Deny | GuardDecision::Ask | GuardDecision::Restrict));
    let policy = |rule_id: Option<&String>| json!({"policy_id": "telltale.guard", "decision": if is_stopped { "deny" } else { "allow" }, "rule_id": rule_id});
    let rules = &event.finding.rule_ids;
    document["policies"] =
        if rules.is_empty() { json!([policy(None)]) } else { rules.iter().map(Some).map(policy).collect() };
    let metadata = &mut document["metadata"];
    metadata["containment_tier"] = json!((enforced == Some(GuardDecision::Restrict)).then_some("restrict"));
    metadata["approver_id"] =
        json!(event.call.decided_by.filter(|who| *who == DecidedBy::User).and(event.context.user.as_ref()));
    metadata["telltale_guard"] = json!(event.guard);
    true
}

fn pi_audit(event: &Event, guard: &GuardFields, document: &mut Value) -> bool {
    use OperationKind::{Delete, Edit, Read, Shell, Write};
    let (name, decision) = match (guard.decision, guard.cause) {
        (GuardDecision::Restrict, _) => return false,
        (_, GuardCause::Credential) if guard.dry_run => ("dlp_detected", None),
        _ if guard.dry_run => ("tool_dry_run", Some("allowed")),
        (GuardDecision::Mask, _) => ("dlp_masked", None),
        (GuardDecision::Ask, _) => ("approval_requested", None),
        (GuardDecision::AllowOnce, _) => ("approval_granted", Some("allowed")),
        (GuardDecision::Deny, GuardCause::Credential) => ("dlp_blocked", Some("denied")),
        (GuardDecision::Deny, GuardCause::Budget) => ("budget_exceeded", Some("denied")),
        (GuardDecision::Deny, _) => match kind(event) {
            Some(Shell) => ("bash_denied", Some("denied")),
            Some(Read | Write | Edit | Delete) => ("path_denied", Some("denied")),
            _ => ("tool_denied", Some("denied")),
        },
    };
    (document["event"], document["decision"]) = (json!(name), json!(decision));
    document["reason"] = json!(event.operations.message.as_ref().and_then(shown));
    if guard.cause == GuardCause::Credential {
        let is_result = guard.decision == GuardDecision::Mask;
        document["metadata"] = json!({
            "direction": if is_result { "output" } else { "input" },
            "strategy": (name == "dlp_masked").then_some("full"),
        });
    }
    true
}

fn raxe(event: &Event, guard: Option<&GuardFields>, document: &mut Value) -> bool {
    let action = match guard.map(|guard| (guard.decision, guard.dry_run)) {
        Some((GuardDecision::Restrict, _)) => return false,
        Some((GuardDecision::AllowOnce, _) | (_, true)) => "allow",
        Some((GuardDecision::Deny, _)) => "block",
        Some((GuardDecision::Mask, _)) => "redact",
        Some((GuardDecision::Ask, _)) | None => "warn",
    };
    let is_threat =
        !event.finding.rule_ids.is_empty() || guard.is_some_and(|guard| guard.cause == GuardCause::Credential);
    (document["payload"]["action_taken"], document["payload"]["threat_detected"]) = (json!(action), json!(is_threat));
    true
}
