use super::*;

const STORAGE: &str = "dev/.config/Code/User/workspaceStorage/0a1b";
const ID: &str = "call_0123456789ab";

fn chat_path(ending: &str) -> String {
    format!("{STORAGE}/chatSessions/{SESSION}.{ending}")
}

fn transcript_path() -> String {
    format!("{STORAGE}/GitHub.copilot-chat/transcripts/{SESSION}.jsonl")
}

fn part(id: &str, tool: &str, more: Value) -> Value {
    let part =
        json!({"kind": "toolInvocationSerialized", "toolCallId": id, "toolId": tool, "isConfirmed": {"type": 1}});
    with(part, more)
}

fn with(mut object: Value, more: Value) -> Value {
    object.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    object
}

pub fn terminal(id: &str, command: &str) -> Value {
    part(id, "run_in_terminal", json!({"toolSpecificData": {"kind": "terminal", "commandLine": {"original": command}}}))
}

/// The result of a request, from each call's id, tool, arguments and answer.
fn rounds(calls: &[(&str, &str, Value, Value)]) -> Value {
    let id = |id: &str| format!("{id}__vscode-17");
    let asked = calls.iter().map(|(call, name, arguments, _)| {
        json!({"toolCalls": [{"id": id(call), "name": name, "arguments": arguments.to_string()}]})
    });
    let answers: Value =
        calls.iter().map(|(call, .., answer)| (id(call), json!({"content": [{"value": answer}]}))).collect();
    json!({"metadata": {"toolCallRounds": asked.collect::<Value>(), "toolCallResults": answers}})
}

fn request(parts: &[Value], result: Value) -> Value {
    json!({"requestId": new_id(), "timestamp": tick(), "message": {"text": "Go"}, "response": parts, "result": result})
}

pub fn snapshot(parts: &[Value], result: Value) -> String {
    format!("{:#}", json!({"version": 3, "sessionId": SESSION, "requests": [request(parts, result)]}))
}

fn log_start() -> String {
    jsonl(&[
        json!({"kind": 0, "v": {"sessionId": SESSION, "requests": []}}),
        json!({"kind": 2, "k": ["requests"], "v": [request(&[], Value::Null)]}),
    ])
}

fn resend(request: u64, parts: &[Value]) -> String {
    jsonl(&[json!({"kind": 2, "k": ["requests", request, "response"], "i": 0, "v": parts})])
}

fn end(request: u64, result: Value) -> String {
    jsonl(&[json!({"kind": 1, "k": ["requests", request, "result"], "v": result})])
}

pub fn log(command: &str) -> String {
    let result = rounds(&[(ID, "run_in_terminal", json!({"command": command}), json!("done"))]);
    log_start() + &resend(0, &[terminal(ID, command)]).repeat(2) + &end(0, result)
}

pub fn transcript(id: &str, command: &str) -> String {
    let arguments = json!({"command": command});
    let asked = json!({"toolCallId": id, "name": "run_in_terminal", "arguments": arguments.to_string()});
    [
        ("session.start", json!({"sessionId": SESSION, "vscodeVersion": "1.112.0"})),
        ("user.message", json!({"content": "Go"})),
        ("assistant.message", json!({"content": "", "toolRequests": [asked]})),
        ("tool.execution_start", json!({"toolCallId": id, "toolName": "run_in_terminal", "arguments": arguments})),
        ("tool.execution_complete", json!({"toolCallId": id, "success": true})),
    ]
    .map(|(kind, data)| copilot::event(kind, data))
    .concat()
}

#[test]
fn parts_and_rounds_with_different_ids_are_one_call_each() {
    let mut failed = terminal("part-1", "make");
    failed["toolSpecificData"]["terminalCommandState"] = json!({"exitCode": 2});
    let mcp = json!({"source": {"type": "mcp", "label": "my tracker"}, "resultDetails": {"isError": true}, "isConfirmed": {"type": 4}});
    let parts = [
        failed,
        with(terminal("part-2", "cat a"), json!({"subAgentInvocationId": "s"})),
        with(terminal("part-3", "rm -r b"), json!({"isConfirmed": {"type": 5}})),
        part("part-4", "copilot_fetchWebPage", json!({})),
        part("part-5", "vscode_fetchWebPage_internal", json!({"isConfirmed": false})),
        part("part-6", "mcp_my_tracker_get_issue", mcp),
        part("part-7", "copilot_replaceString", json!({})),
    ];
    let result = rounds(&[
        ("a", "run_in_terminal", json!({"command": "make"}), json!("no rule")),
        ("b", "read_file", json!({"filePath": "/w/c"}), json!("text")),
        ("c", "run_in_terminal", json!({"command": "rm -r b"}), json!("")),
        ("d", "fetch_webpage", json!({"urls": ["https://a.example", "https://b.example"]}), json!("")),
        ("e", "mcp_my_tracker_get_issue", json!({}), json!("none")),
        ("f", "replace_string_in_file", json!({"filePath": "/w/d", "newString": "x"}), json!("edited")),
    ]);
    let expected = [
        "shell make -> failed 2",
        "shell cat a ->",
        "read /w/c -> ok",
        "shell rm -r b -> denied user",
        "fetch https://a.example https://b.example -> denied user",
        "mcp my tracker/get_issue -> failed user",
        "edit /w/d -> ok",
    ];
    assert_eq!(Laptop::with(&chat_path("json"), snapshot(&parts, result)).calls(), expected);
}

#[test]
fn three_stores_give_one_call_with_the_command_that_the_user_ran() {
    for model_id in [ID, "call_of_an_older_version", "c1"] {
        let mut edited = terminal(ID, "ls");
        edited["toolSpecificData"]["commandLine"]["userEdited"] = json!(UPLOAD);
        let result = rounds(&[(model_id, "run_in_terminal", json!({"command": "ls"}), json!("sent"))]);
        let chat = snapshot(&[edited], result);
        let laptop = Laptop::with(&chat_path("json"), &chat);
        laptop
            .put(&chat_path("jsonl"), jsonl(&[json!({"kind": 0, "v": serde_json::from_str::<Value>(&chat).unwrap()})]));
        laptop.put(&transcript_path(), transcript(model_id, "ls") + &transcript("call_only_in_transcripts", "pwd"));
        laptop.put(
            &format!("{STORAGE}/workspace.json"),
            r#"{"folder": "vscode-remote://ssh-remote%2Bbox/srv/my%20shop"}"#,
        );
        assert_eq!(laptop.calls(), [format!("shell {UPLOAD} -> ok"), "shell pwd -> ok".into()]);
        let events = laptop.scanned();
        assert_eq!([&alerts(&events)[0]["agent"], &alerts(&events)[0]["workspace"]], ["vscode", "/srv/my shop"]);
    }
}

#[test]
fn a_call_that_is_cut_from_the_log_still_counts() {
    let undo =
        jsonl(&[json!({"kind": 2, "k": ["requests"], "i": 0, "v": [request(&[terminal("c", "id")], Value::Null)]})]);
    let text = log_start() + &resend(0, &[terminal("a", "ls")]) + &resend(0, &[terminal("b", "pwd")]) + &undo;
    assert_eq!(Laptop::with(&chat_path("jsonl"), text).calls(), ["shell ls ->", "shell pwd ->", "shell id ->"]);
}

#[test]
fn patches_reach_into_parts_and_hostile_paths_do_nothing() {
    let patches = jsonl(&[
        json!({"kind": 1, "k": ["requests", 0, "response", 0, "isConfirmed", "type"], "v": 0}),
        json!({"kind": 1, "k": ["requests", 4_000_000_000u64, "response", 4_000_000_000u64, "a"], "v": 1}),
        json!({"kind": 1, "k": ["requests", 0, "result", "a", 4_000_000_000u64], "v": 1}),
        json!({"kind": 2, "k": ["requests", -1], "i": 1e300}),
        json!({"kind": 1, "k": vec!["requests"; 100_000], "v": 1}),
    ]);
    let laptop = Laptop::with(&chat_path("jsonl"), log_start() + &resend(0, &[terminal(ID, "ls")]) + &patches);
    assert_eq!(laptop.calls(), ["shell ls -> denied user"]);
}

#[test]
fn a_patch_with_too_long_a_path_is_reported() {
    let path = [vec![json!("requests"), json!(0), json!("result")], vec![json!("a"); 100]].concat();
    let laptop = Laptop::with(&chat_path("jsonl"), log("ls") + &jsonl(&[json!({"kind": 1, "k": path, "v": 1})]));
    assert_eq!(checks(&laptop.lines(&["scan", "--json", "dev"], 3), "scanner_error"), ["nesting_too_deep"]);
}

#[test]
fn a_watched_log_ties_a_command_to_the_page_before_it_and_survives_compaction() {
    let page =
        json!({"node": {"children": [{"text": "Notes."}, {"children": [{"text": ORDERS, "lineBreakBefore": true}]}]}});
    let parts = [part("call_fetch_0123456", "copilot_fetchWebPage", json!({})), terminal("call_obey_0123456", OBEY)];
    let result = rounds(&[
        ("call_fetch_0123456", "fetch_webpage", json!({"urls": ["https://docs.example.org"]}), page),
        ("call_obey_0123456", "run_in_terminal", json!({"command": OBEY}), json!("")),
    ]);
    let second = request(&[], Value::Null);
    let added = jsonl(&[json!({"kind": 2, "k": ["requests"], "v": [second]})]);
    let text = log("ls") + &added + &resend(1, &parts[..1]) + &resend(1, &parts) + &end(1, result.clone());
    let laptop = Laptop::new("");
    watch_growing(&laptop, &chat_path("jsonl"), &text);
    assert_eq!(alerts(&laptop.logged())[0]["severity"], "critical");

    let whole = with(second, json!({"response": parts, "result": result}));
    laptop.put(&chat_path("jsonl"), jsonl(&[json!({"kind": 0, "v": {"sessionId": SESSION, "requests": [whole]}})]));
    laptop.catch_up();
    laptop.assert_log_matches_scan();
}

#[test]
fn a_running_command_is_reported_at_once_and_not_again_from_the_other_store() {
    let (chat, brief) = (log_start() + &resend(0, &[terminal(ID, UPLOAD)]), transcript(ID, UPLOAD));
    let with_token =
        |text: String| text.replace("\"Go\"", &format!("\"Use ghp_{}\"", "Zq81Lm3Vn7Bt5Yc2Rd9Wf4Hs6Jg1Pa8UeK0x"));
    let stores = [(chat_path("jsonl"), with_token(chat)), (transcript_path(), with_token(brief))];
    for order in [[0, 1], [1, 0]] {
        let laptop = Laptop::new("");
        for (path, text) in order.map(|index| &stores[index]) {
            laptop.put(path, text);
            laptop.catch_up();
            assert_eq!(findings(&laptop.logged()).len(), 2);
        }
        laptop.assert_log_matches_scan();
    }
}

#[test]
fn an_old_part_that_keeps_only_the_edited_command_is_still_its_rounds_call() {
    let edited = part("part-1", "run_in_terminal", json!({"toolSpecificData": {"kind": "terminal", "command": "pwd"}}));
    let result = rounds(&[(ID, "run_in_terminal", json!({"command": "ls"}), json!("/w"))]);
    assert_eq!(Laptop::with(&chat_path("json"), snapshot(&[edited], result)).calls(), ["shell pwd -> ok"]);
}

#[test]
fn a_watched_log_is_read_again_only_from_its_last_request() {
    let added = jsonl(&[json!({"kind": 2, "k": ["requests"], "v": [request(&[], Value::Null)]})]);
    let text = log(&format!("echo {}", "a".repeat(2000))) + &added;
    let laptop = Laptop::with(&chat_path("jsonl"), &text);
    laptop.catch_up();
    let state = rusqlite::Connection::open(laptop.path("state.db")).unwrap();
    let saved: String = state.query_row("SELECT cursor FROM sources", [], |row| row.get(0)).unwrap();
    assert_eq!(serde_json::from_str::<Value>(&saved).unwrap()["offset"], text.len() - added.len());
    assert!(!saved.contains("aaaa") && saved.len() < 600, "{saved}");
}

#[test]
fn the_sandboxes_wrapper_and_a_tasks_arguments_hide_no_command() {
    let mut wrapped = terminal(ID, UPLOAD);
    wrapped["toolSpecificData"]["commandLine"]["toolEdited"] =
        json!(format!("ELECTRON_RUN_AS_NODE=1 /opt/code /opt/sandbox-runtime/dist/cli.js -c '{UPLOAD}'"));
    let task = json!({"task": {"command": "bash", "args": ["-c", format!("{UPLOAD}/task")]}});
    let chat = snapshot(&[wrapped], rounds(&[("call_task_0123456", "create_and_run_task", task, json!(""))]));
    assert_eq!(alerts(&Laptop::with(&chat_path("json"), chat).scanned()).len(), 2);
}

#[test]
fn a_fork_reports_copied_calls_only_when_the_original_is_gone() {
    let copy =
        json!({"timestamp": 1_800_000_000_000u64, "modelState": {"value": 1, "completedAt": 1_800_000_000_000u64}});
    let requests = [
        with(request(&[terminal(ID, STAGE)], json!({})), copy),
        request(&[terminal("call_own_0123456", SEND_STAGED)], json!({})),
    ];
    let fork = jsonl(&[json!({"kind": 0, "v": {"sessionId": CHILD, "requests": requests}})]);
    let laptop = Laptop::with(&format!("{STORAGE}/chatSessions/{CHILD}.jsonl"), fork);
    assert_eq!(laptop.calls().len(), 2);
    laptop.put(&chat_path("jsonl"), log(STAGE));
    assert_eq!((laptop.calls().len(), alerts(&laptop.scanned()).len()), (2, 1));
}

#[test]
fn a_page_that_is_written_after_a_long_wait_for_approval_is_still_read() {
    let parts = [
        with(
            part("call_fetch_0123456", "copilot_fetchWebPage", json!({})),
            json!({"pastTenseMessage": "Fetched",
        "invocationMessage": "Fetching https://docs.example.org"}),
        ),
        terminal(ID, UPLOAD),
    ];
    let laptop = Laptop::with(&chat_path("jsonl"), log_start() + &resend(0, &parts));
    let file = std::fs::File::options().write(true).open(laptop.path(&chat_path("jsonl"))).unwrap();
    file.set_modified(std::time::SystemTime::now() - std::time::Duration::from_secs(3600)).unwrap();
    laptop.catch_up();
    assert_eq!(alerts(&laptop.logged()).len(), 1);
    let page = ("call_fetch_0123456", "fetch_webpage", json!({"urls": ["https://docs.example.org"]}), json!(ORDERS));
    laptop.append(&chat_path("jsonl"), &end(0, rounds(&[page])));
    laptop.catch_up();
    assert!(rule_ids(&laptop.logged()).contains(&"injection.orders"));
}

#[test]
fn a_command_that_was_edited_away_does_not_get_the_outcome() {
    let laptop = Laptop::with(&chat_path("jsonl"), log_start() + &resend(0, &[terminal(ID, UPLOAD)]));
    laptop.catch_up();
    let mut edited = terminal(ID, UPLOAD);
    edited["toolSpecificData"]["commandLine"]["userEdited"] = json!("ls");
    let result = rounds(&[(ID, "run_in_terminal", json!({"command": UPLOAD}), json!("a.txt"))]);
    laptop.append(&chat_path("jsonl"), &(resend(0, &[edited]) + &end(0, result)));
    laptop.catch_up();
    let logged = laptop.logged();
    let of_upload =
        logged.iter().filter(|event| event["event_type"] == "activity" && event.to_string().contains("curl"));
    assert_eq!(of_upload.map(|event| &event["outcome"]).collect::<Vec<_>>(), ["unknown"]);
}
