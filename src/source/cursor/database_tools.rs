//! The tools of Cursor's database, which have other names and arguments than in its transcripts.

use crate::model::record::{Call, ChangeKind, DecidedBy, Operation, Outcome, ToolResult};
use crate::parse::json::{Json, Tape, join_lines};
use crate::source::patch;

/// A call without an id, and the name of its tool in the transcripts. Some failed calls have only the `raw` arguments.
pub fn call<'a>(name: &'a str, params: Json<'a>, raw: Json<'a>) -> (&'a str, Call<'a>) {
    let any = |keys: &[&str]| params.any(keys).or(raw.any(keys)).text();
    let path = || any(&["targetFile", "relativeWorkspacePath", "path", "target_file", "file_path"]);
    let mut arguments = params.or(raw).text_or_json();
    let (transcript_name, operation) = match name.trim_end_matches("_v2") {
        "run_terminal_command" | "run_terminal_cmd" => ("Shell", Operation::shell(any(&["command"]))),
        "read_file" => ("Read", Operation::Read { path: path() }),
        "write" => ("Write", Operation::file(ChangeKind::Write, path(), any(&["contents", "streamingContent"]))),
        "edit_file" | "search_replace" => {
            let text = any(&["streamingContent", "new_string", "newString", "code_edit", "contents"]);
            ("StrReplace", Operation::file(ChangeKind::Edit, path(), text))
        }
        "apply_patch" => ("ApplyPatch", patch::operation(&any(&["patch", "input"]))),
        "delete_file" => ("Delete", Operation::file(ChangeKind::Delete, path(), "".into())),
        "ripgrep_raw_search" | "grep" | "grep_search" => {
            ("Grep", Operation::Search { pattern: any(&["pattern", "query"]), path: path() })
        }
        "web_fetch" => ("WebFetch", Operation::Fetch { url: any(&["url"]) }),
        "web_search" => ("WebSearch", Operation::WebSearch { query: any(&["searchTerm", "search_term"]) }),
        "task" => ("Task", Operation::Subagent { prompt: any(&["prompt"]) }),
        "glob_file_search" => ("Glob", Operation::Other),
        "semantic_search_full" => ("SemanticSearch", Operation::Other),
        "list_dir" => ("LS", Operation::Other),
        // The names of servers and tools can hold `-`, so the tool's own name cannot be split reliably.
        _ => match params.get("tools").items().next() {
            Some(asked) => {
                arguments = asked.get("parameters").text_or_json();
                (
                    "CallMcpTool",
                    Operation::Mcp { server: asked.get("serverName").text(), tool: asked.get("name").text() },
                )
            }
            None => match name.strip_prefix("mcp-").and_then(|name| Operation::mcp(name, "-")) {
                Some(operation) => ("CallMcpTool", operation),
                None => (name, super::operation(name, raw.or(params), None)),
            },
        },
    };
    let cwd = Some(any(&["cwd", "working_directory"])).filter(|folder| !folder.is_empty());
    (transcript_name, Call { cwd, ..Call::new("".into(), name.into(), arguments, operation) })
}

/// Whether a call has ended or was refused.
pub fn has_ended(tool: Json<'_>) -> bool {
    matches!(&*tool.get("status").text(), "completed" | "error" | "cancelled")
        || tool.get("userDecision").is("rejected")
}

/// The result of a call that has ended. `returned` is its `result`, parsed.
pub fn result<'a>(id: &'a str, tool: Json<'_>, returned: Json<'_>) -> ToolResult<'a> {
    let outcome = match &*tool.get("status").text() {
        "error" => Outcome::Failed,
        // A cancelled command may or may not have started, and one in the background has not ended.
        "cancelled" => Outcome::Unknown,
        _ if returned.get("backgroundShellId").exists() => Outcome::Unknown,
        _ => Outcome::Ok,
    };
    // An MCP server's answer is JSON inside a string once more.
    let (answer, mut tape) = (returned.get("result").text(), Tape::default());
    let is_json = answer.starts_with('{') && tape.parse(answer.as_bytes()) == Ok(answer.len());
    let shown = match is_json {
        true => tape.root(answer.as_bytes()),
        false => returned.any(&["output", "contents", "markdown"]).or(returned).or(tool.any(&["result", "error"])),
    };
    let is_refused = tool.get("userDecision").is("rejected") || returned.get("rejected").is_true();
    let result = ToolResult::new(id.into(), outcome, join_lines(shown.strings()).into_owned().into());
    ToolResult { decided_by: tool.get("userDecision").is("accepted").then_some(DecidedBy::User), ..result }
        .with_exit_code(returned.any(&["exitCode", "exitCodeV2"]).int())
        .denied_if(is_refused.then_some(DecidedBy::User))
}
