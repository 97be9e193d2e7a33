//! RAXE's fields for a managed security service provider. The format allows them only on the provider's own webhook.

use serde_json::{Value, json};

use super::super::{non_empty, shown};
use super::scanned_text;
use crate::model::event::{Event, TELLTALE};
use crate::settings::{Mssp, MsspDataField, MsspDataMode};

/// Checks that each id starts as the format requires.
pub fn check(mssp: &Mssp) -> Result<(), String> {
    let ids = [
        ("mssp_id", Some(&mssp.mssp_id), "mssp_"),
        ("customer_id", mssp.customer_id.as_ref(), "cust_"),
        ("agent_id", mssp.agent_id.as_ref(), "agent_"),
    ];
    match ids.iter().find(|(_, id, prefix)| id.is_some_and(|id| !id.starts_with(prefix))) {
        Some((key, _, prefix)) => Err(format!("`mssp.{key}` must start with `{prefix}`")),
        None => Ok(()),
    }
}

/// Adds the provider's fields to the `payload` of the event's scan.
pub fn add(mssp: &Mssp, event: &Event, payload: &mut Value) {
    let Mssp { mssp_id, customer_id, customer_name, agent_id, data_mode, data_fields } = mssp;
    payload["mssp_id"] = json!(mssp_id);
    payload["customer_id"] = json!(customer_id);
    payload["agent_id"] = json!(agent_id);
    payload["_mssp_context"] = json!({
        "mssp_id": mssp_id,
        "data_mode": data_mode,
        "customer_id": customer_id,
        "customer_name": customer_name,
        "app_id": event.context.app_id,
        "agent_id": agent_id,
        "data_fields": data_fields,
    });
    payload["agent"] = json!({
        "version": env!("CARGO_PKG_VERSION"),
        "platform": platform(),
        "integration": (event.client != TELLTALE).then_some(&event.client),
    });
    // RAXE sends the raw text here. An event holds only redacted text, and none in hash-only mode.
    let sends = |field| *data_mode == MsspDataMode::Full && (data_fields.is_empty() || data_fields.contains(&field));
    let matched = event.finding.evidence.iter().filter_map(|evidence| shown(&evidence.redacted_value));
    payload["_mssp_data"] = json!({
        "prompt_text": scanned_text(event).filter(|_| sends(MsspDataField::Prompt)),
        "matched_text": non_empty(matched).filter(|_| sends(MsspDataField::MatchedText)),
    });
}

/// Python's name for this system.
fn platform() -> &'static str {
    match std::env::consts::OS {
        "macos" => "darwin",
        "windows" => "win32",
        other => other,
    }
}
