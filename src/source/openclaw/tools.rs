//! What OpenClaw's tools are asked, and what their results say.

use std::borrow::Cow;

use crate::model::record::{Call, DecidedBy, Operation, Outcome, ToolResult};
use crate::parse::json::{Json, Tape, join_lines};
use crate::source::lone_call::ToolUse;
use crate::source::{patch, pi};

const WARNING_START: &str = "SECURITY NOTICE: The following content is from an EXTERNAL";
/// What stands between the client's warning and the outside text.
pub const OPENING_MARK: &str = "<<<EXTERNAL_UNTRUSTED_CONTENT";
/// The tools whose results get the warning. In the output of any other, it could be a stranger's imitation.
const WARNED_TOOLS: [&str; 5] = ["web_fetch", "web_search", "x_search", "browser", "tool_call"];

/// Maps a call that stands alone. See [`crate::source::lone_call()`].
pub fn lone_call(tool_use: ToolUse<'_>) -> Call<'_> {
    call(tool_use.tool.into(), tool_use.arguments)
}

/// A call without an id. Tools that are hidden from the model are called through `tool_call`.
pub fn call<'a>(tool: Cow<'a, str>, arguments: Json<'a>) -> Call<'a> {
    let (tool, arguments) = match arguments.get("id").str().filter(|_| tool == "tool_call") {
        // A full id reads `mcp:tracker:tracker__get_ticket`.
        Some(id) => (id.rsplit(':').next().unwrap_or_default().to_owned().into(), arguments.get("args")),
        None => (tool, arguments),
    };
    let text = |key: &str| arguments.get(key).text();
    let typed = || arguments.any(&["data", "text", "literal"]).text();
    let operation = match &*tool {
        // The client records the calls that a script makes.
        "exec" if arguments.get("code").exists() && !arguments.get("command").exists() => {
            Operation::script(true, false)
        }
        "exec" => Operation::shell(text("command")),
        "process" if !typed().is_empty() => Operation::shell(typed()),
        "apply_patch" => patch::operation(&text("input")),
        "sessions_spawn" | "sessions_send" => {
            Operation::Subagent { prompt: arguments.any(&["task", "message"]).text() }
        }
        other => match pi::operation(other, arguments) {
            Operation::Other => Operation::mcp(other, "__").unwrap_or(Operation::Other),
            known => known,
        },
    };
    let cwd = arguments.get("workdir").str().filter(|folder| !folder.is_empty());
    Call { cwd, ..Call::new("".into(), tool, arguments.text_or_json(), operation) }
}

/// Reads a `result` with `content` and `details`.
pub fn result<'a>(id: Cow<'a, str>, tool: &str, result: Json<'a>, is_error: bool) -> ToolResult<'a> {
    let (details, text) = (result.get("details"), result.get("content").joined_text());
    let (status, error) = (details.get("status").text(), details.get("error").text().to_ascii_lowercase());
    let outcome = match &*status {
        "error" | "failed" | "blocked" => Outcome::Failed,
        _ if is_error => Outcome::Failed,
        "running" | "approval-pending" => Outcome::Unknown,
        _ => Outcome::Ok,
    };
    let refusal = (error.starts_with("exec denied") || status == "blocked")
        .then(|| if error.contains("user") { DecidedBy::User } else { DecidedBy::Policy });
    let text =
        if WARNED_TOOLS.contains(&tool) && text.contains(OPENING_MARK) { without_warning(&text).into() } else { text };
    ToolResult::new(id, outcome, text).with_exit_code(details.get("exitCode").int()).denied_if(refusal)
}

/// Outside text without the client's warning before it, which talks of ignoring instructions itself.
fn without_warning(text: &str) -> String {
    fn after_mark(text: Cow<'_, str>) -> Cow<'_, str> {
        let marked = text.trim_start().strip_prefix(WARNING_START).and_then(|rest| rest.split_once(OPENING_MARK));
        marked.and_then(|(_, rest)| rest.split_once(">>>")).map_or(text.clone(), |(_, rest)| rest.to_owned().into())
    }
    // A fetched page is a field of a JSON object.
    let mut tape = Tape::default();
    match tape.parse(text.as_bytes()) == Ok(text.len()) {
        true => join_lines(tape.root(text.as_bytes()).strings().map(after_mark)).into_owned(),
        false => after_mark(text.into()).into_owned(),
    }
}
