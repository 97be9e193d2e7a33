//! The allow lists of `[policy]`, and rules that report once a session.

use serde_json::{Value, json};

use crate::laptop::Laptop;
use crate::transcripts::*;

/// A Codex turn with this model that lists a folder twice.
fn turn(model: &str) -> String {
    codex::wrap("turn_context", json!({"model": model, "cwd": PROJECT}))
        + &codex::run("ls", "")
        + &codex::run("ls a", "")
}

fn mcp_call(server: &str) -> String {
    codex::call(&new_id(), &format!("mcp__{server}__search"), json!({}))
}

/// Two sessions. The first changes its model three times, and calls two MCP servers twice.
fn laptop(settings: &str) -> Laptop {
    let laptop = Laptop::new(settings);
    let turns = ["gpt-5", "wren-70b", "Heron-2", "wren-70b"].map(turn).concat();
    let calls = ["wiki", "notes", "wiki", "notes"].map(mcp_call).concat();
    laptop.put(&codex::path(SESSION), codex::header(SESSION) + &turns + &calls);
    laptop.put(&codex::path(CHILD), codex::header(CHILD) + &turn("wren-70b"));
    laptop
}

/// Each finding as its rules and its first evidence, sorted.
fn found(events: &[Value]) -> Vec<String> {
    let describe = |finding: &Value| {
        let ids: Vec<&str> = finding["rule_ids"].as_array().unwrap().iter().filter_map(Value::as_str).collect();
        format!("{} {}", ids.join("+"), finding["evidence"][0]["redacted_value"].as_str().unwrap())
    };
    let mut found: Vec<String> = findings(events).into_iter().map(describe).collect();
    found.sort();
    found
}

#[test]
fn each_allow_list_gives_one_finding_for_each_session_and_value() {
    for (list, expected) in [
        ("", &[][..]),
        ("clients = ['codex']\nmodels = ['*']\nproviders = ['OpenAI']\nmcp_servers = ['wiki', 'n?tes']", &[]),
        ("clients = ['claude-*']", &["policy.client codex"; 2]),
        ("models = ['gpt-*']", &["policy.model Heron-2", "policy.model wren-70b", "policy.model wren-70b"]),
        ("providers = ['anthropic']", &["policy.provider openai"; 2]),
        ("mcp_servers = ['wiki']", &["policy.mcp_server notes"]),
        ("mcp_servers = []", &["policy.mcp_server notes", "policy.mcp_server wiki"]),
    ] {
        assert_eq!(found(&laptop(&format!("[policy]\n{list}")).scanned()), expected, "{list}");
    }
}

#[test]
fn a_restarted_watcher_does_not_report_a_model_again() {
    let laptop = laptop("policy.models = ['gpt-*']");
    laptop.catch_up();
    laptop.append(&codex::path(SESSION), &(turn("wren-70b") + &turn("alder-1")));
    laptop.catch_up();
    assert_eq!(findings(&laptop.logged()).len(), 4);
    laptop.assert_log_matches_scan();
}

#[test]
fn a_users_rule_can_report_once_a_session_or_once_for_each_value() {
    let count = |once: &str| {
        let laptop = laptop("detect.rules = ['own.yml']");
        let logic = "logsource: {category: action}\ndetection: {s: {model|startswith: [wren, heron]}, condition: s}";
        laptop.write("own.yml", format!("title: Other model\nid: own.model\n{logic}\nonce_per_session: {once}"));
        findings(&laptop.scanned()).len()
    };
    assert_eq!(["false", "true", "[model]"].map(count), [12, 2, 3]);
}

/// The reason with which the guard stops a call of Claude Code, if it does.
fn refusal(laptop: &Laptop, model: &str, tool: &str) -> Option<String> {
    let input = json!({
        "hook_event_name": "PreToolUse", "session_id": SESSION, "cwd": PROJECT, "permission_mode": "default",
        "model": model, "tool_name": tool, "tool_input": {"command": "ls"}, "tool_use_id": new_id(),
    });
    let output = laptop.run(&["guard", "hook", "--client", "claude-code"]).write_stdin(input.to_string()).unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stderr), "");
    let answer = &serde_json::from_slice::<Value>(&output.stdout).ok()?["hookSpecificOutput"];
    assert_eq!(answer["permissionDecision"], "deny");
    answer["permissionDecisionReason"].as_str().map(str::to_owned)
}

#[test]
fn the_guard_denies_every_call_that_breaks_an_enforced_policy() {
    let laptop = Laptop::new("[policy]\nenforce = true\nmodels = ['claude-*']\nmcp_servers = ['wiki']");
    for _ in 0..2 {
        assert!(refusal(&laptop, "claude-opus", "mcp__notes__search").unwrap().contains("policy.mcp_server"));
        assert!(refusal(&laptop, "wren-70b", "Bash").unwrap().contains("policy.model"));
        assert_eq!(refusal(&laptop, "claude-opus", "mcp__wiki__search"), None);
    }
    laptop
        .write("config.toml", "policy = {enforce = true, clients = ['codex']}\ndetect.levels.'policy.client' = 'low'");
    assert!(refusal(&laptop, "claude-opus", "Bash").unwrap().contains("policy.client"));
}

#[test]
fn the_guard_passes_what_is_not_enforced_or_is_suppressed() {
    for settings in [
        "policy.models = []\ndetect.preset = 'strict'",
        "policy = {models = [], enforce = true}\ndetect.preset = 'monitor'",
        "policy = {models = [], enforce = true}\nsuppress = [{rule = 'policy.model', reason = 'a trial'}]",
    ] {
        assert_eq!(refusal(&Laptop::new(settings), "wren-70b", "Bash"), None, "{settings}");
    }
}
