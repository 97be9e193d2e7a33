//! The records in which OpenClaw differs from Pi.

use serde::{Deserialize, Serialize};

use super::tools;
use crate::model::record::{Call, Role, Session};
use crate::parse::json::{Json, Tape};
use crate::source::Source;
use crate::source::emitter::{Emitter, head};
use crate::source::lines::LineParser;
use crate::source::pi::{self, Pi};

/// The tags around what the client adds to a prompt that a person typed.
const CLIENT_TAGS: &[&str] = &["file", "skill", "system-reminder", "relevant-memories"];
/// How the texts start that the client sends as a user's turn.
const CLIENT_TEXT: [&str; 5] =
    ["[Subagent ", "[Inter-session message]", "System: [", "System (untrusted)", "[OpenClaw heartbeat"];
const MAX_WRAPPED_CALLS: usize = 1024;

/// The parser of a session, in a file or in the database.
#[derive(Clone, Serialize, Deserialize)]
pub struct OpenClaw {
    pi: Pi,
    /// The ids of the running calls that were made through `tool_call`. The client records each a second time.
    wrapped: Vec<String>,
}

impl LineParser for OpenClaw {
    fn new(source: &Source) -> Self {
        Self { pi: Pi::new(source), wrapped: Vec::new() }
    }

    fn is_record(value: Json<'_>) -> bool {
        Pi::is_record(value) || value.get("row").is_object()
    }

    fn parse<'a>(&mut self, record: Json<'a>, out: &mut Emitter<'a>) -> bool {
        // A cold archive holds the rows of several tables, each with its kind.
        if let Some(text) = record.at(&["row", "event_json"]).str() {
            let mut tape = Tape::default();
            let record = out.parse(&mut tape, text.as_bytes(), "an archived row");
            return self.parse_inner(record, out);
        }
        let message = record.get("message");
        if !record.get("type").is("message") {
            let is_own = ["leaf", "reset"].contains(&&*record.get("type").text()) || record.get("kind").is_string();
            return self.pi.parse(record, out) || (is_own && !message.exists());
        }
        self.pi.begin(record, out);
        match &*message.get("role").text() {
            "user" => self.prompt(message, out),
            "assistant" => self.reply(message, out),
            "toolResult" => {
                let id = message.get("toolCallId").text();
                self.wrapped.retain(|wrapped| wrapped != head(&id));
                let (tool, shown) = match (message.get("toolName"), message.at(&["details", "result"])) {
                    (tool, inner) if tool.is("tool_call") && inner.exists() => {
                        (message.at(&["details", "tool", "name"]), inner)
                    }
                    (tool, _) => (tool, message),
                };
                out.result(self.pi.session(), tools::result(id, &tool.text(), shown, message.get("isError").is_true()));
            }
            "custom" if message.get("customType").text().starts_with("openclaw.nested-tool") => {
                self.nested_call(message.get("details"), out);
            }
            _ => return self.pi.parse(record, out),
        }
        true
    }

    fn session(&self) -> &Session {
        self.pi.session()
    }
}

impl OpenClaw {
    /// Parses a record that was unpacked from a row.
    pub fn parse_inner(&mut self, record: Json<'_>, out: &mut Emitter<'_>) -> bool {
        let offset = out.offset;
        let mut out = out.child();
        (out.raw, out.offset) = (record.raw(), offset);
        out.at(Self::time(record));
        !record.get("row").exists() && self.parse(record, &mut out)
    }

    /// Anyone in a chat channel can write a user's message. Only the owner's can give consent.
    fn prompt(&self, message: Json<'_>, out: &mut Emitter<'_>) {
        let text = message.get("content").joined_text();
        let is_others = message.at(&["__openclaw", "senderIsOwner"]).bool() == Some(false)
            || message.at(&["provenance", "kind"]).str().is_some_and(|kind| kind != "external_user")
            || CLIENT_TEXT.iter().any(|start| text.starts_with(start))
            || text.contains(tools::OPENING_MARK);
        match is_others {
            true => out.message(self.pi.session(), Role::System, text),
            false => out.user_turn(self.pi.session(), &text, CLIENT_TAGS),
        }
    }

    fn reply(&mut self, message: Json<'_>, out: &mut Emitter<'_>) {
        self.pi.note_reply(message, out);
        for block in pi::tool_calls(message) {
            let (id, tool) = (block.get("id").text(), block.get("name").text());
            if tool == "tool_call" {
                self.wrapped.push(head(&id).to_owned());
                out.keep_latest(&mut self.wrapped, MAX_WRAPPED_CALLS, "calls without a result");
            }
            out.call(self.pi.session(), Call { id, ..tools::call(tool, block.get("arguments")) });
        }
    }

    /// A call that a script made, with its result.
    fn nested_call(&self, details: Json<'_>, out: &mut Emitter<'_>) {
        if self.wrapped.iter().any(|wrapped| wrapped == head(&details.get("parentToolCallId").text())) {
            return;
        }
        let id = details.get("toolCallId").name().unwrap_or_else(|| out.derived_id());
        let call = tools::call(details.get("toolName").text(), details.get("input"));
        out.call(self.pi.session(), Call { id: (&id).into(), ..call });
        out.result(
            self.pi.session(),
            tools::result(
                id.into(),
                &details.get("toolName").text(),
                details.get("result"),
                details.get("isError").is_true(),
            ),
        );
    }
}
