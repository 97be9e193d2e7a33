use super::*;

fn path(part: u32) -> String {
    format!("dev/surepath-ai/user-events/v2/2026/12/20/06/a-b-part-{part:06}.ndjson.gz")
}

pub fn v2(id: &str, prompt: &str, policy: Value) -> String {
    jsonl(&[json!({
        "event": {"id": id, "type": "intercept", "schema_version": "v2.0.1", "timestamp": "2026-12-20T06:00:00Z"},
        "destination": {"name": "ChatGPT"},
        "actor": {"name": "Ana", "email": "ana@example.org"},
        "policy": policy,
        "conversation": {"id": "conv-7"},
        "messages": {"input": [{"role": "user", "content": prompt}], "output": [{"role": "assistant", "content": "Done."}]},
        "gen_ai": {"model_name": "gpt-5", "token_count": {"input": 10, "output": 2}},
    })])
}

pub fn v1(prompt: &str) -> String {
    let event = json!({
        "traceId": "7f3a", "serviceName": "ChatGPT", "startTime": 1_797_746_400_000u64, "user": {"name": "Ana"},
        "messages": {"request": [{"role": "user", "content": prompt}], "response": [{"role": "assistant", "content": "Done."}]},
        "policyDecision": {"action": "allow", "violations": {"sensitiveData": true, "access": false}},
    });
    format!("{:#}", json!([event]))
}

#[test]
fn a_conversation_that_spans_files_is_one_session_with_a_finding_for_each_request() {
    let blocked = || json!({"decision": "block", "violations": {"pii": true, "code": false}});
    let laptop = Laptop::with(&path(1), gzip(v2("e1", "List our customers.", blocked()).as_bytes()));
    laptop.catch_up();
    laptop.put(&path(2), gzip(v2("e2", "List our customers.", blocked()).as_bytes()));
    laptop.catch_up();
    laptop.assert_log_matches_scan();
    let events = laptop.scanned();
    assert_eq!(rule_ids(&events), ["policy.gateway_sensitive_data", "policy.gateway_blocked"].repeat(2));
    let summaries = of_type(&events, "session_risk_summary");
    assert_eq!(
        summaries.iter().map(|event| [&event["session_id"], &event["user"]]).collect::<Vec<_>>(),
        [["conv-7", "ana@example.org"]]
    );
    assert_eq!(summaries[0]["token_counts"]["input"], 20);
}

#[test]
fn the_secret_and_injection_rules_cover_web_chat() {
    let token = format!("ghp_{}", "Zq81Lm3Vn7Bt5Yc2Rd9Wf4Hs6Jg1Pa8UeK0x");
    let text = v2("e1", &format!("Why does {token} fail?"), json!({})) + &v2("e2", ORDERS, json!({}));
    let events = Laptop::with(&path(1), gzip(text.as_bytes())).scanned();
    let categories: Vec<_> = findings(&events).iter().map(|event| &event["categories"][0]).collect();
    assert_eq!(categories, ["secrets", "injection"]);
    assert!(!json!(events).to_string().contains(&token));
}

#[test]
fn a_v1_request_keeps_its_decision_also_behind_a_line_that_a_command_printed() {
    let text = format!("Downloading the export\n{}", v1("Hello"));
    let laptop = Laptop::with("dev/user-events/2026-12-20T06-00-00-000Z-2026-12-20T06-00-00-000Z.json", text);
    assert_eq!(laptop.messages(), ["user: Hello", "assistant: Done."]);
    let meta = &laptop.lines(&["normalize", "dev"], 0)[0]["meta"];
    assert_eq!(
        [&meta["session_id"], &meta["timestamp"], &meta["extensions"]["decision"]],
        ["7f3a", "2026-12-20T06:00:00.000Z", "allow"]
    );
    assert_eq!(rule_ids(&laptop.scanned()), ["policy.gateway_sensitive_data"]);
}
