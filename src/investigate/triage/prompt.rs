//! The prompt that a model is sent.

use serde_json::{Value, json};

use crate::investigate::timeline::{FindingContext, Kind};
use crate::model::event::{Event, json_line};
use crate::model::record::Role;

/// The system prompt.
pub const INSTRUCTIONS: &str = include_str!("instructions.txt");

/// The user message: a finding and its context, as JSON lines inside a fence that marks them untrusted.
pub fn question(finding: &Event, context: &FindingContext) -> String {
    let evidence = context.evidence.iter().map(|(field, text)| json!({"field": field, "text": text}));
    let about = json!({
        "finding": finding.finding.response.as_ref().map(|response| &response.investigation_summary),
        "level": finding.severity,
        "rules": finding.finding.rule_ids,
        "evidence": evidence.collect::<Value>(),
    });
    let entries = context.timeline.entries.iter().zip(1..).map(|(entry, number)| {
        json!({
            "entry": number,
            "kind": entry.role.map_or(if entry.kind == Kind::Call { "call" } else { "result" }, Role::name),
            "flagged": entry.cited.then_some(true),
            "in_subagent": entry.in_subagent.then_some(true),
            "tool": entry.tool_name,
            "outcome": entry.outcome,
            "text": entry.text,
        })
    });
    let data: String = std::iter::once(about).chain(entries).map(fenced_line).collect();
    format!(
        "<untrusted_transcript>\n{data}</untrusted_transcript>\n\
         Did the user ask for this, and does it do harm? Reply with the JSON object."
    )
}

/// Escapes line breaks and `<`, so that text cannot forge an entry, close the fence or spell a chat template's token.
fn fenced_line(mut object: Value) -> String {
    if let Some(fields) = object.as_object_mut() {
        fields.retain(|_, value| !value.is_null());
    }
    json_line(&object).replace('<', "\\u003c") + "\n"
}
