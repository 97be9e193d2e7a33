use super::*;

fn record(kind: &str, block: &str, data: Value) -> String {
    let data = json!({"message_id": new_id(), "content": [{"kind": block, "data": data}]});
    jsonl(&[json!({"version": "v1", "kind": kind, "data": data})])
}

fn run(tool: &str, input: Value, status: &str) -> String {
    let (id, printed) = (new_id(), json!({"kind": "json", "data": {"exit_status": status, "stdout": ""}}));
    record("AssistantMessage", "toolUse", json!({"toolUseId": id, "name": tool, "input": input}))
        + &record("ToolResults", "toolResult", json!({"toolUseId": id, "status": "success", "content": [printed]}))
}

pub fn session(command: &str) -> String {
    record("Prompt", "text", json!("Go")) + &run("shell", json!({"command": command}), "exit status: 0")
}

#[test]
fn only_the_shell_and_aws_tools_run_commands() {
    let aws =
        json!({"service_name": "rds", "operation_name": "delete-db-instance", "parameters": {"SkipFinalSnapshot": ""}});
    let text = [
        run("shell", json!({"command": "make"}), "exit status: 2"),
        run("write", json!({"command": "create", "path": "a", "content": ""}), "0"),
        run("use_aws", aws, "0"),
    ];
    let expected =
        ["shell make -> failed 2", "write a -> ok", "shell aws rds delete-db-instance --skip-final-snapshot -> ok"];
    assert_eq!(Laptop::with("dev/.kiro/sessions/cli/a.jsonl", text.concat()).calls(), expected);
}

#[test]
fn a_row_that_is_rewritten_in_place_is_followed() {
    let laptop = Laptop::new("");
    let schema = "CREATE TABLE conversations_v2 (key, conversation_id, value, created_at, updated_at);
        INSERT INTO conversations_v2 VALUES ('/home/dev/shop', 'c1', '{}', 1797750000000, 0)";
    let db = database(&laptop, "dev/.local/share/kiro-cli/data.sqlite3", schema);
    let (mut history, mut content) = (Vec::new(), json!({"Prompt": {"prompt": "Go"}}));
    for command in [STAGE, SEND_STAGED] {
        let asked = json!({"id": new_id(), "name": "execute_bash", "args": {"command": command}});
        history.push(json!({"user": {"content": content}, "assistant": {"ToolUse": {"message_id": new_id(), "tool_uses": [asked]}}}));
        let answer =
            json!({"tool_use_id": asked["id"], "status": "Success", "content": [{"Json": {"exit_status": "0"}}]});
        content = json!({"ToolUseResults": {"tool_use_results": [answer]}});
        db.execute("UPDATE conversations_v2 SET value = ?", [json!({"history": history}).to_string()]).unwrap();
        laptop.catch_up();
    }
    assert_eq!(laptop.calls(), [format!("shell {STAGE} -> ok"), format!("shell {SEND_STAGED} ->")]);
    assert_eq!(alerts(&laptop.logged()).len(), 1);
    laptop.assert_log_matches_scan();
}
