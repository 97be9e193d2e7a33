//! Kimi Code. Each agent of a session has a `wire.jsonl`, which says most things twice.

use std::borrow::Cow;
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::emitter::{Emitter, head, number_after};
use super::lines::{self, LineParser};
use super::lone_call::ToolUse;
use super::{ClientPaths, Format, Listing, Place, Source, Transcript, claude_code, from_folder, sample, typed};
use crate::model::record::{Call, ChangeKind, DecidedBy, Operation, Outcome, Role, Session, Tokens, ToolResult};
use crate::model::time::Time;
use crate::parse::json::Json;

/// Where the client keeps its own files.
pub const PATHS: ClientPaths = ClientPaths {
    programs: &["kimi"],
    credentials: &["~/.kimi-code/credentials", "~/.kimi-code/config.toml", "~/.kimi/credentials"],
    settings: &[".kimi-code/config.toml", ".kimi-code/mcp.json", ".kimi-code/hooks", "~/.kimi-code/plugins"],
    instructions: &["~/.kimi-code/agents.md"],
    transcripts: &["~/.kimi-code/sessions", "~/.kimi/sessions"],
    folders: &["~/.kimi-code"],
    home_variables: &[("KIMI_CODE_HOME", "~/.kimi-code")],
    stores: &["~/.kimi-code/sessions"],
    ..ClientPaths::new("kimi")
};

/// One agent's JSON lines.
pub const WIRE: Format = Format {
    place: |path| match from_folder(path, "sessions").filter(|inside| inside.ends_with("/wire.jsonl")) {
        Some(inside) if path.contains("/.kimi-code/sessions/") => Place::Transcript(inside),
        Some(inside) => Place::Likely(inside),
        None => Place::Unknown,
    },
    content: |sample| {
        let is_header = |line: Json<'_>| line.get("protocol_version").is_string() && line.get("created_at").exists();
        sample.values().any(|line| is_header(line) || line.get("type").is("context.append_loop_event"))
    },
    list: |file, _| Ok(list(file)),
    ..Format::new("kimi-wire", "kimi", lines::open::<Kimi>)
};

/// The first words of the types that repeat another record, or hold only state.
const BOOKKEEPING: &str = "agent config context cron file_history forked full_compaction goal interaction llm mcp \
    metadata permission plan plan_mode plugin prompt runtime subagent swarm_mode task token_counting tools tower_mode turn";
/// The tags around what the client adds to a prompt that a person typed.
const CLIENT_TAGS: &[&str] = &["system-reminder", "system", "hook_result"];
const REFUSALS: [(&str, DecidedBy); 4] = [
    ("was not run because the user", DecidedBy::User),
    ("was not run because the approval request", DecidedBy::User),
    ("was not run because", DecidedBy::Policy),
    ("was denied by permission", DecidedBy::Policy),
];
const MAX_RUNNING_COMMANDS: usize = 1024;

/// The folder of the session that an agent's file belongs to.
fn session_folder(file: &Transcript) -> Option<&Path> {
    file.path.ancestors().nth(3).filter(|_| file.folder_name(2) == Some("agents"))
}

fn with_state<T>(file: &Transcript, read: impl FnOnce(Json<'_>) -> T) -> T {
    match session_folder(file) {
        Some(folder) => sample::with_side_file(&folder.join("state.json"), read),
        None => read(Json::MISSING),
    }
}

/// The names of agents repeat in every session, so a subagent's id is joined to the session's.
fn list(file: &Arc<Transcript>) -> Listing {
    let (Some(session), Some(agent)) = (session_folder(file).and(file.folder_name(3)), file.folder_name(1)) else {
        return Listing::one(file, file.stem(), None);
    };
    let id_of = |agent: &str| if agent == "main" { session.to_owned() } else { format!("{session}/{agent}") };
    let parent = (agent != "main").then(|| {
        let named = with_state(file, |state| state.at(&["agents", agent, "parentAgentId"]).name());
        id_of(named.as_deref().unwrap_or("main"))
    });
    Listing::one(file, id_of(agent), parent)
}

#[derive(Serialize, Deserialize)]
struct Kimi {
    session: Session,
    /// When this fork was made. The original's file reports what is older.
    forked: Option<Time>,
    /// The ids of the commands that have no result yet.
    commands: Vec<String>,
    typed_command: Option<String>,
}

impl LineParser for Kimi {
    fn new(source: &Source) -> Self {
        let is_in_store = |original: String| {
            let folder = session_folder(&source.file).filter(|own| !own.ends_with(&original));
            super::is_plain_name(&original) && folder.is_some_and(|own| own.with_file_name(original).is_dir())
        };
        let (workspace, forked) = with_state(&source.file, |state| {
            let has_original = state.get("forkedFrom").name().is_some_and(is_in_store);
            (state.get("cwd").name(), state.get("createdAt").time().filter(|_| has_original))
        });
        Self {
            session: Session { workspace, ..source.new_session() },
            forked,
            commands: Vec::new(),
            typed_command: None,
        }
    }

    fn is_record(value: Json<'_>) -> bool {
        value.get("type").is_string() && value.get("time").exists()
    }

    fn time(record: Json<'_>) -> Option<Time> {
        record.any(&["time", "created_at"]).time()
    }

    fn parse<'a>(&mut self, record: Json<'a>, out: &mut Emitter<'a>) -> bool {
        out.replayed = Self::time(record).zip(self.forked).is_some_and(|(time, forked)| time < forked);
        let session = &mut self.session;
        match &*record.get("type").text() {
            "profile.bind" => record.at(&["environmentDisclosure", "cwd"]).update(&mut session.workspace),
            // The mode `yolo` still asks about risky calls.
            "permission.set_mode" => session.approvals_off = Some(record.get("mode").is("auto")),
            "llm.request" => {
                record.get("model").update(&mut session.model);
                record.get("provider").update(&mut session.provider);
            }
            "usage.record" if out.replayed => {}
            "usage.record" => {
                let used = |kind: &str| record.at(&["usage", kind]).count();
                let cached = used("inputCacheRead");
                let input = used("inputOther").saturating_add(used("inputCacheCreation")).saturating_add(cached);
                session.tokens.add(Tokens { input, output: used("output"), cached });
            }
            "turn.prompt" | "turn.steer" => {
                out.event_id = record.get("promptId").str();
                match record.get("input").joined_text() {
                    text if record.at(&["origin", "kind"]).is("user") => out.user_turn(session, &text, CLIENT_TAGS),
                    text => out.message(session, Role::System, text),
                }
            }
            "context.append_message" if record.at(&["message", "origin", "kind"]).is("shell_command") => {
                let text = record.at(&["message", "content"]).joined_text();
                typed::read_bash_tags(session, &text, unescape_xml, &mut self.typed_command, out);
            }
            "context.append_loop_event" => self.loop_event(record.get("event"), out),
            other => return BOOKKEEPING.split(' ').any(|known| other.split('.').next() == Some(known)),
        }
        true
    }

    fn session(&self) -> &Session {
        &self.session
    }
}

impl Kimi {
    fn loop_event<'a>(&mut self, event: Json<'a>, out: &mut Emitter<'a>) {
        out.event_id = event.any(&["uuid", "parentUuid"]).str();
        let id = event.get("toolCallId").text();
        match &*event.get("type").text() {
            "content.part" => out.message(&self.session, Role::Assistant, event.at(&["part", "text"]).text()),
            "tool.call" => {
                if event.get("name").is("Bash") {
                    self.commands.push(head(&id).to_owned());
                    out.keep_latest(&mut self.commands, MAX_RUNNING_COMMANDS, "commands without a result");
                }
                out.call(&self.session, Call { id, ..call(event.get("name").text(), event.get("args")) });
            }
            "tool.result" => {
                let command = self.commands.iter().position(|command| command == head(&id));
                let is_command = command.map(|at| self.commands.remove(at)).is_some();
                out.result(&self.session, result(id, event.get("result"), is_command));
            }
            _ => {}
        }
    }
}

fn unescape_xml(text: &str) -> Cow<'_, str> {
    const ENTITIES: [(&str, &str); 5] =
        [("&lt;", "<"), ("&gt;", ">"), ("&quot;", "\""), ("&apos;", "'"), ("&amp;", "&")];
    ENTITIES.iter().fold(text.into(), |text, (entity, plain)| text.replace(entity, plain).into())
}

/// Maps a call that stands alone. See [`super::lone_call()`].
pub(super) fn lone_call(tool_use: ToolUse<'_>) -> Call<'_> {
    call(tool_use.tool.into(), tool_use.arguments)
}

/// A call without an id.
fn call<'a>(tool: Cow<'a, str>, arguments: Json<'a>) -> Call<'a> {
    let text = |key: &str| arguments.get(key).text();
    let operation = match &*tool {
        "Read" | "ReadMediaFile" => Operation::Read { path: text("path") },
        "Write" => {
            let kind = if text("mode") == "append" { ChangeKind::Edit } else { ChangeKind::Write };
            Operation::file(kind, text("path"), text("content"))
        }
        "Edit" => Operation::file(ChangeKind::Edit, text("path"), text("new_string")),
        "FetchURL" => Operation::Fetch { url: text("url") },
        "AgentSwarm" => Operation::Subagent { prompt: text("prompt_template") },
        other => claude_code::operation(other, arguments),
    };
    let cwd = arguments.get("cwd").str().filter(|folder| !folder.is_empty());
    Call { cwd, ..Call::new("".into(), tool, arguments.text_or_json(), operation) }
}

fn result<'a>(id: Cow<'a, str>, result: Json<'a>, is_command: bool) -> ToolResult<'a> {
    let text = result.get("output").joined_text();
    if !result.get("isError").is_true() {
        return ToolResult::new(id, Outcome::Ok, text);
    }
    let exit_code = text.lines().next_back().and_then(|line| number_after(line, "failed with exit code: "));
    let known = REFUSALS.iter().find(|(words, _)| head(&text).contains(words)).map(|(_, who)| *who);
    // A hook's refusal holds only the hook's own words. It shows as a command that took no time.
    let never_ran = is_command && result.get("durationMs").int() == Some(0) && !text.starts_with("Invalid");
    let refusal = known.or(never_ran.then_some(DecidedBy::Policy)).filter(|_| exit_code.is_none());
    ToolResult::new(id, Outcome::Failed, text).with_exit_code(exit_code).denied_if(refusal)
}
