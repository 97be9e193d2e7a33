//! One entry of a timeline, and how a record is worded in it for a person or for a model.

use serde::Serialize;

use crate::engine::injection;
use crate::investigate::advice;
use crate::investigate::masking::OutputRedactor;
use crate::model::event::{Event, EventId};
use crate::model::record::{Body, Call, DecidedBy, Operation, OperationKind, Outcome, Role, ToolResult};
use crate::model::severity::Severity;
use crate::model::time::Time;
use crate::parse::json::Tape;
use crate::redact::{Redacted, Redactor, redact_name};
use crate::runtime::pipeline::{Step, bounded_id};

/// Further destinations of one call are only counted.
const MAX_DESTINATIONS: usize = 256;
/// Larger arguments are redacted as text, which needs no tree of values.
const MAX_ARGUMENT_BYTES: usize = 64 << 10;
const MAX_TOOL_NAME_LEN: usize = 64;

/// What sort of record an entry shows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// What a person typed.
    Prompt,
    Reply,
    /// What the client or a parent agent told the model.
    #[default]
    Context,
    Call,
    /// A result whose call is not in the timeline.
    Result,
}

/// One line of `timeline --json`.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, Serialize)]
pub struct Entry {
    pub timestamp: Time,
    pub timestamp_estimated: Option<bool>,
    pub session_id: String,
    /// 0 for the session itself, 1 for its subagents, and so on.
    pub depth: usize,
    pub entry_index: u64,
    pub kind: Kind,
    pub call_id: Option<String>,
    pub tool_name: Option<Redacted>,
    pub operation: Option<OperationKind>,
    /// The message, or what the call acted on. For a model, also the text of a result.
    pub text: Redacted,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub destinations: Vec<Redacted>,
    pub outcome: Option<Outcome>,
    pub exit_code: Option<i64>,
    pub decided_by: Option<DecidedBy>,
    pub result: Option<Redacted>,
    pub result_entry_index: Option<u64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub findings: Vec<FindingRef>,
    /// Whether it or its result is a step of a finding.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub cited: bool,
    /// How many entries of its session were left out just before it.
    pub left_out_before: Option<u64>,
    /// Its position among the records of the whole tree.
    #[serde(skip)]
    pub(super) order: u64,
    /// Who wrote a message.
    #[serde(skip)]
    pub role: Option<Role>,
    /// Whether its session has a parent, even one that the timeline does not show.
    #[serde(skip)]
    pub in_subagent: bool,
}

impl Entry {
    /// One word for who spoke, or for what sort of call it is.
    pub fn label(&self) -> &'static str {
        match (self.kind, self.operation) {
            (Kind::Prompt, _) => "user",
            (Kind::Reply, _) => "agent",
            (Kind::Context, _) => "context",
            (Kind::Result, _) => "result",
            (Kind::Call, None | Some(OperationKind::Other)) => "tool",
            (Kind::Call, Some(operation)) => operation.name(),
        }
    }

    /// Whether the entry shows this record, as itself or as its result.
    pub fn holds(&self, session_id: &str, entry_index: u64) -> bool {
        self.session_id == session_id
            && (self.entry_index == entry_index || self.result_entry_index == Some(entry_index))
    }
}

/// A finding, as a timeline shows it.
#[derive(Clone, Debug, Serialize)]
pub struct FindingRef {
    pub event_id: EventId,
    pub severity: Severity,
    pub title: Redacted,
    pub rule_ids: Vec<String>,
}

impl From<&Event> for FindingRef {
    fn from(finding: &Event) -> Self {
        let title = finding.finding.response.as_ref().map(|response| response.investigation_summary.clone());
        Self {
            event_id: finding.event_id,
            severity: finding.severity,
            title: title.unwrap_or_default(),
            rule_ids: finding.finding.rule_ids.clone(),
        }
    }
}

impl Entry {
    /// An entry that says which record it is, and holds no text yet.
    fn without_text(step: &Step<'_>) -> Self {
        let record = step.record;
        let (kind, role, outcome) = match &record.body {
            Body::Message(message) => {
                let kind = match message.role {
                    Role::User => Kind::Prompt,
                    Role::Assistant => Kind::Reply,
                    Role::System | Role::Developer | Role::Tool => Kind::Context,
                };
                (kind, Some(message.role), None)
            }
            Body::Call(_) => (Kind::Call, None, None),
            Body::Result(result) => (Kind::Result, None, Some(result.outcome)),
        };
        Self {
            timestamp: record.time,
            timestamp_estimated: record.time_estimated.then_some(true),
            session_id: bounded_id(&record.session.id).to_owned(),
            entry_index: step.entry_index,
            call_id: record.call_id().map(|id| bounded_id(id).to_owned()),
            in_subagent: record.session.parent_id.is_some(),
            kind,
            role,
            outcome,
            ..Self::default()
        }
    }

    /// Words a record for a person: an excerpt around what matters in it, and its findings.
    pub(super) fn for_reader(step: &Step<'_>, cited: bool, output: OutputRedactor<'_>) -> Self {
        let mut entry = Self::without_text(step);
        match &step.record.body {
            Body::Message(message) => {
                entry.text = output.excerpt(message.text.trim(), &[]);
                entry.add_findings(step, cited);
            }
            Body::Call(call) => {
                entry.describe_call(step, call, output);
                entry.add_findings(step, cited);
            }
            Body::Result(result) => {
                entry.tool_name = output.private(step.tool);
                entry.add_result(step, result, cited, output);
            }
        }
        entry
    }

    /// Words a record for a model: the start and end of its text, in about `bytes`.
    ///
    /// A result that `shows_secrets` is withheld whole, because not every secret in such a file looks like one.
    pub(super) fn for_model(step: &Step<'_>, bytes: usize, shows_secrets: bool, redactor: Redactor<'_>) -> Self {
        let (tool, text) = match &step.record.body {
            Body::Message(message) => (None, redactor.ends(&message.text, bytes)),
            Body::Call(call) => (Some(&*call.tool), redactor.ends(&target_and_input(call, redactor), bytes)),
            Body::Result(_) if shows_secrets => (step.tool, Redacted::own_words("[withheld: it shows secrets]")),
            Body::Result(result) => (step.tool, redactor.ends(&result.text, bytes)),
        };
        let tool_name = tool.map(|tool| redactor.label(tool).cut(MAX_TOOL_NAME_LEN));
        Self { tool_name, text, ..Self::without_text(step) }
    }

    fn describe_call(&mut self, step: &Step<'_>, call: &Call<'_>, output: OutputRedactor<'_>) {
        let hosts: Vec<&str> =
            step.judgement.observations.destinations.iter().take(MAX_DESTINATIONS).map(String::as_str).collect();
        let (kind, target) = (call.operation.kind(), call.operation.target());
        let name = if matches!(kind, OperationKind::Mcp | OperationKind::Other) {
            OutputRedactor::private
        } else {
            OutputRedactor::public
        };
        (self.operation, self.tool_name) = (Some(kind), name(output, Some(&call.tool)));
        self.text = match &call.operation {
            Operation::Mcp { .. } => output.excerpt(&format!("{target} {}", call.arguments), &hosts),
            Operation::Search { pattern, .. } => output.excerpt(&format!("{pattern} {target}"), &hosts),
            _ if target.is_empty() => output.excerpt(&call.arguments, &hosts),
            _ => output.excerpt(&target, &hosts),
        };
        self.destinations = hosts.into_iter().filter_map(|host| output.private(Some(host))).collect();
        let more = step.judgement.observations.destinations.len().saturating_sub(MAX_DESTINATIONS);
        if more > 0 && !output.hash_only {
            self.destinations.push(Redacted::format("({} more)", &[&more]));
        }
    }

    /// Joins a result to its call.
    pub(super) fn add_result(
        &mut self,
        step: &Step<'_>,
        result: &ToolResult<'_>,
        cited: bool,
        output: OutputRedactor<'_>,
    ) {
        (self.outcome, self.exit_code, self.decided_by) = (Some(result.outcome), result.exit_code, result.decided_by);
        // An injection can be far down a page, and is what the reader came to see.
        let text = result.text.trim();
        let injected = cited.then(|| injection::find(text, true)).flatten().map_or("", |found| &text[found.range]);
        self.result = Some(output.excerpt(text, &[injected])).filter(|text| !text.is_empty());
        self.result_entry_index = Some(step.entry_index);
        if result.outcome == Outcome::Denied {
            for mark in &mut self.findings {
                mark.title = redact_name(&advice::attempt_title(&mark.title));
            }
        }
        self.add_findings(step, cited);
    }

    fn add_findings(&mut self, step: &Step<'_>, cited: bool) {
        self.cited |= cited;
        self.findings.extend(step.findings.iter().map(FindingRef::from));
        self.findings.sort_by_key(|mark| std::cmp::Reverse(mark.severity));
    }
}

/// A call's target and, where the target says little, its input.
fn target_and_input(call: &Call<'_>, redactor: Redactor<'_>) -> String {
    let input = match &call.operation {
        Operation::Files(changes) => changes.first().map(|change| change.text.to_string()),
        Operation::Script { .. } => Some(call.arguments.to_string()),
        Operation::Mcp { .. } | Operation::Other => {
            Some(redacted_json(&call.arguments, redactor).unwrap_or_else(|| call.arguments.to_string()))
        }
        _ => None,
    };
    [&*call.operation.target(), &input.unwrap_or_default()].join("\n").trim().to_owned()
}

/// Redacts by structure, which tells what value belongs to a secret's name. `None` if it is long or not JSON.
fn redacted_json(text: &str, redactor: Redactor<'_>) -> Option<String> {
    let (bytes, mut tape) = (text.trim().as_bytes(), Tape::default());
    if bytes.len() > MAX_ARGUMENT_BYTES || tape.parse(bytes) != Ok(bytes.len()) {
        return None;
    }
    let mut value = tape.root(bytes).to_value();
    redactor.redact_json(&mut value);
    Some(value.to_string())
}
