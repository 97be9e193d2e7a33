use super::*;

fn path(slug: &str, ending: &str) -> String {
    format!("dev/.cursor/projects/{slug}/agent-transcripts/{SESSION}.{ending}")
}

fn turn(role: &str, block: Value) -> String {
    jsonl(&[json!({"role": role, "message": {"content": [block]}})])
}

pub fn prompt(text: &str) -> String {
    let text =
        format!("<timestamp>Monday, Aug 24, 2026, 3:01 PM (UTC-5)</timestamp>\n<user_query>\n{text}\n</user_query>");
    turn("user", json!({"type": "text", "text": text}))
}

pub fn shell(command: &str) -> String {
    turn("assistant", json!({"type": "tool_use", "name": "Shell", "input": {"command": command}}))
}

#[test]
fn lines_that_vanish_from_the_middle_neither_repeat_nor_hide_a_call() {
    let (laptop, path) = (Laptop::new(""), path("home-dev-shop", "jsonl"));
    watch_growing(&laptop, &path, &[prompt("Go"), prompt("Go"), shell("ls"), shell(UPLOAD)].concat());
    laptop.put(&path, [prompt("Go"), shell(UPLOAD), shell(UPLOAD), shell(OBEY)].concat());
    laptop.catch_up();
    laptop.assert_log_matches_scan();
    let events = laptop.logged();
    assert_eq!((findings(&events).len(), laptop.messages()), (3, vec!["user: Go".to_owned()]));
    assert_eq!(
        (&alerts(&events)[0]["timestamp"], &alerts(&events)[0]["timestamp_estimated"]),
        (&json!("2026-08-24T20:01:00.000Z"), &json!(true))
    );
}

#[test]
fn the_text_form_has_calls_whose_arguments_span_lines() {
    let text = "user:\n<user_query>\nGo\n</user_query>\n\nassistant:\nOn it.\n[Tool call] Shell\n  command: cat <<E\n  note: x\nE\n  \
        description: Print\n[Tool call] Write\n  path: /w/a.yml\n  contents: on:\n  path: b\n\n[Tool result] Write\n";
    let laptop = Laptop::with(&path("w", "txt"), text);
    assert_eq!(laptop.calls(), ["shell cat <<E\n  note: x\nE ->", "write /w/a.yml ->"]);
    assert_eq!(laptop.messages(), ["user: Go", "assistant: On it."]);
}
