//! Antigravity's transcripts. Each line is a numbered step, and calls have no ids.

mod subagents;

use std::borrow::Cow;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::emitter::{Emitter, head, number_after, path_of_url};
use super::lines::{self, LineParser};
use super::lone_call::ToolUse;
use super::{Cause, ClientPaths, Format, Listing, Place, Problem, Source, Transcript, from_folder};
use crate::model::record::{Call, ChangeKind, DecidedBy, Operation, Outcome, Role, Session, ToolResult};
use crate::model::time::Time;
use crate::parse::json::{Json, Tape, join_lines};
use crate::util::compression;

/// Where the client keeps its own files.
pub const PATHS: ClientPaths = ClientPaths {
    programs: &["agy"],
    credentials: &["~/.gemini/antigravity*/*oauth*"],
    settings: &[
        "~/.gemini/antigravity*/settings.json",
        "~/.gemini/antigravity*/hooks.json",
        "~/.gemini/config/hooks.json",
        ".agents/hooks.json",
    ],
    transcripts: &["~/.gemini/antigravity*/brain/*/.system_generated", "~/.gemini/antigravity*/conversations"],
    folders: &[
        "~/.gemini/antigravity",
        "~/.gemini/antigravity/brain",
        "~/.gemini/antigravity-cli",
        "~/.gemini/antigravity-cli/brain",
        "~/.gemini/antigravity-ide",
        "~/.gemini/antigravity-ide/brain",
    ],
    stores: &["~/.gemini/antigravity-cli/brain", "~/.gemini/antigravity/brain", "~/.gemini/antigravity-ide/brain"],
    ..ClientPaths::new("antigravity")
};

/// The transcript that newer versions write beside the short one, with nothing cut.
pub const FULL: Format = Format {
    place: |path| place(path, &[FULL_NAME]),
    list: |file, _| Ok(list(file)),
    ..Format::new("antigravity-full", "antigravity", lines::open::<Antigravity>)
};

/// The transcript in which long values are cut.
pub const SHORT: Format = Format {
    place: |path| place(path, &["transcript.jsonl", "overview.txt"]),
    content: |sample| sample.values().any(Antigravity::is_record),
    list: |file, _| Ok(list(file)),
    is_brief: true,
    ..Format::new("antigravity-short", "antigravity", lines::open::<Antigravity>)
};

const FULL_NAME: &str = "transcript_full.jsonl";
const LOGS: &str = ".system_generated/logs";
const MAX_RUNNING_CALLS: usize = 1024;
/// A call's result is one of the steps that follow it. After this many, it is no longer waited for.
const MAX_STEPS_TO_RESULT: u64 = 256;

fn place<'a>(path: &'a str, names: &[&str]) -> Place<'a> {
    let Some(inside) = from_folder(path, "brain") else { return Place::Unknown };
    match inside.split('/').collect::<Vec<_>>()[..] {
        [_, _, ".system_generated", "logs", name] if names.contains(&name) => Place::Transcript(inside),
        [_, _, ".system_generated", "logs", ..] | [_, _, ".system_generated", ""] => Place::Unknown,
        // Plans, recordings and saved pages.
        [_, _, name, ..] if !name.is_empty() && path.contains("/.gemini/antigravity") => Place::Bookkeeping,
        _ => Place::Unknown,
    }
}

fn list(file: &Arc<Transcript>) -> Listing {
    match file
        .folder_name(3)
        .zip(file.path.ancestors().nth(4))
        .filter(|_| file.path.parent().is_some_and(|folder| folder.ends_with(LOGS)))
    {
        Some((id, brain)) => Listing::one(file, id.to_owned(), subagents::parent_of(brain, id)),
        None => Listing::one(file, file.stem(), None),
    }
}

#[derive(Serialize, Deserialize)]
struct Antigravity {
    session: Session,
    /// The step and the position in it of each call that has no final result yet.
    running: Vec<(u64, u64)>,
}

fn call_id((step, position): (u64, u64)) -> String {
    format!("derived-step-{step}-{position}")
}

impl LineParser for Antigravity {
    fn new(source: &Source) -> Self {
        Self { session: source.new_session(), running: Vec::new() }
    }

    fn is_record(value: Json<'_>) -> bool {
        value.get("step_index").int().is_some() && value.get("source").is_string() && value.get("type").is_string()
    }

    fn time(record: Json<'_>) -> Option<Time> {
        record.get("created_at").time()
    }

    fn parse<'a>(&mut self, record: Json<'a>, out: &mut Emitter<'a>) -> bool {
        if !Self::is_record(record) {
            return false;
        }
        let (step, content) = (record.get("step_index").count(), record.get("content").text());
        out.key = Some(format!("step {step}"));
        // What is cut here is reported from the full transcript.
        let is_cut = record.get("truncated_fields").items().next().is_some();
        let is_wanted = !is_cut || !has_full_transcript(out.source);
        match &*record.get("type").text() {
            "PLANNER_RESPONSE" => self.reply(step, record, is_wanted, out),
            "USER_INPUT" if is_wanted => self.prompt(&content, record.get("source").is("USER_EXPLICIT"), out),
            "SYSTEM_MESSAGE" | "ERROR_MESSAGE" if is_wanted => out.message(&self.session, Role::System, content),
            _ if record.get("source").is("MODEL") => {
                if let Some(result) = self.result(step, record).filter(|_| is_wanted) {
                    out.result(&self.session, result);
                }
            }
            _ => {}
        }
        true
    }

    fn session(&self) -> &Session {
        &self.session
    }
}

fn has_full_transcript(source: &Source) -> bool {
    let full = compression::find(&source.file.path.with_file_name(FULL_NAME));
    source.file.format.is_brief && full.is_some_and(|full| full.metadata().is_ok_and(|file| file.len() > 0))
}

impl Antigravity {
    /// Only what is inside `<USER_REQUEST>` was typed.
    fn prompt(&self, content: &str, is_typed: bool, out: &mut Emitter<'_>) {
        let request = content.trim_start().strip_prefix("<USER_REQUEST>").unwrap_or(content);
        let (typed, added) = request.split_once("</USER_REQUEST>").unwrap_or((request, ""));
        match is_typed {
            true => out.user_turn(&self.session, typed.trim(), &[]),
            false => out.message(&self.session, Role::System, typed.trim().into()),
        }
        out.message(&self.session, Role::System, added.trim().into());
    }

    fn reply(&mut self, step: u64, record: Json<'_>, is_wanted: bool, out: &mut Emitter<'_>) {
        record.get("model").update(&mut self.session.model);
        self.running.retain(|(earlier, _)| *earlier != step && step.saturating_sub(*earlier) < MAX_STEPS_TO_RESULT);
        let calls = || record.get("tool_calls").items().zip(0..);
        self.running.extend(calls().map(|(_, position)| (step, position)));
        out.keep_latest(&mut self.running, MAX_RUNNING_CALLS, "calls without a result");
        if !is_wanted {
            return;
        }
        out.message(&self.session, Role::Assistant, record.get("content").text());
        for (asked, position) in calls() {
            let (arguments, mut tape) = (plain_arguments(asked.get("args")), Tape::default());
            let call = call(asked.get("name").text(), tape.read(arguments.as_bytes()));
            if self.session.workspace.is_none() {
                self.session.workspace = call.cwd.as_deref().map(|folder| super::sqlite::name(folder.as_bytes()));
            }
            out.call(&self.session, Call { id: call_id((step, position)).into(), ..call });
        }
        if record.get("truncated_fields").items().any(|field| field.text().starts_with("tool_calls")) {
            out.problem(Problem::new(
                Cause::LimitReached,
                "the client cut a call's arguments, and kept no full transcript",
            ));
        }
    }

    /// Results follow in the order of their calls.
    fn result(&mut self, step: u64, record: Json<'_>) -> Option<ToolResult<'static>> {
        let latest = self.running.iter().map(|(asked, _)| *asked).filter(|asked| *asked < step).max();
        let by_number = self.running.iter().position(|(asked, position)| asked.checked_add(position + 1) == Some(step));
        let at = by_number.or_else(|| self.running.iter().position(|(asked, _)| Some(*asked) == latest));
        let (status, error) = (record.get("status").text(), record.get("error").text_or_json());
        // A step is written again when it is done.
        if matches!(&*status, "RUNNING" | "PENDING" | "WAITING") {
            return None;
        }
        let id = call_id(at.map_or((step, 0), |at| self.running.remove(at)));
        let content = record.get("content").text();
        let is_time = |line: &&str| line.starts_with("Created At: ") || line.starts_with("Completed At: ");
        let lines = content.lines().skip_while(is_time).map(|line| line.trim_start_matches('\t')).chain(error.lines());
        let text = lines.collect::<Vec<_>>().join("\n").trim().to_owned();
        let first_line = head(&text).lines().next().filter(|line| line.starts_with("The command ")).unwrap_or_default();
        let exit_code = ["exit code: ", "exited with code "].iter().find_map(|words| number_after(first_line, words));
        let refusal = (error.starts_with("permission check failed") || status == "CANCELED").then(|| {
            if status == "CANCELED" || error.contains("user denied") { DecidedBy::User } else { DecidedBy::Policy }
        });
        let outcome = if status == "DONE" { Outcome::Ok } else { Outcome::Failed };
        Some(ToolResult::new(id.into(), outcome, text.into()).with_exit_code(exit_code).denied_if(refusal))
    }
}

/// The arguments as the full transcript has them. In the short one each is JSON inside a string, and may be cut.
fn plain_arguments(arguments: Json<'_>) -> String {
    // The client puts the two remarks in every call, and quotes them only in the short transcript.
    let is_short = arguments.entries().all(|(_, value)| value.is_string())
        && arguments.entries().any(|(_, value)| value.text().starts_with('"'))
        && arguments
            .any(&["toolAction", "toolSummary", "Cwd", "TargetFile"])
            .str()
            .is_none_or(|text| text.starts_with('"'));
    let plain = |value: Json<'_>| {
        let (text, mut tape) = (value.text(), Tape::default());
        let closed = format!("{}\"", text.trim_end_matches('\\'));
        let whole =
            [&*text, &closed].into_iter().find(|text| is_short && tape.parse(text.as_bytes()) == Ok(text.len()));
        whole.map_or_else(|| value.to_value(), |text| tape.root(text.as_bytes()).to_value())
    };
    Value::from(arguments.entries().map(|(key, value)| (key.into_owned(), plain(value))).collect::<Map<_, _>>())
        .to_string()
}

/// Maps a call that stands alone. See [`super::lone_call()`].
pub(super) fn lone_call(tool_use: ToolUse<'_>) -> Call<'_> {
    call(tool_use.tool.into(), tool_use.arguments)
}

/// A call without an id.
fn call<'a>(tool: Cow<'a, str>, input: Json<'a>) -> Call<'a> {
    let (text, mut arguments) = (|key: &str| input.get(key).text(), input.text_or_json());
    let operation = match &*tool {
        "run_command" => Operation::shell(text("CommandLine")),
        "send_command_input" if !text("Input").is_empty() => Operation::shell(text("Input")),
        "view_file" | "view_file_outline" => Operation::Read { path: path_of_url(text("AbsolutePath")) },
        "grep_search" => Operation::Search { pattern: text("Query"), path: text("SearchPath") },
        "write_to_file" => Operation::file(ChangeKind::Write, text("TargetFile"), text("CodeContent")),
        "replace_file_content" | "multi_replace_file_content" => {
            let chunks = input.get("ReplacementChunks");
            let added = chunks.items().chain([input]).filter_map(|chunk| chunk.get("ReplacementContent").str());
            Operation::file(ChangeKind::Edit, text("TargetFile"), join_lines(added.chain(chunks.str())))
        }
        "read_url_content" | "open_browser_url" => Operation::Fetch { url: text("Url") },
        "search_web" => Operation::WebSearch { query: input.any(&["query", "Query"]).text() },
        "call_mcp_tool" => {
            arguments = input.get("Arguments").text_or_json();
            Operation::Mcp { server: text("ServerName"), tool: text("ToolName") }
        }
        "invoke_subagent" | "browser_subagent" => {
            let tasks = input.get("Subagents").items().chain([input]);
            Operation::Subagent { prompt: join_lines(tasks.filter_map(|task| task.any(&["Prompt", "Task"]).str())) }
        }
        other => other.strip_prefix("mcp_").and_then(|name| Operation::mcp(name, "_")).unwrap_or(Operation::Other),
    };
    let cwd = input.get("Cwd").str().filter(|folder| !folder.is_empty());
    Call { cwd, ..Call::new("".into(), tool, arguments, operation) }
}
