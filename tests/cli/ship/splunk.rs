//! Splunk's paths and its indexer acknowledgement.

use serde_json::json;

use super::*;

/// A collector whose token needs acknowledgement. `is_indexed` is given the id that is asked about.
fn acknowledging(mut is_indexed: impl FnMut(u64) -> Option<bool> + Send + 'static) -> Server {
    let mut ids = 0..;
    Server::start(move |request| match (request.header("x-splunk-request-channel"), request.target.ends_with("/ack")) {
        (None, _) => Reply::new(400, json!({"text": "Data channel is missing", "code": 10})),
        (_, false) => Reply::new(200, json!({"text": "Success", "code": 0, "ackId": ids.next()})),
        (_, true) => {
            let id = request.json()[0]["acks"][0].as_u64().unwrap();
            is_indexed(id).map_or(Reply::HangUp, |is| Reply::new(200, json!({"acks": {id.to_string(): is}})))
        }
    })
}

#[test]
fn events_count_as_delivered_once_they_are_acknowledged_and_a_lost_question_repeats_none() {
    let mut answers = [Some(false), None, Some(true)].into_iter();
    let server = acknowledging(move |_| answers.next().unwrap());
    let laptop = laptop(&destination("splunk", &server, "token_env = 'SIEM_TOKEN'"), 2);
    ship(&laptop, 0);
    ship(&laptop, 0);
    let requests = server.requests();
    assert_eq!((requests.len(), received(&server)), (4, vec![1, 2]));
    assert_eq!(requests[3].target, "/services/collector/ack");
    for name in ["x-splunk-request-channel", "authorization"] {
        assert_eq!(requests[3].header(name).unwrap(), requests[0].header(name).unwrap());
    }
}

#[test]
fn events_that_are_never_acknowledged_are_sent_again() {
    let server = acknowledging(|id| Some(id > 0));
    ship(&laptop(&destination("splunk", &server, "ack_timeout_seconds = 1"), 2), 0);
    assert_eq!(received(&server), [1, 2, 1, 2]);
}

#[test]
fn a_kill_before_the_acknowledgement_loses_nothing() {
    let server = acknowledging(|id| Some(id > 0));
    let laptop = laptop(&destination("splunk", &server, ""), 1);
    let running = laptop.spawn(&SHIP);
    server.wait_for("acks");
    drop(running);
    ship(&laptop, 0);
    assert_eq!(received(&server), [1, 1]);
}

#[test]
fn a_url_may_end_in_the_version_of_the_collectors_path() {
    for (given, base) in [
        ("/services/collector/event/1.0", "/services/collector"),
        ("/hec/services/collector/event/1.0/", "/hec/services/collector"),
        ("/services/collector/1.0", "/services/collector"),
    ] {
        let server = acknowledging(|_| Some(true));
        ship(&laptop(&destination("splunk", &server, "").replace(&server.url(), &(server.url() + given)), 1), 0);
        let targets = Vec::from_iter(server.requests().into_iter().map(|request| request.target));
        assert_eq!(targets, [format!("{base}/event/1.0"), format!("{base}/ack")]);
    }
}
