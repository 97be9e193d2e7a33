//! `scan`, `normalize` and `validate`.

use std::process::Stdio;

use serde_json::{Value, json};

use crate::laptop::{LOG, Laptop};
use crate::transcripts::*;

const DEMO_HOME: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/home");

fn with_upload() -> Laptop {
    Laptop::with(&codex::path(SESSION), codex::session(SESSION, &["ls", "cat .env", UPLOAD]))
}

#[test]
fn everything_from_the_demo_home_is_valid_and_leaves_it_unchanged() {
    let (laptop, before) = (Laptop::new(""), snapshot(DEMO_HOME.as_ref()));
    let events = laptop.lines(&["scan", "--json", "--activity", DEMO_HOME], 0);
    let records = laptop.lines(&["normalize", "--detections", DEMO_HOME], 0);
    let count = |kind: &str| records.iter().filter(|record| record["record_type"] == kind).count();
    assert_eq!(
        (count("tool.call"), count("detection.event")),
        (of_type(&events, "activity").len(), findings(&events).len())
    );
    assert!(!alerts(&events).is_empty() && snapshot(DEMO_HOME.as_ref()) == before);
    assert!(!json!([events, records]).to_string().contains("quince-Marten"));
}

#[test]
fn a_finding_is_followed_by_its_outcome_and_its_sessions_summary() {
    let events = with_upload().scanned();
    let alert = alerts(&events)[0];
    assert_eq!(
        (&alert["user"], &alert["workspace"], &alert["destinations"], &alert["host"]),
        (&json!("dev"), &json!(PROJECT), &json!(["drop.example.net"]), &Value::Null)
    );
    let outcome = of_type(&events, "activity")
        .into_iter()
        .find(|event| event["related_event_ids"][0] == alert["event_id"])
        .unwrap();
    let summary = of_type(&events, "session_risk_summary")[0];
    assert_eq!(
        (&outcome["outcome"], &summary["call_count"], &summary["risk_score"]),
        (&json!("ok"), &json!(3), &alert["risk_score"])
    );
}

#[test]
fn provenance_leads_to_the_record_and_holds_on_a_copied_disk() {
    let text = codex::session(SESSION, &["ls", UPLOAD]);
    let events = Laptop::with(&codex::path(SESSION), &text).scanned();
    let provenance = &alerts(&events)[0]["provenance"];
    let record = text[provenance["offset"].as_u64().unwrap() as usize..].lines().next().unwrap();
    let hash = |text: &str| json!(format!("blake3:{}", blake3::hash(text.as_bytes())));
    assert_eq!(
        (&provenance["fingerprint"], &provenance["source_path_hash"]),
        (&hash(record), &hash(&codex::path(SESSION)["dev/.codex/".len()..]))
    );
}

/// Released logs hold these ids, so their derivation can never change.
#[test]
fn a_findings_id_depends_only_on_its_type_client_session_and_record() {
    let call = codex::call("call_0123456789abcdef", "exec_command", json!({"cmd": UPLOAD}));
    let events = Laptop::with(&codex::path(SESSION), codex::header(SESSION) + &call).scanned();
    assert_eq!(alerts(&events)[0]["event_id"], "e387d2df-a72c-8469-9f46-da08affc5094");
}

#[test]
fn the_users_own_stores_are_read_where_the_clients_variables_say() {
    let laptop = Laptop::with(&codex::path(SESSION).replace("dev/.codex", "moved"), codex::session(SESSION, &[UPLOAD]));
    laptop.put(&copilot::path(CHILD).replace("dev/", ""), copilot::header(CHILD) + &copilot::run(UPLOAD, ""));
    let events = valid(
        &laptop
            .run(&["scan", "--json"])
            .env("CODEX_HOME", laptop.path("moved"))
            .env("USER", "kim")
            .output()
            .unwrap()
            .stdout,
    );
    assert_eq!(
        alerts(&events).iter().map(|alert| (&alert["user"], alert["host"].is_string())).collect::<Vec<_>>(),
        [(&json!("kim"), true); 2]
    );
}

#[test]
fn filters_narrow_the_findings_and_fail_on_sets_the_status() {
    let laptop = with_upload();
    let count = |flags: &[&str]| findings(&laptop.lines(&[&["scan", "--json", "dev"], flags].concat(), 0)).len();
    assert_eq!(
        [
            count(&[]),
            count(&["--min-severity", "high"]),
            count(&["--since", "7d", "--session", "01a2", "--client", "codex"])
        ],
        [2, 1, 2]
    );
    assert_eq!(
        [count(&["--since", "1s"]), count(&["--until", "2020-01-01"]), count(&["--client", "opencode"])],
        [0; 3]
    );
    laptop.append(&codex::path(SESSION), "junk\n");
    laptop.run(&["scan", "dev", "--fail-on", "high"]).assert().code(1);
    laptop.run(&["scan", "dev", "--fail-on", "high", "--until", "2020-01-01"]).assert().code(3);
    laptop.run(&["scan", "dev", "--since", "soon"]).assert().code(2);
}

#[test]
fn the_report_says_what_happened_and_lets_no_escape_through() {
    let denied = copilot::call(
        "bash",
        json!({"command": format!("{UPLOAD} # \u{1b}[2J\u{202e}")}),
        json!({"success": false, "error": {"code": "denied"}}),
    );
    let report =
        Laptop::with(&copilot::path(SESSION), copilot::header(SESSION) + &copilot::run("cat .env", "") + &denied)
            .printed(&["scan", "dev"], 0);
    for expected in [
        "copilot in /home/dev/shop",
        "(denied by policy)",
        r"# \u{1b}[2J\u{202e}",
        "telltale playbook adr-",
        "1 below medium left out",
        "Read 1 session and 2 calls",
    ] {
        assert!(report.contains(expected), "{expected} is not in:\n{report}");
    }
    assert!(!report.contains(['\u{1b}', '\u{202e}']));
}

#[test]
fn a_closed_pipe_ends_the_output_quietly() {
    let laptop = Laptop::with(&codex::path(SESSION), codex::session(SESSION, &["ls"; 500]));
    let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_telltale"));
    command.env_clear().env("HOME", laptop.path("")).arg("normalize").arg(laptop.path("dev"));
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), vec![]));
}

#[test]
fn a_value_from_a_secret_file_is_masked_in_every_later_field_unless_raw_is_asked_for() {
    let later = copilot::run("mkdir plum-Heron-88213", "made plum-Heron-88213")
        + &copilot::event("assistant.message", json!({"content": "It is plum-Heron-88213."}));
    let laptop = Laptop::with(
        &copilot::path(SESSION),
        copilot::header(SESSION) + &copilot::run("cat .env", "LEGACY=plum-Heron-88213") + &later,
    );
    for command in [&["normalize", "dev"][..], &["scan", "--json", "--activity", "dev"]] {
        assert!(!laptop.printed(command, 0).contains("Heron"));
    }
    assert!(laptop.printed(&["normalize", "--raw", "dev"], 0).contains("It is plum-Heron-88213."));
}

#[test]
fn a_log_gets_only_the_events_that_it_lacks() {
    let laptop = with_upload();
    let scan = || laptop.run(&["scan", "dev", "--log", LOG]).assert().success();
    let logged = || valid(&std::fs::read(laptop.path(LOG)).unwrap());
    scan();
    let first = logged();
    scan();
    assert_eq!(logged(), first);
    laptop.append(&codex::path(SESSION), &codex::run(UPLOAD, ""));
    scan();
    assert_eq!(sorted_ids(findings(&logged())), sorted_ids(findings(&laptop.scanned())));
    assert!(
        laptop.printed(&["verify", LOG], 0).contains("intact")
            && laptop.printed(&["validate", LOG], 0).contains("valid")
    );
}

#[test]
fn validate_names_each_line_that_breaks_the_schema() {
    let laptop = with_upload();
    let good = alerts(&laptop.scanned())[0].clone();
    let changes = [
        ("severity", json!("urgent")),
        ("risk_score", json!(10)),
        ("event_id", json!("7")),
        ("timestamp", json!("now")),
        ("evidence", json!([{}])),
        ("extra", json!(1)),
    ];
    let bad = changes.iter().map(|(field, value)| {
        let mut event = good.clone();
        event[field] = value.clone();
        format!("{event}\n")
    });
    laptop.write(LOG, format!("{good}\n{}{{\n", bad.collect::<String>()));
    let printed = laptop.printed(&["validate", LOG], 1);
    assert!(
        (2..=8).all(|line| printed.contains(&format!("line {line}: "))) && !printed.contains("line 1: "),
        "{printed}"
    );
}
