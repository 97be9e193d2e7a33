//! Each service fails in the ways that it documents, and nothing is lost.

use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use super::{accept, destination, laptop, received, sequences, ship};
use crate::laptop::{TOKEN, event_id, log_lines};
use crate::server::{Reply, Request, Server};

const COUNT: u64 = 12;
/// The event that a receiver never takes.
const BAD: u64 = 5;
const WITH_TOKEN: &str = "token_env = 'SIEM_TOKEN'";

/// Ships the log to a receiver that is first busy, then drops a connection, then refuses large requests. The rest it
/// leaves to `answer`, which adds what it takes to the store. All but the bad event must end up there, once.
fn ship_through(
    kind: &str,
    busy: Reply,
    mut answer: impl FnMut(Vec<u64>, &mut Vec<u64>) -> Reply + Send + 'static,
) -> (Request, String) {
    let store = Arc::new(Mutex::new(Vec::new()));
    let servers_store = store.clone();
    let server = Server::scripted(vec![busy, Reply::HangUp], move |request| match sequences(request) {
        sent if sent.len() > 8 => Reply::new(413, "Request Entity Too Large"),
        sent => answer(sent, &mut servers_store.lock().unwrap()),
    });
    let laptop = laptop(&destination(kind, &server, WITH_TOKEN), COUNT);
    let said = ship(&laptop, 3);
    let mut stored = store.lock().unwrap().clone();
    stored.sort_unstable();
    assert_eq!(stored, Vec::from_iter((1..=COUNT).filter(|sequence| *sequence != BAD)), "{said}");
    assert!(said.contains("sequence 5 was rejected") && said.lines().count() == 1, "{said}");

    let requests = server.requests();
    ship(&laptop, 0);
    assert_eq!(server.requests().len(), requests.len());
    (requests[0].clone(), said)
}

/// For a receiver that takes all of a request or nothing.
fn all_or(refusal: Reply, success: &'static str) -> impl FnMut(Vec<u64>, &mut Vec<u64>) -> Reply {
    move |sent, store| {
        if sent.contains(&BAD) {
            return refusal.clone();
        }
        store.extend(sent);
        Reply::new(200, success)
    }
}

#[test]
fn splunk_resumes_after_the_invalid_event_and_takes_a_capacity_warning_as_success() {
    let busy = Reply::new(503, json!({"text": "Server is busy", "code": 9}));
    let (request, _) = ship_through("splunk", busy, |sent, store| {
        store.extend(sent.iter().take_while(|sequence| **sequence != BAD));
        match sent.iter().position(|sequence| *sequence == BAD) {
            Some(at) => Reply::new(400, json!({"text": "Invalid data format", "code": 6, "invalid-event-number": at})),
            None => Reply::new(200, json!({"text": "HEC queue is approaching its capacity limit", "code": 24})),
        }
    });
    assert_eq!(request.target, "/services/collector/event");
    assert_eq!(request.header("authorization"), Some(&*format!("Splunk {TOKEN}")));
    let envelope =
        r#"{"time":1772375401.25,"host":"Laptop-1","source":"telltale","sourcetype":"telltale:event","event":"#;
    assert!(request.body.starts_with(&format!("{envelope}{}}}\n", log_lines(1..=1).trim_end())), "{}", request.body);
}

fn bulk_item(status: u16, error: &str) -> Value {
    json!({"create": {"status": status, "error": {"type": error, "reason": "as the test says"}}})
}

#[test]
fn the_bulk_api_is_sent_again_only_the_items_that_it_throttled() {
    let mut has_throttled = false;
    let (request, said) = ship_through("elasticsearch", Reply::new(429, "{}"), move |sent, store| {
        let item = |sequence| match sequence {
            BAD => bulk_item(400, "document_parsing_exception"),
            2 if !std::mem::replace(&mut has_throttled, true) => bulk_item(429, "es_rejected_execution_exception"),
            _ => {
                store.push(sequence);
                if sequence == 3 {
                    bulk_item(409, "version_conflict_engine_exception")
                } else {
                    json!({"create": {"status": 201}})
                }
            }
        };
        Reply::new(200, json!({"items": Vec::from_iter(sent.into_iter().map(item))}))
    });
    assert!(request.target.starts_with("/_bulk?") && request.body.ends_with('\n') && said.contains("document_parsing"));
    assert_eq!(request.header("authorization"), Some(&*format!("ApiKey {TOKEN}")));
    assert_eq!(request.json()[0], json!({"create": {"_index": "logs-telltale.events-default", "_id": event_id(1)}}));
    assert_eq!(request.json()[1]["@timestamp"], "2026-03-01T14:30:01.250Z");
}

#[test]
fn otlp_halves_a_bad_request_until_the_bad_record_stands_alone() {
    let bad_data = Reply::new(400, json!({"code": 3, "message": "bad record"}));
    let (request, _) = ship_through("otlp", Reply::new(504, ""), all_or(bad_data, r#"{"partialSuccess":{}}"#));
    let record = &request.json()[0]["resourceLogs"][0]["scopeLogs"][0]["logRecords"][1];
    assert_eq!((&*request.target, &record["timeUnixNano"]), ("/v1/logs", &json!("1772375402250000000")));
    assert_eq!((&record["severityNumber"], &record["eventName"]), (&json!(21), &json!("telltale.correlation")));
    assert_eq!(record["attributes"][0], json!({"key": "log.record.uid", "value": {"stringValue": event_id(2)}}));
}

#[test]
fn an_otlp_partial_success_is_reported_and_never_sent_again() {
    let partly = json!({"partialSuccess": {"rejectedLogRecords": "2", "errorMessage": "too old"}});
    let server = Server::start(move |_| Reply::new(200, &partly));
    let laptop = laptop(&destination("otlp", &server, ""), 4);
    let said = ship(&laptop, 3);
    assert!(said.contains("2 of sequences 1 to 4 were rejected") && said.contains("too old"), "{said}");
    ship(&laptop, 0);
    assert_eq!(received(&server), [1, 2, 3, 4]);
}

#[test]
fn clickhouse_is_judged_by_its_error_code_and_not_by_the_status() {
    let too_many_parts = Reply::new(200, "Code: 252. DB::Exception: Too many parts. (TOO_MANY_PARTS)");
    let bad_row = Reply::new(500, "Code: 469. DB::Exception: Constraint is violated at row 1. (VIOLATED_CONSTRAINT)");
    let (request, _) = ship_through("clickhouse", too_many_parts, all_or(bad_row, ""));
    assert!(request.target.starts_with("/?query=INSERT%20INTO%20telltale.events%20FORMAT%20JSONEachRow&"));
    assert_eq!(request.body, log_lines(1..=COUNT));
}

#[test]
fn a_webhook_gets_one_event_a_request_with_its_id_as_the_key() {
    let (request, _) = ship_through("webhook", Reply::new(429, ""), all_or(Reply::new(422, "no"), "ok"));
    assert_eq!((request.header("idempotency-key"), &request.body), (Some(&*event_id(1)), &log_lines(1..=1)));
    assert_eq!(request.header("authorization"), Some(&*format!("Bearer {TOKEN}")));
}

#[test]
fn a_severity_floor_lets_only_findings_from_that_level_through() {
    let server = Server::start(accept);
    ship(&laptop(&destination("webhook", &server, "min_severity = 'medium'"), 11), 0);
    assert_eq!(received(&server), [2, 8]);
}

#[test]
fn an_event_too_large_on_its_own_does_not_block_the_rest() {
    let server = Server::start(|request| Reply::new(if sequences(request).contains(&1) { 413 } else { 200 }, ""));
    assert!(ship(&laptop(&destination("clickhouse", &server, ""), 9), 3).contains("sequence 1 was rejected: HTTP 413"));
    let taken = server.requests().iter().map(sequences).filter(|sent| !sent.contains(&1)).collect::<Vec<_>>();
    assert_eq!(taken, [vec![2, 3], vec![4, 5, 6, 7], vec![8, 9]]);
}

#[test]
fn a_fault_of_the_receiver_or_the_settings_gives_no_event_up() {
    let closed = json!({"items": [bulk_item(400, "index_closed_exception"), bulk_item(403, "security_exception")]});
    let portal = Reply::new(200, "<html>Sign in</html>");
    let faults = [
        ("splunk", Reply::new(403, json!({"text": "Invalid token", "code": 4}))),
        ("splunk", Reply::new(400, json!({"text": "Incorrect index", "code": 7, "invalid-event-number": 1}))),
        ("splunk", portal.clone()),
        ("opensearch", Reply::new(401, "Unauthorized")),
        ("opensearch", Reply::new(200, closed)),
        ("opensearch", Reply::new(200, json!({"items": []}))),
        ("otlp", Reply::new(401, "{}")),
        ("otlp", Reply::new(400, "Client sent an HTTP request to an HTTPS server.")),
        ("otlp", portal.clone()),
        ("clickhouse", Reply::new(403, "Code: 516. DB::Exception: Authentication failed")),
        ("clickhouse", Reply::new(404, "Code: 60. DB::Exception: Table does not exist")),
        ("clickhouse", portal),
        ("webhook", Reply::new(401, "")),
    ];
    let settings = |servers: &[(&str, Server)], kind: Option<&str>| -> String {
        let table = |(at, (own, server)): (usize, &(&str, Server))| {
            destination(kind.unwrap_or(own), server, &format!("name = 'd{at}'"))
        };
        servers.iter().enumerate().map(table).collect()
    };
    let broken = faults.map(|(kind, fault)| (kind, Server::start(move |_| fault.clone())));
    let laptop = laptop(&settings(&broken, None), 2);
    let said = ship(&laptop, 3);
    assert!(said.lines().count() == broken.len() && said.lines().all(|line| line.contains("events wait")), "{said}");

    let mended = broken.map(|(kind, _)| (kind, Server::start(accept)));
    laptop.write("config.toml", settings(&mended, Some("webhook")));
    ship(&laptop, 0);
    assert!(mended.iter().all(|(_, server)| received(server) == [1, 2]));
}
