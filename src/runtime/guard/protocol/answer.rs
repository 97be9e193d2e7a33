//! Writes a hook's answer. No one form suits all clients: Codex runs a call whose denial has a key too many.

use serde_json::{Value, json};

use super::Protocol;
use crate::redact::Redacted;

/// What the guard tells the client.
pub enum Answer {
    /// Nothing, so that the client's own approval still applies.
    Pass,
    Deny(Redacted),
    Ask(Redacted),
    BlockPrompt(Redacted),
    /// Replaces a result, adds a warning to it, or both. `event` is the client's name for the hook.
    Amend {
        event: String,
        result: Option<Value>,
        warning: Option<&'static str>,
    },
}

impl Answer {
    /// What to print, if anything.
    pub fn render(self, protocol: Protocol) -> Option<Value> {
        Some(match self {
            Self::Pass => return None,
            Self::Deny(reason) => stop(protocol, "deny", &reason),
            Self::Ask(reason) => stop(protocol, "ask", &reason),
            Self::BlockPrompt(reason) => match protocol {
                Protocol::Cursor => json!({"continue": false, "user_message": reason}),
                Protocol::VsCode => json!({"continue": false, "stopReason": reason}),
                _ => json!({"decision": "block", "reason": reason}),
            },
            Self::Amend { event, result, warning } => amend(protocol, &event, result, warning),
        })
    }
}

fn stop(protocol: Protocol, decision: &str, reason: &Redacted) -> Value {
    match protocol {
        Protocol::ClaudeCode | Protocol::Codex | Protocol::VsCode => json!({"hookSpecificOutput": {
            "hookEventName": "PreToolUse", "permissionDecision": decision, "permissionDecisionReason": reason,
        }}),
        Protocol::Copilot => json!({"permissionDecision": decision, "permissionDecisionReason": reason}),
        Protocol::Gemini | Protocol::Plugin => json!({"decision": decision, "reason": reason}),
        Protocol::Cursor => json!({"permission": decision, "user_message": reason, "agent_message": reason}),
    }
}

fn amend(protocol: Protocol, event: &str, result: Option<Value>, warning: Option<&str>) -> Value {
    let present = |fields: [(&str, Option<Value>); 2]| {
        Value::from_iter(fields.into_iter().filter_map(|(key, value)| Some((key, value?))))
    };
    let context = warning.map(Value::from);
    match (protocol, result) {
        // These two replace a result only by refusing it, with the new text as the reason.
        (Protocol::Codex | Protocol::Gemini, Some(Value::String(text))) => json!({
            "decision": if protocol == Protocol::Codex { "block" } else { "deny" },
            "reason": format!("{MASKED}\n{text}{}", warning.map(|warning| format!("\n{warning}")).unwrap_or_default()),
        }),
        (Protocol::Copilot, result) => {
            let result = result.map(|text| json!({"resultType": "success", "textResultForLlm": text}));
            present([("modifiedResult", result), ("additionalContext", context)])
        }
        (Protocol::Cursor, result) => present([("updated_mcp_tool_output", result), ("additional_context", context)]),
        (Protocol::Plugin, result) => present([("result", result), ("warning", context)]),
        (_, result) => {
            let mut output = present([("updatedToolOutput", result), ("additionalContext", context)]);
            output["hookEventName"] = event.into();
            json!({"hookSpecificOutput": output})
        }
    }
}

/// Without this, the model would take the refusal of a result for a failure of its call.
const MASKED: &str = "The call ran. This is its result, in which Telltale masked credentials:";
