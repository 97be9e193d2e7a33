//! `NormalizedRecordV1` as JSON. `schemas/normalized-record.schema.json` describes the same shape.

use serde_json::{Map, Value, json};

use crate::model::event::{Event, SCHEMA_VERSION};
use crate::model::record::{Body, Call, Outcome, ToolResult};
use crate::parse::json::Tape;
use crate::redact::{Redacted, Redactor};
use crate::runtime::pipeline::{Step, provenance, whole_id};

/// How much of a transcript's text a record shows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Exposure {
    Raw,
    Redacted,
    Withheld,
}

/// Writes the records of one step.
pub struct Writer<'a> {
    pub step: &'a Step<'a>,
    pub exposure: Exposure,
}

impl Writer<'_> {
    pub fn record(&self) -> Value {
        match &self.step.record.body {
            Body::Message(message) => {
                self.wrap("conversation.message", json!({"role": message.role, "content": self.text(&message.text)}))
            }
            Body::Call(call) => self.wrap("tool.call", self.call(call)),
            Body::Result(result) => self.wrap("tool.result", self.result(result)),
        }
    }

    /// The `detection.event` record of one of the step's findings.
    pub fn detection(&self, finding: &Event) -> Value {
        let fields = json!({
            "event_id": finding.event_id,
            "event_type": finding.event_type,
            "call_id": finding.call.call_id,
            "severity": finding.severity,
            "risk_score": finding.risk_score,
            "rule_ids": finding.finding.rule_ids,
            "categories": finding.finding.categories,
            "evidence": finding.finding.evidence,
        });
        self.wrap("detection.event", fields)
    }

    fn call(&self, call: &Call<'_>) -> Value {
        let mut tape = Tape::default();
        let bytes = call.arguments.trim().as_bytes();
        let is_object =
            self.exposure != Exposure::Withheld && tape.parse(bytes) == Ok(bytes.len()) && bytes.starts_with(b"{");
        json!({
            "tool_name": self.name(&call.tool),
            "call_id": whole_id(&call.id),
            "arguments": is_object.then(|| self.json(tape.root(bytes).to_value())),
            "arguments_string": (!is_object).then(|| self.text(&call.arguments)),
            "raw_hash": self.redactor().record_hash(call.arguments.as_bytes()),
            "operation": {"kind": call.operation.kind(), "target": self.text(&call.operation.target())},
        })
    }

    fn result(&self, result: &ToolResult<'_>) -> Value {
        json!({
            "tool_name": self.step.tool.map(|tool| self.name(tool)),
            "call_id": whole_id(&result.call_id),
            "result_string": self.text(&result.text),
            "is_error": matches!(result.outcome, Outcome::Failed | Outcome::Denied),
            "outcome": result.outcome,
            "exit_code": result.exit_code,
            "decided_by": result.decided_by,
        })
    }

    fn wrap(&self, record_type: &str, fields: Value) -> Value {
        wrap(record_type, self.meta(), fields)
    }

    pub fn meta(&self) -> Map<String, Value> {
        let Step { record, owner, .. } = self.step;
        let (session, name) = (record.session, |name: &Option<String>| name.as_deref().map(|name| self.name(name)));
        let private =
            |text: Option<&str>| text.filter(|_| self.exposure != Exposure::Withheld).map(|text| self.name(text));
        let mut extensions = present(json!({
            "entry_index": self.step.entry_index,
            "cwd": private(record.cwd()),
            "user": private(owner.user(session)),
            "parent_session_id": session.parent_id.as_deref().map(whole_id),
            "approvals_off": session.approvals_off,
            "timestamp_estimated": record.time_estimated.then_some(true),
        }));
        if let Some(own) = record.extensions.filter(|_| self.exposure != Exposure::Withheld) {
            extensions.extend(present(self.json(own.clone().into())));
        }
        present(json!({
            "session_id": whole_id(&session.id),
            "client": record.client,
            "agent": name(&session.agent),
            "model": name(&session.model),
            "provider": name(&session.provider),
            "timestamp": record.time,
            "provenance": provenance(record, owner, self.redactor()),
            "extensions": extensions,
        }))
    }

    fn redactor(&self) -> Redactor<'_> {
        self.step.redactor
    }

    fn text(&self, text: &str) -> Value {
        match self.exposure {
            Exposure::Raw => text.into(),
            Exposure::Redacted => self.redactor().redact(text).as_str().into(),
            Exposure::Withheld => Redacted::withheld().as_str().into(),
        }
    }

    fn name(&self, name: &str) -> Value {
        if self.exposure == Exposure::Raw { name.into() } else { self.redactor().label(name).as_str().into() }
    }

    fn json(&self, mut value: Value) -> Value {
        if self.exposure != Exposure::Raw {
            self.redactor().redact_json(&mut value);
        }
        value
    }
}

/// The `triage.event` record of a verdict. `meta` is that of its finding's record.
pub fn triage(verdict: &Event, meta: Map<String, Value>) -> Value {
    let mut fields = json!({"event_id": verdict.event_id, "related_event_ids": verdict.context.related_event_ids});
    let judged = present(json!(verdict.finding.triage)).into_iter();
    judged.filter(|(name, _)| name != "required").for_each(|(name, value)| fields[name] = value);
    wrap("triage.event", meta, fields)
}

fn wrap(record_type: &str, meta: Map<String, Value>, fields: Value) -> Value {
    let mut record = present(json!({"schema_version": SCHEMA_VERSION, "record_type": record_type, "meta": meta}));
    record.extend(present(fields));
    record.into()
}

/// An object's fields that have a value.
fn present(object: Value) -> Map<String, Value> {
    let Value::Object(mut fields) = object else { return Map::new() };
    fields.retain(|_, value| !value.is_null());
    fields
}
