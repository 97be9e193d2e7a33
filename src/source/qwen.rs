//! Qwen Code. Its lines have Claude Code's envelope around Gemini's parts, and its tools are mostly Gemini CLI's.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::emitter::{Emitter, ShortHash, head, number_after};
use super::lines::{self, LineParser};
use super::lone_call::ToolUse;
use super::{ClientPaths, Format, Listing, Place, Source, Transcript, from_folder, gemini, typed};
use crate::model::record::{Call, ChangeKind, DecidedBy, Operation, Outcome, Role, Session, Tokens, ToolResult};
use crate::parse::json::{Json, join_lines};
use crate::util::compression;

/// Where the client keeps its own files.
pub const PATHS: ClientPaths = ClientPaths {
    programs: &["qwen"],
    credentials: &["~/.qwen/oauth_creds.json", "~/.qwen/mcp-oauth-tokens*.json"],
    settings: &[".qwen/settings.json", ".qwen/hooks", "qwen-code/settings.json"],
    instructions: &["~/.qwen/qwen.md"],
    transcripts: &["~/.qwen/projects/*/chats", "~/.qwen/projects/*/subagents"],
    folders: &["~/.qwen", "~/.qwen/projects"],
    home_variables: &[("QWEN_HOME", "~/.qwen")],
    stores: &["~/.qwen/projects"],
    other_stores: |home| home.variable("QWEN_RUNTIME_DIR").map(|folder| folder.join("projects")).into_iter().collect(),
    ..ClientPaths::new("qwen")
};

/// A session's or a subagent's JSON lines.
pub const SESSION: Format = Format {
    place,
    content: |sample| sample.values().any(is_own_line),
    list: |file, _| Ok(list(file)),
    ..Format::new("qwen-session", "qwen", lines::open::<Qwen>)
};

/// The tags around what the client adds to a prompt that a person typed.
const CLIENT_TAGS: &[&str] = &["system-reminder", "task-notification", "qwen:user-prompt-submit-context"];
const MAX_RUNNING_CALLS: usize = 1024;
/// How long a result may lag behind the telemetry line about its call.
const RESULT_TIMEOUT: Duration = Duration::from_secs(60);

fn is_own_line(line: Json<'_>) -> bool {
    Qwen::is_record(line) && (line.at(&["message", "parts"]).is_array() || line.get("systemPayload").exists())
}

fn place(path: &str) -> Place<'_> {
    let Some(inside) = from_folder(path, "projects") else { return Place::Unknown };
    let is_session = matches!(inside.split('/').nth(2), Some("chats" | "subagents")) && inside.ends_with(".jsonl");
    // Other logs of a session have a second ending, as in `<id>.ledger.jsonl`.
    let is_plain = super::file_name(inside).matches('.').count() == 1;
    match is_session {
        true if is_plain && path[..path.len() - inside.len()].ends_with("/.qwen/") => Place::Transcript(inside),
        true => Place::Likely(inside),
        false => Place::Unknown,
    }
}

fn list(file: &Arc<Transcript>) -> Listing {
    let (id, is_subagent) = super::sample::with_header(&file.path, |line| {
        (line.get("sessionId").name(), line.get("isSidechain").is_true())
    });
    // A subagent's lines carry its parent's id.
    match file.folder_name(1).filter(|_| file.folder_name(2) == Some("subagents")) {
        Some(parent) => Listing::one(file, file.stem(), Some(parent.to_owned())),
        None if is_subagent => Listing::one(file, file.stem(), id),
        None => Listing::one(file, id.unwrap_or_else(|| file.stem()), None),
    }
}

#[derive(Serialize, Deserialize)]
struct Qwen {
    session: Session,
    running: Vec<RunningCall>,
}

/// A call that has no result yet.
#[derive(Serialize, Deserialize)]
struct RunningCall {
    id: String,
    tool: ShortHash,
    /// What the telemetry line said. It stands in for a result that the client failed to save.
    ended: Option<(Outcome, Option<DecidedBy>)>,
}

impl LineParser for Qwen {
    fn new(source: &Source) -> Self {
        Self { session: source.new_session(), running: Vec::new() }
    }

    fn is_record(value: Json<'_>) -> bool {
        value.get("uuid").is_string() && value.get("sessionId").is_string() && value.get("type").is_string()
    }

    fn parse<'a>(&mut self, record: Json<'a>, out: &mut Emitter<'a>) -> bool {
        out.event_id = record.get("uuid").str();
        out.replayed = record.at(&["forkedFrom", "sessionId"]).name().is_some_and(|id| is_in_store(&id, out.source));
        record.get("cwd").update(&mut self.session.workspace);
        let parts = record.at(&["message", "parts"]);
        match &*record.get("type").text() {
            "user" => self.prompt(record, &parts.joined_text(), out),
            "assistant" => self.reply(record, parts, out),
            "tool_result" => self.results(record.get("toolCallResult"), parts, out),
            "system" => {
                self.telemetry(record.at(&["systemPayload", "uiEvent"]), out);
                return true;
            }
            _ => return false,
        }
        parts.is_array()
    }

    fn finish(&mut self, out: &mut Emitter<'_>) {
        if self.running.iter().any(|call| call.ended.is_some()) && !out.should_wait(RESULT_TIMEOUT) {
            self.give_up_on_results(out);
        }
    }

    fn session(&self) -> &Session {
        &self.session
    }
}

/// Whether the session that a fork copied from is still there to report its own calls.
fn is_in_store(id: &str, source: &Source) -> bool {
    let Some(folder) = source.file.path.parent().filter(|_| super::is_uuid(id) && id != source.session) else {
        return false;
    };
    ["", "archive", ".."].iter().any(|near| compression::find(&folder.join(near).join(format!("{id}.jsonl"))).is_some())
}

impl Qwen {
    fn prompt(&mut self, record: Json<'_>, text: &str, out: &mut Emitter<'_>) {
        let is_typed = record.get("provenance").str().is_none_or(|source| source == "real_user")
            && record.get("subtype").str().is_none_or(|kind| kind.ends_with("_message"));
        if typed::read_gemini_message(&self.session, text, out) || !is_typed {
            return out.message(&self.session, Role::System, text.into());
        }
        gemini::user_turn(&self.session, text, CLIENT_TAGS, out);
    }

    fn reply(&mut self, record: Json<'_>, parts: Json<'_>, out: &mut Emitter<'_>) {
        self.give_up_on_results(out);
        record.get("model").update(&mut self.session.model);
        if !out.replayed {
            let used = |kind: &str| record.at(&["usageMetadata", kind]).count();
            let output = used("candidatesTokenCount").saturating_add(used("thoughtsTokenCount"));
            let cached = used("cachedContentTokenCount");
            self.session.tokens.add(Tokens { input: used("promptTokenCount"), output, cached });
        }
        let said =
            parts.items().filter(|part| !part.get("thought").is_true()).filter_map(|part| part.get("text").str());
        out.message(&self.session, Role::Assistant, join_lines(said));
        for asked in parts.items().map(|part| part.get("functionCall")).filter(|asked| asked.exists()) {
            let (id, tool) = (asked.get("id").name().unwrap_or_else(|| out.derived_id()), asked.get("name").text());
            let call = call(tool.clone(), asked.get("args"));
            let cwd = call.cwd.clone().map(|folder| gemini::resolve(&self.session, folder));
            out.call(&self.session, Call { id: (&id).into(), cwd, ..call });
            self.running.push(RunningCall { id, tool: ShortHash::of(&tool), ended: None });
            out.keep_latest(&mut self.running, MAX_RUNNING_CALLS, "calls without a result");
        }
    }

    fn results(&mut self, status: Json<'_>, parts: Json<'_>, out: &mut Emitter<'_>) {
        for answer in parts.items().map(|part| part.get("functionResponse")).filter(|answer| answer.exists()) {
            let id = answer.get("id").or(status.get("callId")).text();
            let running = self.running.iter().position(|call| call.id == id).map(|at| self.running.remove(at));
            let decided_by = running.and_then(|call| call.ended?.1);
            let result = result(id, answer, status);
            out.result(&self.session, ToolResult { decided_by: result.decided_by.or(decided_by), ..result });
        }
    }

    /// Telemetry repeats every call. It is the only record of those in a script, and of a subagent's before 0.24.
    fn telemetry(&mut self, event: Json<'_>, out: &mut Emitter<'_>) {
        if !event.get("event.name").is("qwen-code.tool_call") {
            return;
        }
        let (id, tool) = (event.get("call_id").name(), event.get("function_name").text());
        let ended = match (&*event.get("decision").text(), event.get("success").is_true()) {
            ("reject", _) => (Outcome::Denied, Some(DecidedBy::User)),
            (decision, success) => (
                if success { Outcome::Ok } else { Outcome::Failed },
                matches!(decision, "accept" | "modify").then_some(DecidedBy::User),
            ),
        };
        let is_subagents = event.get("prompt_id").text().split('#').nth(1).is_some_and(|agent| !agent.is_empty());
        let is_same = |call: &&mut RunningCall| match &id {
            Some(id) => call.id == *id,
            None => call.ended.is_none() && call.tool == ShortHash::of(&tool),
        };
        if let Some(call) = self.running.iter_mut().filter(|_| !is_subagents).find(is_same) {
            call.ended = Some(ended);
            return;
        }
        let is_only_record = match is_subagents {
            true => !has_subagent_files(out.source),
            false => self.running.iter().any(|call| call.tool == ShortHash::of("exec")),
        };
        if is_only_record {
            let id = id.unwrap_or_else(|| out.derived_id());
            out.call(&self.session, Call { id: (&id).into(), ..call(tool, event.get("function_args")) });
            emit_bare_result(&self.session, id, ended, out);
        }
    }

    fn give_up_on_results(&mut self, out: &mut Emitter<'_>) {
        for call in self.running.extract_if(.., |call| call.ended.is_some()) {
            emit_bare_result(&self.session, call.id, call.ended.unwrap_or((Outcome::Unknown, None)), out);
        }
    }
}

fn emit_bare_result(session: &Session, id: String, ended: (Outcome, Option<DecidedBy>), out: &mut Emitter<'_>) {
    out.result(session, ToolResult { decided_by: ended.1, ..ToolResult::new(id.into(), ended.0, "".into()) });
}

fn has_subagent_files(source: &Source) -> bool {
    let chats = source.file.path.ancestors().take(3).find(|folder| folder.ends_with("chats"));
    chats.is_some_and(|chats| chats.with_file_name("subagents").join(source.file.stem()).is_dir())
}

/// Maps a call that stands alone. See [`super::lone_call()`].
pub(super) fn lone_call(tool_use: ToolUse<'_>) -> Call<'_> {
    call(tool_use.tool.into(), tool_use.arguments)
}

/// A call without an id. Tools that are hidden from the model are called through `tool_call`.
fn call<'a>(tool: Cow<'a, str>, arguments: Json<'a>) -> Call<'a> {
    let (tool, arguments) = match arguments.get("name").str().filter(|_| tool == "tool_call") {
        Some(inner) => (inner, arguments.get("arguments")),
        None => (tool, arguments),
    };
    let text = |key: &str| arguments.get(key).text();
    let operation = match &*tool {
        "monitor" if arguments.get("command").exists() => Operation::shell(text("command")),
        "edit" => gemini::operation("replace", arguments),
        "notebook_edit" => Operation::file(ChangeKind::Edit, text("notebook_path"), text("new_source")),
        "web_search" => Operation::WebSearch { query: text("query") },
        "agent" | "task" | "create_sub_session" => Operation::Subagent { prompt: text("prompt") },
        "exec" => Operation::script(false, false),
        other => match other.strip_prefix("mcp__") {
            Some(name) => Operation::mcp(name, "__").unwrap_or(Operation::Other),
            None => gemini::operation(other, arguments),
        },
    };
    let cwd = gemini::named_folder(&tool, arguments);
    Call { cwd, ..Call::new("".into(), tool, arguments.text_or_json(), operation) }
}

fn result<'a>(id: Cow<'a, str>, answer: Json<'a>, status: Json<'_>) -> ToolResult<'a> {
    let response = answer.get("response");
    let text = response.any(&["output", "error", "content"]).joined_text();
    let has_failed = response.get("error").exists() || status.get("status").is("error");
    let refusal = if !has_failed && !status.get("status").is("cancelled") {
        None
    } else if text.starts_with("[Operation Cancelled]") {
        Some(DecidedBy::User)
    } else {
        let is_denied =
            status.get("errorType").is("execution_denied") || head(&text).contains("permission was declined");
        is_denied.then_some(DecidedBy::Policy)
    };
    let report = answer.get("name").is("run_shell_command").then(|| split_report(&text)).flatten();
    let (exit_code, printed) = report.map_or((None, None), |(code, printed)| (code, Some(printed.to_owned())));
    let outcome = if has_failed { Outcome::Failed } else { Outcome::Ok };
    ToolResult::new(id, outcome, printed.map_or(text, Cow::Owned)).with_exit_code(exit_code).denied_if(refusal)
}

/// A command's exit code and output, without the client's lines around them, which repeat the command.
fn split_report(text: &str) -> Option<(Option<i64>, &str)> {
    let (_, printed) = text.strip_prefix("Command: ")?.split_once("\nOutput: ")?;
    let Some(at) = printed.rfind("\nExit Code: ") else { return Some((None, printed)) };
    Some((number_after(&printed[at..], "Exit Code: "), printed[..at].trim_end_matches("\nError: (none)")))
}
