//! Maps one tool call to its operation, without a transcript around it.
//!
//! Each client's `lone_call` uses the same code as its parser, so both give the same operation.

use super::{
    antigravity, claude_code, cline, codex, copilot, cursor, droid, gemini, hermes, kimi, kiro, openclaw, opencode, pi,
    qwen, vscode,
};
use crate::model::record::{Call, Operation};
use crate::parse::json::{Json, Tape};

/// A call of a client's tool, as the model wrote it.
#[derive(Clone, Copy)]
pub(super) struct ToolUse<'a> {
    pub tool: &'a str,
    /// JSON text, or the free text of a patch or a script.
    pub text: &'a str,
    /// `text` parsed. It is missing for free text.
    pub arguments: Json<'a>,
}

impl<'a> ToolUse<'a> {
    /// The call, without an id, given what it asks for.
    pub fn call(self, operation: Operation<'a>) -> Call<'a> {
        Call::new("".into(), self.tool.into(), self.text.into(), operation)
    }
}

/// The call that `client`'s parser would give for `tool` with these `arguments`, which are JSON or free text.
///
/// The call has no id. A code-mode script maps to [`Operation::Script`]: the calls inside it are calls of their own.
/// Returns `None` for a client that is unknown or has no tools.
pub fn lone_call<'a>(client: &str, tool: &'a str, arguments: &'a str) -> Option<Call<'a>> {
    let mut tape = Tape::default();
    let tool_use = ToolUse { tool, text: arguments, arguments: tape.read(arguments.as_bytes()) };
    let call = match client {
        "antigravity" => antigravity::lone_call(tool_use),
        "cline" => cline::lone_call(tool_use),
        "claude-code" => claude_code::lone_call(tool_use),
        "codex" => codex::lone_call(tool_use),
        "copilot" => copilot_call(tool_use),
        "cursor" => cursor::lone_call(tool_use),
        "droid" => droid::lone_call(tool_use),
        "gemini" => gemini::lone_call(tool_use),
        "hermes" => hermes::lone_call(tool_use),
        "kimi" => kimi::lone_call(tool_use),
        "kiro" => kiro::lone_call(tool_use),
        "openclaw" => openclaw::lone_call(tool_use),
        "opencode" | "kilo" => opencode::lone_call(tool_use),
        "pi" => pi::lone_call(tool_use),
        "qwen" => qwen::lone_call(tool_use),
        "roo" => cline::lone_task_call(tool_use),
        _ => return None,
    };
    let cwd = call.cwd.map(|cwd| cwd.into_owned().into());
    // Some clients wrap the arguments of an MCP tool in their own.
    let arguments = if matches!(call.operation, Operation::Mcp { .. }) && !call.arguments.is_empty() {
        call.arguments.into_owned().into()
    } else {
        arguments.into()
    };
    let named = Call::new("".into(), tool.into(), arguments, call.operation.into_owned());
    Some(Call { cwd, awaits_result: call.awaits_result, ..named })
}

/// Copilot's CLI and its VS Code extension share a client id. They have only `apply_patch` in common.
fn copilot_call(tool_use: ToolUse<'_>) -> Call<'_> {
    let call = copilot::lone_call(tool_use);
    if tool_use.tool.starts_with("mcp_") || matches!(call.operation, Operation::Other) {
        return vscode::lone_call(tool_use);
    }
    call
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The kind, the target and any written text.
    fn describe(client: &str, tool: &str, arguments: &str) -> String {
        let operation = lone_call(client, tool, arguments).unwrap().operation;
        let written = match &operation {
            Operation::Files(changes) => changes.iter().map(|change| format!(" <{}>", change.text.trim())).collect(),
            _ => String::new(),
        };
        format!("{} {}{written}", operation.kind().name(), operation.target())
    }

    #[test]
    fn every_client_maps_its_shell_tool() {
        for (client, tool, arguments) in [
            ("claude-code", "Bash", r#"{"command": "ls -l"}"#),
            ("codex", "exec_command", r#"{"cmd": "ls -l"}"#),
            ("codex", "shell", r#"{"command": ["bash", "-lc", "ls -l"]}"#),
            ("copilot", "bash", r#"{"command": "ls -l"}"#),
            ("copilot", "run_in_terminal", r#"{"command": "ls -l"}"#),
            ("cursor", "Shell", r#"{"command": "ls -l"}"#),
            ("gemini", "run_shell_command", r#"{"command": "ls -l"}"#),
            ("opencode", "bash", r#"{"command": "ls -l"}"#),
            ("pi", "bash", r#"{"command": "ls -l"}"#),
            ("antigravity", "run_command", r#"{"CommandLine": "ls -l"}"#),
            ("claude-code", "mcp__workspace__bash", r#"{"command": "ls -l"}"#),
            ("cline", "run_commands", r#"{"commands": [{"command": "ls", "args": ["-l"]}]}"#),
            ("cline", "run_commands", r#""ls -l""#),
            ("cline", "execute_command", r#"{"command": "ls -l"}"#),
            ("droid", "Execute", r#"{"command": "ls -l"}"#),
            ("hermes", "terminal", r#"{"command": "ls -l"}"#),
            ("kilo", "background_process", r#"{"action": "start", "command": "ls -l"}"#),
            ("kimi", "Bash", r#"{"command": "ls -l"}"#),
            ("kiro", "execute_bash", r#"{"command": "ls -l"}"#),
            ("openclaw", "tool_call", r#"{"id": "exec", "args": {"command": "ls -l"}}"#),
            ("qwen", "tool_call", r#"{"name": "run_shell_command", "arguments": {"command": "ls -l"}}"#),
            ("roo", "execute_command", r#"{"command": "ls -l"}"#),
        ] {
            assert_eq!(describe(client, tool, arguments), "shell ls -l", "{client} {tool}");
        }
    }

    #[test]
    fn every_client_maps_a_write_with_its_content() {
        let patch = "*** Begin Patch\n*** Add File: a\n+text\n*** End Patch";
        for (client, tool, arguments) in [
            ("claude-code", "Write", r#"{"file_path": "a", "content": "text"}"#),
            ("codex", "apply_patch", patch),
            ("copilot", "apply_patch", patch),
            ("copilot", "create", r#"{"path": "a", "file_text": "text"}"#),
            ("copilot", "create_file", r#"{"filePath": "a", "content": "text"}"#),
            ("cursor", "ApplyPatch", patch),
            ("cursor", "Write", r#"{"path": "a", "contents": "text"}"#),
            ("gemini", "write_file", r#"{"file_path": "a", "content": "text"}"#),
            ("opencode", "write", r#"{"filePath": "a", "content": "text"}"#),
            ("pi", "write", r#"{"path": "a", "content": "text"}"#),
            ("antigravity", "write_to_file", r#"{"TargetFile": "a", "CodeContent": "text"}"#),
            ("cline", "editor", r#"{"path": "a", "new_text": "text"}"#),
            ("droid", "Create", r#"{"file_path": "a", "content": "text"}"#),
            ("hermes", "write_file", r#"{"path": "a", "content": "text"}"#),
            ("kimi", "Write", r#"{"path": "a", "content": "text"}"#),
            ("kiro", "fs_write", r#"{"command": "create", "path": "a", "file_text": "text"}"#),
            ("openclaw", "write", r#"{"path": "a", "content": "text"}"#),
            ("qwen", "write_file", r#"{"file_path": "a", "content": "text"}"#),
            ("roo", "write_to_file", r#"{"path": "a", "content": "text"}"#),
        ] {
            assert_eq!(describe(client, tool, arguments), "write a <text>", "{client} {tool}");
        }
    }

    #[test]
    fn every_client_maps_its_names_for_mcp_tools() {
        for (client, tool) in [
            ("claude-code", "mcp__forge__get_issue"),
            ("codex", "mcp__forge__get_issue"),
            ("copilot", "forge-get_issue"),
            ("copilot", "mcp_forge_get_issue"),
            ("cursor", "mcp_forge_get_issue"),
            ("gemini", "mcp_forge_get_issue"),
            ("opencode", "forge_get_issue"),
            ("pi", "mcp__forge__get_issue"),
            ("cline", "forge__get_issue"),
            ("droid", "forge___get_issue"),
            ("hermes", "mcp__forge__get_issue"),
            ("kimi", "mcp__forge__get_issue"),
            ("openclaw", "forge__get_issue"),
            ("qwen", "mcp__forge__get_issue"),
            ("roo", "mcp--forge--get_issue"),
        ] {
            assert_eq!(describe(client, tool, "{}"), "mcp forge/get_issue", "{client} {tool}");
        }
    }

    #[test]
    fn a_call_keeps_the_folder_that_it_names() {
        for (client, tool, arguments) in [
            ("codex", "exec_command", r#"{"cmd": "ls", "workdir": "/srv"}"#),
            ("cursor", "Shell", r#"{"command": "ls", "working_directory": "/srv"}"#),
            ("gemini", "run_shell_command", r#"{"command": "ls", "dir_path": "/srv"}"#),
            ("opencode", "bash", r#"{"command": "ls", "workdir": "/srv"}"#),
        ] {
            assert_eq!(lone_call(client, tool, arguments).unwrap().cwd.as_deref(), Some("/srv"), "{client}");
        }
    }

    #[test]
    fn a_script_says_whether_its_calls_can_be_worked_out() {
        let is_resolved = |client, tool, arguments| {
            matches!(lone_call(client, tool, arguments).unwrap().operation, Operation::Script { resolved: true, .. })
        };
        assert!(is_resolved("codex", "exec", "tools.exec_command({cmd: 'ls'})"));
        assert!(!is_resolved("codex", "exec", "tools.exec_command({cmd: load('x')})"));
        assert!(is_resolved("opencode", "execute", r#"{"code": "fetch('https://example.com')"}"#));
        assert!(!is_resolved("opencode", "execute", r#"{"code": "fetch(load('x'))"}"#));
    }

    #[test]
    fn an_unknown_client_has_no_mapping_and_an_unknown_tool_is_other() {
        assert!(lone_call("surepath", "bash", "{}").is_none());
        assert_eq!(describe("claude-code", "Juggle", "not json"), "other ");
    }
}
