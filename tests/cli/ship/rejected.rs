//! What a receiver rejects is kept, and is sent again on request.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::json;

use super::*;
use crate::transcripts::eventually;

const RESEND: &[&str] = &["--resend-rejected"];

/// A bulk API whose mapping fits only the first event, until the flag is set.
fn conflicting() -> (Server, Arc<AtomicBool>) {
    let is_mended = Arc::new(AtomicBool::new(false));
    let flag = is_mended.clone();
    let server = bulk_api(move |sequence| {
        if sequence == 1 || flag.load(Ordering::SeqCst) {
            return json!({"create": {"status": 201}});
        }
        let mut item = bulk_item(400, "mapper_parsing_exception");
        let root = json!({"type": "number_format_exception", "reason": "For input string: shell"});
        item["create"]["error"]["reason"] = json!("failed to parse a field. ".repeat(40));
        item["create"]["error"]["caused_by"] = json!({"type": "illegal_argument_exception", "caused_by": root});
        item
    });
    (server, is_mended)
}

#[test]
fn a_mapping_conflict_names_its_cause_and_loses_nothing_even_when_the_log_is_gone() {
    let (server, is_mended) = conflicting();
    let laptop = laptop(&destination("opensearch", &server, ""), 250);
    let said = ship(&laptop, 3);
    assert!(said.contains("caused by number_format_exception: For input string: shell"), "{said}");
    assert!(said.contains("--resend-rejected") && said.contains("248 more"), "{said}");
    std::fs::remove_file(laptop.path(LOG)).unwrap();

    let said = ship_with(&laptop, RESEND, 3);
    assert!(said.contains("delivered 0 rejected events, and still keeps 249: status 400"), "{said}");
    is_mended.store(true, Ordering::SeqCst);
    let before = received(&server).len();
    assert!(ship_with(&laptop, RESEND, 0).contains("delivered 249 rejected events"));
    assert!(ship_with(&laptop, RESEND, 0).contains("no rejected events"));
    assert_eq!(received(&server)[before..], Vec::from_iter(2..=250));
}

#[test]
fn rejected_events_are_sent_again_beside_a_running_shipper_and_into_the_index_that_is_now_set() {
    let (server, is_mended) = conflicting();
    let laptop = laptop(&destination("opensearch", &server, ""), 3);
    let _running = laptop.spawn(&SHIP);
    eventually(|| destination_status(&laptop)["rejected_events"] == 2);
    is_mended.store(true, Ordering::SeqCst);
    laptop.write("config.toml", destination("opensearch", &server, "index = 'second-try'"));
    ship_with(&laptop, RESEND, 0);
    assert_eq!(sequences(&server.wait_for("second-try")), [2, 3]);
}

#[test]
fn an_outage_while_sending_again_keeps_the_rest() {
    let script = vec![Reply::new(200, ""), Reply::new(422, ""), Reply::new(422, ""), Reply::new(200, ""), lasting(503)];
    let server = Server::scripted(script, accept);
    let laptop = laptop(&destination("webhook", &server, ""), 3);
    ship(&laptop, 3);
    assert!(ship_with(&laptop, RESEND, 3).contains("delivered 1 rejected event, and still keeps 1: HTTP 503"));
    ship_with(&laptop, RESEND, 0);
    assert_eq!(received(&server), [1, 2, 3, 2, 3, 3]);
}

#[test]
fn a_rejected_event_is_forgotten_when_it_is_discarded_or_gets_through_after_a_rewind() {
    for flags in [&["--discard-rejected"][..], &["--from", "1"]] {
        let (server, is_mended) = conflicting();
        let laptop = laptop(&destination("opensearch", &server, ""), 3);
        ship(&laptop, 3);
        assert_eq!(destination_status(&laptop)["rejected_events"], 2);
        is_mended.store(true, Ordering::SeqCst);
        ship_with(&laptop, flags, 0);
        assert_eq!(destination_status(&laptop)["rejected_events"], 0);
    }
}

#[test]
fn the_oldest_rejected_events_make_room_with_an_alert() {
    let (server, _) = conflicting();
    let laptop = laptop(&destination("opensearch", &server, ""), 1);
    ship(&laptop, 0);
    let fill = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 50000)
                INSERT INTO rejected SELECT i, destination, log_path, i, i, 'old', x'' FROM n, cursors";
    rusqlite::Connection::open(laptop.path("delivery.db")).unwrap().execute(fill, []).unwrap();
    laptop.write(LOG, log_lines(1..=2));
    assert!(ship_with(&laptop, &["--from", "1"], 3).contains("only the latest 50000 rejected events are kept"));
    let status = destination_status(&laptop);
    assert!(status["rejected_events"] == 50_000 && status["last_rejection"] != "old", "{status}");
}
