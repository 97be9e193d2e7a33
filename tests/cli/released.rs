//! Carries on from the files that version 0.1.0 left. `fixtures/released-0.1.0/README.md` describes them.

use std::fs;
use std::path::Path;

use rusqlite::Connection;
use serde_json::Value;

use crate::laptop::{LOG, Laptop, parse};
use crate::server::{Reply, Server};
use crate::transcripts::*;

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/released-0.1.0");
/// The folder in which the files were made. The databases hold absolute paths.
const ORIGINAL_FOLDER: &str = "/tmp/frozen/";
const TRANSCRIPT: &str = "dev/.copilot/session-state/5b1f6c0e-7d52-4e8a-9c31-2f4a8e6d1b07/events.jsonl";
const PASSWORD: &str = "plum-Heron-88213";

fn fixture(name: &str) -> Vec<u8> {
    fs::read(Path::new(FIXTURES).join(name)).unwrap()
}

/// A copy of the frozen laptop, and the receiver that its settings name.
struct Restored {
    laptop: Laptop,
    receiver: Server,
    /// The events that were in the log when it was frozen.
    old_events: Vec<Value>,
}

impl Restored {
    fn new() -> Self {
        let (laptop, receiver) = (Laptop::new(""), Server::start(|_| Reply::new(200, "")));
        let frozen = Path::new(FIXTURES).join("laptop");
        for (path, content) in snapshot(&frozen) {
            laptop.put(path.strip_prefix(&frozen).unwrap().to_str().unwrap(), content);
        }
        let settings = fs::read_to_string(laptop.path("config.toml")).unwrap();
        let (before_url, _) = settings.rsplit_once("url = ").unwrap();
        laptop.write("config.toml", format!("{before_url}url = '{}'\n", receiver.url()));

        let folder = format!("{}/", laptop.path("").canonicalize().unwrap().display());
        for (database, statement) in [
            ("state.db", "UPDATE files SET path = CAST(replace(CAST(path AS TEXT), ?1, ?2) AS BLOB)"),
            ("state.db", "UPDATE sources SET path = CAST(replace(CAST(path AS TEXT), ?1, ?2) AS BLOB)"),
            ("state.db", "UPDATE notes SET name = replace(name, ?1, ?2), value = replace(value, ?1, ?2)"),
            ("delivery.db", "UPDATE cursors SET log_path = replace(log_path, ?1, ?2)"),
        ] {
            Connection::open(laptop.path(database)).unwrap().execute(statement, [ORIGINAL_FOLDER, &folder]).unwrap();
        }
        Self { old_events: laptop.logged(), laptop, receiver }
    }

    /// Gives the copied transcript's inode to the state. The watcher then resumes at its cursor, where otherwise it
    /// takes the file for a replacement and reads it from the start.
    fn keep_cursor(self) -> Self {
        let path = self.laptop.path(TRANSCRIPT).canonicalize().unwrap();
        let inode = std::os::unix::fs::MetadataExt::ino(&path.metadata().unwrap()).cast_signed();
        let update = "UPDATE files SET stamp = json_set(stamp, '$.identity', ?1) WHERE CAST(path AS TEXT) = ?2";
        let state = Connection::open(self.laptop.path("state.db")).unwrap();
        assert_eq!(state.execute(update, (inode, path.to_str())).unwrap(), 1);
        self
    }

    /// Runs the watcher, and gives the events that it added to the log.
    fn catch_up(&self) -> Vec<Value> {
        self.laptop.run(&["watch", "--once", "--host", "laptop-7"]).assert().success();
        self.laptop.logged().split_off(self.old_events.len())
    }

    fn resume_session(&self) -> Vec<Value> {
        self.laptop.append(TRANSCRIPT, str::from_utf8(&fixture("appended.jsonl")).unwrap());
        self.catch_up()
    }
}

/// Later versions may add findings, rules and fields. They must keep each finding's id.
fn assert_findings_are_kept(released: &[Value], current: &[Value]) {
    assert!(!findings(released).is_empty());
    for finding in findings(released) {
        let is_kept = current.iter().any(|event| event["event_id"] == finding["event_id"]);
        assert!(is_kept, "this finding is gone: {finding}");
    }
}

#[test]
fn chains_that_began_under_the_released_version_complete_and_nothing_is_repeated() {
    let expected = parse(&fixture("appended-events.jsonl"));
    for restored in [Restored::new().keep_cursor(), Restored::new()] {
        let added = restored.resume_session();
        assert_findings_are_kept(&expected, &added);
        for finding in alerts(&expected) {
            let same = added.iter().find(|event| event["event_id"] == finding["event_id"]).unwrap();
            let steps = |event: &Value| event["triage"]["timeline_anchors"].as_array().unwrap().len();
            assert!(same["risk_score"].as_u64() >= Some(70) && steps(same) >= steps(finding), "{same}");
        }
        let old_calls: Vec<&Value> = findings(&restored.old_events).iter().map(|event| &event["call_id"]).collect();
        assert!(findings(&added).iter().all(|event| !old_calls.contains(&&event["call_id"])));
        assert_eq!(checks(&added, "operational_alert"), [""; 0]);
    }
}

#[test]
fn a_released_state_with_nothing_new_to_read_repeats_no_event() {
    let added = Restored::new().catch_up();
    assert!(added.iter().all(|event| event["event_type"] == "health"), "{added:?}");
}

#[test]
fn a_call_that_was_open_under_the_released_version_gets_its_outcome() {
    let restored = Restored::new().keep_cursor();
    let finding = *findings(&restored.old_events).last().unwrap();
    let added = restored.resume_session();
    let outcome = of_type(&added, "activity")[0];
    assert_eq!((&outcome["outcome"], &outcome["related_event_ids"][0]), (&"ok".into(), &finding["event_id"]));
}

#[test]
fn a_released_call_is_recognised_by_its_old_digest_in_every_later_reading() {
    let restored = Restored::new();
    let text = fs::read_to_string(restored.laptop.path(TRANSCRIPT)).unwrap();
    for blank_lines in ["\n", "\n\n"] {
        restored.laptop.write(TRANSCRIPT, format!("{blank_lines}{text}"));
        assert_eq!(findings(&restored.catch_up()).len(), 0);
    }
}

#[test]
fn a_value_that_the_released_version_learned_stays_masked() {
    let restored = Restored::new().keep_cursor();
    let added = restored.resume_session();
    assert!(added.iter().any(|event| event.to_string().contains("value.example.net/[REDACTED")));
    for (path, content) in snapshot(&restored.laptop.path("")) {
        let is_transcript = path.starts_with(restored.laptop.path("dev"));
        assert!(is_transcript || !String::from_utf8_lossy(&content).contains(PASSWORD), "{}", path.display());
    }
}

#[test]
fn the_released_log_verifies_before_and_after_it_is_continued() {
    let restored = Restored::new();
    let verify = || restored.laptop.printed(&["verify", LOG], 0);
    assert!(verify().contains("The watcher's state agrees"));
    let last = restored.resume_session().last().unwrap()["sequence"].clone();
    assert!(verify().contains(&format!("sequences 1 to {last}.")));
}

#[test]
fn delivery_resumes_at_the_released_cursor() {
    let restored = Restored::new();
    let delivery = Connection::open(restored.laptop.path("delivery.db")).unwrap();
    let cursor: u32 = delivery.query_row("SELECT sequence FROM cursors", [], |row| row.get(0)).unwrap();
    assert!(cursor > 0 && (cursor as usize) < restored.old_events.len());
    restored.resume_session();
    let sent: Vec<Value> = restored.receiver.requests().iter().flat_map(|request| request.json()).collect();
    assert_eq!(sent, restored.laptop.logged()[cursor as usize..]);
}

#[test]
fn a_session_state_of_a_newer_version_is_refused_and_kept() {
    let restored = Restored::new();
    let state = Connection::open(restored.laptop.path("state.db")).unwrap();
    state.execute("UPDATE trees SET state = '{\"version\":999,\"sessions\":7}'", []).unwrap();
    drop(state);
    let said = restored.laptop.printed(&["watch", "--once"], 2);
    assert!(said.contains("newer telltale") && said.contains("999"), "{said}");
    assert!(snapshot(&restored.laptop.path("")).iter().all(|(path, _)| !path.to_string_lossy().contains("damaged")));
}

#[test]
fn released_events_still_validate_and_the_demo_home_still_gives_their_findings() {
    let laptop = Laptop::new("");
    for name in ["demo-events.jsonl", "appended-events.jsonl", "laptop/adr-events.jsonl"] {
        laptop.run(&["validate", &format!("{FIXTURES}/{name}")]).assert().success();
    }
    let scanned = laptop.lines(&["scan", "--json", concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/home")], 0);
    assert_findings_are_kept(&valid(&fixture("demo-events.jsonl")), &scanned);
}

#[test]
fn a_released_rule_file_still_passes_its_examples() {
    Restored::new().laptop.run(&["rules", "test", "rules"]).assert().success();
}
