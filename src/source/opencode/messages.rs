//! Messages and their parts, which have the same shapes in every store of one generation.

use serde::{Deserialize, Serialize};

use super::tools;
use crate::model::record::{Call, Operation, Outcome, Role, Session, Tokens, ToolResult};
use crate::model::time::Time;
use crate::parse::json::Json;
use crate::source::emitter::Emitter;

const OTHER_PARTS: [&str; 9] =
    ["step-start", "reasoning", "patch", "snapshot", "file", "agent", "subtask", "retry", "compaction"];
const OTHER_MESSAGES: [&str; 5] = ["idle", "compaction", "skill", "agent-switched", "model-switched"];
/// The tags around what the client or a plugin adds to a prompt that a person typed.
const CLIENT_TAGS: &[&str] = &["system-reminder"];

/// A session in the course of being read.
#[derive(Clone, Serialize, Deserialize)]
pub struct Conversation {
    pub session: Session,
    /// When the session was made, until its first own message. A fork starts with older ones, which are copies.
    copies_before: Option<Time>,
}

/// What the parts of a 1.x message take from it.
pub struct Turn {
    is_prompt: bool,
    pub time: Option<Time>,
    replayed: bool,
    /// The model has stopped writing it.
    pub ended: bool,
}

impl Conversation {
    /// Starts a session that was created at this time.
    pub fn new(session: Session, created: Option<Time>) -> Self {
        Self { session, copies_before: created }
    }

    /// From a session's JSON.
    pub fn described(session: Session, info: Json<'_>) -> Self {
        let workspace = info.get("directory").or(info.at(&["location", "directory"])).name();
        Self::new(Session { workspace, ..session }, info.at(&["time", "created"]).time())
    }

    fn is_copy(&mut self, time: Option<Time>) -> bool {
        self.copies_before.take_if(|created| time.is_none_or(|time| time >= *created));
        self.copies_before.is_some()
    }

    fn note_model(&mut self, message: Json<'_>) {
        let model = message.get("model");
        message.get("modelID").or(model.any(&["modelID", "id"])).update(&mut self.session.model);
        message.get("providerID").or(model.get("providerID")).update(&mut self.session.provider);
        message.any(&["agent", "mode"]).update(&mut self.session.agent);
    }

    fn add_tokens(&mut self, tokens: Json<'_>) {
        let (cached, written) = (tokens.at(&["cache", "read"]).count(), tokens.at(&["cache", "write"]).count());
        let input = tokens.get("input").count().saturating_add(cached).saturating_add(written);
        self.session.tokens.add(Tokens { input, output: tokens.get("output").count(), cached });
    }

    /// Starts on a 1.x message.
    pub fn turn(&mut self, message: Json<'_>) -> Turn {
        self.note_model(message);
        message.at(&["path", "cwd"]).update(&mut self.session.workspace);
        let (time, is_prompt) = (message.at(&["time", "created"]).time(), message.get("role").is("user"));
        let ended = is_prompt || message.at(&["time", "completed"]).exists() || message.get("error").exists();
        Turn { is_prompt, time, replayed: self.is_copy(time), ended }
    }

    /// Reads a 1.x part. False if it will still change; with `live`, growing text is then left for later.
    pub fn part<'a>(&mut self, turn: &Turn, part: Json<'a>, live: bool, out: &mut Emitter<'a>) -> bool {
        let kind = part.get("type").text();
        (out.raw, out.replayed) = (part.raw(), turn.replayed);
        out.at(turn.time);
        match &*kind {
            "tool" => return tools::read(&self.session, part, out),
            "text" if live && !turn.ended && !part.at(&["time", "end"]).exists() => return false,
            "text" if part.get("synthetic").is_true() => {
                out.message(&self.session, Role::System, part.get("text").text())
            }
            "text" if turn.is_prompt => out.user_turn(&self.session, &part.get("text").text(), CLIENT_TAGS),
            "text" => out.message(&self.session, Role::Assistant, part.get("text").text()),
            "step-finish" if !turn.replayed => self.add_tokens(part.get("tokens")),
            _ => {}
        }
        out.count(matches!(&*kind, "text" | "step-finish") || OTHER_PARTS.contains(&&*kind));
        true
    }

    /// Reads a 2.x message, and says whether it is final.
    pub fn message_v2<'a>(
        &mut self,
        kind: &str,
        message: Json<'a>,
        content: impl Iterator<Item = Json<'a>>,
        live: bool,
        out: &mut Emitter<'a>,
    ) -> bool {
        let time = message.at(&["time", "created"]).time();
        let ended = message.at(&["time", "completed"]).exists() || message.get("error").exists();
        (out.raw, out.replayed) = (message.raw(), self.is_copy(time));
        out.at(time);
        match kind {
            "user" => out.user_turn(&self.session, &message.get("text").text(), CLIENT_TAGS),
            "system" | "synthetic" => out.message(&self.session, Role::System, message.get("text").text()),
            "location-switched" => {
                message.at(&["location", "directory"]).or(message.get("directory")).update(&mut self.session.workspace)
            }
            "shell" => return self.typed_command(message, ended, out),
            "assistant" => return self.reply(message, content, ended, live, out),
            _ => {}
        }
        out.count(
            matches!(kind, "user" | "system" | "synthetic" | "location-switched") || OTHER_MESSAGES.contains(&kind),
        );
        true
    }

    fn reply<'a>(
        &mut self,
        message: Json<'a>,
        content: impl Iterator<Item = Json<'a>>,
        ended: bool,
        live: bool,
        out: &mut Emitter<'a>,
    ) -> bool {
        self.note_model(message);
        let (mut content, mut is_final) = (content.peekable(), ended);
        while let Some(item) = content.next() {
            out.raw = item.raw();
            match &*item.get("type").text() {
                "tool" => is_final &= tools::read(&self.session, item, out),
                "text" if ended || !live || content.peek().is_some() => {
                    out.message(&self.session, Role::Assistant, item.get("text").text())
                }
                other => out.count(other == "text" || OTHER_PARTS.contains(&other)),
            }
        }
        if (is_final || !live) && !out.replayed {
            self.add_tokens(message.get("tokens"));
        }
        is_final
    }

    fn typed_command<'a>(&self, message: Json<'a>, ended: bool, out: &mut Emitter<'a>) -> bool {
        let (id, command) = (out.event_id.clone().unwrap_or_default(), message.get("command"));
        out.raw = command.raw();
        out.call(
            &self.session,
            Call::new(id.clone(), "shell".into(), command.text(), Operation::shell(command.text())),
        );
        let (exit_code, output) =
            (message.get("exit").int(), message.at(&["output", "output"]).or(message.get("output")));
        if ended || exit_code.is_some() {
            out.raw = message.raw();
            out.result(&self.session, ToolResult::new(id, Outcome::Unknown, output.text()).with_exit_code(exit_code));
        }
        ended || exit_code.is_some()
    }
}
