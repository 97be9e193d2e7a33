//! What `telltale status` shows of delivery and of recent events.

use serde_json::json;

use super::*;
use crate::transcripts::{SESSION, UPLOAD, codex};

fn status(laptop: &Laptop) -> String {
    laptop.printed(&["status", "--log", LOG, "--state", "state.db"], 0)
}

#[test]
fn a_destination_that_refuses_the_token_shows_as_lag_until_it_works_again() {
    let server = Server::scripted(vec![Reply::new(200, ""), lasting(401)], accept);
    let laptop = laptop(&destination("webhook", &server, ""), 5);
    ship(&laptop, 3);
    let printed = status(&laptop);
    assert!(printed.contains("Lag         4 events not yet sent to webhook"), "{printed}");
    assert!(printed.contains("behind, since 2026-03-01T14:31:00.000Z; failing since 20"), "{printed}");
    assert_eq!(destination_status(&laptop)["problem"], "HTTP 401");

    ship(&laptop, 0);
    let printed = status(&laptop);
    assert!(printed.contains("Lag         none") && printed.contains("webhook: nothing waits\n"), "{printed}");
}

#[test]
fn a_destination_that_never_started_is_behind_by_the_whole_log_and_status_contacts_nobody() {
    let server = Server::start(accept);
    let laptop = laptop(&destination("opensearch", &server, "format = 'ocsf'"), 3);
    assert!(status(&laptop).contains("stopped: the data stream"));
    assert_eq!(destination_status(&laptop)["unsent_events"], 3);
    assert!(server.requests().is_empty() && !laptop.path("delivery.db").exists());
}

#[test]
fn the_released_cursors_are_read_without_being_changed() {
    let released = include_bytes!("../../../fixtures/released-0.1.0/laptop/delivery.db");
    let laptop = laptop(&destination("webhook", &Server::start(accept), "name = 'siem'"), 3);
    laptop.write("delivery.db", released);
    let status = destination_status(&laptop);
    assert_eq!(json!([status["unsent_events"], status["problem"], status["rejected_events"]]), json!([3, null, 0]));
    ship_with(&laptop, &["--resend-rejected"], 0);
    assert_eq!(std::fs::read(laptop.path("delivery.db")).unwrap(), released);
}

#[test]
fn recent_findings_and_alerts_are_shown_and_old_ones_are_not() {
    let server = Server::start(|_| lasting(401));
    let watched = Laptop::with(&codex::path(SESSION), codex::session(SESSION, &["cat .env", UPLOAD]));
    watched.write("config.toml", destination("webhook", &server, ""));
    watched.catch_up();
    let printed = status(&watched);
    assert!(printed.matches(" in codex: ").count() == 1 && printed.contains("critical in codex: "), "{printed}");
    assert!(printed.contains("delivery_failing: destination `webhook`: events wait in the log: HTTP 401"), "{printed}");

    let printed = status(&laptop("", 11));
    assert_eq!(printed.matches("in the last week").count(), 2, "{printed}");
}
