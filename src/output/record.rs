//! Turns the pipeline's steps into [`NormalizedRecordV1`]s, with secrets removed as the user asked.

use serde_json::{Map, Value};

use crate::model::event::{Event, Verdict};
use crate::model::normalized::{self, Extensions, Meta, NormalizedRecordV1, RecordBody};
use crate::model::record::{Body, Call, ToolResult};
use crate::parse::json::Tape;
use crate::redact::{Redacted, Redactor};
use crate::runtime::pipeline::{Step, bounded_id, provenance};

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
    /// The step's own record.
    pub fn record(&self) -> NormalizedRecordV1 {
        let body = match &self.step.record.body {
            Body::Message(message) => RecordBody::Message(normalized::Message {
                role: Some(message.role),
                content: self.text(&message.text),
                content_parts: None,
            }),
            Body::Call(call) => RecordBody::ToolCall(self.call(call)),
            Body::Result(result) => RecordBody::ToolResult(self.result(result)),
        };
        NormalizedRecordV1::new(self.meta(), body)
    }

    /// The `detection.event` record of one of the step's findings.
    pub fn detection(&self, event: &Event) -> NormalizedRecordV1 {
        let evidence = event.finding.evidence.iter().map(|evidence| normalized::Evidence {
            field: Some(evidence.field.clone()),
            redacted_value: evidence.redacted_value.as_str().to_owned(),
            hash: evidence.hash.clone(),
            rule_id: evidence.rule_id.clone(),
        });
        let detection = normalized::Detection {
            event_id: Some(event.event_id.to_string()),
            event_type: Some(event.event_type),
            call_id: event.call.call_id.clone(),
            severity: Some(event.severity),
            risk_score: event.risk_score,
            rule_ids: event.finding.rule_ids.clone(),
            categories: event.finding.categories.clone(),
            evidence: evidence.collect(),
        };
        NormalizedRecordV1::new(self.meta(), RecordBody::Detection(detection))
    }

    /// The `meta` that all of the step's records share.
    pub fn meta(&self) -> Meta {
        let Step { record, owner, .. } = self.step;
        let (session, name) = (record.session, |name: &Option<String>| name.as_deref().map(|name| self.name(name)));
        let private =
            |text: Option<&str>| text.filter(|_| self.exposure != Exposure::Withheld).map(|text| self.name(text));
        let host = owner.host.as_deref().filter(|_| self.exposure != Exposure::Withheld);
        let host = host.map(|name| ("host".to_owned(), crate::redact::redact_name(name).as_str().into()));
        Meta {
            session_id: bounded_id(&session.id).to_owned(),
            client: record.client.to_owned(),
            agent: name(&session.agent),
            model: name(&session.model),
            provider: name(&session.provider),
            timestamp: Some(record.time),
            provenance: provenance(record, owner, self.redactor()),
            extensions: Extensions {
                entry_index: Some(self.step.entry_index),
                cwd: private(record.cwd()),
                user: private(owner.user(session)),
                parent_session_id: session.parent_id.as_deref().map(|id| bounded_id(id).to_owned()),
                approvals_off: session.approvals_off,
                timestamp_estimated: record.time_estimated.then_some(true),
                other: self.source_extensions().into_iter().chain(host).collect(),
            },
        }
    }

    fn source_extensions(&self) -> Map<String, Value> {
        let own = self.step.record.extensions.filter(|_| self.exposure != Exposure::Withheld);
        let Some(Value::Object(mut fields)) = own.map(|own| self.json(own.clone().into())) else { return Map::new() };
        fields.retain(|_, value| !value.is_null());
        fields
    }

    fn call(&self, call: &Call<'_>) -> normalized::ToolCall {
        let mut tape = Tape::default();
        let bytes = call.arguments.trim().as_bytes();
        let is_object =
            self.exposure != Exposure::Withheld && tape.parse(bytes) == Ok(bytes.len()) && bytes.starts_with(b"{");
        let (kind, target) = (call.operation.kind(), self.text(&call.operation.target()));
        normalized::ToolCall {
            tool_name: self.name(&call.tool),
            call_id: Some(bounded_id(&call.id).to_owned()),
            arguments: is_object.then(|| self.json(tape.root(bytes).to_value())),
            arguments_string: (!is_object).then(|| self.text(&call.arguments)),
            raw_hash: self.redactor().record_hash(call.arguments.as_bytes()),
            operation: Some(normalized::Operation { kind, target }),
        }
    }

    fn result(&self, result: &ToolResult<'_>) -> normalized::ToolResult {
        normalized::ToolResult {
            tool_name: self.step.tool.map(|tool| self.name(tool)),
            call_id: Some(bounded_id(&result.call_id).to_owned()),
            result: None,
            result_string: Some(self.text(&result.text)),
            is_error: Some(result.outcome.is_error()),
            outcome: Some(result.outcome),
            exit_code: result.exit_code,
            decided_by: result.decided_by,
        }
    }

    fn redactor(&self) -> Redactor<'_> {
        self.step.redactor
    }

    fn text(&self, text: &str) -> String {
        match self.exposure {
            Exposure::Raw => text.into(),
            Exposure::Redacted => self.redactor().redact(text).as_str().into(),
            Exposure::Withheld => Redacted::withheld().as_str().into(),
        }
    }

    fn name(&self, name: &str) -> String {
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
pub fn triage(event: &Event, meta: Meta) -> NormalizedRecordV1 {
    let triage = event.finding.triage.as_ref();
    let fields = normalized::Triage {
        event_id: Some(event.event_id.to_string()),
        related_event_ids: event.context.related_event_ids.iter().map(ToString::to_string).collect(),
        verdict: triage.map_or(Verdict::Pending, |triage| triage.verdict),
        confidence: triage.and_then(|triage| triage.confidence),
        reason: triage.and_then(|triage| Some(triage.reason.as_ref()?.as_str().to_owned())),
        model: triage.and_then(|triage| triage.model.clone()),
        timeline_anchors: triage.map(|triage| triage.timeline_anchors.clone()).unwrap_or_default(),
    };
    NormalizedRecordV1::new(meta, RecordBody::Triage(fields))
}
