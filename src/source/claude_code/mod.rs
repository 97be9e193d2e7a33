//! Claude Code: sessions, subagents and forks.

pub mod cowork;
mod line;

use std::borrow::Cow;
use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::bytes::{Bytes, MAX_RECORD_BYTES};
use super::emitter::{Emitter, ShortHash, head, number_after};
use super::lines::{self, LineParser};
use super::lone_call::ToolUse;
use super::{
    ClientPaths, Format, Home, Listing, Place, Problem, Source, Transcript, file_name, from_folder, is_uuid, sample,
    typed,
};
use crate::model::record::{
    Call, ChangeKind, DecidedBy, Dialect, Operation, Outcome, Role, Session, Text, Tokens, ToolResult,
};
use crate::model::time::Time;
use crate::parse::json::{Json, deferred, join_lines};
use line::Line;

/// Where the client keeps its own files.
pub const PATHS: ClientPaths = ClientPaths {
    programs: &["claude"],
    credentials: &[
        "~/.claude/.credentials.json",
        "~/.claude-*/.credentials.json",
        "~/.cc-mirror/*/*/.credentials.json",
    ],
    settings: &[
        ".claude/settings*.json",
        ".claude/hooks",
        "~/.claude.json",
        "managed-settings.json",
        ".mcp.json",
        "~/.claude-*/settings*.json",
        "~/.cc-mirror/*/*/settings*.json",
    ],
    instructions: &["~/.claude/claude.md"],
    notes: &[
        "~/.claude*/projects/*/memory",
        "~/.config/claude/projects/*/memory",
        "~/.cc-mirror/*/*/projects/*/memory",
        "claudeagentconfig/projects/*/memory",
        "local_*/.claude/projects/*/memory",
    ],
    transcripts: &[
        "~/.claude/projects",
        "~/.claude/history.jsonl",
        "~/.config/claude/projects",
        "~/.claude-*/projects",
        "~/.cc-mirror/*/*/projects",
        "claudeagentconfig/projects",
        "local_*/.claude/projects",
        "local-agent-mode-sessions/*/*/*/audit.jsonl",
    ],
    folders: &["~/.claude"],
    home_variables: &[("CLAUDE_CONFIG_DIR", "~/.claude")],
    stores: &[
        "~/.claude/projects",
        "~/.config/claude/projects",
        "~/.cc-mirror",
        "~/Library/Developer/Xcode/CodingAssistant/ClaudeAgentConfig/projects",
    ],
    other_stores,
    ..ClientPaths::new("claude-code")
};

/// A session's or a subagent's JSON lines.
pub const SESSION: Format = Format {
    place,
    content: |sample| sample.values().any(|line| ClaudeCode::is_record(line) && is_known(&line.get("type").text())),
    list: |file, _| Ok(list(file)),
    ..Format::new("claude-code-session", "claude-code", lines::open::<ClaudeCode>)
};

/// Copies of calls, request logs and state, none of which says anything new.
const BOOKKEEPING: &[&str] = &[
    "agent-color",
    "agent-name",
    "agent-setting",
    "ai-title",
    "api-request",
    "api-request-blob",
    "api-request-route",
    "api-request-shape",
    "atis-latch",
    "call-started",
    "cost-state",
    "custom-title",
    "declined-call",
    "file-history-delta",
    "file-history-snapshot",
    "last-prompt",
    "mode",
    "pr-link",
    "relocated",
    "summary",
    "system",
    "tag",
    "tools-used",
    "worktree-state",
];
/// How text starts that the client puts in a user's turn.
const CLIENT_TEXT: &[&str] = &[
    "<command-",
    "<local-command-",
    "<task-notification>",
    "<system-reminder>",
    "<bash-std",
    "[Request interrupted",
    "<teammate-message",
    "Stop hook feedback:",
    "SubagentStop hook feedback:",
    "This session is being continued from a previous conversation",
    "Caveat: The messages below were generated",
];
/// The tags around what the client adds to a prompt that a person typed.
const CLIENT_TAGS: &[&str] = &[
    "system-reminder",
    "ide_opened_file",
    "ide_selection",
    "ide_diagnostics",
    "user-prompt-submit-hook",
    "session-start-hook",
    "post-tool-use-hook",
    "pasted_content",
    "task-notification",
    "teammate-message",
    "local-command-stdout",
    "local-command-stderr",
    "bash-stdout",
    "bash-stderr",
];
/// Before the fields that say who refused a call, only the result's text did.
const REFUSALS: [(&str, DecidedBy); 7] = [
    ("The user doesn't want to proceed", DecidedBy::User),
    ("The user doesn't want to take this action", DecidedBy::User),
    ("Permission to use ", DecidedBy::Policy),
    ("Permission for this ", DecidedBy::Policy),
    ("Claude requested permissions to ", DecidedBy::Policy),
    ("This command requires approval", DecidedBy::Policy),
    ("PreToolUse:", DecidedBy::Policy),
];

fn is_known(kind: &str) -> bool {
    ["user", "assistant", "progress", "attachment", "queue-operation", "permission-mode"].contains(&kind)
        || BOOKKEEPING.contains(&kind)
}

/// Cowork's stores, and those of a second account, such as `~/.claude-work`.
fn other_stores(home: &Home) -> Vec<PathBuf> {
    let accounts = home.folders_starting_with(".claude-").into_iter().map(|folder| folder.join("projects"));
    cowork::stores(home).chain(accounts.filter(|store| store.is_dir())).collect()
}

fn place(path: &str) -> Place<'_> {
    let in_store = path.find("/.claude/projects/").map(|at| &path[at + "/.claude/".len()..]);
    let Some(inside) = in_store.or_else(|| from_folder(path, "projects")) else { return Place::Unknown };
    let is_bookkeeping =
        ["/tool-results/", "/model-calls/", "/journal.jsonl", ".meta.json"].iter().any(|end| inside.ends_with(end));
    match file_name(inside).strip_suffix(".jsonl") {
        _ if is_bookkeeping && in_store.is_some() => Place::Bookkeeping,
        Some(stem) if in_store.is_some() && (is_uuid(stem) || stem.starts_with("agent-")) => Place::Transcript(inside),
        Some(_) => Place::Likely(inside),
        None => Place::Unknown,
    }
}

/// A subagent's parent is the folder above `subagents`, or in older versions the `sessionId` of its records.
fn list(file: &Arc<Transcript>) -> Listing {
    let stem = file.stem();
    let Some(agent) = stem.strip_prefix("agent-") else { return Listing::one(file, stem, None) };
    let above = (1..4)
        .find(|level| file.folder_name(*level) == Some("subagents"))
        .and_then(|level| file.folder_name(level + 1));
    let parent =
        above.map(str::to_owned).or_else(|| sample::with_header(&file.path, |line| line.get("sessionId").name()));
    Listing::one(file, agent.to_owned(), parent)
}

#[derive(Serialize, Deserialize)]
struct ClaudeCode {
    session: Session,
    /// When the first prompt was queued. A fork puts its parent's older prompts after it.
    began: Option<Time>,
    has_conversation: bool,
    /// The last reply was copied from another session, and so are the results that follow it.
    in_replay: bool,
    /// Each block of a reply repeats its usage. This is the reply, and the totals before it.
    reply: Option<(ShortHash, Tokens)>,
    /// The id of a command that the user typed, until its output comes.
    #[serde(default)]
    typed_command: Option<String>,
}

impl LineParser for ClaudeCode {
    fn new(source: &Source) -> Self {
        let session = Session { agent: cowork::agent(&source.file.path), ..source.new_session() };
        Self { session, began: None, has_conversation: false, in_replay: false, reply: None, typed_command: None }
    }

    fn is_record(value: Json<'_>) -> bool {
        value.get("type").is_string() && value.get("sessionId").is_string()
    }

    fn parse<'a>(&mut self, record: Json<'a>, out: &mut Emitter<'a>) -> bool {
        let record = &Line::new(record);
        match &*record.kind.text() {
            // Qwen Code has the same envelope around other content.
            "user" | "assistant" if record.message.get("parts").exists() && !record.message.get("content").exists() => {
                return false;
            }
            "user" | "assistant" => self.turn(record, out),
            "progress" => self.subagent_progress(record.data, out),
            "attachment" => {
                let queued = record.attachment;
                if queued.get("type").is("queued_command") {
                    out.event_id = record.uuid.str();
                    let is_prompt =
                        queued.get("commandMode").str().is_none_or(|mode| mode == "prompt" || mode == "bash");
                    let is_typed = is_prompt && is_typed(record) && is_typed(&Line::new(queued));
                    emit_user_text(&self.session, is_typed, queued.get("prompt").joined_text(), out);
                }
            }
            "permission-mode" => self.note_mode(record),
            "queue-operation" if !self.has_conversation => self.began = self.began.or(record.timestamp.time()),
            other => return is_known(other),
        }
        true
    }

    fn session(&self) -> &Session {
        &self.session
    }
}

impl ClaudeCode {
    fn note_mode(&mut self, record: &Line<'_>) {
        if let Some(mode) = record.permission_mode.str() {
            self.session.approvals_off = Some(mode == "bypassPermissions");
        }
    }

    fn turn<'a>(&mut self, record: &Line<'a>, out: &mut Emitter<'a>) {
        let message = record.message;
        record.cwd.update(&mut self.session.workspace);
        self.note_mode(record);
        out.event_id = record.uuid.str();

        let is_reply = record.kind.is("assistant");
        let is_result = !is_reply && message.get("content").items().any(|block| block.get("tool_use_id").exists());
        let predates_session = || record.timestamp.time().zip(self.began).is_some_and(|(time, began)| time < began);
        let carried_on = if is_result { self.in_replay } else { !is_reply && predates_session() };
        out.replayed = self.take_identity(record, out.source, is_result) || carried_on;
        self.has_conversation = true;
        if is_reply {
            self.in_replay = out.replayed;
            self.note_reply(message, out.replayed);
        }
        emit_blocks(&self.session, record, out);
        if !is_reply && !is_result && self.session.parent_id.is_none() {
            let text = message.get("content").joined_text();
            typed::read_bash_tags(&self.session, &text, |text| text.into(), &mut self.typed_command, out);
        }
    }

    /// Sets the session that made the record, and says whether that session's own file reports it.
    fn take_identity(&mut self, record: &Line<'_>, source: &Source, is_result: bool) -> bool {
        let session = &mut self.session;
        if let Some(agent) = record.agent_id.name().filter(|_| record.is_sidechain.is_true()) {
            session.id = agent;
            record.session_id.update(&mut session.parent_id);
            return false;
        }
        let copied_from = record.request_session_id.or(record.forked_from.get("sessionId"));
        let Some(maker) = copied_from.or(record.session_id).str().filter(|_| source.parent.is_none()) else {
            return false;
        };
        if maker != source.session
            && is_uuid(&maker)
            && crate::util::compression::find(&source.file.path.with_file_name(format!("{maker}.jsonl"))).is_some()
        {
            return true;
        }
        // With the original gone, its calls are reported from the copy. A result belongs with its call.
        if (maker != session.id || session.parent_id.is_some())
            && !maker.is_empty()
            && (!is_result || !self.has_conversation)
        {
            (session.id, session.parent_id) = (maker.into_owned(), None);
        }
        false
    }

    fn note_reply(&mut self, message: Json<'_>, replayed: bool) {
        if !message.get("model").text().starts_with('<') {
            message.get("model").update(&mut self.session.model);
        }
        if replayed {
            return;
        }
        let (id, usage) = (ShortHash::of(&message.get("id").text()), message.get("usage"));
        let before = self.reply.filter(|(last, _)| *last == id).map_or(self.session.tokens, |(_, before)| before);
        let cached = usage.get("cache_read_input_tokens").count();
        let fresh = usage.get("input_tokens").count().saturating_add(usage.get("cache_creation_input_tokens").count());
        (self.reply, self.session.tokens) = (Some((id, before)), before);
        self.session.tokens.add(Tokens {
            input: fresh.saturating_add(cached),
            output: usage.get("output_tokens").count(),
            cached,
        });
    }

    /// Some versions copy a subagent's turns into the parent's file, which may be all that is left of them.
    fn subagent_progress<'a>(&self, data: Json<'a>, out: &mut Emitter<'a>) {
        let turn = data.get("message");
        if let Some(id) = data.get("agentId").name().filter(|_| turn.get("message").exists()) {
            let (model, workspace) = (turn.at(&["message", "model"]).name(), self.session.workspace.clone());
            let session =
                Session { id, parent_id: Some(self.session.id.clone()), model, workspace, ..Session::default() };
            out.event_id = turn.get("uuid").str();
            out.at(Self::time(turn));
            emit_blocks(&session, &Line::new(turn), out);
        }
    }
}

fn emit_blocks(session: &Session, record: &Line<'_>, out: &mut Emitter<'_>) {
    let content = record.message.get("content");
    let say = |out: &mut Emitter<'_>, text: Cow<'_, str>| {
        if record.kind.is("assistant") {
            out.message(session, Role::Assistant, text);
        } else {
            emit_user_text(session, is_typed(record), text, out);
        }
    };
    if let Some(text) = content.str() {
        say(out, text);
    }
    for block in content.items() {
        match &*block.get("type").text() {
            "text" => say(out, block.get("text").text()),
            "tool_use" | "server_tool_use" => {
                let (tool, input) = (block.get("name").text(), block.get("input"));
                let operation = operation(&tool, input);
                out.call(session, Call::new(block.get("id").text(), tool, input.text_or_json(), operation));
            }
            "tool_result" => {
                let result = result(record, block, out);
                out.result(session, result);
            }
            _ => {}
        }
    }
}

/// False where the record's fields say that the client, a hook or another agent wrote it.
fn is_typed(record: &Line<'_>) -> bool {
    let is_flagged = [record.is_meta, record.is_summary, record.is_sidechain].into_iter().any(Json::is_true);
    let is_from_human = record.origin.get("kind").str().is_none_or(|kind| kind == "human");
    is_from_human && !is_flagged && !record.prompt_source.is("system") && !record.row_source.is("harness")
}

fn emit_user_text(session: &Session, is_typed: bool, text: Cow<'_, str>, out: &mut Emitter<'_>) {
    if is_typed && !CLIENT_TEXT.iter().any(|start| text.trim_start().starts_with(start)) {
        out.user_turn(session, &text, CLIENT_TAGS);
    } else {
        out.message(session, Role::System, text);
    }
}

/// Maps a call that stands alone. See [`super::lone_call()`].
pub(super) fn lone_call(tool_use: ToolUse<'_>) -> Call<'_> {
    tool_use.call(operation(tool_use.tool, tool_use.arguments))
}

/// Maps a tool and its input to an operation.
pub(super) fn operation<'a>(tool: &str, input: Json<'a>) -> Operation<'a> {
    let text = |key: &str| input.get(key).text();
    match tool {
        "Bash" => Operation::Shell { command: text("command"), dialect: Some(Dialect::Posix) },
        // Cowork runs commands through a server of its own.
        "mcp__workspace__bash" if input.get("command").exists() => operation("Bash", input),
        "PowerShell" => Operation::Shell { command: text("command"), dialect: Some(Dialect::PowerShell) },
        "Monitor" if input.get("command").exists() => Operation::shell(text("command")),
        "Read" | "NotebookRead" => Operation::Read { path: input.any(&["file_path", "notebook_path"]).text() },
        "Grep" => Operation::Search { pattern: text("pattern"), path: text("path") },
        "Write" => Operation::file(ChangeKind::Write, text("file_path"), text("content")),
        "Edit" => Operation::file(ChangeKind::Edit, text("file_path"), text("new_string")),
        "MultiEdit" => {
            let added = join_lines(input.get("edits").items().map(|edit| edit.get("new_string").text()));
            Operation::file(ChangeKind::Edit, text("file_path"), added)
        }
        "NotebookEdit" => Operation::file(ChangeKind::Edit, text("notebook_path"), text("new_source")),
        "WebFetch" | "web_fetch" => Operation::Fetch { url: text("url") },
        "WebSearch" | "web_search" => Operation::WebSearch { query: text("query") },
        "Agent" | "Task" => Operation::Subagent { prompt: text("prompt") },
        other => other.strip_prefix("mcp__").and_then(|name| Operation::mcp(name, "__")).unwrap_or(Operation::Other),
    }
}

fn result<'a>(record: &Line<'_>, block: Json<'a>, out: &mut Emitter<'_>) -> ToolResult<'a> {
    let content = block.get("content");
    let mut whole = || {
        let text = content.joined_text();
        spilled_output(record, &text, out).map_or(text, Cow::Owned)
    };
    let id = block.get("tool_use_id").text();
    let decision = record.decision;
    let asked_user = decision.get("source").text().starts_with("user");
    if !block.get("is_error").is_true() {
        // The notice of a spilled output opens with a tag, which may be escaped.
        let written = content.written_text().filter(|written| !written.starts_with(['<', '\\']));
        let text = written.map_or_else(|| Text::Plain(whole()), deferred);
        return ToolResult {
            decided_by: asked_user.then_some(DecidedBy::User),
            ..ToolResult::of_text(id, Outcome::Ok, text)
        };
    }
    let text = whole();
    let words = head(&text).trim_start_matches("<tool_use_error>");
    let exit_code = words.starts_with("Exit code ").then(|| number_after(words, "Exit code ")).flatten();
    let refusal = if record.denial_kind.exists() || decision.get("decision").is("reject") {
        Some(if asked_user || record.denied_by_person.is_true() { DecidedBy::User } else { DecidedBy::Policy })
    } else {
        REFUSALS.iter().find(|(start, _)| words.starts_with(start)).map(|(_, who)| *who)
    };
    ToolResult::new(id, Outcome::Failed, text).with_exit_code(exit_code).denied_if(refusal)
}

/// The whole of a long output. Only the file's name is taken from the transcript: the folder is the session's own.
fn spilled_output(record: &Line<'_>, preview: &str, out: &mut Emitter<'_>) -> Option<String> {
    let notice = head(preview).strip_prefix("<persisted-output>")?;
    let named = record.tool_result.get("persistedOutputPath").str();
    let path = named.as_deref().or_else(|| notice.split_once("saved to: ")?.1.lines().next())?;
    let name = path.trim().rsplit(['/', '\\', ':']).next()?;
    let (source, transcript) = (out.source, &out.source.file.path);
    let subagents = transcript.ancestors().find(|folder| folder.ends_with("subagents"));
    let folder = subagents.map_or_else(
        || transcript.with_file_name(&source.session).join("tool-results"),
        |folder| folder.with_file_name("tool-results"),
    );
    let is_real = |path: &std::path::Path| path.symlink_metadata().is_ok_and(|metadata| !metadata.is_symlink());
    let file = Some(folder.join(name)).filter(|file| is_real(&folder) && is_real(file))?;
    let (mut bytes, read) = Bytes::read_start(&file, MAX_RECORD_BYTES + 1);
    let too_large = (bytes.len() > MAX_RECORD_BYTES).then(Problem::too_large);
    if let Some(problem) = too_large.or(read.err().map(Problem::from)) {
        out.problem(problem.within("a tool's saved output"));
        bytes.truncate(MAX_RECORD_BYTES);
    }
    let text = String::from_utf8(bytes).unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned());
    Some(text).filter(|text| !text.is_empty())
}
