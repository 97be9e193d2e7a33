//! Kiro's tools, under the names that its files and its database give them.

use std::borrow::Cow;

use crate::model::record::{Call, ChangeKind, DecidedBy, Operation, Outcome, ToolResult};
use crate::parse::json::{Json, join_lines};
use crate::source::emitter::{head, shell_line};
use crate::source::lone_call::ToolUse;

const REFUSALS: [(&str, DecidedBy); 5] = [
    ("Tool use was cancelled by the user", DecidedBy::User),
    ("Tool use was denied by the user", DecidedBy::User),
    ("User denied tool execution", DecidedBy::User),
    ("Tool use with ", DecidedBy::Policy),
    ("PreToolHook blocked", DecidedBy::Policy),
];

/// Maps a call that stands alone. See [`crate::source::lone_call()`].
pub fn lone_call(tool_use: ToolUse<'_>) -> Call<'_> {
    call(tool_use.tool.into(), tool_use.arguments)
}

/// A call without an id. Several tools use the key `command` for a verb of their own.
pub fn call<'a>(tool: Cow<'a, str>, input: Json<'a>) -> Call<'a> {
    let text = |key: &str| input.get(key).text();
    let operation = match &*tool {
        "shell" | "execute_bash" | "execute_cmd" => Operation::shell(text("command")),
        "read" | "fs_read" => {
            let reads = input.get("operations").items().chain([input]);
            let files =
                reads.filter(|read| !read.get("mode").is("Directory")).map(|read| read.any(&["path", "image_paths"]));
            match join_lines(files.filter(|path| path.exists()).map(Json::joined_text)) {
                path if path.is_empty() => Operation::Other,
                path => Operation::Read { path },
            }
        }
        "write" | "fs_write" => {
            let kind = if text("command") == "create" { ChangeKind::Write } else { ChangeKind::Edit };
            Operation::file(kind, text("path"), input.any(&["content", "file_text", "new_str", "newStr"]).text())
        }
        "grep" => Operation::Search { pattern: text("pattern"), path: text("path") },
        "web_fetch" => Operation::Fetch { url: text("url") },
        "web_search" => Operation::WebSearch { query: text("query") },
        "aws" | "use_aws" => Operation::shell(aws_command(input).into()),
        "subagent" | "use_subagent" | "delegate" => {
            let queries = input.at(&["content", "subagents"]).items().chain([input]);
            Operation::Subagent { prompt: join_lines(queries.filter_map(|one| one.any(&["query", "task"]).str())) }
        }
        other => (other.strip_prefix('@').and_then(|name| Operation::mcp(name, "/")))
            .or_else(|| Operation::mcp(other, "___"))
            .unwrap_or(Operation::Other),
    };
    let cwd = input.get("working_dir").str().filter(|folder| !folder.is_empty());
    Call { cwd, ..Call::new("".into(), tool, input.text_or_json(), operation) }
}

/// The command line that the client runs for its AWS tool.
fn aws_command(input: Json<'_>) -> String {
    let mut words = vec!["aws".into(), input.get("service_name").text(), input.get("operation_name").text()];
    words.extend(input.get("positional_args").items().map(Json::text));
    let general = [("region", "region"), ("profile", "profile_name")].map(|(name, key)| (name.into(), input.get(key)));
    for (name, value) in input.get("parameters").entries().chain(general).filter(|(_, value)| value.exists()) {
        words.push(format!("--{}", kebab_case(name.trim_start_matches('-'))).into());
        words.extend(Some(value.text_or_json()).filter(|value| !value.is_empty()));
    }
    shell_line(&words)
}

/// `TableName` and `table_name` are both `table-name`.
fn kebab_case(name: &str) -> String {
    let (mut spelled, mut follows_lower_case) = (String::new(), false);
    for c in name.chars() {
        if c.is_ascii_uppercase() && follows_lower_case {
            spelled.push('-');
        }
        follows_lower_case = c.is_ascii_lowercase();
        spelled.push(if c == '_' { '-' } else { c.to_ascii_lowercase() });
    }
    spelled
}

/// Reads a result, whose parts are `{kind, data}` in a file, and `{Text}` or `{Json}` in the database.
pub fn result(answer: Json<'_>) -> ToolResult<'_> {
    let parts = || answer.get("content").items().map(|part| part.any(&["data", "Text", "Json"]));
    let status = parts().find_map(|part| part.get("exit_status").str());
    let exit_code = status.and_then(|status| status.rsplit(' ').next()?.parse().ok());
    let shown = |part| match Json::get(part, "exit_status").exists() {
        true => join_lines(["stdout", "stderr"].into_iter().filter_map(|stream| part.get(stream).str())),
        false => join_lines(part.strings()),
    };
    let (text, has_failed) =
        (join_lines(parts().map(shown)), answer.get("status").text().eq_ignore_ascii_case("error"));
    let refusal = REFUSALS.iter().find(|(start, _)| has_failed && head(&text).starts_with(start)).map(|(_, who)| *who);
    let (id, outcome) =
        (answer.any(&["toolUseId", "tool_use_id"]).text(), if has_failed { Outcome::Failed } else { Outcome::Ok });
    ToolResult::new(id, outcome, text).with_exit_code(exit_code).denied_if(refusal)
}
