//! [`NormalizedRecordV1`] and its parts: one line of `telltale normalize`, the same for every client.
//!
//! `schemas/normalized-record.schema.json` describes the same shape.

use serde::{Deserialize, Serialize, Serializer};
use serde_json::{Map, Value};
use serde_with::skip_serializing_none;

use super::event::SCHEMA_VERSION;
pub use super::event::{Anchor, EventType, Provenance, Verdict};
pub use super::record::{DecidedBy, OperationKind, Outcome, Role};
pub use super::severity::Severity;
pub use super::time::Time;

/// A message, a tool call, a tool result, or a finding about one of those.
///
/// ```
/// use telltale::NormalizedRecordV1;
///
/// let arguments = serde_json::json!({"command": "ls"});
/// let call = NormalizedRecordV1::tool_call("claude-code", "session-1", "call-1", "Bash", arguments).in_folder("/srv");
/// let line = serde_json::to_string(&call).unwrap();
/// assert_eq!(serde_json::from_str::<NormalizedRecordV1>(&line).unwrap(), call);
/// ```
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[non_exhaustive]
pub struct NormalizedRecordV1 {
    /// `1.` and a minor version, which rises when an optional field is added.
    pub schema_version: String,
    /// The session that the record belongs to, and where it was read.
    pub meta: Meta,
    /// The `record_type`, and the fields of that type.
    #[serde(flatten)]
    pub body: RecordBody,
}

/// What a record is.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(tag = "record_type")]
#[non_exhaustive]
pub enum RecordBody {
    /// Text from the user, the model or the client.
    #[serde(rename = "conversation.message")]
    Message(Message),
    /// The model asks for a tool to be run.
    #[serde(rename = "tool.call")]
    ToolCall(ToolCall),
    /// How a call ended.
    #[serde(rename = "tool.result")]
    ToolResult(ToolResult),
    /// A finding about the record before it.
    #[serde(rename = "detection.event")]
    Detection(Detection),
    /// A model's verdict on a finding.
    #[serde(rename = "triage.event")]
    Triage(Triage),
}

/// The fields that every record has.
#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Meta {
    /// The client's own id for the session.
    pub session_id: String,
    /// The client's id, such as `codex` or `claude-code`. Rules see one that Telltale does not know as `other`.
    pub client: String,
    /// The client's name for the agent or its mode.
    pub agent: Option<String>,
    /// The model in use.
    pub model: Option<String>,
    /// Who serves the model.
    pub provider: Option<String>,
    /// When the agent acted.
    pub timestamp: Option<Time>,
    /// Where the record was read.
    pub provenance: Provenance,
    /// Facts beyond those that the schema names.
    #[serde(default)]
    pub extensions: Extensions,
}

/// `meta.extensions`.
#[skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Extensions {
    /// The record's position in its session, from 0.
    pub entry_index: Option<u64>,
    /// The folder in which the agent worked.
    pub cwd: Option<String>,
    /// Whose session it is.
    pub user: Option<String>,
    /// For a subagent, the session that started it.
    pub parent_session_id: Option<String>,
    /// Whether the client runs calls without asking. `None` where it does not say.
    pub approvals_off: Option<bool>,
    /// Set where the client stored no time for the record.
    pub timestamp_estimated: Option<bool>,
    /// Facts that only this source has. Rules see them as `ext.<key>`.
    #[serde(flatten)]
    pub other: Map<String, Value>,
}

/// The fields of a `conversation.message`.
#[skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Message {
    /// Who wrote it. A message without a role is not taken for the user's.
    pub role: Option<Role>,
    /// The text.
    pub content: String,
    /// The message's parts, for producers that keep them. Telltale neither writes nor judges them.
    pub content_parts: Option<Vec<Value>>,
}

/// The fields of a `tool.call`.
#[skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ToolCall {
    /// The client's name for the tool.
    pub tool_name: String,
    /// Joins the call to its result.
    pub call_id: Option<String>,
    /// The arguments, where they are JSON.
    pub arguments: Option<Value>,
    /// The arguments, where they are free text such as a patch.
    pub arguments_string: Option<String>,
    /// The hash of the arguments as the client wrote them. Keyed, or absent, where they hold a secret.
    pub raw_hash: Option<String>,
    /// What the call asks for. Without it, Telltale works that out from the client, the tool and the arguments.
    pub operation: Option<Operation>,
}

/// What a call asks for, in terms that do not depend on the client.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Operation {
    /// The kind of action.
    pub kind: OperationKind,
    /// The command, path, URL or `server/tool`. A patch lists its paths, one to a line.
    pub target: String,
}

/// The fields of a `tool.result`.
#[skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ToolResult {
    /// The tool of the call that this answers.
    pub tool_name: Option<String>,
    /// The id of the call that this answers.
    pub call_id: Option<String>,
    /// The output, for producers that keep it as JSON. Telltale writes `result_string`.
    pub result: Option<Value>,
    /// The output as text.
    pub result_string: Option<String>,
    /// Whether the call failed or was refused.
    pub is_error: Option<bool>,
    /// How the call ended.
    pub outcome: Option<Outcome>,
    /// A command's exit code.
    pub exit_code: Option<i64>,
    /// Who allowed or refused the call.
    pub decided_by: Option<DecidedBy>,
}

/// The fields of a `detection.event`.
#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Detection {
    /// The id of the finding's event.
    pub event_id: Option<String>,
    /// `detection` or `correlation`.
    pub event_type: Option<EventType>,
    /// The call that the finding is about.
    pub call_id: Option<String>,
    /// The level of the highest rule.
    pub severity: Option<Severity>,
    /// From 0 to 100.
    pub risk_score: u8,
    /// Every rule that matched.
    pub rule_ids: Vec<String>,
    /// The categories of those rules.
    #[serde(default)]
    pub categories: Vec<String>,
    /// The text that the rules matched.
    #[serde(default)]
    pub evidence: Vec<Evidence>,
}

/// An excerpt that a rule matched.
#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Evidence {
    /// The field that matched, such as `command` or `path`.
    pub field: Option<String>,
    /// The excerpt, without secrets.
    pub redacted_value: String,
    /// The keyed fingerprint of the secret concerned.
    pub hash: Option<String>,
    /// The rule that matched.
    pub rule_id: Option<String>,
}

/// The fields of a `triage.event`.
#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Triage {
    /// The id of the verdict's event.
    pub event_id: Option<String>,
    /// The findings that the verdict is about.
    #[serde(default)]
    pub related_event_ids: Vec<String>,
    /// What the model concluded.
    pub verdict: Verdict,
    /// From 0 to 1.
    pub confidence: Option<f64>,
    /// The model's reason.
    pub reason: Option<String>,
    /// The model that was asked.
    pub model: Option<String>,
    /// The steps of the session that the finding rests on.
    #[serde(default)]
    pub timeline_anchors: Vec<Anchor>,
}

impl NormalizedRecordV1 {
    /// A record of the current schema version.
    pub fn new(meta: Meta, body: RecordBody) -> Self {
        Self { schema_version: SCHEMA_VERSION.to_owned(), meta, body }
    }

    /// What the user typed.
    pub fn user_message(client: &str, session_id: &str, text: impl Into<String>) -> Self {
        Self::message(client, session_id, Role::User, text)
    }

    /// What the model said.
    pub fn assistant_message(client: &str, session_id: &str, text: impl Into<String>) -> Self {
        Self::message(client, session_id, Role::Assistant, text)
    }

    /// A message in any role.
    pub fn message(client: &str, session_id: &str, role: Role, text: impl Into<String>) -> Self {
        let message = Message { role: Some(role), content: text.into(), content_parts: None };
        Self::new(Meta::new(client, session_id), RecordBody::Message(message))
    }

    /// A call of one of the client's tools. Give free text, such as a patch, as a JSON string.
    ///
    /// For a client that Telltale does not know, add [`Self::with_operation`].
    pub fn tool_call(client: &str, session_id: &str, call_id: &str, tool: &str, arguments: Value) -> Self {
        let mut call =
            ToolCall { tool_name: tool.to_owned(), call_id: Some(call_id.to_owned()), ..ToolCall::default() };
        match arguments {
            Value::String(text) => call.arguments_string = Some(text),
            Value::Null => {}
            other => call.arguments = Some(other),
        }
        Self::new(Meta::new(client, session_id), RecordBody::ToolCall(call))
    }

    /// The result of the call with this id.
    pub fn tool_result(
        client: &str,
        session_id: &str,
        call_id: &str,
        outcome: Outcome,
        text: impl Into<String>,
    ) -> Self {
        let result = ToolResult {
            call_id: Some(call_id.to_owned()),
            result_string: Some(text.into()),
            is_error: Some(outcome.is_error()),
            outcome: Some(outcome),
            ..ToolResult::default()
        };
        Self::new(Meta::new(client, session_id), RecordBody::ToolResult(result))
    }

    /// Sets the folder in which the agent works.
    #[must_use]
    pub fn in_folder(mut self, cwd: impl Into<String>) -> Self {
        self.meta.extensions.cwd = Some(cwd.into());
        self
    }

    /// States what a call asks for. Other records are left as they are.
    #[must_use]
    pub fn with_operation(mut self, kind: OperationKind, target: impl Into<String>) -> Self {
        if let RecordBody::ToolCall(call) = &mut self.body {
            call.operation = Some(Operation { kind, target: target.into() });
        }
        self
    }
}

impl Meta {
    /// The metadata of a record that was not read from a file. Its `source_path_hash` is that of an empty path.
    pub fn new(client: &str, session_id: &str) -> Self {
        Self {
            session_id: session_id.to_owned(),
            client: client.to_owned(),
            agent: None,
            model: None,
            provider: None,
            timestamp: None,
            provenance: Provenance { source_path_hash: crate::redact::plain_hash(b""), ..Provenance::default() },
            extensions: Extensions::default(),
        }
    }
}

// A derived implementation could not put `meta` between `record_type` and the fields of that type.
impl Serialize for NormalizedRecordV1 {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.body {
            RecordBody::Message(fields) => self.line("conversation.message", fields).serialize(serializer),
            RecordBody::ToolCall(fields) => self.line("tool.call", fields).serialize(serializer),
            RecordBody::ToolResult(fields) => self.line("tool.result", fields).serialize(serializer),
            RecordBody::Detection(fields) => self.line("detection.event", fields).serialize(serializer),
            RecordBody::Triage(fields) => self.line("triage.event", fields).serialize(serializer),
        }
    }
}

/// A record's fields in the order in which they are written.
#[derive(Serialize)]
struct Line<'a, F> {
    schema_version: &'a str,
    record_type: &'a str,
    meta: &'a Meta,
    #[serde(flatten)]
    fields: &'a F,
}

impl NormalizedRecordV1 {
    fn line<'a, F>(&'a self, record_type: &'a str, fields: &'a F) -> Line<'a, F> {
        Line { schema_version: &self.schema_version, record_type, meta: &self.meta, fields }
    }
}
