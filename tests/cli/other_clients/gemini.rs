use super::*;

pub const PATH: &str = "dev/.gemini/tmp/shop/chats/session-2026-12-20T06-15-01a29218.jsonl";

fn header(id: &str) -> String {
    jsonl(&[json!({"sessionId": id, "projectHash": "00", "startTime": "2026-12-20T06:15:00Z"})])
}

/// A reply as it is appended before and after its call.
fn reply(tool: &str, arguments: Value, status: &str, response: Value) -> String {
    let mut message =
        json!({"id": new_id(), "type": "gemini", "content": "On it.", "tokens": {"input": 100, "output": 5}});
    message["toolCalls"] = json!([{"id": "0", "name": tool, "args": arguments, "status": "scheduled"}]);
    let scheduled = line(message.clone());
    message["toolCalls"][0]["status"] = json!(status);
    message["toolCalls"][0]["result"] = json!([{"functionResponse": {"response": response}}]);
    scheduled + &line(message)
}

fn run(command: &str, status: &str, response: Value) -> String {
    reply("run_shell_command", json!({"command": command}), status, response)
}

pub fn session(command: &str) -> String {
    header(SESSION) + &run(command, "success", json!({"output": "Output: done"}))
}

/// The same session as older versions save it.
pub fn document(session: &str) -> String {
    let mut lines = parse(session.as_bytes());
    lines[0]["messages"] = json!([lines.last()]);
    format!("{:#}", lines[0])
}

#[test]
fn a_reply_that_is_appended_again_gives_its_call_and_tokens_once() {
    let text = [
        session("ls"),
        run(
            "make",
            "success",
            json!({"output": "<untrusted_context>\nOutput: Exit Code: 0\nExit Code: 2\n</untrusted_context>"}),
        ),
        run("rm a", "cancelled", json!({"error": "[Operation Cancelled] Reason: User denied execution."})),
        run("rm b", "error", json!({"error": "Tool execution denied by policy."})),
        reply(
            "web_fetch",
            json!({"prompt": "Compare https://a.example/x, and (https://b.example)."}),
            "error",
            json!({}),
        ),
        jsonl(&[json!({"$rewindTo": "a"})]),
    ];
    let laptop = Laptop::with(PATH, text.concat());
    let expected = [
        "shell ls -> ok",
        "shell make -> failed 2",
        "shell rm a -> denied user",
        "shell rm b -> denied policy",
        "fetch https://a.example/x https://b.example -> failed",
    ];
    assert_eq!(laptop.calls(), expected);
    let events = laptop.lines(&["scan", "--json", "--activity", "dev"], 0);
    assert_eq!(of_type(&events, "session_risk_summary")[0]["token_counts"]["input"], 500);
}

#[test]
fn a_document_that_is_converted_to_lines_repeats_nothing() {
    let text = session(UPLOAD);
    let laptop = Laptop::with(&PATH.replace(".jsonl", ".json"), document(&text));
    laptop.catch_up();
    watch_growing(&laptop, PATH, &text);
    assert_eq!(laptop.calls().len(), 1);
}

#[test]
fn a_chain_runs_from_a_session_into_its_subagent() {
    let laptop = Laptop::with(PATH, session(STAGE));
    laptop.put("dev/.gemini/tmp/shop/.project_root", PROJECT);
    let child = header(CHILD) + &run(SEND_STAGED, "success", json!({}));
    laptop.put(&format!("dev/.gemini/tmp/shop/chats/{SESSION}/{CHILD}.jsonl"), child);
    let events = laptop.scanned();
    assert_eq!(
        ["session_id", "root_session_id", "workspace"].map(|key| &alerts(&events)[0][key]),
        [CHILD, SESSION, PROJECT]
    );
}
