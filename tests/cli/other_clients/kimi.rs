use super::*;

fn path(session: &str, agent: &str) -> String {
    format!("dev/.kimi-code/sessions/wd_shop_1/{session}/agents/{agent}/wire.jsonl")
}

fn event(event: Value) -> String {
    jsonl(&[json!({"type": "context.append_loop_event", "event": event, "time": tick()})])
}

fn run(command: &str, result: Value) -> String {
    let id = new_id();
    event(json!({"type": "tool.call", "toolCallId": id, "name": "Bash", "args": {"command": command}}))
        + &event(json!({"type": "tool.result", "toolCallId": id, "result": result}))
}

pub fn session(command: &str) -> String {
    jsonl(&[json!({"type": "metadata", "protocol_version": "1.5", "created_at": tick()})])
        + &run(command, json!({"output": ""}))
}

#[test]
fn failures_refusals_and_typed_commands_are_read() {
    let typed = json!({"origin": {"kind": "shell_command"}, "content": [{"text": "<bash-input>\na &amp;&amp; b\n</bash-input>"}]});
    let text = [
        run("make", json!({"output": "Command failed with exit code: 2.", "isError": true, "durationMs": 0})),
        run("rm a", json!({"output": "Not here.", "isError": true, "durationMs": 0})),
        run("rm b", json!({"output": "Tool \"Bash\" was not run because the user rejected it.", "isError": true})),
        jsonl(&[json!({"type": "context.append_message", "message": typed, "time": tick()})]),
    ];
    let expected =
        ["shell make -> failed 2", "shell rm a -> denied policy", "shell rm b -> denied user", "shell a && b ->"];
    assert_eq!(Laptop::with(&path("s1", "main"), text.concat()).calls(), expected);
}

#[test]
fn a_subagent_is_named_after_its_session_and_a_fork_repeats_nothing() {
    let original = session("ls");
    let laptop = Laptop::with(&path("s1", "main"), &original);
    laptop.put(&path("s1", "agent-0"), session("pwd"));
    laptop.put(
        "dev/.kimi-code/sessions/wd_shop_1/s2/state.json",
        json!({"forkedFrom": "s1", "createdAt": tick()}).to_string(),
    );
    laptop.put(&path("s2", "main"), original + &run("id", json!({"output": ""})));
    assert_eq!(sessions_with_calls(&laptop), ["s1", "s1/agent-0 < s1", "s2"]);
}
