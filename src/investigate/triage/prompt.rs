//! The words that a model is sent.

use serde_json::{Value, json};

use super::timeline::Timeline;
use crate::model::event::{Event, json_line};

pub const INSTRUCTIONS: &str = include_str!("instructions.txt");

pub fn question(finding: &Event, timeline: &Timeline) -> String {
    let evidence = timeline.evidence.iter().map(|(field, text)| json!({"field": field, "text": text}));
    let about = json!({
        "finding": finding.finding.response.as_ref().map(|response| &response.investigation_summary),
        "level": finding.severity,
        "rules": finding.finding.rule_ids,
        "evidence": evidence.collect::<Value>(),
    });
    let entries = timeline.entries.iter().zip(1..).map(|(entry, number)| {
        json!({
            "entry": number,
            "kind": entry.kind,
            "flagged": entry.is_step.then_some(true),
            "in_subagent": entry.in_subagent.then_some(true),
            "tool": entry.tool,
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

/// With no line break and no `<`, text can neither forge an entry, close the fence nor spell a chat template's token.
fn fenced_line(mut object: Value) -> String {
    object.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !value.is_null()));
    json_line(&object).replace('<', "\\u003c") + "\n"
}
