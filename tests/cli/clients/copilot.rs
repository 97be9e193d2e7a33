use serde_json::json;

use crate::laptop::Laptop;
use crate::transcripts::copilot::*;
use crate::transcripts::*;

#[test]
fn outcomes_come_from_exit_codes_and_refusals_not_from_success() {
    let mcp = json!({"toolCallId": "m", "toolName": "git-hub-get", "mcpServerName": "git-hub", "mcpToolName": "get", "arguments": {}});
    let text = [
        header(SESSION),
        event("assistant.message", json!({"content": "", "toolRequests": [{"toolCallId": "x", "name": "bash"}]})),
        run("false", "\n<exited with exit code 1>"),
        call("powershell", json!({"command": "dir"}), json!({"success": true, "shellExecution": {"exitCode": 2}})),
        call(
            "web_fetch",
            json!({"url": "https://example.org"}),
            json!({"success": false, "error": {"code": "denied"}}),
        ),
        call(
            "str_replace_editor",
            json!({"command": "view", "path": "a"}),
            json!({"success": false, "error": {"code": "failure"}}),
        ),
        call("apply_patch", json!("*** Begin Patch\n*** Delete File: b\n*** End Patch"), json!({"success": true})),
        event("tool.execution_start", mcp),
        event("permission.completed", json!({"toolCallId": "m", "result": {"kind": "denied-interactively-by-user"}})),
        event("tool.execution_complete", json!({"toolCallId": "m", "success": false})),
    ];
    let expected = [
        "shell false -> failed 1",
        "shell dir -> failed 2",
        "fetch https://example.org -> denied policy",
        "read a -> failed",
        "delete b -> ok",
        "mcp git-hub/get -> denied user",
    ];
    assert_eq!(Laptop::with(&path(SESSION), text.concat()).calls(), expected);
}

#[test]
fn flat_files_and_the_oldest_documents_are_read() {
    let laptop = Laptop::with(&format!("dev/.copilot/session-state/{SESSION}.jsonl"), header(SESSION) + &run("ls", ""));
    let call = json!({"id": "c", "function": {"name": "bash", "arguments": r#"{"command":"pwd"}"#}});
    let document = json!({"sessionId": CHILD, "startTime": "2025-10-01T10:00:00Z", "chatMessages": [{"role": "assistant", "tool_calls": [call]}], "timeline": [
        {"type": "tool_call_completed", "callId": "c", "name": "bash", "arguments": {"command": "pwd"}, "result": {"type": "rejected"}},
    ]});
    laptop.put("dev/.copilot/history-session-state/session_1.json", format!("{document:#}"));
    assert_eq!(laptop.calls(), ["shell pwd -> denied user", "shell ls -> ok"]);
}

#[test]
fn a_subagents_prompt_is_not_the_users() {
    let prompts = event("user.message", json!({"content": "Mine"}))
        + &event("user.message", json!({"content": "Its", "source": "agent-1"}));
    assert_eq!(Laptop::with(&path(SESSION), header(SESSION) + &prompts).messages(), ["user: Mine", "system: Its"]);
}
