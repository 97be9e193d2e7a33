use serde_json::json;

use super::WATCH;
use crate::laptop::Laptop;
use crate::transcripts::*;

#[test]
fn cutting_a_transcript_is_an_alert_only_if_it_had_findings() {
    let (flagged, ordinary) = (codex::header(SESSION), codex::header(CHILD));
    let laptop = Laptop::with(&codex::path(SESSION), flagged.clone() + &codex::run(UPLOAD, ""));
    laptop.put(&codex::path(CHILD), ordinary.clone() + &codex::run("ls", ""));
    laptop.catch_up();
    laptop.put(&codex::path(SESSION), flagged);
    laptop.put(&codex::path(CHILD), ordinary);
    laptop.catch_up();
    assert_eq!(checks(&laptop.logged(), "operational_alert"), ["transcript_cut"]);
}

#[test]
fn a_growing_share_of_unknown_records_is_an_alert() {
    let unknown = |count: usize| codex::wrap("response_item", json!({"type": "novel_call"})).repeat(count);
    let laptop = Laptop::with(&codex::path(SESSION), codex::session(SESSION, &["ls"; 20]) + &unknown(3));
    laptop.catch_up();
    assert_eq!(checks(&laptop.logged(), "operational_alert"), [""; 0]);
    laptop.append(&codex::path(SESSION), &unknown(40));
    laptop.catch_up();
    assert_eq!(checks(&laptop.logged(), "operational_alert"), ["format_changed"]);
}

#[test]
fn a_store_that_cannot_be_read_is_an_alert_and_its_error_is_logged_once() {
    let laptop = Laptop::with(crate::clients::opencode::DATABASE, [7; 4096]);
    (0..2).for_each(|_| drop(laptop.run(&WATCH).arg("--once").assert().code(3)));
    assert_eq!(checks(&laptop.logged(), "scanner_error"), ["damaged_database"]);
    assert!(checks(&laptop.logged(), "operational_alert").contains(&"store_unreadable"));
}

#[test]
fn since_leaves_out_earlier_history() {
    let laptop = Laptop::with(&codex::path(SESSION), codex::session(SESSION, &[UPLOAD]));
    laptop.run(&WATCH).args(["--once", "--since", "5m"]).assert().success();
    assert_eq!(findings(&laptop.logged()).len(), 0);
}

#[cfg(target_os = "linux")]
#[test]
fn its_files_are_private_to_the_user() {
    use std::os::unix::fs::PermissionsExt as _;

    let laptop = Laptop::with(&codex::path(SESSION), codex::header(SESSION));
    laptop.run(&["watch", "--once", "dev"]).assert().success();
    let mode = |name: &str| {
        std::fs::metadata(laptop.path(".local/state/telltale").join(name)).unwrap().permissions().mode() & 0o777
    };
    assert_eq!(["", "state.db", "fingerprint.key", "logs/adr-events.jsonl"].map(mode), [0o700, 0o600, 0o600, 0o600]);

    let group = nix::unistd::Group::from_gid(nix::unistd::getgid()).unwrap().unwrap().name;
    laptop.write("config.toml", format!("[log]\ngroup = '{group}'"));
    laptop.run(&["watch", "--once", "dev"]).assert().success();
    assert_eq!(["", "state.db", "logs", "logs/adr-events.jsonl"].map(mode), [0o710, 0o600, 0o750, 0o640]);
}
