//! Tool parts, in which OpenCode keeps a call together with its result.

use std::borrow::Cow;
use std::collections::HashSet;

use crate::model::record::{Call, ChangeKind, DecidedBy, Operation, Outcome, Session, Text, ToolResult};
use crate::parse::json::{Json, Tape, join_lines};
use crate::parse::script::{self, Analysis, UNKNOWN};
use crate::source::emitter::Emitter;
use crate::source::patch;

/// In 1.x an MCP tool is `<server>_<tool>` with no other mark. These are not.
const OWN_TOOLS: [&str; 4] = ["plan_enter", "plan_exit", "lsp_diagnostics", "lsp_hover"];
/// The same for the tools that Kilo adds.
const KILO_TOOLS: [&str; 6] =
    ["background_process", "cron_create", "cron_delete", "cron_list", "schedule_wakeup", "kilo_local_recall"];

/// Gives the call once its input is known, and the result once that is final. False until then.
pub fn read<'a>(session: &Session, part: Json<'a>, out: &mut Emitter<'a>) -> bool {
    let (state, tool) = (part.get("state"), part.any(&["tool", "name"]).text());
    let (status, input, times) =
        (state.get("status").text(), state.get("input"), state.get("time").or(part.get("time")));
    let is_final = matches!(&*status, "completed" | "error");
    if !is_final && status != "running" {
        return false;
    }
    let id = part.any(&["callID", "id"]).str().unwrap_or_else(|| out.derived_id().into());
    // The part is rewritten as it runs. Its input stays, so that is what a fingerprint covers.
    out.raw = input.raw();
    out.at(times.any(&["start", "created"]).time());
    let inner = if tool == "execute" {
        start_script(session, &id, input, out)
    } else {
        out.call(session, call(id.clone(), &tool, input));
        Vec::new()
    };
    if is_final {
        out.raw = state.raw();
        out.at(times.any(&["end", "completed"]).time());
        let mut result = result(id, state);
        if tool == "execute" {
            finish_script(session, inner, state, &mut result, out);
        }
        out.result(session, result);
        out.count(true);
    }
    is_final
}

/// Maps a tool and its input to a call.
pub fn call<'a>(id: Cow<'a, str>, tool: &'a str, input: Json<'a>) -> Call<'a> {
    let (text, path) = (|key: &str| input.get(key).text(), || input.any(&["filePath", "path"]).text());
    let operation = match tool {
        "bash" | "shell" => Operation::shell(text("command")),
        "background_process" if input.get("command").exists() => Operation::shell(text("command")),
        "read" => Operation::Read { path: path() },
        "grep" => Operation::Search { pattern: text("pattern"), path: path() },
        "write" => Operation::file(ChangeKind::Write, path(), text("content")),
        "edit" => Operation::file(ChangeKind::Edit, path(), text("newString")),
        "multiedit" => Operation::file(
            ChangeKind::Edit,
            path(),
            join_lines(input.get("edits").items().map(|edit| edit.get("newString").text())),
        ),
        "apply_patch" | "patch" => patch::operation(&text("patchText")),
        "webfetch" | "fetch" => Operation::Fetch { url: text("url") },
        "websearch" | "codesearch" => Operation::WebSearch { query: text("query") },
        "task" | "subagent" => Operation::Subagent { prompt: text("prompt") },
        _ if OWN_TOOLS.contains(&tool) || KILO_TOOLS.contains(&tool) => Operation::Other,
        _ => Operation::mcp(tool, ".").or_else(|| Operation::mcp(tool, "_")).unwrap_or(Operation::Other),
    };
    Call { cwd: input.get("workdir").str(), ..Call::new(id, tool.into(), input.text_or_json(), operation) }
}

fn result<'a>(id: Cow<'a, str>, state: Json<'a>) -> ToolResult<'a> {
    if state.get("status").is("completed") {
        let text = state.any(&["output", "content"]).joined_text();
        return ToolResult::new(id, Outcome::Ok, text).with_exit_code(state.at(&["metadata", "exit"]).int());
    }
    let error = state.get("error");
    let message = error.get("message").or(error).text();
    let refusal = if message.contains("rejected permission") {
        Some(DecidedBy::User)
    } else if message.contains("specified a rule") || message.starts_with("Telltale: ") {
        Some(DecidedBy::Policy)
    } else if error.get("type").is("permission.rejected") {
        let by_user = message.starts_with("The user") && !message.contains("rule");
        Some(if by_user { DecidedBy::User } else { DecidedBy::Policy })
    } else {
        None
    };
    ToolResult::new(id, Outcome::Failed, message).denied_if(refusal)
}

/// The operation of the script itself.
pub fn script_operation(analysis: &Analysis) -> Operation<'static> {
    // The client lists the tools that a script called, but not its requests.
    let knows_requests = analysis.calls.iter().all(|inner| inner.exact || inner.tool != "fetch");
    Operation::script(analysis.complete && knows_requests, analysis.hit_limit)
}

/// Gives the script and the calls that its text shows, and returns their ids and tools.
fn start_script(session: &Session, id: &str, input: Json<'_>, out: &mut Emitter<'_>) -> Vec<(String, String)> {
    let analysis = script::analyse(&input.get("code").text());
    out.call(session, Call::new(id.into(), "execute".into(), input.text_or_json(), script_operation(&analysis)));
    // A tool with any computed call is left to the client's list, since the two are paired by order.
    let computed = analysis.calls.iter().filter(|inner| !inner.exact && inner.tool != "fetch");
    let listed_later: HashSet<&str> = computed.map(|inner| inner.tool.as_str()).collect();
    let known =
        analysis.calls.iter().filter(|inner| !listed_later.contains(&*inner.tool) && inner.arguments["url"] != UNKNOWN);
    let give = |(inner, number): (&script::InnerCall, usize)| {
        let (inner_id, arguments, mut tape) = (format!("{id}/{number}"), inner.arguments.to_string(), Tape::default());
        out.call(session, call(Cow::Borrowed(&inner_id), &inner.tool, tape.read(arguments.as_bytes())));
        (inner_id, inner.tool.clone())
    };
    known.zip(1..).map(give).collect()
}

/// Adds the calls that only the client's list shows. Only the script's output is stored, so it stands for the result
/// of its last call.
fn finish_script(
    session: &Session,
    mut given: Vec<(String, String)>,
    state: Json<'_>,
    script: &mut ToolResult<'_>,
    out: &mut Emitter<'_>,
) {
    let (mut ended, mut count) = (Vec::new(), given.len());
    let same = |a: &str, b: &str| a.replace('-', "_") == b.replace('-', "_");
    for listed in state.at(&["metadata", "toolCalls"]).items() {
        let tool = listed.get("tool").text();
        let id = match given.iter().position(|(_, given)| same(given, &tool)) {
            Some(at) => given.remove(at).0,
            None => {
                count += 1;
                let id = format!("{}/{count}", script.call_id);
                out.call(session, call(Cow::Borrowed(&id), &tool, listed.get("input")));
                id
            }
        };
        ended.push((id, if listed.get("status").is("completed") { Outcome::Ok } else { Outcome::Failed }));
    }
    ended.splice(..0, given.into_iter().map(|(id, _)| (id, Outcome::Unknown)));
    let last = ended.len();
    for ((id, outcome), number) in ended.into_iter().zip(1..) {
        let text = if number == last { std::mem::take(&mut script.text) } else { Text::default() };
        out.result(
            session,
            ToolResult::of_text(id.into(), outcome, text)
                .denied_if(script.decided_by.filter(|_| outcome != Outcome::Ok)),
        );
    }
}
