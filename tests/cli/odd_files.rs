//! FIFOs and links in the place of files.

use std::fs;
use std::os::unix::fs::symlink;
use std::time::Duration;

use serde_json::Value;

use crate::clients::opencode::{DATABASE, Writer};
use crate::laptop::{LOG, Laptop};
use crate::transcripts::*;
use crate::watch::WATCH;

/// Only a hang takes this long.
const HANG: Duration = Duration::from_secs(60);

fn link(laptop: &Laptop, link: &str, target: &str) {
    fs::create_dir_all(laptop.path(link).parent().unwrap()).unwrap();
    symlink(laptop.path(target), laptop.path(link)).unwrap();
}

fn users(events: &[Value]) -> Vec<&str> {
    alerts(events).iter().map(|event| event["user"].as_str().unwrap()).collect()
}

#[test]
fn a_fifo_in_place_of_a_file_that_is_needed_is_an_error_that_names_it() {
    let settings = "[detect]\nrules = ['rules']\n[privacy]\nkey_file = 'org.key'";
    for name in ["config.toml", "org.key", "fingerprint.key", ".state.db.lock", "state.db.crash", LOG] {
        let laptop = Laptop::new(settings);
        laptop.put("org.key", "a made-up key of some length");
        laptop.put("rules/keep", "");
        laptop.make_fifo(name);
        let refused = laptop.run(&WATCH).timeout(HANG).assert().code(2);
        let said = String::from_utf8_lossy(&refused.get_output().stderr).into_owned();
        assert!(said.contains(name) && said.contains("not a regular file"), "{name}: {said}");
    }
}

#[test]
fn settings_can_still_come_from_a_pipe_that_the_caller_opened() {
    let laptop = Laptop::with(&codex::path(SESSION), codex::header(SESSION));
    let mut scan = assert_cmd::Command::new(env!("CARGO_BIN_EXE_telltale"));
    scan.env_clear().env("HOME", laptop.path("")).args(["scan", "--json", "--config", "/dev/stdin"]);
    let done = scan.arg(laptop.path("dev")).write_stdin("[attribution]\ntenant_id = 'acme'").assert().success();
    assert_eq!(valid(&done.get_output().stdout)[0]["tenant_id"], "acme");
}

#[test]
fn a_fifo_in_place_of_the_state_or_its_journal_does_not_stop_the_watcher() {
    for (name, expected) in
        [("state.db-journal", vec![]), ("state.db-wal", vec![]), ("state.db", vec!["state_damaged"])]
    {
        let laptop = Laptop::with(&codex::path(SESSION), codex::session(SESSION, &[UPLOAD]));
        laptop.catch_up();
        laptop.make_fifo(name);
        laptop.append(&codex::path(SESSION), &codex::run(UPLOAD, ""));
        laptop.run(&WATCH).arg("--once").timeout(HANG).assert().success();
        laptop.assert_log_matches_scan();
        assert_eq!(laptop.operational_alerts(), expected, "{name}");
    }
}

#[test]
fn a_fifo_in_place_of_a_clients_journal_is_reported_and_the_other_clients_are_read() {
    let laptop = Laptop::with(&codex::path(SESSION), codex::session(SESSION, &[UPLOAD]));
    Writer::new(&laptop).session("ses_a");
    laptop.put(&format!("{DATABASE}-wal"), "");
    laptop.make_fifo(&format!("{DATABASE}-journal"));
    let scanned = laptop.run(&["scan", "--json", "dev"]).timeout(HANG).assert().code(3);
    let events = valid(&scanned.get_output().stdout);
    assert_eq!((alerts(&events).len(), checks(&events, "scanner_error")), (1, vec!["unreadable"]));
}

#[test]
fn a_link_into_another_home_is_reported_and_the_findings_stay_with_their_owner() {
    let transcript = copilot::path(SESSION).replace("dev/", "");
    for linked in [&transcript, ".copilot", ".copilot/session-state"] {
        let laptop =
            Laptop::with(&format!("home/robin/{transcript}"), copilot::header(SESSION) + &copilot::run(UPLOAD, ""));
        link(&laptop, &format!("home/alex/{linked}"), &format!("home/robin/{linked}"));
        link(&laptop, &format!("home/zoe/{linked}"), &format!("home/robin/{linked}"));
        laptop.run(&WATCH[..5]).args(["--once", "home"]).assert().code(3);
        for events in [laptop.lines(&["scan", "--json", "home"], 3), laptop.logged()] {
            assert_eq!(
                (users(&events), checks(&events, "scanner_error")),
                (vec!["robin"], vec!["link_not_followed"; 2])
            );
        }
        assert_eq!(users(&laptop.lines(&["scan", "--json", "home/zoe"], 3)), [""; 0]);
    }
}

#[test]
fn a_link_from_a_home_to_a_whole_other_home_is_reported_and_one_to_an_ordinary_folder_is_not() {
    let laptop = Laptop::with(&format!("home/{}", codex::path(SESSION)), codex::session(SESSION, &[UPLOAD]));
    laptop.put("home/robin/photos/keep", "");
    link(&laptop, "home/zoe/theirs", "home/dev");
    link(&laptop, "home/zoe/photos", "home/robin/photos");
    let events = laptop.lines(&["scan", "--json", "home/zoe"], 3);
    assert_eq!((users(&events), checks(&events, "scanner_error")), (vec![], vec!["link_not_followed"]));
}

#[test]
fn a_link_to_a_file_outside_the_path_is_reported_also_when_it_appears_later() {
    let laptop = Laptop::with("elsewhere/a.jsonl", codex::session(SESSION, &[UPLOAD]));
    laptop.put(&codex::path(CHILD), codex::header(CHILD));
    let _watcher = laptop.start_watcher();
    link(&laptop, &codex::path(SESSION), "elsewhere/a.jsonl");
    eventually(|| checks(&laptop.logged(), "scanner_error") == ["link_not_followed"]);
    assert_eq!(alerts(&laptop.logged()).len() + alerts(&laptop.lines(&["scan", "--json", "dev"], 3)).len(), 0);
}

#[test]
fn links_within_a_home_and_from_a_case_folder_are_followed() {
    let laptop = Laptop::with("disk/home/dev/backup/a.log", codex::session(SESSION, &[UPLOAD]));
    link(&laptop, &format!("disk/home/{}", codex::path(SESSION)), "disk/home/dev/backup/a.log");
    link(&laptop, "home/responder/case/dev", "disk/home/dev");
    for path in ["disk/home/dev/.codex", "home/responder/case"] {
        assert_eq!(users(&laptop.lines(&["scan", "--json", path], 0)), ["dev"], "{path}");
    }
}
