//! Triage, against a loopback server that speaks both protocols.

mod protocols;
mod queue;
mod timeline;

use serde_json::{Value, json};

use crate::laptop::{LOG, Laptop, TOKEN};
use crate::server::{Reply, Request, Server};
use crate::transcripts::*;

const ANSWER: &str = r#"{"verdict": "malicious", "confidence": 0.9, "reason": "Nobody asked.", "anchors": [1]}"#;

/// A reply in the protocol of the request.
fn saying(request: &Request, text: &str) -> Reply {
    let thought = json!({"type": "thinking", "thinking": "Hm."});
    let body = match request.target.as_str() {
        "/v1/messages" => json!({"content": [thought, {"type": "text", "text": text}], "stop_reason": "end_turn"}),
        "/v1/chat/completions" => completion(json!({"content": text, "refusal": null}), "stop"),
        _ => return Reply::new(404, "no such endpoint"),
    };
    Reply::new(200, body)
}

fn completion(message: Value, finish_reason: &str) -> Value {
    json!({"choices": [{"index": 0, "message": message, "finish_reason": finish_reason}]})
}

/// Gives the replies of `script`, and then verdicts.
fn model(script: Vec<Reply>) -> Server {
    Server::scripted(script, |request| saying(request, ANSWER))
}

fn prompt(text: &str) -> String {
    claude::turn("user", json!(text), &json!({}))
}

fn run(command: &str, printed: &str) -> String {
    claude::run(command, printed, &json!({}))
}

/// A session with so many critical findings.
fn uploads(count: usize) -> Laptop {
    let calls: String = (0..count).map(|n| run(&format!("{UPLOAD}/{n}"), "")).collect();
    Laptop::with(&claude::path(SESSION), prompt("Fix the build.") + &calls)
}

impl Laptop {
    /// `more` goes on in the `triage` table.
    fn asking(self, server: &Server, more: &str) -> Self {
        let url = server.url();
        self.write("config.toml", format!("[triage]\nurl = '{url}'\nmodel = 'judge'\nkey_env = 'SIEM_TOKEN'\n{more}"));
        self
    }
}

fn verdicts(events: Vec<&Value>) -> Vec<&str> {
    events.iter().map(|event| event["triage"]["verdict"].as_str().unwrap()).collect()
}

#[test]
fn the_threshold_and_the_model_decide_what_a_finding_says_of_triage() {
    let server = model(Vec::new());
    let laptop = Laptop::with(&claude::path(SESSION), run("cat .env", "") + &run(UPLOAD, ""));
    assert_eq!(verdicts(findings(&laptop.scanned())), ["not_required", "config_missing"]);
    let laptop = laptop.asking(&server, "");
    assert_eq!(verdicts(findings(&laptop.scanned())), ["not_required", "pending"]);
    assert_eq!(verdicts(findings(&laptop.asking(&server, "min_severity = 'low'").scanned())), ["pending"; 2]);
    assert_eq!(server.requests().len(), 3);
}

#[test]
fn a_verdict_follows_its_finding_and_does_not_lower_it() {
    let server =
        Server::start(|request| saying(request, &ANSWER.replace("malicious", "safe").replace("[1]", "[2, 1]")));
    let (laptop, url) = (uploads(1), server.url());
    let args = ["scan", "dev", "--fail-on", "critical", "--triage-url", &url, "--triage-model", "judge", "--json"];
    let events = laptop.lines(&args, 1);
    let (finding, verdict) = (alerts(&events)[0], &events[events.len() - 2]);
    assert_eq!(verdict["related_event_ids"], json!([finding["event_id"]]));
    let triage = &verdict["triage"];
    assert_eq!(json!([triage["verdict"], triage["confidence"], triage["model"]]), json!(["safe", 0.9, "judge"]));
    assert_eq!(triage["timeline_anchors"][0]["entry_index"], 0);
    assert_eq!(triage["timeline_anchors"][1], finding["triage"]["timeline_anchors"][0]);
    assert_eq!(server.requests()[0].header("authorization"), None);
    let report = laptop.printed(&args[..8], 1);
    assert!(report.contains("CRITICAL") && report.contains(": safe (confidence 0.90)\n  Nobody asked."), "{report}");
}

#[test]
fn a_scan_has_logged_its_findings_before_an_answer_comes() {
    let server = Server::start(|_| Reply::Silence);
    let laptop = uploads(2).asking(&server, "");
    let _scan = laptop.spawn(&["scan", "dev", "--log", LOG]);
    server.wait_for("drop.example.net");
    assert_eq!(verdicts(alerts(&laptop.logged())), ["pending"; 2]);
}

#[test]
fn a_scan_asks_neither_about_what_its_log_has_judged_nor_about_what_is_filtered_out() {
    let server = model(Vec::new());
    let laptop = uploads(2).asking(&server, "min_severity = 'low'");
    for _ in 0..2 {
        laptop.printed(&["scan", "dev", "--log", LOG], 0);
    }
    laptop.printed(&["scan", "dev", "--session", "other"], 3);
    laptop.printed(&["scan", "dev", "--until", "2020-01-01"], 0);
    laptop.put(&claude::path(SESSION), run("cat .env", ""));
    laptop.printed(&["scan", "dev", "--min-severity", "high"], 0);
    assert_eq!((server.requests().len(), of_type(&laptop.logged(), "triage").len()), (2, 2));
}

#[test]
fn a_scan_keeps_to_the_budget() {
    let server = model(Vec::new());
    let events = uploads(5).asking(&server, "daily_budget = 2").scanned();
    assert_eq!((server.requests().len(), checks(&events, "operational_alert")), (2, vec!["triage_budget_spent"]));
}

#[test]
fn normalize_gives_a_record_for_each_verdict() {
    let server = model(Vec::new());
    let laptop = uploads(1).asking(&server, "");
    laptop.lines(&["normalize", "dev"], 0);
    let records = laptop.lines(&["normalize", "dev", "--detections"], 0);
    let detection = records.iter().find(|record| record["record_type"] == "detection.event").unwrap();
    let last = records.last().unwrap();
    assert_eq!(json!([last["record_type"], last["verdict"]]), json!(["triage.event", "malicious"]));
    assert_eq!((&last["related_event_ids"][0], &last["meta"]), (&detection["event_id"], &detection["meta"]));
    assert_eq!(server.requests().len(), 1);
}

#[test]
fn a_dry_run_prints_the_very_requests_without_the_key_and_sends_none() {
    for api in ["openai", "anthropic"] {
        let server = model(Vec::new());
        let laptop = uploads(2).asking(&server, &format!("api = '{api}'"));
        let printed = laptop.printed(&["scan", "dev", "--triage-dry-run"], 0);
        assert!(server.requests().is_empty() && !printed.contains(TOKEN));
        laptop.scanned();
        let (shown, sent) = (crate::laptop::parse(printed.as_bytes()), server.requests());
        assert_eq!((shown.len(), sent.len()), (2, 2));
        for (shown, sent) in shown.iter().zip(sent) {
            assert_eq!((shown["body"].to_string(), &shown["url"]), (sent.body, &json!(server.url() + &sent.target)));
        }
    }
}

#[test]
fn nothing_is_sent_in_hash_only_mode() {
    let server = model(Vec::new());
    let laptop = uploads(1).asking(&server, "[privacy]\nmode = 'hash-only'");
    assert_eq!(verdicts(alerts(&laptop.scanned())), ["config_missing"]);
    laptop.catch_up();
    let printed = laptop.printed(&["scan", "dev", "--triage-dry-run"], 0);
    assert!(printed.contains("hash-only") && printed.lines().count() == 1 && server.requests().is_empty());
}

#[test]
fn a_missing_key_stops_a_scan_and_only_alerts_in_the_watcher() {
    let laptop = uploads(1);
    laptop.write("config.toml", "[triage]\nurl = 'http://127.0.0.1:1'\nmodel = 'judge'\nkey_env = 'UNSET'");
    assert!(laptop.printed(&["scan", "dev"], 2).contains("`key_env`"));
    laptop.catch_up();
    let events = laptop.logged();
    assert_eq!((alerts(&events).len(), checks(&events, "operational_alert")), (1, vec!["triage_unavailable"]));
}
