//! Commands that a person types into a client, such as `!ls`. Most clients store them only as text for the model.

use std::borrow::Cow;

use super::emitter::{Emitter, between, number_after};
use crate::model::record::{Call, DecidedBy, Operation, Outcome, Session, ToolResult};

const TOOL: &str = "user_shell";

/// The id of the command in the current record.
fn new_id(out: &Emitter<'_>) -> String {
    match out.event_id.as_deref() {
        Some(id) => format!("typed-{}", &id[..id.floor_char_boundary(64)]),
        None => out.derived_id(),
    }
}

fn emit_call(session: &Session, id: &str, command: &str, out: &mut Emitter<'_>) {
    let arguments = serde_json::json!({"command": command}).to_string();
    out.call(session, Call::new(id.into(), TOOL.into(), arguments.into(), Operation::shell(command.into())));
}

/// Emits what a typed command printed.
pub fn emit_output(session: &Session, id: &str, printed: &str, exit_code: Option<i64>, out: &mut Emitter<'_>) {
    let result = ToolResult::new(id.into(), Outcome::Unknown, printed.into()).with_exit_code(exit_code);
    out.result(session, ToolResult { decided_by: Some(DecidedBy::User), ..result });
}

/// Reads the two messages that Claude Code and Kimi Code write: `<bash-input>`, then `<bash-stdout>`. `awaited` is the
/// id of the command whose output is still to come. `decode` undoes the client's escaping.
pub fn read_bash_tags(
    session: &Session,
    text: &str,
    decode: fn(&str) -> Cow<'_, str>,
    awaited: &mut Option<String>,
    out: &mut Emitter<'_>,
) {
    let text = text.trim_start();
    if let Some(command) = text.strip_prefix("<bash-input>") {
        let command = command.rsplit_once("</bash-input>").map_or(command, |(command, _)| command);
        emit_call(session, awaited.insert(new_id(out)), &decode(command.trim()), out);
    } else if let Some(id) = awaited.take_if(|_| text.starts_with("<bash-std")) {
        let printed =
            ["stdout", "stderr"].map(|name| between(text, &format!("<bash-{name}>"), &format!("</bash-{name}>")));
        emit_output(session, &id, &decode(printed.map(Option::unwrap_or_default).join("\n").trim()), None, out);
    }
}

/// Reads Codex's `<user_shell_command>` message.
pub fn read_codex_message(session: &Session, text: &str, out: &mut Emitter<'_>) {
    let parts = || {
        let command = text.trim_start().strip_prefix("<user_shell_command>")?.trim_start().strip_prefix("<command>")?;
        command.split_once("</command>\n<result>")
    };
    let Some((command, result)) = parts() else { return };
    let (header, printed) = result.split_once("Output:\n").unwrap_or((result, ""));
    let (id, printed) = (new_id(out), printed.rsplit_once("</result>").map_or(printed, |(printed, _)| printed));
    emit_call(session, &id, command.trim(), out);
    emit_output(session, &id, printed, number_after(header, "Exit code: "), out);
}

/// Reads the message that Gemini CLI and Qwen Code write. False if `text` is not one.
pub fn read_gemini_message(session: &Session, text: &str, out: &mut Emitter<'_>) -> bool {
    let rest = text.strip_prefix("I ran the following shell command:\n```sh\n");
    let parts = rest.and_then(|rest| rest.split_once("\n```\n\nThis produced the following result:\n```\n"));
    let Some((command, printed)) = parts else { return false };
    let id = new_id(out);
    emit_call(session, &id, command, out);
    emit_output(session, &id, printed.trim_end().trim_end_matches("```"), None, out);
    true
}
