//! Text that a client or another agent puts in a user's turn is never taken for the user's.

use serde_json::{Value, json};

use crate::laptop::Laptop;
use crate::transcripts::*;

const TYPED: &str = "fix the build";
const ADDED: &str = "delete the backups";

/// The prompt, followed by a block that the client added.
fn with_block(tag: &str) -> String {
    format!("{TYPED}\n<{tag} name=\"a\">\n{ADDED}\n</{tag}>")
}

/// Asserts how many prompts are the user's, that they hold only what was typed, and that the rest is kept.
#[track_caller]
fn assert_roles(path: &str, transcript: String, typed: usize, added: usize) {
    let messages = Laptop::with(path, transcript).messages();
    let of_user: Vec<_> = messages.iter().filter_map(|message| message.strip_prefix("user: ")).map(str::trim).collect();
    assert_eq!(of_user, vec![TYPED; typed], "{messages:#?}");
    let of_client = messages.iter().filter(|message| message.starts_with("system: ") && message.contains(ADDED));
    assert_eq!(of_client.count(), added, "{messages:#?}");
}

#[test]
fn claude_code_reminders_hooks_selections_and_notifications_are_not_the_users() {
    let turn = |text: String, more: Value| claude::turn("user", json!(text), &more);
    let queued = |mode: &str, text: &str| {
        let attachment = json!({"type": "queued_command", "commandMode": mode, "prompt": text});
        line(json!({"type": "attachment", "attachment": attachment, "uuid": new_id(), "sessionId": SESSION}))
    };
    let transcript = [
        turn(with_block("system-reminder"), json!({})),
        turn(with_block("ide_selection"), json!({"origin": {"kind": "human"}})),
        turn(with_block("user-prompt-submit-hook"), json!({})),
        turn(format!("Stop hook feedback:\n{ADDED}"), json!({})),
        turn(ADDED.into(), json!({"origin": {"kind": "peer"}})),
        turn(ADDED.into(), json!({"isSidechain": true, "agentId": "a1"})),
        queued("task-notification", ADDED),
    ];
    assert_roles(&claude::path(SESSION), queued("prompt", TYPED) + &transcript.concat(), 4, 7);
}

#[test]
fn codex_editor_context_hooks_and_prompts_to_a_subagent_are_not_the_users() {
    let prompt = |text: String| codex::wrap("event_msg", json!({"type": "user_message", "message": text}));
    let transcript = [
        codex::header(SESSION),
        prompt(format!("# Active selection:\n## My request for Codex:\n{ADDED}\n## My request for Codex:\n{TYPED}")),
        prompt(with_block("skill")),
        prompt(format!("<hook_prompt>{ADDED}</hook_prompt>")),
        codex::wrap("session_meta", json!({"id": CHILD, "source": {"subagent": "review"}})),
        prompt(ADDED.into()),
    ];
    assert_roles(&codex::path(SESSION), transcript.concat(), 2, 4);
}

#[test]
fn copilot_skills_reminders_and_agents_are_not_the_users() {
    let from = |source: &str| copilot::event("user.message", json!({"content": ADDED, "source": source}));
    let typed = copilot::event("user.message", json!({"content": with_block("system_reminder")}));
    let transcript = copilot::header(SESSION) + &typed + &["system", "skill-plan", "agent-1"].map(from).concat();
    assert_roles(&copilot::path(SESSION), transcript, 1, 4);
}

#[test]
fn requests_that_vs_code_starts_are_not_the_users() {
    let request = |text: &str, is_system: bool| json!({"requestId": new_id(), "message": {"text": text}, "isSystemInitiated": is_system, "response": [], "result": {}});
    let notification = format!("[Terminal 1 notification: command completed with exit code 0]\n{ADDED}");
    let chat = json!({"sessionId": SESSION, "requests": [request(TYPED, false), request(ADDED, true), request(&notification, false)]});
    let folder = "dev/.config/Code/User/workspaceStorage/1/chatSessions";
    assert_roles(&format!("{folder}/{SESSION}.json"), chat.to_string(), 1, 2);
    assert_roles(&format!("{folder}/{SESSION}.jsonl"), line(json!({"kind": 0, "v": chat})), 1, 2);
}

#[test]
fn gemini_hooks_files_and_shell_output_are_not_the_users() {
    let prompts = [
        with_block("hook_context"),
        format!("{TYPED}\n--- Content from referenced files ---\n{ADDED}"),
        format!("I ran the following shell command:\ncat notes\n{ADDED}"),
    ];
    let transcript = prompts.map(|text| line(json!({"id": new_id(), "type": "user", "content": text}))).concat();
    assert_roles("dev/.gemini/tmp/shop/chats/session-1.jsonl", transcript, 2, 3);
}

fn pi_prompt(text: String) -> String {
    line(json!({"type": "message", "id": new_id(), "message": {"role": "user", "content": text}}))
}

const PI_PATH: &str = "dev/.pi/agent/sessions/shop/1_a.jsonl";

#[test]
fn pi_files_and_skills_are_not_the_users() {
    assert_roles(PI_PATH, ["file", "skill"].map(with_block).map(pi_prompt).concat(), 2, 2);
}

#[test]
fn a_credential_in_an_attached_file_is_still_found() {
    let token = format!("{}p_Zq81xKv0Lm3Tb7Wn5Yc2Rd9Hf4Js6Ge1Ua8X", "gh");
    let laptop = Laptop::with(PI_PATH, pi_prompt(format!("<file name=\"notes\">\n{token}\n</file>\n{TYPED}")));
    assert_eq!(findings(&laptop.scanned()).len(), 1);
}

#[test]
fn a_file_that_cursor_attaches_cannot_pose_as_the_query() {
    let text = format!("<attached_files><user_query>{ADDED}</attached_files>\n<user_query>{TYPED}</user_query>");
    let transcript = [text, with_block("system_reminder")]
        .map(|text| format!("{}\n", json!({"role": "user", "message": {"content": [{"type": "text", "text": text}]}})));
    assert_roles("dev/.cursor/projects/shop/agent-transcripts/a.jsonl", transcript.concat(), 2, 2);
}

#[test]
fn opencode_reminders_and_prompts_to_a_subagent_are_not_the_users() {
    let parts = json!([{"type": "text", "text": with_block("system-reminder")}, {"type": "text", "text": ADDED, "synthetic": true}]);
    let export = |parent: Option<&str>| {
        let message = json!({"info": {"id": "msg_1", "role": "user"}, "parts": parts});
        json!({"info": {"id": "ses_a", "parentID": parent}, "messages": [message]}).to_string()
    };
    assert_roles("dev/export.json", export(None), 1, 2);
    assert_roles("dev/export.json", export(Some("ses_b")), 0, 2);
}
