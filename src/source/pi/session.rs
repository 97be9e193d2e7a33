//! Pi's session files. They are trees, read in file order, because the calls on every branch did run.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::{call, emit};
use crate::model::record::{Call, DecidedBy, Operation, Outcome, Role, Session, Text, Tokens, ToolResult};
use crate::model::time::Time;
use crate::parse::json::{Json, Tape, join_lines};
use crate::parse::script;
use crate::source::Source;
use crate::source::emitter::{Emitter, ShortHash, head, number_after};
use crate::source::lines::LineParser;
use crate::util::compression;

const BOOKKEEPING: [&str; 8] = [
    "thinking_level_change",
    "compaction",
    "branch_summary",
    "context_edit",
    "usage",
    "custom",
    "label",
    "session_info",
];
/// How an error starts when an extension blocked the call.
const REFUSALS: [(&str, DecidedBy); 14] = [
    ("Approval denied", DecidedBy::User),
    ("Denied by user", DecidedBy::User),
    ("User denied", DecidedBy::User),
    ("Blocked by user", DecidedBy::User),
    ("Telltale: ", DecidedBy::Policy),
    ("Blocked", DecidedBy::Policy),
    ("Tool execution was blocked", DecidedBy::Policy),
    ("Dangerous ", DecidedBy::Policy),
    ("Policy denie", DecidedBy::Policy),
    ("Dry-run mode", DecidedBy::Policy),
    ("Access denied to path", DecidedBy::Policy),
    ("Bash command requires approval", DecidedBy::Policy),
    ("DLP blocked", DecidedBy::Policy),
    ("Tool invocation budget", DecidedBy::Policy),
];
const MAX_PREDICTED_CALLS: usize = 2 * script::MAX_CALLS;
/// The tags around what the client expands into a prompt: `@file` and `/skill:name`.
const CLIENT_TAGS: &[&str] = &["file", "skill", "system-reminder"];

/// Whether this is a session's first line.
pub fn is_header(line: Json<'_>) -> bool {
    line.get("type").is("session") && line.get("id").is_string() && line.get("cwd").is_string()
}

/// A message that no other client would write.
pub fn is_own_message(line: Json<'_>) -> bool {
    let message = line.get("message");
    line.get("type").is("message")
        && (message.any(&["toolCallId", "stopReason"]).exists()
            || message.get("content").items().any(|block| block.get("type").is("toolCall")))
}

/// The parser of a session.
#[derive(Clone, Serialize, Deserialize)]
pub struct Pi {
    session: Session,
    /// When this fork was made. The original's file reports what is older.
    forked: Option<Time>,
    #[serde(rename = "foreseen")]
    predicted: Vec<PredictedCall>,
}

/// A call that was read out of a script that has not ended.
#[derive(Clone, Serialize, Deserialize)]
struct PredictedCall {
    script: String,
    number: usize,
    tool: ShortHash,
    target: ShortHash,
}

impl LineParser for Pi {
    fn new(source: &Source) -> Self {
        Self { session: source.new_session(), forked: None, predicted: Vec::new() }
    }

    fn is_record(value: Json<'_>) -> bool {
        value.get("type").is_string() && value.get("timestamp").is_string()
    }

    fn parse<'a>(&mut self, record: Json<'a>, out: &mut Emitter<'a>) -> bool {
        self.begin(record, out);
        match &*record.get("type").text() {
            "session" => {
                self.session.id = record.get("id").name().unwrap_or_else(|| self.session.id.clone());
                record.get("cwd").update(&mut self.session.workspace);
                self.note_model(record);
                let original = record.any(&["parentSession", "branchedFrom"]).text();
                self.forked = Self::time(record).filter(|_| is_in_store(&original, out.source));
            }
            "model_change" => self.note_model(record),
            "message" => return self.message(record, out),
            "custom_message" => out.message(&self.session, Role::System, record.get("content").joined_text()),
            other => return BOOKKEEPING.contains(&other),
        }
        true
    }

    fn session(&self) -> &Session {
        &self.session
    }
}

/// Only the last two names of `original` are used, because the store may have been copied.
fn is_in_store(original: &str, source: &Source) -> bool {
    let mut names = original.rsplit(['/', '\\']).filter(|name| !name.contains(':'));
    let (Some(file), Some(folder)) = (names.next(), source.file.path.parent()) else { return false };
    let folders = [folder.to_owned(), folder.with_file_name(names.next().unwrap_or_default())];
    let paths = folders.iter().flat_map(|folder| compression::forms(&folder.join(file)).collect::<Vec<_>>());
    paths.filter(|path| *path != source.file.path).any(|path| path.is_file())
}

/// The blocks of a reply that are calls.
pub fn tool_calls(message: Json<'_>) -> impl Iterator<Item = Json<'_>> {
    message.get("content").items().filter(|block| block.get("type").is("toolCall"))
}

impl Pi {
    /// Tells `out` which line its next records come from, and whether that is a copy.
    pub fn begin<'a>(&self, record: Json<'a>, out: &mut Emitter<'a>) {
        out.event_id = record.get("id").str();
        out.replayed = Self::time(record).zip(self.forked).is_some_and(|(time, forked)| time < forked);
    }

    fn note_model(&mut self, holder: Json<'_>) {
        holder.get("provider").update(&mut self.session.provider);
        holder.any(&["modelId", "model"]).update(&mut self.session.model);
    }

    fn message(&mut self, record: Json<'_>, out: &mut Emitter<'_>) -> bool {
        let message = record.get("message");
        let content = message.get("content");
        match &*message.get("role").text() {
            "user" => out.user_turn(&self.session, &content.joined_text(), CLIENT_TAGS),
            "system" | "custom" | "hookMessage" => out.message(&self.session, Role::System, content.joined_text()),
            "assistant" => self.reply(message, out),
            "toolResult" => {
                let id = message.get("toolCallId").text();
                let mut result = result(&id, message);
                self.finish_script(message, &mut result, out);
                out.result(&self.session, result);
            }
            "bashExecution" => {
                // Old entries get their ids only when the file is converted, so the time stands in.
                let id = Self::time(record).map_or_else(|| out.derived_id(), |time| format!("typed-{}", time.millis()));
                let arguments = serde_json::json!({"command": message.get("command").text()}).to_string();
                let operation = super::operation("bash", message);
                out.call(&self.session, Call::new((&id).into(), "bashExecution".into(), arguments.into(), operation));
                let result = ToolResult::new(id.into(), Outcome::Unknown, message.get("output").text())
                    .with_exit_code(message.get("exitCode").int());
                out.result(&self.session, ToolResult { decided_by: Some(DecidedBy::User), ..result });
            }
            other => return ["branchSummary", "compactionSummary"].contains(&other),
        }
        true
    }

    /// Takes the model, the tokens and the text of a reply.
    pub fn note_reply(&mut self, message: Json<'_>, out: &mut Emitter<'_>) {
        self.note_model(message);
        if !out.replayed {
            let used = |kind: &str| message.at(&["usage", kind]).count();
            let input = used("input").saturating_add(used("cacheRead")).saturating_add(used("cacheWrite"));
            self.session.tokens.add(Tokens { input, output: used("output"), cached: used("cacheRead") });
        }
        out.message(&self.session, Role::Assistant, message.get("content").joined_text());
    }

    fn reply(&mut self, message: Json<'_>, out: &mut Emitter<'_>) {
        self.note_reply(message, out);
        for block in tool_calls(message) {
            let (id, tool, arguments) = (block.get("id").text(), block.get("name").text(), block.get("arguments"));
            emit(&self.session, call(&id, &tool, arguments), out);
            if tool == "codemode" {
                self.start_script(&id, &arguments.get("code").text(), out);
            }
        }
    }

    /// Gives the calls that a script's text shows at once, since the script may never end.
    fn start_script(&mut self, script: &str, code: &str, out: &mut Emitter<'_>) {
        let known = script::analyse(code).calls.into_iter().filter(|inner| inner.exact);
        for (inner, number) in known.zip(1..) {
            let (id, arguments, mut tape) =
                (format!("{script}/{number}"), inner.arguments.to_string(), Tape::default());
            let call = call(&id, &inner.tool, tape.read(arguments.as_bytes()));
            let (tool, target) = marks(&call);
            self.predicted.push(PredictedCall { script: head(script).to_owned(), number, tool, target });
            emit(&self.session, call, out);
        }
        out.keep_latest(&mut self.predicted, MAX_PREDICTED_CALLS, "calls of unfinished scripts");
    }

    /// Adds the calls that only the client's list shows. Only the script's output is stored, so it stands for the
    /// result of its last MCP call, else of its last call.
    fn finish_script(&mut self, message: Json<'_>, script: &mut ToolResult<'_>, out: &mut Emitter<'_>) {
        let is_own = |inner: &mut PredictedCall| inner.script == head(&script.call_id);
        let mut predicted: Vec<_> = self.predicted.extract_if(.., is_own).collect();
        let (mut count, mut ended) = (predicted.last().map_or(0, |inner| inner.number), Vec::new());
        let id_of = |number: usize| format!("{}/{number}", script.call_id);
        for listed in message.at(&["nestedCalls", "calls"]).items() {
            let (tool, arguments, id) = (listed.get("name").text(), listed.get("arguments"), id_of(count + 1));
            let mut call = call(&id, &tool, arguments);
            let (is_mcp, (tool, target)) = (matches!(call.operation, Operation::Mcp { .. }), marks(&call));
            let is_same = |inner: &PredictedCall| inner.tool == tool && (inner.target == target || !arguments.exists());
            let number =
                predicted.iter().position(is_same).map(|at| predicted.remove(at).number).unwrap_or_else(|| {
                    // The client drops arguments that are large.
                    if !arguments.exists() && !is_mcp {
                        call.operation = Operation::script(false, false);
                    }
                    emit(&self.session, call, out);
                    count += 1;
                    count
                });
            let (outcome, error) = match &*listed.get("status").text() {
                "ok" => (Outcome::Ok, Cow::Borrowed("")),
                "error" => (Outcome::Failed, listed.get("error").text()),
                _ => (Outcome::Unknown, Cow::Borrowed("")),
            };
            let refused_by = refusal(&error, false);
            ended.push((is_mcp, ToolResult::new(id_of(number).into(), outcome, error).denied_if(refused_by)));
        }
        let has_cut_list = message.at(&["nestedCalls", "complete"]).bool() == Some(false);
        if has_cut_list && message.at(&["nestedCalls", "calls"]).items().all(|listed| listed.get("arguments").exists())
        {
            // No call lacks its arguments, so the client must have left whole calls out.
            let id = id_of(count + 1);
            emit(
                &self.session,
                Call::new(id.into(), "codemode".into(), "".into(), Operation::script(false, false)),
                out,
            );
        }
        if let Some((_, shown)) = ended.iter_mut().max_by_key(|(is_mcp, _)| *is_mcp) {
            shown.text = Text::Plain(join_lines(
                message.get("content").items().map(|block| unescaped(block.get("text").text())),
            ));
        }
        let unlisted =
            predicted.iter().map(|inner| ToolResult::new(id_of(inner.number).into(), Outcome::Unknown, "".into()));
        let unlisted: Vec<_> = unlisted.map(|result| result.denied_if(script.decided_by)).collect();
        if !ended.is_empty() {
            script.text = Text::default();
        }
        for result in ended.into_iter().map(|(_, result)| result).chain(unlisted) {
            out.result(&self.session, result);
        }
    }
}

/// A script writes `-` in a tool's name as `_`.
fn marks(call: &Call<'_>) -> (ShortHash, ShortHash) {
    let mark = |text: &str| ShortHash::of(&text.replace('-', "_"));
    (mark(&call.tool), mark(&call.operation.target()))
}

/// A script prints an MCP result as JSON.
fn unescaped(text: Cow<'_, str>) -> Cow<'_, str> {
    let mut tape = Tape::default();
    let is_json = tape.parse(text.as_bytes()) == Ok(text.len());
    let printed = tape.root(text.as_bytes());
    let is_only_content = printed.entries().all(|(key, _)| key == "content" || key == "isError");
    let inner = printed.get("content").or(printed).joined_text();
    if is_json && is_only_content && !printed.is_array() && !inner.is_empty() {
        inner.into_owned().into()
    } else {
        text
    }
}

fn refusal(error: &str, is_own_tool: bool) -> Option<DecidedBy> {
    // A policy words its own reason. Pi's tools pass on the system's error codes, and end output with a line of their own.
    let is_reason = || {
        let is_short =
            error.len() <= 200 && !error.contains('\n') && !["EACCES", "EPERM"].iter().any(|code| error.contains(code));
        is_short
            && ["denied", "blocked", "not allowed", "forbidden"]
                .iter()
                .any(|words| error.to_lowercase().contains(words))
    };
    let known = REFUSALS.iter().find(|(start, _)| error.starts_with(start)).map(|(_, who)| *who);
    known.or_else(|| (is_own_tool && is_reason()).then_some(DecidedBy::Policy))
}

fn result<'a>(id: &'a str, message: Json<'a>) -> ToolResult<'a> {
    let text = message.get("content").joined_text();
    if !message.get("isError").is_true() {
        return ToolResult::new(id.into(), Outcome::Ok, text);
    }
    let exit_code = text.lines().next_back().and_then(|line| number_after(line, "Command exited with code "));
    let is_own_tool =
        ["bash", "read", "write", "edit", "grep", "find", "ls"].contains(&&*message.get("toolName").text());
    let refused_by = refusal(&text, is_own_tool).filter(|_| exit_code.is_none());
    ToolResult::new(id.into(), Outcome::Failed, text).with_exit_code(exit_code).denied_if(refused_by)
}
