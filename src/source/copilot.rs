//! GitHub Copilot CLI: `events.jsonl`, the flat files before it, and the single documents before those.

use std::borrow::Cow;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::emitter::{Emitter, number_after};
use super::lines::{self, LineParser};
use super::lone_call::ToolUse;
use super::{ClientPaths, Format, Home, Listing, Place, Source, document, file_name, from_folder, patch};
use crate::model::record::{
    Call, ChangeKind, DecidedBy, Dialect, Operation, Outcome, Role, Session, Tokens, ToolResult,
};
use crate::parse::json::{Json, Tape};

/// Where the client keeps its own files.
pub const PATHS: ClientPaths = ClientPaths {
    programs: &["copilot"],
    credentials: &["~/.config/github-copilot"],
    settings: &[
        "mcp-config.json",
        "~/.copilot/config.json",
        "~/.copilot/settings.json",
        "~/.copilot/hooks",
        ".github/hooks",
    ],
    notes: &[
        "~/.copilot/session-state/*/files",
        "~/.copilot/session-state/*/*.md",
        "~/.copilot/session-state/*/checkpoints",
        "~/.copilot/session-state/*/research",
    ],
    transcripts: &["~/.copilot/session-state"],
    folders: &["~/.copilot"],
    home_variables: &[("COPILOT_HOME", "~/.copilot")],
    stores: &["~/.copilot/session-state", "~/.copilot/history-session-state"],
    other_stores: early_stores,
    ..ClientPaths::new("copilot")
};

/// A session's events, as JSON lines.
pub const EVENTS: Format = Format {
    place,
    content: |sample| sample.values().any(|line| Events::is_record(line) && is_known_family(&line.get("type").text())),
    list: |file, _| {
        let name = Some(file.stem()).filter(|stem| stem != "events").or_else(|| file.folder_name(1).map(str::to_owned));
        Ok(Listing::one(file, name.unwrap_or_else(|| file.stem()), None))
    },
    ..Format::new("copilot-events", "copilot", lines::open::<Events>)
};

/// A session as one JSON document, from the earliest versions.
pub const HISTORY: Format = Format {
    place: |path| {
        from_folder(path, "history-session-state")
            .filter(|inside| inside.ends_with(".json"))
            .map_or(Place::Unknown, Place::Transcript)
    },
    content: |sample| {
        sample.document().get("sessionId").is_string() && sample.document().get("chatMessages").is_array()
    },
    is_append_only: false,
    ..Format::new("copilot-history", "copilot", |source, reading| document::open(source, reading, parse_history))
};

/// The tags around what the client adds to a prompt that a person typed.
const CLIENT_TAGS: &[&str] =
    &["system_reminder", "system_notification", "reminder", "current_datetime", "skill-context", "tagged_files"];

/// Early versions kept their folder under `XDG_STATE_HOME`, where that was set.
fn early_stores(home: &Home) -> Vec<PathBuf> {
    let Some(state) = home.variable("XDG_STATE_HOME") else { return Vec::new() };
    PATHS.stores.iter().map(|store| state.join(store.trim_start_matches("~/"))).collect()
}

fn place(path: &str) -> Place<'_> {
    let Some(inside) = from_folder(path, "session-state") else { return Place::Unknown };
    match inside.matches('/').count() {
        1 if inside.ends_with(".jsonl") => Place::Transcript(inside),
        2 if file_name(inside) == "events.jsonl" => Place::Transcript(inside),
        // Checkpoints, and snapshots of the project's files.
        3.. if path.contains("/.copilot/") => Place::Bookkeeping,
        _ => Place::Unknown,
    }
}

/// The schema has some eighty types, nearly all of them bookkeeping in these families.
fn is_known_family(kind: &str) -> bool {
    const FAMILIES: [&str; 12] = [
        "session",
        "user",
        "assistant",
        "system",
        "tool",
        "permission",
        "subagent",
        "hook",
        "skill",
        "model",
        "abort",
        "external_tool",
    ];
    FAMILIES.contains(&kind.split('.').next().unwrap_or(kind))
}

fn cli_session(source: &Source) -> Session {
    Session { agent: Some("cli".into()), ..source.new_session() }
}

#[derive(Serialize, Deserialize)]
struct Events {
    session: Session,
    /// Permission decisions whose calls have not ended: the call, who decided, and whether they refused.
    decisions: Vec<(String, DecidedBy, bool)>,
}

impl LineParser for Events {
    fn new(source: &Source) -> Self {
        Self { session: cli_session(source), decisions: Vec::new() }
    }

    fn is_record(value: Json<'_>) -> bool {
        value.get("type").is_string()
            && value.get("data").is_object()
            && value.get("id").exists()
            && value.get("timestamp").exists()
    }

    fn parse<'a>(&mut self, record: Json<'a>, out: &mut Emitter<'a>) -> bool {
        let (kind, data, session) = (record.get("type").text(), record.get("data"), &mut self.session);
        out.event_id = record.get("id").str();
        let from_subagent = || record.get("agentId").exists() || data.get("parentToolCallId").exists();
        match &*kind {
            "session.start" | "session.resume" => {
                session.id = data.get("sessionId").name().unwrap_or_else(|| session.id.clone());
                data.at(&["context", "cwd"]).update(&mut session.workspace);
                data.get("selectedModel").update(&mut session.model);
            }
            "session.context_changed" => data.get("cwd").update(&mut session.workspace),
            "session.model_change" if !from_subagent() => data.get("newModel").update(&mut session.model),
            "session.permissions_changed" => {
                session.approvals_off =
                    Some(data.get("allowAllPermissions").is_true() || data.get("mode").is("allow-all"));
            }
            "session.usage_record" => session.tokens.add(tokens(data.get("usage"))),
            "session.shutdown" => {
                let mut totals = Tokens::default();
                for (_, model) in data.get("modelMetrics").entries() {
                    totals.add(tokens(model.get("usage")));
                }
                session.tokens = if totals.input > session.tokens.input { totals } else { session.tokens };
            }
            "user.message" => {
                // Agents, skills, hooks and the client itself each name themselves as the source.
                let is_from_user = data.get("source").str().is_none_or(|source| source == "user");
                if is_from_user && !from_subagent() && !data.get("isAutopilotContinuation").is_true() {
                    out.user_turn(session, &data.get("content").text(), CLIENT_TAGS);
                } else {
                    out.message(session, Role::System, data.get("content").text());
                }
            }
            "system.message" => out.message(session, Role::System, data.get("content").text()),
            "assistant.message" => {
                data.get("model").update(&mut session.model);
                out.message(session, Role::Assistant, data.get("content").text());
            }
            "tool.execution_start" | "tool.user_requested" => {
                data.get("model").update(&mut session.model);
                let mcp = data.get("mcpServerName").str().zip(data.any(&["mcpToolName", "toolName"]).str());
                emit_call(session, out, data.get("toolCallId"), data.get("toolName"), data.get("arguments"), mcp);
            }
            "permission.completed" => self.note_decision(data, out),
            "tool.execution_complete" => {
                data.get("model").update(&mut session.model);
                let result = self.result(data);
                out.result(&self.session, result);
            }
            other => {
                let is_progress = ["tool.execution_progress", "tool.execution_partial_result"].contains(&other);
                // A new kind of tool event would mean that calls are being missed.
                return is_known_family(other) && (is_progress || !other.starts_with("tool."));
            }
        }
        true
    }

    fn session(&self) -> &Session {
        &self.session
    }
}

impl Events {
    fn note_decision(&mut self, data: Json<'_>, out: &mut Emitter<'_>) {
        const MAX_DECISIONS: usize = 1024;
        let (kind, source) = (data.at(&["result", "kind"]).text(), data.get("decisionSource").text());
        let by_user =
            kind.ends_with("interactively-by-user") || source.starts_with("user") || source.starts_with("human");
        let refused = kind.starts_with("denied");
        if let Some(id) = data.get("toolCallId").name().filter(|_| by_user || refused) {
            self.decisions.push((id, if by_user { DecidedBy::User } else { DecidedBy::Policy }, refused));
            out.keep_latest(&mut self.decisions, MAX_DECISIONS, "decisions about unfinished calls");
        }
    }

    fn result<'a>(&mut self, data: Json<'a>) -> ToolResult<'a> {
        let id = data.get("toolCallId").text();
        let decision =
            self.decisions.iter().position(|(decided, ..)| *decided == id).map(|at| self.decisions.remove(at));
        let (decided_by, refused) = decision.map_or((None, false), |(_, who, refused)| (Some(who), refused));
        if data.get("success").bool() != Some(false) {
            let text = data.at(&["result", "content"]).joined_text();
            let exit_code = data.at(&["shellExecution", "exitCode"]).int().or_else(|| exit_code(&text));
            return ToolResult { decided_by, ..ToolResult::new(id, Outcome::Ok, text).with_exit_code(exit_code) };
        }
        let error = data.get("error");
        let failure = ToolResult::new(id, Outcome::Failed, error.get("message").or(error).text());
        match &*error.get("code").text() {
            "rejected" => failure.denied_by(decided_by.unwrap_or(DecidedBy::User)),
            code if code == "denied" || refused => failure.denied_by(decided_by.unwrap_or(DecidedBy::Policy)),
            _ => ToolResult { decided_by, ..failure },
        }
    }
}

fn tokens(usage: Json<'_>) -> Tokens {
    Tokens {
        input: usage.get("inputTokens").count(),
        output: usage.get("outputTokens").count(),
        cached: usage.get("cacheReadTokens").count(),
    }
}

/// From a last line such as `<exited with exit code 1>`.
fn exit_code(text: &str) -> Option<i64> {
    let last_line = text.trim_end().rsplit('\n').next().filter(|line| line.ends_with('>'))?;
    number_after(last_line.rsplit_once('<')?.1, "with exit code ")
}

fn emit_call(
    session: &Session,
    out: &mut Emitter<'_>,
    id: Json<'_>,
    tool: Json<'_>,
    arguments: Json<'_>,
    mcp: Option<(Cow<'_, str>, Cow<'_, str>)>,
) {
    // Arguments are an object, JSON in a string, or the free text of a patch.
    let (text, tool, mut tape) = (arguments.text_or_json(), tool.text(), Tape::default());
    let fields = if arguments.is_string() { tape.read(text.as_bytes()) } else { arguments };
    let operation = match mcp {
        Some((server, tool)) => Operation::Mcp { server, tool },
        None => operation(&tool, fields, &text),
    };
    out.call(session, Call::new(id.text(), Cow::Borrowed(&tool), Cow::Borrowed(&text), operation));
}

/// Maps a call that stands alone. See [`super::lone_call()`].
pub(super) fn lone_call(tool_use: ToolUse<'_>) -> Call<'_> {
    tool_use.call(operation(tool_use.tool, tool_use.arguments, tool_use.text))
}

fn operation<'a>(tool: &str, arguments: Json<'a>, free_text: &str) -> Operation<'a> {
    let text = |key: &str| arguments.get(key).text();
    let dialect = Some(if tool.ends_with("powershell") { Dialect::PowerShell } else { Dialect::Posix });
    let editor_command = if tool == "str_replace_editor" { text("command") } else { Cow::Borrowed("") };
    match if editor_command.is_empty() { tool } else { &editor_command } {
        "bash" | "powershell" => Operation::Shell { command: text("command"), dialect },
        "shell" | "local_shell" => Operation::shell(text("command")),
        "write_bash" | "write_powershell" => {
            Operation::Shell { command: text("input").replace("{enter}", "\n").into(), dialect }
        }
        "view" => Operation::Read { path: text("path") },
        "create" => Operation::file(ChangeKind::Write, text("path"), text("file_text")),
        "edit" | "str_replace" | "insert" => Operation::file(ChangeKind::Edit, text("path"), text("new_str")),
        "apply_patch" => patch::operation(arguments.any(&["input", "patch"]).str().as_deref().unwrap_or(free_text)),
        "grep" | "rg" => {
            Operation::Search { pattern: text("pattern"), path: arguments.any(&["path", "paths"]).joined_text() }
        }
        "web_fetch" => Operation::Fetch { url: text("url") },
        "web_search" => Operation::WebSearch { query: text("query") },
        "task" => Operation::Subagent { prompt: text("prompt") },
        // The earliest files have no field for the server, whose own tools use underscores.
        other => {
            other.rsplit_once('-').filter(|(_, tool)| tool.contains('_')).map_or(Operation::Other, |(server, tool)| {
                Operation::Mcp { server: server.to_owned().into(), tool: tool.to_owned().into() }
            })
        }
    }
}

/// Reads the `timeline`, which has times and outcomes, and then any call that only `chatMessages` holds.
fn parse_history<'a>(document: Json<'a>, out: &mut Emitter<'a>, _live: bool) {
    let mut session = cli_session(out.source);
    session.id = document.get("sessionId").name().unwrap_or(session.id);
    session.model = document.get("selectedModel").name();
    out.at(document.get("startTime").time());
    let (mut called, mut has_prompts) = (std::collections::HashSet::new(), false);
    for entry in document.get("timeline").items() {
        out.at(entry.get("timestamp").time());
        out.within(entry, entry.get("id"));
        let (kind, id) = (entry.get("type").text(), entry.get("callId"));
        has_prompts |= kind == "user";
        match &*kind {
            "user" => out.user_turn(&session, &entry.get("text").text(), CLIENT_TAGS),
            "copilot" => out.message(&session, Role::Assistant, entry.get("text").text()),
            "tool_call_requested" | "tool_call_completed" if called.insert(id.text()) => {
                emit_call(&session, out, id, entry.get("name"), entry.get("arguments"), None);
            }
            _ => {}
        }
        if kind == "tool_call_completed" {
            out.result(
                &session,
                history_result(id, &entry.at(&["result", "type"]).text(), entry.at(&["result", "log"])),
            );
        }
        out.count(true);
    }
    out.at(None);
    let mut untimed = std::collections::HashSet::new();
    for message in document.get("chatMessages").items() {
        out.within(message, Json::MISSING);
        let (answered, content) = (message.get("tool_call_id"), message.get("content"));
        match &*message.get("role").text() {
            "user" if !has_prompts => out.user_turn(&session, &content.joined_text(), CLIENT_TAGS),
            "assistant" if !has_prompts => out.message(&session, Role::Assistant, content.joined_text()),
            "tool" if untimed.contains(&answered.text()) => out.result(&session, history_result(answered, "", content)),
            _ => {}
        }
        for call in message.get("tool_calls").items().filter(|call| !called.contains(&call.get("id").text())) {
            untimed.insert(call.get("id").text());
            emit_call(
                &session,
                out,
                call.get("id"),
                call.at(&["function", "name"]),
                call.at(&["function", "arguments"]),
                None,
            );
        }
    }
}

fn history_result<'a>(id: Json<'a>, status: &str, text: Json<'a>) -> ToolResult<'a> {
    let text = text.joined_text();
    let exit_code = exit_code(&text);
    let result = |outcome: Outcome| ToolResult::new(id.text(), outcome, text).with_exit_code(exit_code);
    match status {
        "success" => result(Outcome::Ok),
        "failure" => result(Outcome::Failed),
        "rejected" => result(Outcome::Denied).denied_by(DecidedBy::User),
        "denied" => result(Outcome::Denied).denied_by(DecidedBy::Policy),
        _ => result(Outcome::Unknown),
    }
}
