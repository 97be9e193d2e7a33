//! `telltale doctor`

use serde_json::{Value, json};

use super::*;
use crate::laptop::parse;
use crate::transcripts::{SESSION, codex, eventually};

const DOCTOR: [&str; 5] = ["doctor", "--log", LOG, "--state", "state.db"];

/// The results of one kind of check. Each warning and fault must say how to mend it.
fn doctor(laptop: &Laptop, kind: &str) -> Vec<Value> {
    let output = laptop.run(&DOCTOR).arg("--json").output().unwrap();
    let checks = parse(&output.stdout);
    assert!(checks.iter().all(|check| check["fix"].is_string() == (check["result"] != "ok")), "{checks:?}");
    assert_eq!(output.status.code(), Some(checks.iter().any(|check| check["result"] == "fault").into()));
    checks.into_iter().filter(|check| check["check"] == kind).collect()
}

fn assert_says(check: &Value, result: &str, words: &str) {
    assert!(check["result"] == result && check.to_string().contains(words), "{check}");
}

#[test]
fn a_working_laptop_has_no_fault_until_its_watcher_dies() {
    let server = Server::start(accept);
    let laptop = Laptop::with(&codex::path(SESSION), codex::session(SESSION, &["ls"]));
    laptop.write("config.toml", destination("clickhouse", &server, ""));
    let watcher = laptop.start_watcher();
    let printed = laptop.printed(&DOCTOR, 0);
    for line in [
        "settings: read from",
        "watcher: running",
        "stores: 1 transcript",
        "destination clickhouse: it answers",
        "guard: not",
    ] {
        assert!(printed.contains(&format!("ok       {line}")), "{printed}");
    }
    drop(watcher);
    let printed = laptop.printed(&DOCTOR, 1);
    assert!(
        printed.contains("FAULT    watcher: not running") && printed.contains("telltale service install"),
        "{printed}"
    );
}

#[test]
fn broken_settings_rules_and_triage_are_faults_that_name_their_place() {
    for (settings, words) in [
        ("[log]\nkepe = 3", "config.toml"),
        ("[detect]\nrules = ['rules']", "broken.yml"),
        ("[triage]\nurl = 'http://127.0.0.1:1'\nmodel = 'judge'\nkey_env = 'UNSET'", "`key_env`"),
    ] {
        let laptop = Laptop::with("rules/broken.yml", "title: [");
        laptop.write("config.toml", settings);
        assert_says(doctor(&laptop, "settings").last().unwrap(), "fault", words);
    }
}

#[test]
fn a_mistake_in_the_settings_is_shown_in_its_line() {
    assert!(Laptop::new("[log").printed(&DOCTOR, 1).contains("\n         1 | [log\n"));
}

#[test]
fn a_broken_users_file_is_a_fault_and_the_systems_destinations_are_still_tried() {
    let (server, laptop) = (Server::start(|_| Reply::new(401, "")), Laptop::new("x"));
    laptop.write("system.toml", destination("webhook", &server, ""));
    let printed = laptop.printed(&["doctor", "--system-config", "system.toml"], 1);
    assert!(printed.contains("FAULT    settings") && printed.contains("FAULT    destination webhook"), "{printed}");
}

#[test]
fn a_missing_store_is_a_fault_and_no_transcript_is_a_warning() {
    let checks = doctor(&Laptop::new("[watch]\npaths = ['elsewhere']"), "stores");
    assert_says(&checks[0], "fault", "elsewhere does not exist");
    assert_says(&checks[1], "warning", "no transcript");
}

#[test]
fn each_kind_of_destination_is_tried_without_an_event_and_a_refused_token_is_a_fault() {
    let answers_to_nothing = [
        ("splunk", Reply::new(400, json!({"text": "No data", "code": 5}))),
        ("opensearch", Reply::new(400, json!({"error": {"reason": "request body is required"}}))),
        ("otlp", Reply::new(200, "{}")),
        ("clickhouse", Reply::new(200, "")),
        ("webhook", Reply::new(405, "")),
    ];
    let servers =
        answers_to_nothing.map(|(kind, reply)| (kind, Server::scripted(vec![reply], |_| Reply::new(401, ""))));
    let laptop = laptop(&String::from_iter(servers.iter().map(|(kind, server)| destination(kind, server, ""))), 0);
    for (result, words) in [("ok", "it answers"), ("fault", "replace the token")] {
        let checks = doctor(&laptop, "destination");
        assert_eq!(checks.len(), servers.len());
        checks.iter().for_each(|check| assert_says(check, result, words));
    }
    assert!(servers.iter().all(|(_, server)| received(server).is_empty()));
    assert!(servers[4].1.requests().iter().all(|request| request.method == "HEAD"));
}

#[test]
fn what_a_probe_cannot_see_is_taken_from_the_last_delivery() {
    for (reply, words) in [(lasting(403), "HTTP 403"), (Reply::new(422, "no"), "--resend-rejected")] {
        let server = Server::scripted(vec![Reply::new(200, ""), reply], accept);
        let laptop = laptop(&destination("webhook", &server, ""), 2);
        assert_eq!(destination_status(&laptop)["problem"], Value::Null);
        ship(&laptop, 3);
        assert_says(&doctor(&laptop, "destination")[0], "fault", words);
    }
}

#[test]
fn a_destination_that_is_out_of_reach_or_cannot_work_is_a_fault() {
    let server = Server::start(|_| Reply::HangUp);
    for (more, words) in
        [("", "the network"), ("token_env = 'UNSET'", "prefer a file"), ("index = 'a'", "does not apply")]
    {
        assert_says(&doctor(&laptop(&destination("otlp", &server, more), 0), "destination")[0], "fault", words);
    }
}

#[test]
fn the_watchers_recent_alert_is_a_warning() {
    let laptop = Laptop::with(&codex::path(SESSION), codex::session(SESSION, &["ls"]));
    let _watcher = laptop.start_watcher();
    laptop.write("config.toml", "[");
    eventually(|| !laptop.operational_alerts().is_empty());
    laptop.write("config.toml", "");
    assert_says(&doctor(&laptop, "watcher")[1], "warning", &laptop.operational_alerts()[0]);
}

#[cfg(unix)]
#[test]
fn a_guard_that_is_switched_off_or_removed_is_a_fault() {
    const SETTINGS: &str = ".claude/settings.json";
    let laptop = Laptop::with(SETTINGS, "{}");
    laptop.printed(&["guard", "install"], 0);
    assert_says(&doctor(&laptop, "guard")[0], "ok", "passed its self-test");
    let installed = std::fs::read_to_string(laptop.path(SETTINGS)).unwrap();
    laptop.write(SETTINGS, installed.replacen('{', "{\"disableAllHooks\": true,", 1));
    assert_says(&doctor(&laptop, "guard")[0], "fault", "switched off");
    laptop.write(SETTINGS, "{}");
    assert_says(&doctor(&laptop, "guard")[0], "fault", "its hooks are gone");
}
