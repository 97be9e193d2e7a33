//! Each service fails in the ways that it documents, and nothing is lost.

use std::sync::{Arc, Mutex};

use serde_json::json;

use super::{accept, bulk_api, bulk_item, destination, laptop, received, sequences, ship};
use crate::laptop::{Laptop, TOKEN, event_id, log_lines};
use crate::server::{Reply, Request, Server};
use crate::transcripts::{SESSION, codex};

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
fn splunk_is_sent_again_the_events_around_an_invalid_one_and_a_capacity_warning_is_success() {
    let busy = Reply::new(503, json!({"text": "Server is busy", "code": 9}));
    let (request, _) = ship_through("splunk", busy, |sent, store| {
        if let Some(at) = sent.iter().position(|sequence| *sequence == BAD) {
            return Reply::new(400, json!({"text": "Invalid data format", "code": 6, "invalid-event-number": at}));
        }
        store.extend(sent);
        Reply::new(200, json!({"text": "HEC queue is approaching its capacity limit", "code": 24}))
    });
    assert_eq!(request.target, "/services/collector/event");
    assert_eq!(request.header("authorization"), Some(&*format!("Splunk {TOKEN}")));
    let envelope =
        r#"{"time":1772375401.25,"host":"Laptop-1","source":"telltale","sourcetype":"telltale:event","event":"#;
    assert!(request.body.starts_with(&format!("{envelope}{}}}\n", log_lines(1..=1).trim_end())), "{}", request.body);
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
fn a_severity_floor_lets_only_findings_from_that_level_and_their_outcomes_through() {
    let server = Server::start(accept);
    ship(&laptop(&destination("webhook", &server, "min_severity = 'medium'"), 11), 0);
    assert_eq!(received(&server), [2, 3, 8]);
}

#[test]
fn an_event_too_large_on_its_own_does_not_block_the_rest() {
    let server = Server::start(|request| Reply::new(if sequences(request).contains(&1) { 413 } else { 200 }, ""));
    assert!(ship(&laptop(&destination("clickhouse", &server, ""), 9), 3).contains("sequence 1 was rejected: HTTP 413"));
    let taken = server.requests().iter().map(sequences).filter(|sent| !sent.contains(&1)).collect::<Vec<_>>();
    assert_eq!(taken.concat(), Vec::from_iter(2..=9));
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
        ("clickhouse", portal.clone()),
        ("webhook", portal),
        // These blame each event, and take none.
        ("splunk", Reply::new(400, json!({"text": "Invalid data format", "code": 6, "invalid-event-number": 0}))),
        ("opensearch", Reply::new(200, json!({"items": vec![bulk_item(400, "mapper_parsing_exception"); 2]}))),
        ("otlp", Reply::new(400, json!({"message": "no tenant"}))),
        ("clickhouse", Reply::new(400, "Code: 27. DB::Exception: Cannot parse input")),
        ("clickhouse", Reply::new(413, "")),
        ("webhook", Reply::new(400, "no_text")),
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

#[test]
fn a_document_that_fails_in_a_pipeline_or_lands_in_the_failure_store_is_reported_and_blocks_nothing() {
    for fault in [bulk_item(400, "script_exception"), json!({"create": {"status": 201, "failure_store": "used"}})] {
        let server = bulk_api(move |sequence| match sequence {
            1 => fault.clone(),
            _ => json!({"create": {"status": 201}}),
        });
        let said = ship(&laptop(&destination("elasticsearch", &server, "batch_size = 2"), 4), 3);
        assert!(said.contains("sequence 1 was rejected") && received(&server) == [1, 2, 3, 4], "{said}");
        assert!(server.requests()[0].target.contains("items.*.failure_store"));
    }
}

#[test]
fn what_a_receiver_rejected_before_it_was_mended_is_sent_again() {
    let server = Server::scripted(vec![Reply::new(400, ""); 3], accept);
    ship(&laptop(&destination("webhook", &server, ""), 5), 0);
    assert_eq!(received(&server)[3..], [4, 1, 2, 3, 5]);
}

#[test]
fn a_receiver_that_turns_to_rejecting_everything_is_believed_ten_times_and_then_spared() {
    let server = bulk_api(|sequence| match sequence {
        1..=5 => json!({"create": {"status": 201}}),
        _ => bulk_item(400, "mapper_parsing_exception"),
    });
    let laptop = laptop(&destination("elasticsearch", &server, "batch_size = 5"), 1100);
    let said = ship(&laptop, 3);
    assert!(said.contains("events wait") && said.contains("(and 9 more like it)"), "{said}");
    assert_eq!(received(&server).last(), Some(&1018));

    let mended = bulk_api(|_| json!({"create": {"status": 201}}));
    laptop.write("config.toml", destination("elasticsearch", &mended, ""));
    ship(&laptop, 0);
    assert_eq!(received(&mended), Vec::from_iter(16..=1100));
}

#[test]
fn a_firewall_that_blocks_one_event_holds_up_no_other_and_one_that_blocks_the_machine_loses_none() {
    let blocked = Reply::new(403, "<!DOCTYPE html><title>Request blocked</title>");
    ship_through("clickhouse", Reply::new(503, ""), all_or(blocked.clone(), ""));

    let server = Server::scripted(vec![Reply::new(200, ""), blocked.clone(), blocked], accept);
    let laptop = laptop(&destination("webhook", &server, ""), 3);
    assert!(ship(&laptop, 3).contains("events wait"));
    ship(&laptop, 0);
    assert_eq!(received(&server), [1, 2, 3, 2, 3]);
}

#[test]
fn a_format_that_the_data_stream_cannot_take_stops_only_its_own_destination() {
    let (stream, index) = (Server::start(accept), bulk_api(|_| json!({"create": {"status": 201}})));
    let settings = destination("opensearch", &stream, "format = 'ocsf'")
        + &destination("elasticsearch", &index, "format = 'telltale'\nindex = 'agents'");
    let laptop = laptop(&settings, 2);
    let said = ship(&laptop, 2);
    assert!(said.contains("`opensearch`: the data stream logs-telltale.events-default takes only ECS"), "{said}");
    assert_eq!(received(&index), [1, 2]);

    let watcher = Laptop::with(&codex::path(SESSION), codex::session(SESSION, &["ls"]));
    watcher.write("config.toml", settings);
    watcher.catch_up();
    assert_eq!(watcher.operational_alerts(), ["delivery_not_started"]);
    index.wait_for("takes only ECS");
    assert!(stream.requests().is_empty());
}
