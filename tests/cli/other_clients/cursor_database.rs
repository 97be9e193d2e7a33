use super::*;

const PATH: &str = "dev/.config/Cursor/User/globalStorage/state.vscdb";
const SCHEMA: &str = "CREATE TABLE cursorDiskKV (key TEXT UNIQUE ON CONFLICT REPLACE, value BLOB);
    CREATE TABLE ItemTable (key TEXT UNIQUE ON CONFLICT REPLACE, value BLOB);
    INSERT INTO ItemTable VALUES ('cursorAuth/accessToken', 'the-login-token')";

struct Editor(rusqlite::Connection);

impl Editor {
    fn new(laptop: &Laptop) -> Self {
        let editor = Self(database(laptop, PATH, SCHEMA));
        let session = json!({"composerId": SESSION, "blobEncryptionKey": "the-login-token", "workspaceIdentifier": {"uri": {"fsPath": PROJECT}}});
        editor.set(&format!("composerData:{SESSION}"), &session.to_string());
        editor
    }

    fn set(&self, key: &str, value: &str) {
        self.0.execute("INSERT INTO cursorDiskKV VALUES (?, ?)", (key, value.as_bytes())).unwrap();
    }

    /// Writes or replaces the message with this number.
    fn call(&self, number: u8, name: &str, params: Value, status: &str, result: Value) {
        let tool = json!({"name": name, "status": status, "params": params.to_string(), "result": result.to_string()});
        let bubble = json!({"type": 2, "createdAt": format!("2026-12-20T06:15:0{number}Z"), "toolFormerData": tool});
        self.set(&format!("bubbleId:{SESSION}:{}", 9 - number), &bubble.to_string());
    }

    fn run(&self, number: u8, command: &str, status: &str, result: Value) {
        self.call(number, "run_terminal_command_v2", json!({"command": command, "cwd": ""}), status, result);
    }
}

fn put_transcript(laptop: &Laptop, commands: &[&str]) {
    let lines: String = commands.iter().map(|command| cursor::shell(command)).collect();
    laptop.put(&format!("dev/.cursor/projects/home-dev-shop/agent-transcripts/{SESSION}/{SESSION}.jsonl"), lines);
}

#[test]
fn calls_are_read_in_the_order_of_their_times_with_their_results() {
    let laptop = Laptop::new("");
    let editor = Editor::new(&laptop);
    editor.run(2, "rm a", "completed", json!({"rejected": true}));
    editor.run(1, "make", "completed", json!({"exitCode": 2}));
    let asked = json!({"tools": [{"serverName": "my-forge", "name": "get-issue", "parameters": "{}"}]});
    editor.call(3, "mcp-my-forge-get-issue", asked, "error", json!({}));
    assert_eq!(
        laptop.calls(),
        ["shell make -> failed 2", "shell rm a -> denied user", "mcp my-forge/get-issue -> failed"]
    );
}

#[test]
fn an_edit_is_judged_by_the_lines_that_the_file_gained() {
    for (before, alerted) in [("ls\n".to_owned(), true), (format!("{UPLOAD}\n"), false)] {
        let laptop = Laptop::new("");
        let editor = Editor::new(&laptop);
        editor.set("composer.content.1", &before);
        editor.set("composer.content.2", &format!("ls\n{UPLOAD}\n"));
        let ids = json!({"beforeContentId": "composer.content.1", "afterContentId": "composer.content.2"});
        editor.call(1, "edit_file_v2", json!({"relativeWorkspacePath": "/home/dev/shop/a.sh"}), "completed", ids);
        editor.run(2, "sh a.sh", "completed", json!({}));
        assert_eq!(!alerts(&laptop.scanned()).is_empty(), alerted);
    }
}

#[test]
fn a_call_in_both_stores_is_one_finding_with_the_id_that_the_transcript_alone_gives() {
    let laptop = Laptop::new("");
    put_transcript(&laptop, &[UPLOAD, "ls", "ls"]);
    laptop.catch_up();
    let editor = Editor::new(&laptop);
    editor.run(1, UPLOAD, "completed", json!({}));
    editor.run(2, "ls", "completed", json!({}));
    laptop.catch_up();
    assert_eq!(laptop.calls(), [&format!("shell {UPLOAD} -> ok"), "shell ls -> ok", "shell ls ->"]);
    assert_eq!(findings(&laptop.logged()).len(), 1);
    laptop.assert_log_matches_scan();
}

#[test]
fn the_watcher_follows_rows_that_are_replaced() {
    let laptop = Laptop::new("");
    let editor = Editor::new(&laptop);
    for (number, command) in (1..).zip([STAGE, SEND_STAGED, SEND_STAGED]) {
        for status in ["loading", "completed"] {
            editor.run(number, command, status, json!({}));
            laptop.catch_up();
        }
    }
    editor.run(1, STAGE, "completed", json!({"output": "later"}));
    laptop.catch_up();
    assert!(!alerts(&laptop.logged()).is_empty());
    laptop.assert_log_matches_scan();
}

#[test]
fn a_bundle_holds_the_sessions_records_but_no_login_or_key() {
    let laptop = Laptop::new("");
    Editor::new(&laptop).run(1, UPLOAD, "completed", json!({}));
    let bundled = bundled_text(&laptop);
    assert!(bundled.contains("run_terminal_command_v2") && !bundled.contains("the-login-token"));
}

#[test]
fn the_oldest_sessions_are_read_from_their_own_row() {
    let laptop = Laptop::new("");
    let session =
        json!({"composerId": "old", "conversation": [{"type": 1, "text": "Go"}, {"type": 2, "text": "Done"}]});
    Editor::new(&laptop).set("composerData:old", &session.to_string());
    assert_eq!(laptop.messages(), ["user: Go", "assistant: Done"]);
}
