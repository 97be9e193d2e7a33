use super::*;

fn path(id: &str) -> String {
    format!("dev/.qwen/projects/-home-dev-shop/chats/{id}.jsonl")
}

fn record(kind: &str, mut fields: Value) -> String {
    let envelope = json!({"type": kind, "uuid": new_id(), "sessionId": SESSION, "cwd": PROJECT});
    fields.as_object_mut().unwrap().extend(envelope.as_object().unwrap().clone());
    line(fields)
}

fn ask(id: &str, tool: &str, arguments: Value) -> String {
    record("assistant", json!({"message": {"parts": [{"functionCall": {"id": id, "name": tool, "args": arguments}}]}}))
}

fn run(command: &str, response: Value) -> String {
    let id = new_id();
    let answer = json!({"functionResponse": {"id": id, "name": "run_shell_command", "response": response}});
    ask(&id, "run_shell_command", json!({"command": command}))
        + &record("tool_result", json!({"message": {"parts": [answer]}}))
}

fn telemetry(command: &str, agent: &str) -> String {
    let event = json!({"event.name": "qwen-code.tool_call", "function_name": "run_shell_command", "success": true,
        "function_args": {"command": command}, "prompt_id": format!("{SESSION}#{agent}#0")});
    record("system", json!({"subtype": "ui_telemetry", "systemPayload": {"uiEvent": event}}))
}

pub fn session(command: &str) -> String {
    record("user", json!({"message": {"parts": [{"text": "Go"}]}})) + &run(command, json!({"output": "done"}))
}

#[test]
fn results_refusals_and_wrapped_calls_are_read() {
    let text = [
        run(
            "make",
            json!({"output": "Command: make\nDirectory: (root)\nOutput: Exit Code: 0\nError: (none)\nExit Code: 2"}),
        ),
        run("rm a", json!({"error": "[Operation Cancelled] Reason: no"})),
        run("rm b", json!({"error": "Qwen Code requires permission, but that permission was declined."})),
        ask("c", "tool_call", json!({"name": "mcp__forge__get_issue", "arguments": {}})),
    ];
    let expected = [
        "shell make -> failed 2",
        "shell rm a -> denied user",
        "shell rm b -> denied policy",
        "mcp forge/get_issue ->",
    ];
    assert_eq!(Laptop::with(&path(SESSION), text.concat()).calls(), expected);
}

#[test]
fn telemetry_counts_only_for_what_nothing_else_records() {
    let lost_result = ask("a", "run_shell_command", json!({"command": "ls"})) + &telemetry("ls", "");
    let laptop = Laptop::with(&path(SESSION), lost_result + &telemetry("pwd", "helper"));
    assert_eq!(laptop.calls(), ["shell ls -> ok", "shell pwd -> ok"]);
    laptop.put(&format!("dev/.qwen/projects/-home-dev-shop/subagents/{SESSION}/agent-helper.jsonl"), session("pwd"));
    assert_eq!(sessions_with_calls(&laptop), [SESSION.to_owned(), format!("agent-helper < {SESSION}")]);
}

#[test]
fn a_fork_does_not_repeat_the_calls_of_its_original() {
    let original = session("ls");
    let mut copy = parse(original.as_bytes());
    for line in &mut copy {
        (line["sessionId"], line["forkedFrom"]) = (json!(CHILD), json!({"sessionId": SESSION}));
    }
    let laptop = Laptop::with(&path(CHILD), jsonl(&copy));
    assert_eq!(sessions_with_calls(&laptop), [CHILD]);
    laptop.put(&path(SESSION), original);
    assert_eq!(sessions_with_calls(&laptop), [SESSION]);
}

#[test]
fn the_watcher_agrees_with_a_scan() {
    watch_growing(&Laptop::new(""), &path(SESSION), &(session(STAGE) + &run(SEND_STAGED, json!({"output": ""}))));
}
