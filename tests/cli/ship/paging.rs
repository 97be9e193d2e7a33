//! Which findings and outcomes reach a destination that does not take every event.

use serde_json::{Value, json};

use super::*;
use crate::laptop::{EVENTS, event_id, parse};

/// A finding with its level and the sequence number of its incident's first, or an outcome with its finding's.
fn line(sequence: u64, what: &str, other: u64) -> String {
    let is_outcome = ["ok", "denied"].contains(&what);
    let kind = if is_outcome { "activity" } else { "detection" };
    let mut event: Value = parse(EVENTS.as_bytes()).into_iter().find(|event| event["event_type"] == kind).unwrap();
    (event["event_id"], event["log_id"], event["sequence"]) =
        (json!(event_id(sequence)), json!(event_id(0)), json!(sequence));
    if is_outcome {
        (event["outcome"], event["related_event_ids"]) = (json!(what), json!([event_id(other)]));
    } else {
        (event["severity"], event["incident_id"]) = (json!(what), json!(event_id(other)));
    }
    format!("{event}\n")
}

/// Ships after every event, so that each is read by a new process. Then ships the whole log again.
fn delivered(keys: &str, events: &[(&str, u64)]) -> Vec<u64> {
    let server = Server::start(accept);
    let laptop = Laptop::new(&destination("webhook", &server, keys));
    for ((what, other), sequence) in events.iter().zip(1..) {
        laptop.append(LOG, &line(sequence, what, *other));
        ship(&laptop, 0);
    }
    let first = received(&server);
    ship_with(&laptop, &["--from", "1"], 0);
    assert_eq!(received(&server), first.repeat(2));
    first
}

#[test]
fn an_outcome_goes_only_where_its_finding_went() {
    assert_eq!(delivered("min_severity = 'high'", &[("high", 1), ("low", 2), ("ok", 2), ("denied", 1)]), [1, 4]);
}

#[test]
fn an_incident_pages_once_and_again_only_when_it_gets_worse() {
    let events = [("high", 1), ("high", 1), ("ok", 2), ("critical", 1), ("high", 5), ("critical", 1)];
    assert_eq!(delivered("min_severity = 'high'\nper_incident = true", &events), [1, 4, 5]);
}

#[test]
fn after_a_refusal_another_try_pages_only_if_it_runs() {
    let events = [("high", 1), ("denied", 1), ("high", 1), ("denied", 3), ("high", 1), ("ok", 5)];
    assert_eq!(delivered("per_incident = true", &events), [1, 2, 5, 6]);
}

#[test]
fn cursors_from_before_findings_were_tracked_are_kept() {
    let server = Server::start(accept);
    let laptop = Laptop::new(&destination("webhook", &server, "per_incident = true"));
    laptop.append(LOG, &line(1, "high", 1));
    ship(&laptop, 0);
    let database = rusqlite::Connection::open(laptop.path("delivery.db")).unwrap();
    database
        .execute_batch("DROP TABLE findings; DROP TABLE rejected; DROP TABLE failures; PRAGMA user_version = 1")
        .unwrap();
    drop(database);
    laptop.append(LOG, &line(2, "high", 2));
    assert_eq!((ship(&laptop, 0), received(&server)), (String::new(), vec![1, 2]));
}
