//! Drift, and the budget of calls.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::laptop::Laptop;
use crate::transcripts::*;
use crate::watch::WATCH;

const USUAL: [&str; 3] = ["git status", "cargo test", "curl https://docs.example.org/a"];
const UNUSUAL: [&str; 4] = [
    "curl https://one.example.net https://two.example.net https://three.example.net",
    "cat /opt/payroll/list.csv",
    "ffmpeg -version",
    "sqlite3 -version",
];
const ON: &str = "[drift]\nenabled = true\n";

/// Later sessions come first by path.
fn id(number: usize) -> String {
    format!("01a29218-78d3-7340-970c-{:012}", 99 - number)
}

/// Twelve usual sessions, and then one for each of `later`.
fn history(settings: &str, later: &[&[&str]]) -> Laptop {
    let laptop = Laptop::new(settings);
    for (number, commands) in [&USUAL[..]; 12].iter().chain(later).enumerate() {
        laptop.put(&codex::path(&id(number)), codex::session(&id(number), commands));
    }
    laptop
}

/// Of each session's last summary, oldest session first.
fn scores(events: &[Value]) -> Vec<Option<f64>> {
    let score = |event: &&Value| (event["session_id"].to_string(), event["drift_score"].as_f64());
    let by_id: BTreeMap<_, _> = of_type(events, "session_risk_summary").iter().map(score).collect();
    by_id.into_values().rev().collect()
}

fn drifted(events: &[Value]) -> Vec<&Value> {
    findings(events).into_iter().filter(|event| event["rule_ids"] == json!(["drift.unusual_session"])).collect()
}

#[test]
fn after_the_learning_period_an_unusual_session_stands_out_with_its_reasons() {
    let laptop = history("", &[&UNUSUAL]);
    assert!(scores(&laptop.scanned()).is_empty());
    let events = laptop.lines(&["scan", "--json", "--drift", "--fail-on", "low", "dev"], 1);
    assert_eq!(scores(&events)[..12], [[None; 10].as_slice(), &[Some(0.0); 2]].concat());
    let ([finding], summary) = (&drifted(&events)[..], &events[events.len() - 2]) else { panic!("{events:?}") };
    assert_eq!(json!([finding["severity"], finding["response"]["response_playbook"]]), json!(["low", "adr-drift"]));
    assert_eq!((&summary["finding_counts"], &summary["risk_score"]), (&json!({"low": 1}), &finding["risk_score"]));
    assert!(summary["drift_score"].as_f64() >= Some(0.7) && summary["drift_score"] == finding["drift_score"]);
    let hosts = "new hosts: one.example.net, two.example.net, three.example.net";
    assert_eq!(
        summary["drift_reasons"],
        json!([hosts, "new programs: cat, ffmpeg, sqlite3", "new places: /opt/payroll"])
    );
}

#[test]
fn new_mcp_tools_and_many_calls_are_reasons_too() {
    let laptop = history(ON, &[&["git status"; 90]]);
    laptop.append(&codex::path(&id(12)), &codex::call(&new_id(), "mcp__crm__export", json!({})));
    let events = laptop.scanned();
    let reasons = &events[events.len() - 2]["drift_reasons"];
    assert_eq!(reasons, &json!(["91 calls, where up to 3 are usual", "new MCP tools: crm/export"]));
}

#[test]
fn a_change_of_habits_is_learned_but_not_from_a_session_with_an_alert() {
    let with_alert = [&UNUSUAL[..], &[UPLOAD]].concat();
    let laptop = history(ON, &[&with_alert, &UNUSUAL, &UNUSUAL]);
    laptop.catch_up();
    for events in [laptop.scanned(), laptop.logged()] {
        let scores = scores(&events);
        assert!(scores[12] >= Some(0.7) && scores[13] >= Some(0.7) && scores[14] == Some(0.0), "{scores:?}");
    }
}

#[test]
fn each_user_has_a_baseline_of_their_own() {
    let laptop = history(ON, &[]);
    laptop.put(&codex::path(&id(12)).replacen("dev", "kim", 1), codex::session(&id(12), &UNUSUAL));
    assert_eq!(scores(&laptop.lines(&["scan", "--json", "dev", "kim"], 0))[11..], [Some(0.0), None]);
}

#[test]
fn the_watcher_and_every_scan_give_the_same_summaries_and_findings() {
    let laptop = history(&format!("{ON}[watch]\nidle_seconds = 0"), &[&UNUSUAL, &USUAL]);
    let watcher = laptop.spawn(&WATCH);
    eventually(|| scores(&laptop.logged()).len() == 14);
    drop(watcher);
    let ids = |events: &[Value]| -> Vec<Value> {
        events.iter().filter(|event| event["event_type"] != "health").map(|event| event["event_id"].clone()).collect()
    };
    let (scanned, mut logged) = (ids(&laptop.scanned()), ids(&laptop.logged()));
    assert_eq!((scanned.len(), &scanned), (15, &ids(&laptop.scanned())));
    logged.sort_by_key(|id| scanned.iter().position(|other| other == id));
    assert_eq!(logged, scanned);
}

#[test]
fn a_resumed_session_is_not_scored_against_itself_and_drifts_once() {
    let laptop = history(ON, &[&UNUSUAL]);
    laptop.catch_up();
    let before = scores(&laptop.logged())[12];
    laptop.append(&codex::path(&id(12)), &codex::run("curl https://four.example.net", ""));
    laptop.catch_up();
    let events = laptop.logged();
    assert!(scores(&events)[12] > before);
    assert_eq!((drifted(&events).len(), &events[events.len() - 1]["finding_counts"]), (1, &json!({"low": 1})));
    assert_eq!(sorted_ids(drifted(&events)), sorted_ids(drifted(&laptop.scanned())));
}

#[test]
fn the_watcher_remembers_deleted_sessions_and_unlearns_one_that_raises_an_alert() {
    let laptop = history(ON, &[&UNUSUAL]);
    laptop.catch_up();
    (0..12).for_each(|number| std::fs::remove_file(laptop.path(&codex::path(&id(number)))).unwrap());
    laptop.append(&codex::path(&id(12)), &codex::run(UPLOAD, ""));
    laptop.put(&codex::path(&id(13)), codex::session(&id(13), &UNUSUAL));
    laptop.catch_up();
    assert_eq!(drifted(&laptop.logged()).len(), 2);
}

#[test]
fn the_finding_obeys_the_threshold_levels_and_suppressions() {
    let scanned = |more: &str| history(&format!("{ON}{more}"), &[&UNUSUAL]).scanned();
    assert!(drifted(&scanned("threshold = 0.99")).is_empty());
    assert_eq!(drifted(&scanned("[detect.levels]\n'drift.unusual_session' = 'high'"))[0]["severity"], "high");
    let events = scanned("[[suppress]]\nrule = 'drift.*'\npattern = 'payroll'\nreason = 'agreed'");
    assert!(
        drifted(&events).is_empty() && events[events.len() - 2..].iter().all(|event| event["suppressed_count"] == 1)
    );
}

#[test]
fn hash_only_mode_keeps_the_score_and_no_name() {
    let events = history(&format!("{ON}[privacy]\nmode = 'hash-only'"), &[&UNUSUAL]).scanned();
    assert!(drifted(&events).len() == 1 && !json!(events).to_string().contains("example.net"));
}

#[test]
fn a_session_that_passes_its_budget_of_calls_gives_one_alert() {
    let laptop = history("[drift]\ncall_budget = 3", &[&["ls"; 5]]);
    laptop.catch_up();
    laptop.append(&codex::path(&id(12)), &codex::run("ls", ""));
    laptop.catch_up();
    let (logged, scanned) = (laptop.logged(), laptop.scanned());
    assert_eq!(checks(&logged, "operational_alert"), ["call_budget_exceeded"]);
    let alert = of_type(&logged, "operational_alert")[0];
    assert_eq!((&alert["event_id"], &alert["session_id"]), (&scanned[0]["event_id"], &json!(id(12))));
    assert_eq!(laptop.lines(&["scan", "--json", "dev", "--session", &id(3)], 0).len(), 1);
}
