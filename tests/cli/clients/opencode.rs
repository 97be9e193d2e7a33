use std::fs;

use rusqlite::{Connection, params};
use serde_json::{Value, json};

use crate::laptop::Laptop;
use crate::transcripts::*;

pub const DATABASE: &str = "dev/.local/share/opencode/opencode.db";

/// Stands in for the client, and keeps the database open as it does.
pub struct Writer(pub Connection);

impl Writer {
    pub fn new(laptop: &Laptop) -> Self {
        laptop.put(DATABASE, "");
        let connection = Connection::open(laptop.path(DATABASE)).unwrap();
        connection.busy_timeout(std::time::Duration::ZERO).unwrap();
        let schema = "PRAGMA journal_mode = WAL;
            CREATE TABLE session (id text PRIMARY KEY, parent_id text, directory text, time_created integer);
            CREATE TABLE session_v2 (id text PRIMARY KEY, parent_id text, directory text, time_created integer);
            CREATE TABLE message (id text PRIMARY KEY, session_id text, data text);
            CREATE TABLE part (id text PRIMARY KEY, message_id text, session_id text, data text);
            CREATE INDEX part_session_idx ON part (session_id);
            CREATE TABLE session_message (id text PRIMARY KEY, session_id text, type text, seq integer, data text)";
        connection.execute_batch(schema).unwrap();
        Self(connection)
    }

    pub fn session(&self, id: &str) {
        for table in ["session", "session_v2"] {
            self.0
                .execute(&format!("INSERT INTO {table} VALUES (?, NULL, ?, ?)"), params![id, PROJECT, tick()])
                .unwrap();
        }
    }

    /// Adds a 1.x part with a message of its own, or changes it in place.
    pub fn part(&self, session: &str, id: &str, part: &Value) {
        let message =
            json!({"role": "assistant", "modelID": "gpt-5", "time": {"created": part["state"]["time"]["start"]}});
        self.0
            .execute(
                "REPLACE INTO message VALUES (?, ?, ?)",
                params![format!("msg_{id}_{session}"), session, message.to_string()],
            )
            .unwrap();
        let upsert = "INSERT INTO part VALUES (?1 || ?3, ?2, ?3, ?4) ON CONFLICT DO UPDATE SET data = ?4";
        self.0.execute(upsert, params![id, format!("msg_{id}_{session}"), session, part.to_string()]).unwrap();
    }

    fn reply(&self, session: &str, id: &str, item: Value) {
        let data = json!({"time": {"created": tick(), "completed": tick()}, "content": [item]});
        let values = params![format!("msg_{id}_{session}"), session, tick(), data.to_string()];
        self.0.execute("INSERT INTO session_message VALUES (?, ?, 'assistant', ?, ?)", values).unwrap();
    }
}

pub fn bash(id: &str, status: &str, command: &str) -> Value {
    let input = if status == "pending" { json!({}) } else { json!({"command": command}) };
    json!({"type": "tool", "tool": "bash", "callID": id, "state": {"status": status, "input": input, "output": "", "metadata": {"exit": 0}, "time": {"start": tick()}}})
}

#[test]
fn rows_in_the_log_are_read_and_the_folder_is_left_as_it_was() {
    let (laptop, copy) = (Laptop::new(""), Laptop::new(""));
    let writer = Writer::new(&laptop);
    writer.session("ses_a");
    writer.part("ses_a", "call_1", &bash("call_1", "completed", UPLOAD));
    let is_read_untouched = |laptop: &Laptop| {
        let before = snapshot(&laptop.path("dev"));
        alerts(&laptop.scanned()).len() == 1 && snapshot(&laptop.path("dev")) == before
    };
    for suffix in ["", "-wal"] {
        copy.put(&format!("{DATABASE}{suffix}"), fs::read(laptop.path(&format!("{DATABASE}{suffix}"))).unwrap());
    }
    assert!(is_read_untouched(&laptop), "while the client has it open");
    assert!(is_read_untouched(&copy), "in a copy without the index");
    drop(writer);
    assert!(is_read_untouched(&laptop), "after the client closed it");
}

#[test]
fn an_upgraded_database_and_a_fork_give_each_call_once() {
    let laptop = Laptop::new("");
    let writer = Writer::new(&laptop);
    writer.session("ses_a");
    let part = bash("call_1", "completed", "ls");
    writer.part("ses_a", "call_1", &part);
    writer.reply("ses_a", "call_1", json!({"type": "tool", "name": "bash", "id": "call_1", "state": part["state"]}));
    let denied = json!({"status": "error", "input": {"path": "a"}, "error": {"type": "permission.rejected", "message": "No one to ask."}});
    writer.reply("ses_a", "call_2", json!({"type": "tool", "name": "read", "id": "call_2", "state": denied}));
    writer.session("ses_fork");
    writer.part("ses_fork", "call_1", &part);
    writer.part("ses_fork", "call_1b", &bash("call_1", "completed", "pwd"));
    assert_eq!(laptop.calls(), ["shell ls -> ok", "read a -> denied policy", "shell pwd -> ok"]);
}

#[test]
fn a_scripts_tools_and_requests_are_calls_of_their_own() {
    let laptop = Laptop::new("");
    let writer = Writer::new(&laptop);
    writer.session("ses_a");
    let code = "await fetch('https://example.org/a'); const t = await tools.tracker.list({}); return tools.tracker.get({id: t.first})";
    let listed = json!([{"tool": "tracker.list", "status": "completed"}, {"tool": "tracker.get", "status": "error", "input": {"id": 1}}]);
    let state = json!({"status": "completed", "input": {"code": code}, "metadata": {"toolCalls": listed}});
    writer.reply("ses_a", "call_1", json!({"type": "tool", "name": "execute", "id": "call_1", "state": state}));
    assert_eq!(
        laptop.calls(),
        [
            "other -> ok",
            "fetch https://example.org/a -> unknown",
            "mcp tracker/list -> ok",
            "mcp tracker/get -> failed"
        ]
    );
}

#[test]
fn the_json_tree_and_an_export_of_it_are_one_session() {
    let (session, part) = (json!({"id": "ses_a", "directory": PROJECT}), bash("call_1", "completed", UPLOAD));
    let message = json!({"id": "msg_0123456789ab", "role": "assistant", "time": {"created": tick()}});
    let laptop = Laptop::new("");
    for (name, value) in [
        ("session/global/ses_a", &session),
        ("message/ses_a/msg_0123456789ab", &message),
        ("part/msg_0123456789ab/prt_1", &part),
    ] {
        laptop.put(&format!("dev/.local/share/opencode/storage/{name}.json"), format!("{value:#}"));
    }
    let ids = sorted_ids(alerts(&laptop.scanned()));
    laptop.put(
        "dev/saved.txt",
        format!(
            "Exporting session: ses_a\n{:#}",
            json!({"info": session, "messages": [{"info": message, "parts": [part]}]})
        ),
    );
    assert_eq!((ids.len(), laptop.calls().len()), (1, 1));
    assert_eq!(sorted_ids(alerts(&laptop.lines(&["scan", "--json", "dev/saved.txt"], 0))), ids);
}

#[test]
fn a_damaged_row_or_database_is_reported_and_the_rest_is_read() {
    let laptop = Laptop::new("");
    let writer = Writer::new(&laptop);
    writer.0.execute("INSERT INTO part VALUES ('prt_bad', 'msg_bad', 'ses_lost', '{\"type\":')", []).unwrap();
    writer.part("ses_lost", "call_1", &bash("call_1", "completed", UPLOAD));
    laptop.put("dev/.local/share/opencode/opencode-beta.db", [7; 4096]);
    let events = laptop.lines(&["scan", "--json", "dev"], 3);
    assert_eq!(
        (checks(&events, "scanner_error"), alerts(&events).len()),
        (vec!["damaged_database", "truncated_record"], 1)
    );
}

#[test]
fn an_export_tells_a_failed_command_from_a_refused_tool() {
    let laptop = Laptop::with("dev/export.json", include_str!("../../../fixtures/opencode-export.json"));
    assert_eq!(
        laptop.calls(),
        ["read README.md -> ok", "shell npm run lint -> failed 1", "mcp tracker/close_ticket -> denied user"]
    );
}

#[test]
fn a_json_tree_is_read_with_each_file_compressed() {
    let (laptop, part) = (Laptop::new(""), bash("call_1", "completed", UPLOAD));
    let message = json!({"id": "msg_0123456789ab", "role": "assistant", "time": {"created": tick()}});
    for (name, value) in [("message/ses_a/msg_0123456789ab", &message), ("part/msg_0123456789ab/prt_1", &part)] {
        let packed = zstd::encode_all(value.to_string().as_bytes(), 1).unwrap();
        laptop.put(&format!("dev/.local/share/opencode/storage/{name}.json.zst"), packed);
    }
    assert_eq!(alerts(&laptop.scanned()).len(), 1);
}
