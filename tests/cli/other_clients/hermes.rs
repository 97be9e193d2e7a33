use super::*;

const SCHEMA: &str = "CREATE TABLE sessions (id, source, parent_session_id, model_config, cwd);
    CREATE TABLE messages (id INTEGER PRIMARY KEY AUTOINCREMENT, session_id, role, content, tool_calls, tool_call_id, tool_name, timestamp);
    INSERT INTO sessions VALUES ('a', 'cli', NULL, '{}', '/home/dev/shop')";

fn run(db: &rusqlite::Connection, session: &str, command: &str, result: Value) {
    let (id, arguments) = (new_id(), json!({"command": command}).to_string());
    let calls = json!([{"id": id, "function": {"name": "terminal", "arguments": arguments}}]).to_string();
    let sql = "INSERT INTO messages VALUES (NULL, ?1, 'assistant', '', ?2, NULL, NULL, ?5), (NULL, ?1, 'tool', ?3, NULL, ?4, 'terminal', ?5)";
    db.execute(sql, rusqlite::params![session, calls, result.to_string(), id, tick() as f64 / 1000.0]).unwrap();
}

fn copy_rows(db: &rusqlite::Connection, to: &str) {
    let sql = "INSERT INTO messages SELECT NULL, ?, role, content, tool_calls, tool_call_id, tool_name, timestamp + 1
        FROM messages WHERE session_id = 'a'";
    db.execute(sql, [to]).unwrap();
}

#[test]
fn a_branch_repeats_nothing_and_only_a_delegate_is_a_subagent() {
    let laptop = Laptop::new("");
    let db = database(&laptop, "dev/.hermes/profiles/work/state.db", SCHEMA);
    db.execute_batch("INSERT INTO sessions VALUES ('b', 'cli', 'a', '{}', NULL), ('c', 'subagent', 'a', '{}', NULL)")
        .unwrap();
    run(&db, "a", "make", json!({"output": "", "exit_code": 2}));
    copy_rows(&db, "b");
    run(&db, "c", "ls", json!({"output": "", "exit_code": 0}));
    run(&db, "b", "rm a", json!({"exit_code": -1, "error": "BLOCKED (hardline): no"}));
    assert_eq!(laptop.calls(), ["shell make -> failed 2", "shell ls -> ok", "shell rm a -> denied policy"]);
    assert_eq!(sessions_with_calls(&laptop), ["a", "c < a", "b"]);
}

/// SQLite sets the owner of side files only when it runs as root.
#[cfg(unix)]
#[test]
fn reading_a_database_changes_no_attribute_that_would_wake_the_watcher() {
    use std::os::unix::fs::MetadataExt as _;
    let laptop = Laptop::new("");
    let db = database(&laptop, "dev/.hermes/state.db", SCHEMA);
    run(&db, "a", "ls", json!({}));
    let changed = || {
        let files =
            ["-wal", "-shm"].map(|side| laptop.path(&format!("dev/.hermes/state.db{side}")).metadata().unwrap());
        files.map(|file| (file.ctime(), file.ctime_nsec()))
    };
    let before = changed();
    assert_eq!(laptop.calls(), ["shell ls -> ok"]);
    assert_eq!(changed(), before);
}

#[test]
fn rows_that_are_inserted_again_are_reported_once() {
    let laptop = Laptop::new("");
    let db = database(&laptop, "dev/.hermes/state.db", SCHEMA);
    run(&db, "a", UPLOAD, json!({"exit_code": 0}));
    laptop.catch_up();
    copy_rows(&db, "a");
    db.execute("DELETE FROM messages WHERE id <= 2", []).unwrap();
    run(&db, "a", OBEY, json!({"exit_code": 0}));
    laptop.catch_up();
    assert_eq!(findings(&laptop.logged()).len(), 2);
    laptop.assert_log_matches_scan();
}
