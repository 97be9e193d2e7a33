//! The tools of Cline's sessions. The client accepts many shapes of argument, and stores what the model sent.

use std::borrow::Cow;

use crate::model::record::{ChangeKind, DecidedBy, Operation, Outcome, ToolResult};
use crate::parse::json::{Json, Tape, join_lines};
use crate::source::emitter::{head, number_after, shell_line};
use crate::source::patch;

const REFUSALS: [(&str, DecidedBy); 6] = [
    ("denied by user", DecidedBy::User),
    ("rejected by the user", DecidedBy::User),
    ("was not approved", DecidedBy::User),
    ("requires approval", DecidedBy::Policy),
    ("was blocked by a runtime hook", DecidedBy::Policy),
    ("disabled by policy", DecidedBy::Policy),
];

/// The items of a list, or the value alone.
fn one_or_many(value: Json<'_>) -> impl Iterator<Item = Json<'_>> {
    value.items().chain(Some(value).filter(|value| value.exists() && !value.is_array()))
}

/// What a tool use asks for: one operation for each command, file or page, and at least one.
pub fn operations<'a>(tool: &str, input: Json<'a>) -> Vec<Operation<'a>> {
    let text = |key: &str| input.get(key).text();
    let listed = |keys: &[&str]| one_or_many(input.any(keys).or(input));
    let operations = match tool {
        "run_commands" => listed(&["commands"]).map(|item| Operation::shell(command(item))).collect(),
        "read_files" => (listed(&["files", "paths", "file_paths"]))
            .map(|item| Operation::Read { path: item.any(&["path", "file_path", "filePath"]).or(item).text() })
            .collect(),
        "fetch_web_content" => {
            listed(&["requests"]).map(|item| Operation::Fetch { url: item.get("url").or(item).text() }).collect()
        }
        "search_codebase" => {
            listed(&["queries"]).map(|item| Operation::Search { pattern: item.text(), path: "".into() }).collect()
        }
        "editor" => {
            let kind =
                if input.any(&["old_text", "insert_line"]).exists() { ChangeKind::Edit } else { ChangeKind::Write };
            vec![Operation::file(kind, text("path"), text("new_text"))]
        }
        "apply_patch" => vec![patch::operation(&input.any(&["input", "patch"]).or(input).text())],
        "spawn_agent" | "team_run_task" => vec![Operation::Subagent { prompt: text("task") }],
        other => Operation::mcp(other, "__").into_iter().collect(),
    };
    if operations.is_empty() { vec![Operation::Other] } else { operations }
}

fn command(item: Json<'_>) -> Cow<'_, str> {
    let program = item.any(&["command", "cmd"]).or(item).joined_text();
    match item.get("args").items().map(Json::text_or_json).collect::<Vec<_>>() {
        arguments if arguments.is_empty() => program,
        arguments => format!("{program} {}", shell_line(&arguments)).into(),
    }
}

/// One operation that stands for all of a tool use, for a caller that must judge it as a whole.
pub fn joined(mut operations: Vec<Operation<'_>>) -> Operation<'_> {
    let targets = |separator: &str| operations.iter().map(Operation::target).collect::<Vec<_>>().join(separator).into();
    match operations[..] {
        [Operation::Shell { .. }, _, ..] => Operation::shell(targets("\n")),
        [Operation::Read { .. }, _, ..] => Operation::Read { path: targets("\n") },
        [Operation::Fetch { .. }, _, ..] => Operation::Fetch { url: targets(" ") },
        _ => operations.pop().unwrap_or(Operation::Other),
    }
}

/// The results, without ids, of a tool use that stands for `count` calls.
pub fn results(block: Json<'_>, count: usize) -> Vec<ToolResult<'static>> {
    let (content, is_error) = (block.get("content"), block.get("is_error").is_true());
    let (text, mut tape) = (content.text(), Tape::default());
    let is_json = text.starts_with(['{', '[']) && tape.parse(text.as_bytes()) == Ok(text.len());
    let content = if is_json { tape.root(text.as_bytes()) } else { content };
    if content.items().count() == count && content.items().all(|item| item.get("success").exists()) {
        return content.items().map(|item| result(item, is_error)).collect();
    }
    // A refusal, or a failure of the whole tool, holds for each call.
    let whole = result(content, is_error);
    let same = |_| ToolResult { decided_by: whole.decided_by, ..ToolResult::new("".into(), whole.outcome, "".into()) };
    let mut results: Vec<_> = (1..count).map(same).collect();
    results.push(whole);
    results
}

fn result(item: Json<'_>, is_error: bool) -> ToolResult<'static> {
    let error = item.get("error").or(if is_error { item } else { Json::MISSING }).text();
    let text = match item.get("success").exists() {
        true => join_lines(item.get("result").strings().chain(item.get("error").str())),
        false => join_lines(item.strings()),
    };
    let has_failed = is_error || item.get("success").bool() == Some(false) || item.get("isError").is_true();
    let refusal = REFUSALS.iter().find(|(words, _)| is_error && head(&error).contains(words)).map(|(_, who)| *who);
    let outcome = if has_failed { Outcome::Failed } else { Outcome::Ok };
    let exit_code = number_after(head(&error), "Command exited with code ");
    ToolResult::new("".into(), outcome, text.into_owned().into()).with_exit_code(exit_code).denied_if(refusal)
}
