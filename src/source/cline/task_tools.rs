//! The tools of the tasks of Cline, Roo Code and Kilo Code, and what their results say.

use std::borrow::Cow;

use crate::model::record::{Call, ChangeKind, DecidedBy, FileChange, Operation, Outcome, ToolResult};
use crate::parse::json::{Json, Tape, join_lines};
use crate::source::emitter::{between, head, number_after};
use crate::source::patch;

/// The tools with which the model only talks to the user.
const CONVERSATION: [&str; 6] = [
    "attempt_completion",
    "update_todo_list",
    "ask_followup_question",
    "switch_mode",
    "plan_mode_respond",
    "act_mode_respond",
];
const FAILURES: [&str; 4] = ["The tool execution failed", "Error", "<error_details>", "Command failed"];
const BLOCKS: [&str; 4] = [
    "blocked by CLINE_COMMAND_PERMISSIONS",
    "is blocked by the .clineignore",
    "is blocked by the .rooignore",
    "is blocked by the .kilocodeignore",
];

/// Whether a tool does something, and so is a call.
pub fn is_action(tool: &str) -> bool {
    !CONVERSATION.contains(&tool)
}

/// A call without an id.
pub fn call<'a>(tool: Cow<'a, str>, input: Json<'a>) -> Call<'a> {
    let (text, path) = (|key: &str| input.get(key).text(), || input.any(&["path", "file_path", "target_file"]).text());
    let mut arguments = input.text_or_json();
    let operation = match &*tool {
        "execute_command" => Operation::shell(text("command")),
        "read_file" => {
            let listed = input.get("files").items().chain([input]).filter_map(|file| file.get("path").str());
            let tagged = files(&text("args")).map(|(path, _)| path.to_owned().into()).collect::<Vec<_>>();
            Operation::Read { path: join_lines(listed.chain(tagged)) }
        }
        "search_files" => Operation::Search { pattern: text("regex"), path: path() },
        "write_to_file" | "write_file" | "new_rule" => Operation::file(ChangeKind::Write, path(), text("content")),
        "apply_diff" if input.get("args").exists() => {
            let edit = |(path, diff): (&str, &str)| FileChange {
                kind: ChangeKind::Edit,
                path: path.to_owned().into(),
                text: replacements(diff).into(),
                moved_to: None,
            };
            Operation::Files(files(&text("args")).map(edit).collect())
        }
        "replace_in_file" | "apply_diff" => {
            Operation::file(ChangeKind::Edit, path(), replacements(&text("diff")).into())
        }
        "edit" | "edit_file" | "search_replace" | "search_and_replace" | "insert_content" => {
            let edits = input.get("operations").items().chain([input]);
            let added = edits
                .filter_map(|edit| edit.any(&["new_string", "replace", "content", "code_edit", "operations"]).str());
            Operation::file(ChangeKind::Edit, path(), join_lines(added))
        }
        "delete_file" => Operation::file(ChangeKind::Delete, path(), "".into()),
        "apply_patch" => patch::operation(&input.any(&["patch", "input"]).text()),
        "web_fetch" | "browser_action" if !text("url").is_empty() => Operation::Fetch { url: text("url") },
        "web_search" => Operation::WebSearch { query: text("query") },
        "use_mcp_tool" => {
            arguments = input.get("arguments").text_or_json();
            Operation::Mcp { server: text("server_name"), tool: text("tool_name") }
        }
        "access_mcp_resource" => Operation::Mcp { server: text("server_name"), tool: "read_resource".into() },
        "new_task" | "use_subagents" => {
            Operation::Subagent { prompt: input.any(&["message", "context", "prompt_1"]).text() }
        }
        other => (other.strip_prefix("mcp--").and_then(|name| Operation::mcp(name, "--")))
            // Cline joins a short key of the server to the tool's name with this mark.
            .or_else(|| Operation::mcp(other, "0mcp0"))
            .unwrap_or(Operation::Other),
    };
    let cwd = input.get("cwd").str().filter(|folder| !folder.is_empty());
    Call { cwd, ..Call::new("".into(), tool, arguments, operation) }
}

/// The path of each `<file>` in Roo's `args`, with all of that file's text.
fn files(args: &str) -> impl Iterator<Item = (&str, &str)> {
    args.split("<file>").filter_map(|file| Some((between(file, "<path>", "</path>")?.trim(), file)))
}

/// The new lines of a diff made of SEARCH and REPLACE blocks. Any other diff is taken whole.
fn replacements(diff: &str) -> String {
    let (mut added, mut is_new) = (String::new(), !diff.contains("======="));
    for line in diff.lines() {
        if line.starts_with("=======") {
            is_new = true;
        } else if line.starts_with(['>', '+']) && line.trim_end().ends_with(" REPLACE") {
            is_new = false;
        } else if is_new {
            added.extend([line, "\n"]);
        }
    }
    added
}

/// Whether a result only says that the user let the call run.
pub fn is_approval(output: &str) -> bool {
    output.starts_with("The user approved this operation")
}

/// Reads what a tool returned.
pub fn result<'a>(id: &'a str, tool: &str, output: &'a str, is_error: bool) -> ToolResult<'a> {
    let (mut tape, first_line) = (Tape::default(), head(output).lines().next().unwrap_or_default());
    // Later versions of Roo answer in JSON.
    let notice = if output.starts_with("{\"status\":") { tape.read(output.as_bytes()) } else { Json::MISSING };
    let has_failed =
        is_error || notice.get("status").is("error") || FAILURES.iter().any(|start| output.starts_with(start));
    let is_clients = first_line.starts_with("The tool execution failed") || first_line.starts_with("Access to ");
    let refusal = if notice.get("status").is("denied") || first_line.starts_with("The user denied this operation") {
        Some(DecidedBy::User)
    } else {
        let is_blocked = is_clients && BLOCKS.iter().any(|words| head(output).contains(words));
        (is_blocked || notice.get("type").is("access_denied")).then_some(DecidedBy::Policy)
    };
    let is_command = tool == "execute_command";
    let status = output.split_once("Output:").map_or(first_line, |(status, _)| head(status));
    let exit_code =
        ["Exit code: ", "exit code "].iter().find_map(|words| number_after(status, words).filter(|_| is_command));
    let outcome = match is_command && first_line.starts_with("Command is still running") {
        true => Outcome::Unknown,
        false if has_failed => Outcome::Failed,
        false => Outcome::Ok,
    };
    let printed =
        output.split_once("\nOutput:\n").filter(|_| exit_code.is_some()).map_or(output, |(_, printed)| printed);
    ToolResult::new(id.into(), outcome, printed.into()).with_exit_code(exit_code).denied_if(refusal)
}
