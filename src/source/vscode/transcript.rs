//! The extension's own `transcripts`: events like Copilot CLI's, without output, refusals or the user's edits.

use std::borrow::Cow;
use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::{prompt_role, storage_of, tools};
use crate::model::record::{Call, Outcome, Role, Session, ToolResult, Twin};
use crate::parse::json::{Json, Tape};
use crate::source::Source;
use crate::source::emitter::Emitter;
use crate::source::lines::LineParser;

/// Forgetting a requested call loses nothing: it is given again when it starts.
const MAX_REQUESTED: usize = 256;

/// Whether a line shows that VS Code wrote the file: it is the header, or names a tool that the CLI does not have.
pub fn is_from_vscode(line: Json<'_>) -> bool {
    let data = line.get("data");
    let is_own = |tool: Json<'_>| [tools::TERMINAL, tools::FETCH, "read_file", "create_file"].contains(&&*tool.text());
    Events::is_record(line)
        && (data.get("vscodeVersion").exists()
            || is_own(data.get("toolName"))
            || data.get("toolRequests").items().any(|request| is_own(request.get("name"))))
}

/// The parser of the extension's transcripts.
#[derive(Serialize, Deserialize)]
pub struct Events {
    session: Session,
    /// The calls that were asked for and have not started.
    requested: VecDeque<String>,
}

impl LineParser for Events {
    fn new(source: &Source) -> Self {
        Self { session: super::new_session(source), requested: VecDeque::new() }
    }

    fn is_record(value: Json<'_>) -> bool {
        value.get("type").is_string() && value.get("data").is_object() && value.get("timestamp").exists()
    }

    fn parse<'a>(&mut self, record: Json<'a>, out: &mut Emitter<'a>) -> bool {
        let data = record.get("data");
        (out.event_id, out.key) = (record.get("id").str(), record.get("id").name());
        match &*record.get("type").text() {
            "session.start" => {
                self.session.id = data.get("sessionId").name().unwrap_or_else(|| self.session.id.clone());
                data.at(&["context", "cwd"]).update(&mut self.session.workspace);
            }
            "user.message" => {
                let prompt = data.get("content").text();
                out.twin_prompt(&self.session, prompt_role(&prompt), &prompt);
            }
            "assistant.message" => {
                let text = data.get("content").text();
                if !text.is_empty() && !has_chat(out.source) {
                    out.message(&self.session, Role::Assistant, text);
                }
                // Many calls never get a start event.
                for request in data.get("toolRequests").items() {
                    self.requested.truncate(MAX_REQUESTED);
                    self.requested.push_front(request.get("toolCallId").name().unwrap_or_default());
                    self.call(request, out);
                }
            }
            "tool.execution_start" => match self.requested.iter().position(|id| *id == data.get("toolCallId").text()) {
                Some(at) => drop(self.requested.remove(at)),
                None => self.call(data, out),
            },
            "tool.execution_complete" => {
                let (id, text) = (data.get("toolCallId").text(), data.at(&["result", "content"]).joined_text());
                let outcome = if data.get("success").bool() == Some(false) { Outcome::Failed } else { Outcome::Ok };
                // The chat will bring the output, and whether the user skipped the call.
                if !(out.live && text.is_empty() && has_chat(out.source)) {
                    out.result(&self.session, ToolResult::new(tools::model_id(&id).into(), outcome, text));
                }
            }
            other => return ["assistant.turn_start", "assistant.turn_end"].contains(&other),
        }
        true
    }

    fn session(&self) -> &Session {
        &self.session
    }
}

impl Events {
    fn call(&self, call: Json<'_>, out: &mut Emitter<'_>) {
        let (id, tool) = (call.get("toolCallId").text(), call.any(&["toolName", "name"]).text());
        let (arguments, mut tape) = (call.get("arguments").text_or_json(), Tape::default());
        let operation = tools::operation(&tool, tape.read(arguments.as_bytes()));
        let gist = tools::gist(&tool, &operation);
        let call = Call::new(tools::model_id(&id).into(), tool, Cow::Borrowed(&arguments), operation);
        out.twin_call(&self.session, call, Some(Twin { gist: &gist, corrects: false }));
    }
}

/// Whether `chatSessions` holds the session too. On a remote host it does not.
fn has_chat(source: &Source) -> bool {
    let Some(chats) = storage_of(&source.file).map(|storage| storage.join("chatSessions")) else { return false };
    ["jsonl", "json"].iter().any(|ending| chats.join(format!("{}.{ending}", source.file.stem())).exists())
}
