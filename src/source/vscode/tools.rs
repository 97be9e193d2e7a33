//! VS Code's tools, by the names that the model knows them by.

use std::borrow::Cow;

use crate::model::record::{ChangeKind, FileChange, Operation};
use crate::parse::json::Json;
use crate::source::patch;

/// The tool that runs a command.
pub const TERMINAL: &str = "run_in_terminal";
/// The tool that fetches web pages.
pub const FETCH: &str = "fetch_webpage";

/// The tools whose name on the screen is more than another spelling of the model's.
const RENAMED: [(&str, &str); 9] = [
    ("replaceString", "replace_string_in_file"),
    ("multiReplaceString", "multi_replace_string_in_file"),
    ("insertEdit", "insert_edit_into_file"),
    ("editNotebook", "edit_notebook_file"),
    ("findTextInFiles", "grep_search"),
    ("findFiles", "file_search"),
    ("searchCodebase", "semantic_search"),
    ("listDirectory", "list_dir"),
    ("fetchWebPage", FETCH),
];

/// The model's name for the tool of a response part.
pub fn model_name(tool_id: Cow<'_, str>) -> Cow<'_, str> {
    if tool_id == "vscode_fetchWebPage_internal" {
        return FETCH.into();
    }
    let Some(name) = tool_id.strip_prefix("copilot_") else { return tool_id };
    if let Some((_, renamed)) = RENAMED.iter().find(|(shown, _)| *shown == name) {
        return (*renamed).into();
    }
    let spell = |c: char| c.is_ascii_uppercase().then_some('_').into_iter().chain([c.to_ascii_lowercase()]);
    name.chars().flat_map(spell).collect()
}

/// A call's id without what VS Code appends to it.
pub fn model_id(id: &str) -> &str {
    id.split_once("__vscode-").map_or(id, |(id, _)| id)
}

/// Maps a tool and its arguments to an operation.
pub fn operation<'a>(tool: &str, arguments: Json<'a>) -> Operation<'a> {
    let text = |key: &str| arguments.get(key).text();
    match tool {
        TERMINAL | "send_to_terminal" => Operation::shell(text("command")),
        "create_and_run_task" => {
            let task = arguments.get("task");
            // VS Code quotes an argument that holds a space.
            let quoted = |word: Cow<'a, str>| match word.contains(' ') && !word.starts_with(['"', '\'']) {
                true => format!("'{}'", word.replace('\'', r"'\''")).into(),
                false => word,
            };
            let words =
                std::iter::once(task.get("command").text()).chain(task.get("args").items().map(Json::text).map(quoted));
            Operation::shell(words.collect::<Vec<_>>().join(" ").into())
        }
        "read_file" => Operation::Read { path: text("filePath") },
        "grep_search" => Operation::Search { pattern: text("query"), path: text("includePattern") },
        "create_file" => Operation::file(ChangeKind::Write, text("filePath"), text("content")),
        "replace_string_in_file" | "insert_edit_into_file" | "edit_notebook_file" => {
            Operation::Files(vec![edit(arguments)])
        }
        "multi_replace_string_in_file" => Operation::Files(arguments.get("replacements").items().map(edit).collect()),
        "apply_patch" => patch::operation(&arguments.any(&["input", "patch"]).text()),
        FETCH => Operation::Fetch { url: arguments.any(&["urls", "url"]).joined_text().replace('\n', " ").into() },
        "runSubagent" | "search_subagent" | "execution_subagent" => {
            Operation::Subagent { prompt: arguments.any(&["prompt", "query"]).text() }
        }
        other => other.strip_prefix("mcp_").and_then(|name| Operation::mcp(name, "_")).unwrap_or(Operation::Other),
    }
}

fn edit(arguments: Json<'_>) -> FileChange<'_> {
    let text = arguments.any(&["newString", "code", "newCode"]).joined_text();
    FileChange { kind: ChangeKind::Edit, path: arguments.get("filePath").text(), text, moved_to: None }
}

/// What `chatSessions` and `transcripts` agree on about a call: the command as the model wrote it, or a file's name.
pub fn gist(tool: &str, operation: &Operation<'_>) -> String {
    let target = operation.target();
    let detail = match operation {
        Operation::Shell { .. } => target.trim(),
        Operation::Read { .. } | Operation::Files(_) => target.rsplit(['/', '\\']).next().unwrap_or_default(),
        _ => "",
    };
    format!("{tool} {detail}")
}
