//! Cline's `<id>.messages.json`, which is written whole at each change.

use std::collections::HashMap;
use std::sync::Arc;

use super::session_tools;
use crate::model::record::{Call, Role, Session, Tokens};
use crate::model::time::Time;
use crate::parse::json::Json;
use crate::source::emitter::{Emitter, head};
use crate::source::message_list::MessageParser;
use crate::source::{Listing, Source, Transcript, is_plain_name, sample};

/// The tags around what the client adds to a prompt that a person typed.
const CLIENT_TAGS: &[&str] =
    &["file_content", "mode_notice", "user_instructions", "system-reminder", "environment_details"];

/// A subagent's file is in its parent's folder. The path stands in for a file that is being written.
pub fn list(file: &Arc<Transcript>) -> Listing {
    let (id, parent) = sample::with_header(&file.path, |document| {
        (document.get("sessionId").name(), document.at(&["origin", "parentThreadId"]).name())
    });
    match (id, file.folder_name(1), file.stem()) {
        (Some(id), ..) => Listing::one(file, id, parent),
        (None, Some(folder), stem) if folder != stem => {
            Listing::one(file, format!("{folder}__{stem}"), Some(folder.into()))
        }
        (None, _, stem) => Listing::one(file, stem, None),
    }
}

/// When the session was copied from a session or a task that is still there to report its own calls.
fn copied_at(file: &Transcript, details: Json<'_>) -> Option<Time> {
    let (metadata, sessions) = (details.get("metadata"), file.path.ancestors().nth(2)?);
    if let Some(original) = metadata.at(&["fork", "forkedFromSessionId"]).name() {
        let is_in_store =
            is_plain_name(&original) && file.folder_name(1) != Some(&original) && sessions.join(original).is_dir();
        return metadata.at(&["fork", "forkedAt"]).or(details.get("started_at")).time().filter(|_| is_in_store);
    }
    let is_task = metadata.any(&["legacyTask", "migratedFromLegacyTask"]).exists()
        && sessions.with_file_name("tasks").join(file.folder_name(1)?).is_dir();
    details.get("started_at").time().filter(|_| is_task)
}

/// The parser of a session.
pub struct Cline {
    session: Session,
    /// When the session was copied, until its first own message.
    copies_before: Option<Time>,
    /// How many calls each tool use without a result stands for, by its id.
    counts: HashMap<String, usize>,
}

impl MessageParser for Cline {
    fn messages(document: Json<'_>) -> Json<'_> {
        document.get("messages")
    }

    fn new(source: &Source, _document: Json<'_>) -> Self {
        let (file, mut session) = (&source.file, source.new_session());
        let details = file.path.with_file_name(format!("{}.json", file.folder_name(1).unwrap_or_default()));
        let copies_before = sample::with_side_file(&details, |details| {
            details.get("cwd").update(&mut session.workspace);
            copied_at(file, details).filter(|_| session.parent_id.is_none())
        });
        Self { session, copies_before, counts: HashMap::new() }
    }

    fn parse<'a>(&mut self, message: Json<'a>, _later: impl Iterator<Item = &'a [u8]>, out: &mut Emitter<'a>) -> bool {
        let content = message.get("content");
        self.copies_before.take_if(|copied| Self::time(message).is_some_and(|time| time >= *copied));
        (out.event_id, out.replayed) = (message.get("id").str(), self.copies_before.is_some());
        match &*message.get("role").text() {
            "user" => prompt(&self.session, &content.joined_text(), out),
            "assistant" => reply(&mut self.session, message, out),
            _ => {}
        }
        for block in content.items() {
            match &*block.get("type").text() {
                "tool_use" => self.calls(block, out),
                "tool_result" => self.results(block, out),
                _ => {}
            }
        }
        message.get("role").is_string() && content.exists()
    }

    fn session(&self) -> &Session {
        &self.session
    }
}

impl Cline {
    fn calls(&mut self, block: Json<'_>, out: &mut Emitter<'_>) {
        let (id, tool, input) = (block.get("id").text(), block.get("name").text(), block.get("input"));
        let operations = session_tools::operations(&tool, input);
        let count = operations.len();
        for (index, operation) in operations.into_iter().enumerate() {
            // With several, the arguments are the item alone, so that their size does not multiply.
            let arguments = if count == 1 { input.text_or_json() } else { operation.target().into_owned().into() };
            out.call(&self.session, Call::new(item_id(&id, index, count).into(), tool.clone(), arguments, operation));
        }
        self.counts.insert(id.into_owned(), count);
    }

    fn results(&mut self, block: Json<'_>, out: &mut Emitter<'_>) {
        let id = block.get("tool_use_id").text();
        let count = self.counts.remove(&*id).unwrap_or(1);
        for (index, mut result) in session_tools::results(block, count).into_iter().enumerate() {
            result.call_id = item_id(&id, index, count).into();
            out.result(&self.session, result);
        }
    }
}

/// One tool use can hold several commands, files or pages. Each is a call with an id of its own.
fn item_id(id: &str, index: usize, count: usize) -> String {
    if count == 1 { id.to_owned() } else { format!("{}/{}", head(id), index + 1) }
}

/// What a person typed is inside `<user_input>`. Earlier versions, and subagents, have no such tag.
fn prompt(session: &Session, text: &str, out: &mut Emitter<'_>) {
    let unwrapped = ["user_input", "user_command"].iter().find_map(|tag| {
        let (_, rest) = text.trim_start().strip_prefix(&format!("<{tag}"))?.split_once('>')?;
        rest.split_once(&format!("</{tag}>"))
    });
    let (typed, added) = unwrapped.unwrap_or((text, ""));
    match typed.starts_with("[SYSTEM]") {
        true => out.message(session, Role::System, typed.into()),
        false => out.user_turn(session, typed, CLIENT_TAGS),
    }
    out.message(session, Role::System, added.into());
}

fn reply(session: &mut Session, message: Json<'_>, out: &mut Emitter<'_>) {
    message.at(&["modelInfo", "id"]).update(&mut session.model);
    message.at(&["modelInfo", "provider"]).update(&mut session.provider);
    if !out.replayed {
        let used = |kind: &str| message.at(&["metrics", kind]).count();
        session.tokens.add(Tokens {
            input: used("inputTokens"),
            output: used("outputTokens"),
            cached: used("cacheReadTokens"),
        });
    }
    out.message(session, Role::Assistant, message.get("content").joined_text());
}
