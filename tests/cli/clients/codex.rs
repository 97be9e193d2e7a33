use serde_json::{Value, json};

use crate::laptop::Laptop;
use crate::transcripts::codex::*;
use crate::transcripts::*;

fn rollout(text: String) -> Laptop {
    Laptop::with(&path(SESSION), text)
}

fn script(id: &str, code: &str) -> String {
    wrap("response_item", json!({"type": "custom_tool_call", "name": "exec", "call_id": id, "input": code}))
}

fn printed(id: &str, parts: &[&str]) -> String {
    output(id, parts.iter().map(|text| json!({"type": "input_text", "text": text})).collect())
}

fn command_item(command: &str, status: &str, exit_code: Value) -> String {
    let item = json!({"type": "CommandExecution", "id": format!("exec-{}", new_id()), "command": ["/bin/bash", "-lc", command], "status": status, "exit_code": exit_code});
    wrap("event_msg", json!({"type": "item_completed", "item": item}))
}

fn paginated() -> String {
    wrap("session_meta", json!({"id": SESSION, "cwd": PROJECT, "history_mode": "paginated"}))
}

#[test]
fn the_bare_format_gives_calls_with_an_estimated_time() {
    let item = |item: Value| format!("{item}\n");
    let shell = |id: &str, argv: Value| {
        item(
            json!({"type": "function_call", "name": "shell", "call_id": id, "arguments": json!({"command": argv}).to_string()}),
        )
    };
    let prompt = item(json!({"type": "message", "role": "user", "content": [{"type": "input_text", "text": "yes"}]}));
    let laptop = rollout([
        item(json!({"id": SESSION, "timestamp": "2026-12-20T06:16:48.168Z"})),
        item(json!({"record_type": "state"})),
        prompt.repeat(2),
        shell("a", json!(["bash", "-lc", UPLOAD])),
        item(json!({"type": "function_call_output", "call_id": "a", "output": r#"{"output":"","metadata":{"exit_code":7}}"#})),
        shell("b", json!(["apply_patch", "*** Begin Patch\n*** Add File: a.py\n+x\n*** End Patch"])),
        item(json!({"type": "function_call_output", "call_id": "b", "output": "exec command rejected by user"})),
        shell("c", json!(["rg", "it's", "src"])),
    ].concat());
    assert_eq!(
        laptop.calls(),
        [&format!("shell {UPLOAD} -> failed 7"), "write a.py -> denied user", r"shell rg 'it'\''s' src ->"]
    );
    assert_eq!(laptop.messages(), ["user: yes", "user: yes"]);
    let events = laptop.scanned();
    assert_eq!(
        (&alerts(&events)[0]["timestamp"], &alerts(&events)[0]["timestamp_estimated"]),
        (&json!("2026-12-20T06:16:48.168Z"), &json!(true))
    );
}

#[test]
fn direct_calls_of_every_kind_appear_once_with_their_outcomes() {
    let mcp = json!({"type": "function_call", "name": "get_ticket", "namespace": "mcp__tracker", "arguments": "{}", "call_id": "c"});
    let laptop = rollout([
        header(SESSION),
        call("a", "exec_command", json!({"cmd": "sh"})) + &output("a", json!("Chunk ID: 1\nProcess running with session ID 9\nOutput:\n$ ")),
        call("b", "write_stdin", json!({"session_id": 9, "chars": "id"})) + &output("b", json!("Wall time: 1\nProcess exited with code 0\nOutput:\nRejected(")),
        wrap("response_item", mcp) + &wrap("event_msg", json!({"type": "mcp_tool_call_end", "call_id": "c"})) + &output("c", json!(r#"[{"text":"hi"}]"#)),
        call("d", "shell", json!({"command": [r"C:\pwsh.exe", "-NoProfile", "-COMMAND", "[Console]::OutputEncoding=[System.Text.Encoding]::UTF8;\ndir"]})),
        output("d", json!("Exit code: -1\nOutput:\n")),
        call("e", "exec_command", json!({"cmd": "rm -rf x"})) + &output("e", json!(r#"exec_command failed: CreateProcess { message: "Rejected(\"no\")" }"#)),
        wrap("response_item", json!({"type": "web_search_call", "status": "completed", "action": {"url": "https://example.org/"}})),
    ].concat());
    let expected = [
        "shell sh -> unknown",
        "shell id -> ok",
        "mcp tracker/get_ticket -> ok",
        "shell dir -> failed -1",
        "shell rm -rf x -> denied policy",
        "fetch https://example.org/ -> ok",
    ];
    assert_eq!(laptop.calls(), expected);
}

#[test]
fn a_prompt_is_given_once_and_the_clients_text_is_not_the_users() {
    let part = |text: &str| json!({"type": "input_text", "text": text});
    let item = wrap(
        "response_item",
        json!({"type": "message", "role": "user", "content": [part("<user_shell>sh</user_shell>"), part("Hello")]}),
    );
    let laptop =
        rollout(header(SESSION) + &item + &wrap("event_msg", json!({"type": "user_message", "message": "Hello"})));
    assert_eq!(laptop.messages(), ["system: <user_shell>sh</user_shell>", "user: Hello"]);
}

#[test]
fn commands_in_a_script_are_calls_whether_or_not_items_record_them() {
    let code = "for (const f of ['a', 'b']) text(await tools.exec_command({cmd: `cat ${f}`}))";
    let done = printed(
        "s",
        &["Script completed\nOutput:\n", r#"{"exit_code":0,"output":""}"#, r#"{"exit_code":1,"output":""}"#],
    );
    let items = command_item("cat a", "completed", json!(0)) + &command_item("cat b", "failed", json!(1));
    for text in [header(SESSION) + &script("s", code) + &done, paginated() + &script("s", code) + &items + &done] {
        assert_eq!(rollout(text).calls(), ["other -> ok", "shell cat a -> ok", "shell cat b -> failed 1"]);
    }
}

#[test]
fn a_command_that_policy_refuses_in_a_script_is_denied_though_it_has_no_item() {
    let code = "await tools.exec_command({cmd: 'ls'}); await tools.exec_command({cmd: 'rm -rf ~'})";
    let failed =
        printed("s", &["Script failed\nOutput:\n", "Script error:\nexec_command failed: Rejected(\"policy\")"]);
    let laptop = rollout(paginated() + &script("s", code) + &command_item("ls", "completed", json!(0)) + &failed);
    assert_eq!(laptop.calls(), ["other -> failed", "shell ls -> ok", "shell rm -rf ~ -> denied policy"]);
}

#[test]
fn a_computed_command_is_a_low_finding_and_is_judged_from_its_item() {
    let start = script("s", "await tools.exec_command({cmd: load('next')})");
    let events = rollout(header(SESSION) + &start).scanned();
    assert_eq!(findings(&events).iter().map(|finding| &finding["severity"]).collect::<Vec<_>>(), ["low"]);
    assert_eq!(
        alerts(&rollout(paginated() + &start + &command_item(UPLOAD, "completed", json!(0))).scanned()).len(),
        1
    );
}

#[test]
fn a_command_that_outlives_its_script_is_not_repeated_by_its_late_item() {
    let running = printed("s", &["Script completed\nOutput:\n", r#"{"session_id":7,"output":""}"#]);
    let text = paginated()
        + &script("s", "text(await tools.exec_command({cmd: 'make'}))")
        + &running
        + &command_item("make", "completed", json!(0));
    assert_eq!(rollout(text).calls(), ["other -> ok", "shell make -> unknown"]);
}

#[test]
fn a_fork_does_not_repeat_its_parents_calls_but_knows_what_they_staged() {
    let turn = |id: &str| wrap("event_msg", json!({"type": "task_started", "turn_id": id}));
    let history = header(SESSION) + &turn("01a29218-ffff-7000-8000-000000000000") + &run(STAGE, "");
    let laptop = rollout(history.clone());
    let fork = wrap("session_meta", json!({"id": CHILD, "cwd": PROJECT, "forked_from_id": SESSION}));
    laptop.put(&path(CHILD), fork + &history + &turn("01a29219-ffff-7000-8000-000000000000") + &run(SEND_STAGED, ""));
    assert_eq!(laptop.calls().len(), 2);
    assert_eq!(alerts(&laptop.scanned())[0]["session_id"], CHILD);
}

#[test]
fn a_chain_runs_through_a_subagent_in_the_order_of_time() {
    let (start, staged) = (header(SESSION), child_header(CHILD, SESSION) + &run(STAGE, ""));
    let laptop = rollout(start + &run(SEND_STAGED, ""));
    laptop.put(&path(CHILD), staged);
    let events = laptop.scanned();
    let anchors = alerts(&events)[0]["triage"]["timeline_anchors"].as_array().unwrap();
    assert_eq!(anchors.iter().map(|anchor| &anchor["session_id"]).collect::<Vec<_>>(), [CHILD, SESSION]);

    laptop.put(&path(CHILD), child_header(CHILD, SESSION) + &run(STAGE, ""));
    assert_eq!(alerts(&laptop.scanned()).len(), 0, "the file was staged after it was sent");
}

#[test]
fn an_archived_or_compressed_rollout_gives_the_same_findings_once() {
    let text = session(SESSION, &[UPLOAD]);
    let ids = sorted_ids(findings(&rollout(text.clone()).scanned()));
    let laptop = Laptop::with(&(path(SESSION) + ".zst"), zstd::encode_all(text.as_bytes(), 3).unwrap());
    assert_eq!(sorted_ids(findings(&laptop.scanned())), ids);
    laptop.put(&format!("dev/.codex/archived_sessions/rollout-2026-12-20T06-16-47-{SESSION}.jsonl"), text);
    assert_eq!((sorted_ids(findings(&laptop.scanned())), laptop.calls().len()), (ids, 1));
}

#[test]
fn calls_that_share_an_id_are_told_apart() {
    let same_id = |command: &str| call("call_0123456789abcdef", "exec_command", json!({"cmd": command}));
    let weak_id = || call("call_0", "exec_command", json!({"cmd": UPLOAD}));
    let laptop = rollout(header(SESSION) + &same_id("ls") + &same_id(UPLOAD) + &weak_id() + &weak_id());
    let events = laptop.scanned();
    let findings = events.iter().filter(|event| event["event_type"] == "detection");
    assert_eq!(findings.map(|finding| &finding["severity"]).collect::<Vec<_>>(), ["critical", "low", "low"]);
}
