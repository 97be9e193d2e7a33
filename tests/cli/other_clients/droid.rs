use super::*;

const PATH: &str = "dev/.factory/sessions/-home-dev-shop/a.jsonl";

fn message(id: &str, role: &str, block: Value) -> String {
    line(json!({"type": "message", "id": id, "message": {"role": role, "content": [block]}}))
}

fn run(command: &str, printed: &str, is_error: bool) -> String {
    let id = new_id();
    message(
        &new_id(),
        "assistant",
        json!({"type": "tool_use", "id": id, "name": "Execute", "input": {"command": command}}),
    ) + &message(
        &new_id(),
        "user",
        json!({"type": "tool_result", "tool_use_id": id, "content": printed, "is_error": is_error}),
    )
}

pub fn session(command: &str) -> String {
    jsonl(&[json!({"type": "session_start", "id": SESSION, "title": "Go", "cwd": PROJECT})]) + &run(command, "", false)
}

#[test]
fn results_refusals_and_the_clients_own_messages_are_told_apart() {
    let text = [
        session("ls"),
        message("context-1", "user", json!({"type": "text", "text": "Tools"})),
        message("1", "user", json!({"type": "text", "text": "Go"})),
        run("make", "Error: Command failed\n\n[Process exited with code 2]", true),
        run("rm a", "Error: Exec ended early: insufficient permission to proceed.", true),
    ];
    let laptop = Laptop::with(PATH, text.concat());
    assert_eq!(laptop.calls(), ["shell ls -> ok", "shell make -> failed 2", "shell rm a -> denied policy"]);
    assert_eq!(laptop.messages(), ["system: Tools", "user: Go"]);
}

#[test]
fn a_secret_file_is_followed_though_its_values_are_masked() {
    for shown in ["DB_PASSWORD=********************", "DB_PASSWORD=***", "TOKEN=ghp_Zx…a8Ue", "TOKEN=ghp_Zx...a8Ue"] {
        let text =
            session("ls") + &run("cat .env", shown, false) + &run(STAGE, "", false) + &run(SEND_STAGED, "", false);
        let events = Laptop::with(PATH, text).scanned();
        assert_eq!(alerts(&events).iter().map(|event| &event["severity"]).collect::<Vec<_>>(), ["critical"], "{shown}");
    }
}
