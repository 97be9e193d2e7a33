//! Factory Droid.

use serde::{Deserialize, Serialize};

use super::emitter::{Emitter, head, number_after};
use super::lines::{self, LineParser};
use super::lone_call::ToolUse;
use super::{ClientPaths, Format, Listing, Place, Source, claude_code, from_folder, patch, sample};
use crate::model::record::{Call, ChangeKind, DecidedBy, Operation, Outcome, Role, Session, Tokens, ToolResult};
use crate::parse::json::{Json, join_lines};

/// Where the client keeps its own files.
pub const PATHS: ClientPaths = ClientPaths {
    programs: &["droid"],
    credentials: &["~/.factory/auth.*"],
    settings: &[".factory/settings*.json", ".factory/config.json", ".factory/mcp.json", ".factory/hooks*"],
    instructions: &["~/.factory/agents.md"],
    transcripts: &["~/.factory/sessions"],
    folders: &["~/.factory"],
    home_variables: &[("FACTORY_HOME_OVERRIDE", "~")],
    stores: &["~/.factory/sessions"],
    ..ClientPaths::new("droid")
};

/// A session as JSON lines.
pub const SESSION: Format = Format {
    place: |path| match from_folder(path, ".factory").and_then(|store| store.strip_prefix(".factory/")) {
        Some(inside) if inside.starts_with("sessions/") && inside.ends_with(".jsonl") => Place::Transcript(inside),
        _ => Place::Unknown,
    },
    content: |sample| sample.values().any(|line| is_header(line) || has_tool_block(line)),
    list: |file, _| {
        let (id, parent) = sample::with_header(&file.path, |line| {
            (line.get("id").name().filter(|_| is_header(line)), line.get("callingSessionId").name())
        });
        Ok(Listing::one(file, id.unwrap_or_else(|| file.stem()), parent))
    },
    ..Format::new("droid-session", "droid", lines::open::<Droid>)
};

const BOOKKEEPING: [&str; 4] = ["agent_turn_outcome", "compaction_state", "todo_state", "session_end"];
/// The tags around what the client adds to a prompt that a person typed.
const CLIENT_TAGS: &[&str] = &["system-reminder", "system-notification"];
const REFUSALS: [(&str, DecidedBy); 4] = [
    ("Tool execution cancelled by user", DecidedBy::User),
    ("Exec ended early: insufficient permission", DecidedBy::Policy),
    ("Tool execution blocked", DecidedBy::Policy),
    ("Tool execution denied", DecidedBy::Policy),
];

fn is_header(line: Json<'_>) -> bool {
    line.get("type").is("session_start") && line.get("id").is_string() && line.get("title").exists()
}

/// Pi has the same envelope, but other blocks.
fn has_tool_block(line: Json<'_>) -> bool {
    let is_tool = |block: Json<'_>| block.get("type").is("tool_use") || block.get("type").is("tool_result");
    line.get("type").is("message") && line.at(&["message", "content"]).items().any(is_tool)
}

#[derive(Serialize, Deserialize)]
struct Droid {
    session: Session,
}

impl LineParser for Droid {
    fn new(source: &Source) -> Self {
        Self { session: source.new_session() }
    }

    fn is_record(value: Json<'_>) -> bool {
        is_header(value) || (value.get("type").is("message") && value.get("message").is_object())
    }

    fn parse<'a>(&mut self, record: Json<'a>, out: &mut Emitter<'a>) -> bool {
        out.event_id = record.get("id").str();
        match &*record.get("type").text() {
            "session_start" => record.get("cwd").update(&mut self.session.workspace),
            "message" => self.message(record, out),
            other => return BOOKKEEPING.contains(&other),
        }
        true
    }

    /// The token totals are in a file beside the session.
    fn finish(&mut self, out: &mut Emitter<'_>) {
        let file = &out.source.file;
        self.session.tokens = sample::with_side_file(&file.sibling("settings.json"), |settings| {
            let used = |kind: &str| settings.at(&["tokenUsage", kind]).count();
            let cached = used("cacheReadTokens");
            let input = used("inputTokens").saturating_add(used("cacheCreationTokens")).saturating_add(cached);
            Tokens { input, output: used("outputTokens"), cached }
        });
    }

    fn session(&self) -> &Session {
        &self.session
    }
}

impl Droid {
    fn message(&mut self, record: Json<'_>, out: &mut Emitter<'_>) {
        let (message, content) = (record.get("message"), record.at(&["message", "content"]));
        message.get("modelId").update(&mut self.session.model);
        let is_clients = record.get("id").text().starts_with("context-") || message.get("visibility").is("llm_only");
        match &*message.get("role").text() {
            "assistant" => out.message(&self.session, Role::Assistant, content.joined_text()),
            "user" if !is_clients => out.user_turn(&self.session, &content.joined_text(), CLIENT_TAGS),
            _ => out.message(&self.session, Role::System, content.joined_text()),
        }
        for block in content.items() {
            if block.get("type").is("tool_use") {
                let (tool, input) = (block.get("name").text(), block.get("input"));
                let operation = operation(&tool, input);
                out.call(&self.session, Call::new(block.get("id").text(), tool, input.text_or_json(), operation));
            } else if block.get("type").is("tool_result") {
                out.result(&self.session, result(block));
            }
        }
    }
}

/// Maps a call that stands alone. See [`super::lone_call()`].
pub(super) fn lone_call(tool_use: ToolUse<'_>) -> Call<'_> {
    tool_use.call(operation(tool_use.tool, tool_use.arguments))
}

fn operation<'a>(tool: &str, input: Json<'a>) -> Operation<'a> {
    let text = |key: &str| input.get(key).text();
    match tool {
        "Execute" => Operation::shell(text("command")),
        "Create" => Operation::file(ChangeKind::Write, text("file_path"), text("content")),
        "Edit" | "MultiEdit" => {
            let edits = input.any(&["changes", "edits"]).items().chain([input]);
            let added = join_lines(edits.filter_map(|edit| edit.any(&["new_str", "new_string"]).str()));
            Operation::file(ChangeKind::Edit, text("file_path"), added)
        }
        "ApplyPatch" => patch::operation(&input.any(&["input", "patch"]).or(input).text()),
        "FetchUrl" => Operation::Fetch { url: text("url") },
        other => Operation::mcp(other, "___").unwrap_or_else(|| claude_code::operation(other, input)),
    }
}

fn result(block: Json<'_>) -> ToolResult<'_> {
    let (text, has_failed) = (block.get("content").joined_text(), block.get("is_error").is_true());
    let exit_code = text.lines().next_back().and_then(|line| number_after(line, "[Process exited with code "));
    let words = head(&text).trim_start_matches("Error: ");
    let refusal = REFUSALS.iter().find(|(start, _)| has_failed && words.starts_with(start)).map(|(_, who)| *who);
    let outcome = if has_failed { Outcome::Failed } else { Outcome::Ok };
    ToolResult::new(block.get("tool_use_id").text(), outcome, text).with_exit_code(exit_code).denied_if(refusal)
}
