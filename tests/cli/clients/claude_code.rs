use serde_json::{Value, json};

use crate::laptop::Laptop;
use crate::transcripts::claude::*;
use crate::transcripts::*;

#[test]
fn errors_are_told_from_refusals() {
    let attempt = |command: &str, text: &str, more: Value| {
        let id = new_id();
        line(
            json!({"type": "call-started", "sessionId": SESSION, "toolUseId": id, "name": "Bash", "input": {"command": command}}),
        ) + &turn(
            "assistant",
            json!([{"type": "tool_use", "id": id, "name": "Bash", "input": {"command": command}}]),
            &json!({}),
        ) + &turn("user", json!([{"type": "tool_result", "tool_use_id": id, "is_error": true, "content": text}]), &more)
    };
    let text = [
        attempt("a", "Exit code 2\nPermission to use it", json!({})),
        attempt("b", "", json!({"toolDenialKind": "user-rejected", "permissionDecision": {"decision": "reject"}})),
        attempt("c", "", json!({"toolDenialKind": "user-rejected", "toolDenialByPerson": true})),
        attempt("d", "The user doesn't want to proceed with this tool use.", json!({})),
    ];
    let expected =
        ["shell a -> failed 2", "shell b -> denied policy", "shell c -> denied user", "shell d -> denied user"];
    assert_eq!(Laptop::with(&path(SESSION), text.concat()).calls(), expected);
}

#[test]
fn a_forks_copy_is_reported_only_when_the_original_is_gone() {
    let original = run(UPLOAD, "", &json!({}));
    let laptop = Laptop::with(&path(SESSION), &original);
    let copy =
        original.replace(SESSION, CHILD).replacen(r#""uuid""#, &format!(r#""requestSessionId":"{SESSION}","uuid""#), 1);
    laptop.put(&path(CHILD), copy + &run("ls", "", &json!({"sessionId": CHILD})));
    let (ids, calls) = (sorted_ids(alerts(&laptop.scanned())), laptop.calls());
    assert_eq!((ids.len(), calls.len()), (1, 2));
    std::fs::remove_file(laptop.path(&path(SESSION))).unwrap();
    assert_eq!((sorted_ids(alerts(&laptop.scanned())), laptop.calls()), (ids, calls));
}

#[test]
fn a_subagents_call_appears_once_in_its_own_session() {
    let own = run(UPLOAD, "", &json!({"agentId": "a9b982ffb8f2d5d61", "isSidechain": true}));
    let progress = |turn: &str| {
        line(
            json!({"type": "progress", "sessionId": SESSION, "data": {"agentId": "a9b982ffb8f2d5d61", "message": turn.parse::<Value>().unwrap()}}),
        )
    };
    let laptop = Laptop::with(&path(SESSION), own.lines().map(progress).collect::<String>());
    laptop.put(&path(&format!("{SESSION}/subagents/agent-a9b982ffb8f2d5d61")), own);
    let events = laptop.scanned();
    let [alert] = alerts(&events)[..] else { panic!("{events:?}") };
    assert_eq!(
        (&alert["session_id"], &alert["root_session_id"], laptop.calls().len()),
        (&json!("a9b982ffb8f2d5d61"), &json!(SESSION), 1)
    );
}

#[test]
fn spilled_output_is_read_from_the_sessions_own_folder_only() {
    let spilled =
        |path: &str| run("make", "<persisted-output>cut", &json!({"toolUseResult": {"persistedOutputPath": path}}));
    let laptop = Laptop::new("");
    laptop.put("elsewhere.txt", "not the session's");
    laptop.put(
        &path(SESSION),
        spilled("/Users/dev/x/tool-results/b1.txt") + &spilled(laptop.path("elsewhere.txt").to_str().unwrap()),
    );
    laptop.put(&path(SESSION).replace(".jsonl", "/tool-results/b1.txt"), "the whole of it");
    let records = laptop.lines(&["normalize", "dev"], 0);
    assert_eq!(
        records.iter().filter_map(|record| record["result_string"].as_str()).collect::<Vec<_>>(),
        ["the whole of it", "<persisted-output>cut"]
    );
}

#[test]
fn tokens_are_counted_once_for_a_reply_of_several_lines() {
    let usage = json!({"input_tokens": 10, "cache_read_input_tokens": 5, "output_tokens": 3});
    let block = |id: &str| {
        turn(
            "assistant",
            Value::Null,
            &json!({"message": {"id": id, "usage": usage, "content": [{"type": "text", "text": new_id()}]}}),
        )
    };
    let events = Laptop::with(&path(SESSION), block("one") + &block("one") + &block("two"))
        .lines(&["scan", "--json", "--activity", "dev"], 0);
    assert_eq!(
        of_type(&events, "session_risk_summary")[0]["token_counts"],
        json!({"input": 30, "output": 6, "cached": 10})
    );
}
