//! Reads a hook's input.

use std::borrow::Cow;

use super::{Asking, Caller, Client, HookCall, HookResult, Occasion, Protocol};
use crate::model::record::Outcome;
use crate::parse::json::{Json, Tape, join_lines};

/// The field by which `guard status` marks its input. A model controls only a call's arguments, so it cannot set this.
pub const SELF_TEST_FIELD: &str = "telltale_self_test";

/// Why an input cannot be judged.
#[derive(Debug, thiserror::Error)]
pub enum InputError {
    #[error("the hook's input is not a JSON object")]
    NotJson,
    #[error("the hook's input names no tool call, result or prompt")]
    Unknown,
}

/// Reads the input of a hook that was installed for `client`.
pub fn parse(client: Client, bytes: &[u8]) -> Result<(Caller, Occasion), InputError> {
    // PowerShell puts a byte-order mark before what it pipes.
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes).trim_ascii();
    let mut tape = Tape::default();
    tape.parse(bytes).map_err(|_| InputError::NotJson)?;
    let input = Some(tape.root(bytes)).filter(|input| input.is_object()).ok_or(InputError::NotJson)?;
    let caller = Caller { is_cut: tape.cut().is_some(), ..caller(client, input) };
    let occasion = occasion(input, caller.protocol).ok_or(InputError::Unknown)?;
    Ok((caller, occasion))
}

/// Cursor and VS Code also run the hooks of other clients, and send them their own input.
fn identify(installed_for: Client, input: Json<'_>) -> (Client, Protocol) {
    let has = |key: &str| input.get(key).exists();
    match installed_for {
        Client::ClaudeCode if has("conversation_id") => (Client::Cursor, Protocol::Cursor),
        Client::ClaudeCode
            if has("timestamp") && !has("permission_mode") && has("tool_use_id") && is_vscode_tool(input) =>
        {
            (Client::Copilot, Protocol::VsCode)
        }
        Client::Copilot if has("tool_use_id") || (has("transcript_path") && has("hook_event_name")) => {
            (Client::Copilot, Protocol::VsCode)
        }
        client => (client, client.protocol()),
    }
}

/// Claude Code's tools start with a capital or with `mcp__`.
fn is_vscode_tool(input: Json<'_>) -> bool {
    let tool = input.get("tool_name").text();
    tool.starts_with(char::is_lowercase) && !tool.starts_with("mcp__")
}

fn caller(installed_for: Client, input: Json<'_>) -> Caller {
    let (client, protocol) = identify(installed_for, input);
    let named = input.any(&["conversation_id", "session_id", "sessionId"]).name().unwrap_or_else(|| "unknown".into());
    let (session, parent) = match input.get("agent_id").name().filter(|agent| *agent != named) {
        Some(agent) => (agent, Some(named)),
        None => (named, input.get("parentAgentId").name()),
    };
    let approves_itself = ["bypassPermissions", "auto"].iter().any(|mode| input.get("permission_mode").is(mode));
    let asking = match protocol {
        Protocol::ClaudeCode if approves_itself => Asking::ForPlainCalls,
        Protocol::ClaudeCode | Protocol::Copilot | Protocol::VsCode => Asking::Always,
        Protocol::Plugin if input.get("can_ask").is_true() => Asking::Always,
        // Codex and Cursor run the call. Gemini hangs without a terminal, and its input does not say if there is one.
        Protocol::Codex | Protocol::Cursor | Protocol::Gemini | Protocol::Plugin => Asking::Never,
    };
    Caller {
        client,
        protocol,
        session,
        parent,
        transcript: input.get("transcript_path").name().map(Into::into),
        cwd: input.get("cwd").name().or_else(|| input.get("workspace_roots").items().next()?.name()),
        model: input.get("model").name(),
        asking,
        is_cut: false,
        is_self_test: input.get(SELF_TEST_FIELD).is_true(),
    }
}

fn occasion(input: Json<'_>, protocol: Protocol) -> Option<Occasion> {
    let event = input.any(&["hook_event_name", "hookEventName"]).text();
    let prompt = || input.get("prompt").str().map(|prompt| Occasion::Prompt(prompt.into_owned()));
    let has_ended = input.any(&["toolResult", "tool_response", "error"]).exists();
    match event.to_ascii_lowercase().as_str() {
        "userpromptsubmit" | "userpromptsubmitted" | "beforeagent" | "beforesubmitprompt" => prompt(),
        "pretooluse" | "beforetool" => call(input, protocol).map(Occasion::BeforeCall),
        // Copilot does not name the event.
        "" if !has_ended => call(input, protocol).map(Occasion::BeforeCall).or_else(prompt),
        "" | "posttooluse" | "posttoolusefailure" | "aftertool" => {
            let call = call(input, protocol)?;
            let result = result(input, protocol, &call, event.into_owned());
            Some(Occasion::AfterCall(call, result))
        }
        _ => None,
    }
}

fn call(input: Json<'_>, protocol: Protocol) -> Option<HookCall> {
    let (name, fields) = (input.any(&["tool_name", "toolName"]).name()?, input.any(&["tool_input", "toolArgs"]));
    let (tool, arguments) = match (protocol, name.as_str()) {
        (Protocol::Codex, "Bash") => ("exec_command", fields),
        (Protocol::Codex, "apply_patch") => ("apply_patch", fields.get("command").or(fields)),
        // Under the event name `PreToolUse`, Copilot uses Claude Code's names for its tools.
        (Protocol::Copilot, "Bash") => ("bash", fields),
        (Protocol::Copilot, "Read") => ("view", fields),
        (Protocol::Copilot, "Write") => ("create", fields),
        (Protocol::Copilot, "Edit") if fields.get("path").exists() => ("edit", fields),
        (Protocol::Copilot, "Edit") => ("apply_patch", fields),
        (Protocol::Copilot, "Grep") => ("grep", fields),
        (Protocol::Copilot, "WebFetch") => ("web_fetch", fields),
        (_, tool) => (tool, fields),
    };
    let mcp = match protocol {
        Protocol::Gemini => {
            let context = input.get("mcp_context");
            context.get("server_name").name().zip(context.get("tool_name").name())
        }
        // None of Copilot's own tools has a dash. A name with an underscore is split as in a transcript.
        Protocol::Copilot if !tool.contains('_') => {
            tool.split_once('-').map(|(server, tool)| (server.into(), tool.into()))
        }
        Protocol::Cursor => tool
            .strip_prefix("MCP:")
            .map(|tool| (input.get("mcp_server_name").name().unwrap_or_else(|| "unknown".into()), tool.to_owned())),
        _ => None,
    };
    let (id, arguments) = (input.get("tool_use_id").name().unwrap_or_default(), arguments.text_or_json().into_owned());
    Some(HookCall { id, tool: tool.to_owned(), arguments, mcp })
}

fn result(input: Json<'_>, protocol: Protocol, call: &HookCall, event: String) -> HookResult {
    let response = input.any(&["tool_response", "toolResult", "tool_result", "tool_output"]);
    let error = input.any(&["error", "error_message"]).or(response.get("error"));
    let shown = response.any(&["textResultForLlm", "text_result_for_llm", "llmContent"]).or(response);
    let text = shown_text(shown.or(error)).into_owned();
    let has_failed = error.exists()
        || response.get("isError").is_true()
        || input.get("is_error").is_true()
        || response.any(&["resultType", "result_type"]).str().is_some_and(|kind| kind != "success");
    let outcome = match protocol {
        _ if has_failed => Outcome::Failed,
        // These say nothing of how a command ended.
        Protocol::Codex if call.tool == "exec_command" => Outcome::Unknown,
        Protocol::Cursor | Protocol::VsCode => Outcome::Unknown,
        _ => Outcome::Ok,
    };
    let (text, exit_code) = match protocol {
        Protocol::Copilot => {
            let code = number_near_end(&text, "with exit code ");
            (text, code)
        }
        Protocol::Gemini => (without_wrapping(&text).to_owned(), number_near_end(&text, "Exit Code: ")),
        _ => (text, input.get("exit_code").int()),
    };
    let replaceable = match protocol {
        Protocol::ClaudeCode | Protocol::Plugin if response.exists() => Some(response.to_value()),
        Protocol::Cursor if call.mcp.is_some() => Some(response.to_value()),
        Protocol::Codex | Protocol::Copilot | Protocol::Gemini if response.exists() => Some(text.as_str().into()),
        _ => None,
    };
    HookResult { text, outcome, exit_code, event, replaceable }
}

/// The text that the model is given of a response.
fn shown_text(response: Json<'_>) -> Cow<'_, str> {
    if !response.is_object() {
        return response.joined_text();
    }
    let parts = [
        response.get("stdout"),
        response.get("stderr"),
        response.at(&["file", "content"]),
        response.any(&["content", "result", "output", "text", "message"]),
    ];
    match parts.iter().any(|part| part.exists()) {
        true => join_lines(parts.into_iter().map(Json::joined_text).filter(|text| !text.is_empty())),
        false => response.text_or_json(),
    }
}

/// Gemini puts its own tags around a result, and a label before a command's output.
fn without_wrapping(text: &str) -> &str {
    let inside = || text.strip_prefix("<untrusted_context>\n")?.strip_suffix("\n</untrusted_context>");
    let text = inside().unwrap_or(text);
    text.strip_prefix("Output: ").unwrap_or(text)
}

/// The number after `label` in the lines that a client adds to the end of a command's output.
fn number_near_end(text: &str, label: &str) -> Option<i64> {
    let rest = text.lines().rev().take(4).find_map(|line| line.rsplit_once(label))?.1;
    rest.trim_end_matches('>').trim().parse().ok()
}
