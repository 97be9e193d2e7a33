//! Code mode: calls that sit inside a script, and the items that some versions write for them.
//!
//! A call that can be read from the script's text is reported at once, because a refused one leaves nothing else. An item
//! then supplies its result; no field links the two, so they are paired by their target. An item that matches no such
//! call was computed at run time, and is a call of its own.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::tools;
use crate::model::record::{
    Call, ChangeKind, DecidedBy, FileChange, Operation, OperationKind, Outcome, Session, ToolResult,
};
use crate::parse::json::{Json, Tape, join_lines};
use crate::parse::script::{self, Analysis, InnerCall, UNKNOWN};
use crate::source::emitter::{Emitter, ShortHash, path_of_url};
use crate::source::{Cause, Problem};

const MAX_OPEN_SCRIPTS: usize = 256;
/// Forgetting one of these loses nothing: its item is then reported as a call of its own.
const MAX_RUNNING_COMMANDS: usize = 1024;
/// Output that cannot be told apart goes to each call of its script, as long as all the copies fit in this.
const MAX_SHARED_BYTES: usize = 64 << 20;

/// The scripts and commands of a session that still await results. It is saved in the cursor.
#[derive(Default, Serialize, Deserialize)]
pub struct Scripts {
    /// Whether this version writes an item for each command.
    pub has_command_items: bool,
    open: Vec<Script>,
    /// Commands that outlived their script. Their item comes when they end.
    running: Vec<ShortHash>,
}

#[derive(Serialize, Deserialize)]
struct Script {
    call_id: String,
    /// Inner calls without a result.
    waiting: Vec<Inner>,
    has_inner_results: bool,
    /// It returned early, and a `wait` call will bring the rest.
    yielded: bool,
}

#[derive(Serialize, Deserialize)]
struct Inner {
    number: usize,
    kind: OperationKind,
    target: ShortHash,
}

impl Inner {
    fn new(number: usize, operation: &Operation<'_>) -> Self {
        let kind = if let Operation::Files(_) = operation { OperationKind::Edit } else { operation.kind() };
        let target = match operation {
            // An item has absolute paths, and a server's name as configured.
            Operation::Files(_) | Operation::Read { .. } => ShortHash::of(""),
            Operation::Mcp { tool, .. } => {
                ShortHash::of(&tool.rsplit(['_', '-', '.']).next().unwrap_or(tool).to_lowercase())
            }
            other => ShortHash::of(&other.target()),
        };
        Self { number, kind, target }
    }

    fn id(&self, script: &str) -> Cow<'static, str> {
        format!("{script}/{}", self.number).into()
    }
}

/// Whether the argument that says what the call does is known in full.
fn is_known(call: &InnerCall) -> bool {
    match call.tool.as_str() {
        "exec_command" => call.knows("cmd"),
        "shell" | "shell_command" => call.knows("command"),
        "write_stdin" => call.knows("chars"),
        _ => call.exact,
    }
}

/// The operation of the script itself.
pub fn operation(analysis: &Analysis) -> Operation<'static> {
    Operation::script(analysis.complete && analysis.calls.iter().all(is_known), analysis.hit_limit)
}

impl Scripts {
    /// Emits a script, and the inner calls that its text shows.
    pub fn start(&mut self, session: &Session, call_id: Cow<'_, str>, source: Cow<'_, str>, out: &mut Emitter<'_>) {
        let call_id = if call_id.is_empty() { out.derived_id() } else { call_id.into_owned() };
        let analysis = script::analyse(&source);
        out.call(session, Call::new(Cow::Borrowed(&call_id), "exec".into(), source, operation(&analysis)));
        let mut waiting = Vec::new();
        for (inner, number) in analysis.calls.iter().zip(1..) {
            let (arguments, mut tape) =
                (inner.arguments.as_str().map_or_else(|| inner.arguments.to_string(), str::to_owned), Tape::default());
            let mut call = tools::call("".into(), "", &inner.tool, tape.read(arguments.as_bytes()), &arguments);
            let gets_item = match call.operation {
                Operation::Shell { .. } => self.has_command_items && inner.tool != "write_stdin",
                Operation::Files(_) | Operation::Mcp { .. } => true,
                _ => false,
            };
            // Report the known part of a computed command now, unless an item will give the whole command later.
            if is_known(inner) || (!gets_item && call.operation.target() != UNKNOWN) {
                let inner = Inner::new(number, &call.operation);
                call.id = inner.id(&call_id);
                call.cwd.take_if(|folder| folder.contains(UNKNOWN));
                waiting.push(inner);
                out.call(session, call);
            }
        }
        self.open.push(Script { call_id, waiting, has_inner_results: false, yielded: false });
        out.keep_latest(&mut self.open, MAX_OPEN_SCRIPTS, "unfinished scripts");
    }

    /// Reads an item, or the `*_end` event of earlier versions. Those of direct calls only repeat them.
    pub fn completed(&mut self, session: &Session, kind: &str, item: Json<'_>, out: &mut Emitter<'_>) {
        let id = item.any(&["id", "call_id"]).text();
        let is_typed_by_user = item.get("source").is("user_shell");
        let Some((call, mut result)) =
            (id.starts_with("exec-") || is_typed_by_user).then(|| read_item(id, kind, item)).flatten()
        else {
            return;
        };
        let wanted = Inner::new(0, &call.operation);
        let matched = self.open.iter_mut().filter(|_| !is_typed_by_user).find_map(|script| {
            let at =
                script.waiting.iter().position(|inner| (inner.kind, inner.target) == (wanted.kind, wanted.target))?;
            script.has_inner_results = true;
            Some(script.waiting.remove(at).id(&script.call_id))
        });
        if let Some(id) = matched {
            result.call_id = id;
        } else if let Some(at) = self.running.iter().position(|running| *running == wanted.target) {
            self.running.remove(at);
            return;
        } else {
            for script in &mut self.open {
                script.has_inner_results = true;
            }
            out.call(session, call);
        }
        out.result(session, result);
    }

    /// Reads a call's output. False if it is not a script's.
    pub fn finish(&mut self, session: &Session, call_id: &str, output: Json<'_>, out: &mut Emitter<'_>) -> bool {
        if self.open.is_empty() {
            return false;
        }
        let mut parts: Vec<Cow<'_, str>> =
            output.str().into_iter().chain(output.items().filter_map(|part| part.get("text").str())).collect();
        let first = if parts.is_empty() { Cow::Borrowed("") } else { parts.remove(0) };
        let own = self.open.iter().position(|script| script.call_id == call_id);
        let awaited = || self.open.iter().position(|script| script.yielded && first.starts_with("Script "));
        let Some(at) = own.or_else(awaited) else { return false };
        let (status, printed) = first.split_once("Output:\n").unwrap_or((&first, ""));
        if !printed.is_empty() {
            parts.insert(0, Cow::Borrowed(printed));
        }

        let error = parts.pop_if(|last| last.starts_with("Script error:"));
        let refusal =
            tools::refusal(error.as_deref().map_or(status, |error| error["Script error:".len()..].trim_start()));
        let outcome = match status.lines().next() {
            Some("Script completed") => Outcome::Ok,
            _ if status.starts_with("Script running") => Outcome::Unknown,
            _ => Outcome::Failed,
        };
        if outcome == Outcome::Unknown {
            self.open[at].yielded = true;
        } else {
            let script = self.open.remove(at);
            self.close_waiting(session, &script, &parts, refusal, out);
            // Drop output that the inner calls' results already hold.
            if script.has_inner_results || !script.waiting.is_empty() {
                parts.clear();
            }
        }
        let text = join_lines([Cow::Borrowed(status.trim_end())].into_iter().chain(parts).chain(error));
        out.result(session, ToolResult::new(call_id.into(), outcome, text));
        true
    }

    /// Gives the calls that no item answered what the script printed.
    fn close_waiting(
        &mut self,
        session: &Session,
        script: &Script,
        printed: &[Cow<'_, str>],
        refusal: Option<DecidedBy>,
        out: &mut Emitter<'_>,
    ) {
        let count = script.waiting.len();
        // A refusal ends the script, so the refused call is the first that printed nothing.
        let refused = refusal
            .map(|who| (if script.has_inner_results { 0 } else { printed.len().min(count.saturating_sub(1)) }, who));
        let is_one_each = !script.has_inner_results && (printed.len() == count || refusal.is_some());
        let printed_bytes: usize = printed.iter().map(|part| part.len() + 1).sum();
        let all_share = printed_bytes.saturating_mul(count.saturating_sub(1)) <= MAX_SHARED_BYTES;
        if !all_share && !is_one_each {
            let detail = "a script printed too much to judge it for each of its calls; it was judged for the last one";
            out.problem(Problem::new(Cause::LimitReached, detail));
        }
        for (at, inner) in script.waiting.iter().enumerate() {
            let shares = all_share || at + 1 == count;
            let own = if is_one_each || !shares {
                printed.get(at..=at).filter(|_| is_one_each).unwrap_or_default()
            } else {
                printed
            };
            let mut result =
                printed_result(inner.id(&script.call_id), own, is_one_each || (count, printed.len()) == (1, 1));
            match refused {
                Some((refused, who)) if refused == at => result = result.denied_by(who),
                _ if self.has_command_items
                    && inner.kind == OperationKind::Shell
                    && result.exit_code.is_none()
                    && refusal.is_none() =>
                {
                    self.running.drain(..self.running.len().saturating_sub(MAX_RUNNING_COMMANDS));
                    self.running.push(inner.target);
                }
                _ => {}
            }
            out.result(session, result);
        }
    }
}

/// Scripts mostly print a tool's result object whole. Its exit code counts only where it is surely this call's.
fn printed_result<'a>(id: Cow<'a, str>, printed: &[Cow<'_, str>], is_own: bool) -> ToolResult<'a> {
    let (mut tape, mut exit_code) = (Tape::default(), None);
    let texts = printed.iter().map(|part| {
        let object = tape.read(part.as_bytes());
        exit_code = object.get("exit_code").int().filter(|_| is_own);
        let inner = object.any(&["output", "content"]);
        Cow::Owned(if inner.exists() { inner.joined_text().into_owned() } else { part.to_string() })
    });
    let text = join_lines(texts);
    ToolResult::new(id, Outcome::Unknown, text).with_exit_code(exit_code)
}

fn read_item<'a>(id: Cow<'a, str>, kind: &str, item: Json<'a>) -> Option<(Call<'a>, ToolResult<'a>)> {
    let (invocation, answer) = (item.get("invocation").or(item), item.at(&["result", "Ok"]).or(item.get("result")));
    let (tool, arguments, operation, text) = match kind {
        "CommandExecution" => (
            "exec_command",
            item.get("command"),
            tools::command_of(item.get("command")),
            item.get("aggregated_output").text(),
        ),
        "FileChange" => ("apply_patch", item.get("changes"), changes(item.get("changes")), item.get("stdout").text()),
        "ImageView" => {
            ("view_image", Json::MISSING, Operation::Read { path: path_of_url(item.get("path").text()) }, "".into())
        }
        "McpToolCall" => {
            let operation =
                Operation::Mcp { server: invocation.get("server").text(), tool: invocation.get("tool").text() };
            ("mcp", invocation.get("arguments"), operation, answer.get("content").joined_text())
        }
        _ => return None,
    };
    let tool = invocation.get("tool").str().unwrap_or(tool.into());
    let call = Call {
        cwd: item.get("cwd").str().map(path_of_url),
        ..Call::new(id.clone(), tool, arguments.text_or_json(), operation)
    };
    let (status, exit_code) = (item.get("status").text(), item.get("exit_code").int());
    let failed = status == "failed"
        || item.get("success").bool() == Some(false)
        || answer.get("Err").exists()
        || answer.get("isError").is_true();
    let result =
        ToolResult::new(id, if failed { Outcome::Failed } else { Outcome::Ok }, text).with_exit_code(exit_code);
    let result = match &*status {
        "declined" => result.denied_by(DecidedBy::User),
        // It never started.
        "failed" if kind == "CommandExecution" && exit_code.is_none() => result.denied_by(DecidedBy::Policy),
        _ => result,
    };
    Some((call, result))
}

fn changes(changes: Json<'_>) -> Operation<'_> {
    let change = |(path, change): (_, Json<'_>)| {
        let diff = change.get("unified_diff").text();
        let (kind, text) = match &*change.get("type").text() {
            "add" => (ChangeKind::Write, change.get("content").text().into_owned()),
            "delete" => (ChangeKind::Delete, String::new()),
            _ => (ChangeKind::Edit, diff.split_inclusive('\n').filter_map(|line| line.strip_prefix('+')).collect()),
        };
        FileChange {
            kind,
            path,
            text: text.into(),
            moved_to: change
                .get("move_path")
                .str()
                .filter(|path| !path.is_empty())
                .map(|path| path.into_owned().into()),
        }
    };
    Operation::Files(changes.entries().map(change).collect())
}
