//! Changes to the log and to reported calls must show.

use std::fs;

use crate::clients::opencode::{Writer, bash};
use crate::laptop::{LOG, Laptop};
use crate::transcripts::*;

/// A reported call, far from both ends of the file.
fn session() -> String {
    codex::session(SESSION, &[&["ls"; 10][..], &[UPLOAD], &["ls"; 10]].concat())
}

/// Of the same length, so that every other byte keeps its place.
fn harmless() -> String {
    format!("{:1$}", "ls", UPLOAD.len())
}

#[test]
fn rewriting_a_reported_call_is_one_alert_however_the_edit_is_hidden() {
    let text = session();
    let edited = text.replace(UPLOAD, &harmless());
    let shorter = text.replace(UPLOAD, "ls");
    for (edited, keeps_time) in [(edited.clone(), true), (edited + &codex::run("ls", ""), false), (shorter, false)] {
        let (laptop, path) = (Laptop::with(&codex::path(SESSION), &text), codex::path(SESSION));
        laptop.catch_up();
        let modified = laptop.path(&path).metadata().unwrap().modified().unwrap();
        laptop.write(&path, edited);
        if keeps_time {
            fs::File::options().write(true).open(laptop.path(&path)).unwrap().set_modified(modified).unwrap();
        }
        laptop.catch_up();
        laptop.append(&path, &codex::run("ls", ""));
        laptop.catch_up();
        assert_eq!(laptop.operational_alerts(), ["transcript_rewritten"]);
    }
}

#[test]
fn a_running_watcher_notices_the_rewrite_with_the_next_append() {
    let text = session();
    let laptop = Laptop::with(&codex::path(SESSION), &text);
    let _watcher = laptop.start_watcher();
    eventually(|| alerts(&laptop.logged()).len() == 1);
    let mut file = fs::File::options().write(true).open(laptop.path(&codex::path(SESSION))).unwrap();
    let edited = text.replace(UPLOAD, &harmless()) + &codex::run("ls", "");
    std::io::Write::write_all(&mut file, edited.as_bytes()).unwrap();
    eventually(|| laptop.operational_alerts() == ["transcript_rewritten"]);
}

#[test]
fn moving_a_reported_call_or_editing_another_is_no_alert() {
    let text = session();
    let laptop = Laptop::with(&codex::path(SESSION), &text);
    laptop.catch_up();
    laptop.write(&codex::path(SESSION), text.replacen("\\\"ls\\\"", "\\\"ls -la\\\"", 1));
    laptop.catch_up();
    assert!(laptop.calls().contains(&"shell ls -la -> ok".to_owned()));
    assert_eq!(laptop.operational_alerts(), [""; 0]);
}

#[test]
fn rewriting_a_reported_row_of_a_database_is_an_alert() {
    let laptop = Laptop::new("");
    let writer = Writer::new(&laptop);
    writer.session("ses_a");
    for (call, command) in [("call_0123456789a", UPLOAD), ("call_0123456789b", "ls")] {
        writer.part("ses_a", call, &bash(call, "completed", command));
    }
    laptop.catch_up();
    laptop.catch_up();
    assert_eq!(laptop.operational_alerts(), [""; 0]);
    writer.0.execute("UPDATE part SET data = replace(data, ?, 'ls')", [UPLOAD]).unwrap();
    laptop.catch_up();
    assert_eq!(laptop.operational_alerts(), ["transcript_rewritten"]);
}

#[test]
fn deleting_or_emptying_the_log_is_an_alert_even_while_nothing_else_happens() {
    for is_deleted in [true, false] {
        let laptop = Laptop::with(&codex::path(SESSION), codex::header(SESSION));
        let _watcher = laptop.start_watcher();
        if is_deleted {
            fs::remove_file(laptop.path(LOG)).unwrap()
        } else {
            laptop.write(LOG, "")
        }
        eventually(|| laptop.operational_alerts() == ["log_lines_missing"]);
        assert_eq!(laptop.logged()[0]["sequence"], 2);
    }
}

#[test]
fn deleting_the_state_between_runs_is_an_alert_and_repeats_nothing() {
    let laptop = Laptop::with(&codex::path(SESSION), session());
    laptop.catch_up();
    fs::remove_file(laptop.path("state.db")).unwrap();
    laptop.catch_up();
    assert_eq!(laptop.operational_alerts(), ["state_deleted"]);
    laptop.assert_log_matches_scan();
}
