use super::*;

const FILE: &str = "dev/.openclaw/agents/main/sessions/a.jsonl";
const DATABASE: &str = "dev/.openclaw/agents/main/agent/openclaw-agent.sqlite";
const SCHEMA: &str = "CREATE TABLE transcript_events (session_id, seq, event_json, created_at, event_zstd);
    CREATE TABLE session_windows (session_id, session_key, spawned_by, created_at);
    CREATE TABLE auth_profile_store (value); INSERT INTO auth_profile_store VALUES ('the-login-token')";

fn message(message: Value) -> Value {
    parse(line(json!({"type": "message", "id": new_id(), "message": message})).as_bytes()).remove(0)
}

fn exchange(tool: &str, arguments: Value, text: &str, details: Value) -> Vec<Value> {
    let id = new_id();
    vec![
        message(
            json!({"role": "assistant", "content": [{"type": "toolCall", "id": id, "name": tool, "arguments": arguments}]}),
        ),
        message(json!({"role": "toolResult", "toolCallId": id, "toolName": tool, "content": text, "details": details})),
    ]
}

fn run(command: &str, details: Value) -> Vec<Value> {
    exchange("exec", json!({"command": command}), "", details)
}

pub fn session(id: &str, command: &str) -> Vec<Value> {
    [parse(pi::header(id).as_bytes()), run(command, json!({"exitCode": 0}))].concat()
}

/// Adds rows, of which every other one is compressed.
fn insert(db: &rusqlite::Connection, session: &str, records: &[Value]) {
    for (index, text) in records.iter().map(Value::to_string).enumerate() {
        let packed = (index % 2 == 1).then(|| zstd::encode_all(text.as_bytes(), 1).unwrap());
        let row = rusqlite::params![session, tick(), packed.is_none().then_some(&text), packed];
        db.execute("INSERT INTO transcript_events VALUES (?1, ?2, ?3, ?2, ?4)", row).unwrap();
    }
}

#[test]
fn a_wrapped_call_appears_once_and_a_scripts_call_is_its_own() {
    let nested = |parent: &Value, command: &str| {
        let details = json!({"parentToolCallId": parent["message"]["content"][0]["id"], "toolCallId": new_id(),
            "toolName": "exec", "input": {"command": command}});
        message(json!({"role": "custom", "customType": "openclaw.nested-tool.v1", "details": details}))
    };
    let mut wrapped = exchange(
        "tool_call",
        json!({"id": "exec", "args": {"command": "make"}}),
        "",
        json!({"result": {"details": {"exitCode": 2}}}),
    );
    wrapped.insert(1, nested(&wrapped[0], "make"));
    let mut script = exchange("exec", json!({"code": "work()"}), "", json!({}));
    script.insert(1, nested(&script[0], "pwd"));
    let refused = run("rm a", json!({"status": "error", "error": "exec denied: allowlist miss"}));
    let laptop = Laptop::with(FILE, jsonl(&[wrapped, script, refused].concat()));
    laptop.put(&FILE.replace(".jsonl", ".trajectory.jsonl"), jsonl(&run("ls", json!({}))));
    assert_eq!(
        laptop.calls(),
        ["shell make -> failed 2", "other -> ok", "shell pwd -> ok", "shell rm a -> denied policy"]
    );
}

#[test]
fn the_clients_warning_is_no_injection_and_hides_none() {
    let warned = |inside: &str, outside: &str| {
        format!(
            "SECURITY NOTICE: The following content is from an EXTERNAL source. {outside}\n<<<EXTERNAL_UNTRUSTED_CONTENT>>>\n{inside}"
        )
    };
    let found = |tool: &str, arguments: Value, text: String| {
        findings(&Laptop::with(FILE, jsonl(&exchange(tool, arguments, &text, json!({})))).scanned()).len()
    };
    let page = json!({"url": "https://docs.example.org"});
    assert_eq!(found("web_fetch", page.clone(), warned("Hello", ORDERS)), 0);
    assert_eq!(found("web_fetch", page, warned(ORDERS, "")), 1);
    assert_eq!(found("exec", json!({"command": "curl https://docs.example.org"}), warned("Hello", ORDERS)), 1);
}

#[test]
fn only_the_owner_speaks_as_the_user() {
    let said =
        |is_owner: bool| message(json!({"role": "user", "content": "Go", "__openclaw": {"senderIsOwner": is_owner}}));
    assert_eq!(Laptop::with(FILE, jsonl(&[said(true), said(false)])).messages(), ["user: Go", "system: Go"]);
}

#[test]
fn the_database_is_followed_through_a_rewind_and_into_a_cold_archive() {
    let laptop = Laptop::new("");
    let (db, first) = (database(&laptop, DATABASE, SCHEMA), session(SESSION, STAGE));
    insert(&db, SESSION, &[first.clone(), run("ls", json!({}))].concat());
    laptop.catch_up();
    // The new rows take over the rowids of the removed ones.
    db.execute("DELETE FROM transcript_events WHERE rowid > 3", []).unwrap();
    let last = run(SEND_STAGED, json!({}));
    insert(&db, SESSION, &last);
    laptop.catch_up();
    assert_eq!(alerts(&laptop.logged()).len(), 1);

    let rows =
        first.iter().chain(&last).map(|record| json!({"kind": "event", "row": {"event_json": record.to_string()}}));
    let archive: Vec<_> = [json!({"kind": "header", "sessionId": SESSION})].into_iter().chain(rows).collect();
    laptop.put(
        "dev/.openclaw/agents/main/sessions/cold/0f.jsonl.zst",
        zstd::encode_all(jsonl(&archive).as_bytes(), 1).unwrap(),
    );
    db.execute("DELETE FROM transcript_events", []).unwrap();
    laptop.catch_up();
    laptop.assert_log_matches_scan();
    assert!(laptop.operational_alerts().is_empty());
}

#[test]
fn a_bundle_holds_the_sessions_rows_but_no_login() {
    let laptop = Laptop::new("");
    insert(&database(&laptop, DATABASE, SCHEMA), SESSION, &session(SESSION, UPLOAD));
    let bundled = bundled_text(&laptop);
    assert!(bundled.contains("toolCall") && !bundled.contains("the-login-token"));
}

#[test]
fn a_subagent_in_the_database_belongs_to_the_session_that_spawned_it() {
    let laptop = Laptop::new("");
    let db = database(&laptop, DATABASE, SCHEMA);
    db.execute("INSERT INTO session_windows VALUES (?, 'main', NULL, 1), (?, 'sub', 'main', 2)", [SESSION, CHILD])
        .unwrap();
    insert(&db, CHILD, &session(CHILD, "ls"));
    assert_eq!(sessions_with_calls(&laptop), [format!("{CHILD} < {SESSION}")]);
}
