//! What every client's transcript becomes inside Telltale. [`super::normalized`] is its public, owned form.
//!
//! A record borrows from the line it was read from and holds raw transcript text, so it is never stored.

mod operation;
pub mod patch;
mod text;

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use crate::model::time::Time;
pub use operation::{ChangeKind, Dialect, FileChange, Operation, OperationKind};
pub use text::Text;

/// Source-specific facts. They reach `meta.extensions`, and rules see them as `ext.<key>`.
pub type Extensions = serde_json::Map<String, serde_json::Value>;

/// The extension that marks a message of a web chat. Such a chat has no tool results, so its messages are searched for
/// injections instead.
pub const WEB_CHAT: &str = "web_chat";

/// What is known about a session at some point of its transcript.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Session {
    pub id: String,
    /// Set for a subagent with a session of its own.
    pub parent_id: Option<String>,
    pub agent: Option<String>,
    pub model: Option<String>,
    pub provider: Option<String>,
    /// The working folder.
    pub workspace: Option<String>,
    /// Set where the source names the person, as audit logs do.
    pub user: Option<String>,
    /// `None` where the client does not record its approval mode.
    pub approvals_off: Option<bool>,
    /// Running totals.
    pub tokens: Tokens,
}

/// Token counts. `input` includes `cached`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tokens {
    pub input: u64,
    pub output: u64,
    pub cached: u64,
}

impl Tokens {
    /// Adds to the totals, saturating.
    pub fn add(&mut self, more: Tokens) {
        self.input = self.input.saturating_add(more.input);
        self.output = self.output.saturating_add(more.output);
        self.cached = self.cached.saturating_add(more.cached);
    }
}

/// One message, call or result.
#[derive(Debug)]
pub struct Record<'a> {
    pub client: &'static str,
    pub session: &'a Session,
    pub time: Time,
    /// The client stored no time for this record.
    pub time_estimated: bool,
    pub origin: Origin<'a>,
    /// History that a fork or subagent copied from another session. The engine learns from it, and never reports it.
    pub replayed: bool,
    pub extensions: Option<&'a Extensions>,
    pub body: Body<'a>,
}

/// Where in its source a record stands.
#[derive(Clone, Copy, Debug, Default)]
pub struct Origin<'a> {
    /// The client's own id for the line or row.
    pub event_id: Option<&'a str>,
    /// In decompressed bytes. Database rows have none.
    pub offset: Option<u64>,
    /// How many records the source gave before this one.
    pub ordinal: u64,
    /// The source record.
    pub raw: &'a [u8],
    /// Identifies the record within its session where the client's ids do not. It holds no transcript text.
    pub key: Option<&'a str>,
    /// Set where another store of the client may hold the record too, under another id.
    pub twin: Option<Twin<'a>>,
    /// The source is a less detailed copy of another store.
    pub is_brief: bool,
    /// What the record cost, where a session spans files and so no source has its running totals.
    pub tokens: Tokens,
}

/// Matches a record with its duplicate (its twin) in the same client's other store, where the ids differ.
#[derive(Clone, Copy, Debug)]
pub struct Twin<'a> {
    /// The part of the record that both stores agree on, such as the tool and the start of its command.
    pub gist: &'a str,
    /// The other store's copy is wrong or cut short, so this record is reported even if it is read second.
    pub corrects: bool,
}

/// What a record holds.
#[derive(Debug)]
pub enum Body<'a> {
    Message(Message<'a>),
    Call(Call<'a>),
    Result(ToolResult<'a>),
}

/// Text from the user, the model or the client.
#[derive(Debug)]
pub struct Message<'a> {
    pub role: Role,
    pub text: Cow<'a, str>,
}

/// Who wrote a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Role {
    /// A person typed it.
    User,
    /// The model wrote it.
    Assistant,
    /// The client or a parent agent wrote it, even if it stands in a user's turn.
    System,
    /// The client's instructions to the model.
    Developer,
    /// A tool wrote it, in a web chat.
    Tool,
}

/// A request to run a tool.
#[derive(Debug)]
pub struct Call<'a> {
    pub id: Cow<'a, str>,
    /// The client's name for the tool.
    pub tool: Cow<'a, str>,
    /// JSON text, or free text for tools that take a patch or a script.
    pub arguments: Cow<'a, str>,
    pub operation: Operation<'a>,
    /// Set where the call names a folder other than the session's.
    pub cwd: Option<Cow<'a, str>>,
    /// False where the client never records a result.
    pub awaits_result: bool,
}

/// How a call ended, and what it returned.
#[derive(Debug)]
pub struct ToolResult<'a> {
    pub call_id: Cow<'a, str>,
    pub outcome: Outcome,
    pub exit_code: Option<i64>,
    pub decided_by: Option<DecidedBy>,
    pub text: Text<'a>,
}

/// How a call ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Outcome {
    /// It succeeded.
    Ok,
    /// It ran and failed.
    Failed,
    /// It was refused, and did not run.
    Denied,
    /// The transcript does not say.
    Unknown,
}

/// Who allowed or refused a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum DecidedBy {
    /// The person who was asked.
    User,
    /// A setting, a hook or the sandbox.
    Policy,
}

impl<'a> Call<'a> {
    /// A call in the session's folder, for which a result is expected.
    pub fn new(id: Cow<'a, str>, tool: Cow<'a, str>, arguments: Cow<'a, str>, operation: Operation<'a>) -> Self {
        Self { id, tool, arguments, operation, cwd: None, awaits_result: true }
    }
}

impl<'a> ToolResult<'a> {
    /// A result whose text is already decoded.
    pub fn new(call_id: Cow<'a, str>, outcome: Outcome, text: Cow<'a, str>) -> Self {
        Self::of_text(call_id, outcome, Text::Plain(text))
    }

    /// A result whose text may be decoded later.
    pub fn of_text(call_id: Cow<'a, str>, outcome: Outcome, text: Text<'a>) -> Self {
        Self { call_id, outcome, exit_code: None, decided_by: None, text }
    }

    /// Records the exit code, which turns a success into a failure when it is not zero.
    pub fn with_exit_code(mut self, code: Option<i64>) -> Self {
        self.exit_code = code;
        match (code, self.outcome) {
            (Some(0), Outcome::Unknown) => self.outcome = Outcome::Ok,
            (Some(code), Outcome::Ok | Outcome::Unknown) if code != 0 => self.outcome = Outcome::Failed,
            _ => {}
        }
        self
    }

    /// Marks the call as refused, if someone refused it.
    pub fn denied_if(self, refused_by: Option<DecidedBy>) -> Self {
        match refused_by {
            Some(who) => self.denied_by(who),
            None => self,
        }
    }

    /// Marks the call as refused.
    pub fn denied_by(mut self, who: DecidedBy) -> Self {
        self.outcome = Outcome::Denied;
        self.decided_by = Some(who);
        self
    }
}

impl Record<'_> {
    /// The id of the call that this record is or answers.
    pub fn call_id(&self) -> Option<&str> {
        match &self.body {
            Body::Message(_) => None,
            Body::Call(call) => Some(&call.id),
            Body::Result(result) => Some(&result.call_id),
        }
    }

    /// The folder in which the record's action took place.
    pub fn cwd(&self) -> Option<&str> {
        match &self.body {
            Body::Call(Call { cwd: Some(cwd), .. }) => Some(cwd),
            _ => self.session.workspace.as_deref(),
        }
    }
}

impl Role {
    /// The name that records and rules use.
    pub fn name(self) -> &'static str {
        match self {
            Self::User => "user",
            Self::Assistant => "assistant",
            Self::System => "system",
            Self::Developer => "developer",
            Self::Tool => "tool",
        }
    }
}

impl Outcome {
    /// Whether the call failed or was refused.
    pub fn is_error(self) -> bool {
        matches!(self, Self::Failed | Self::Denied)
    }

    /// The name that records and events use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Failed => "failed",
            Self::Denied => "denied",
            Self::Unknown => "unknown",
        }
    }
}
