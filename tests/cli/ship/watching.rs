//! Delivery inside `telltale watch`.

use std::fs;

use serde_json::{Value, json};

use super::{accept, destination, received, ship};
use crate::laptop::{LOG, Laptop, parse};
use crate::server::{Reply, Server};

const WATCH: [&str; 7] = ["watch", "store", "--activity", "--log", LOG, "--state", "state.db"];

fn watched(settings: &str) -> Laptop {
    let laptop = Laptop::new(settings);
    fs::create_dir(laptop.path("store")).unwrap();
    laptop
}

/// Adds an answered call to the watched transcript.
fn act(laptop: &Laptop, id: &str) {
    let call = json!({"type": "tool_use", "id": id, "name": "Bash", "input": {"command": "ls"}});
    let result = json!({"type": "tool_result", "tool_use_id": id, "content": "src"});
    for (role, block) in [("assistant", call), ("user", result)] {
        let record = json!({
            "type": role, "message": {"role": role, "content": [block]}, "uuid": format!("{role}-{id}"),
            "timestamp": "2026-03-01T14:30:00.000Z", "sessionId": "session-1",
        });
        laptop.append("store/session-1.jsonl", &format!("{record}\n"));
    }
}

fn logged(laptop: &Laptop) -> Vec<Value> {
    parse(&laptop.run(&["export", "--format", "telltale", LOG]).assert().success().get_output().stdout)
}

fn alerts(laptop: &Laptop) -> Vec<Value> {
    let about_delivery = logged(laptop).into_iter().filter(|event| event["component"] == "delivery");
    about_delivery.map(|event| event["check_name"].clone()).collect()
}

#[test]
fn a_single_run_delivers_all_that_it_logged_and_ship_goes_on_from_its_cursor() {
    let server = Server::start(accept);
    let laptop = watched(&destination("clickhouse", &server, ""));
    act(&laptop, "call-1");
    laptop.run(&WATCH).arg("--once").assert().success();
    let sent: String = server.requests().into_iter().map(|request| request.body).collect();
    assert!(sent.contains("call-1") && sent == fs::read_to_string(laptop.path(LOG)).unwrap());
    ship(&laptop, 0);
    assert_eq!(received(&server).len(), sent.lines().count());
}

#[test]
fn live_events_pass_a_silent_receiver_and_a_destination_added_later_gets_the_whole_log() {
    let (silent, first, later) = (Server::start(|_| Reply::Silence), Server::start(accept), Server::start(accept));
    let settings = destination("otlp", &silent, "timeout_seconds = 600") + &destination("clickhouse", &first, "");
    let laptop = watched(&settings);
    let _watcher = laptop.spawn(&WATCH);
    silent.wait_for("started");
    act(&laptop, "call-1");
    first.wait_for("call-1");

    laptop.append("config.toml", &destination("webhook", &later, ""));
    later.wait_for("settings_reloaded");
    act(&laptop, "call-2");
    for server in [first, later] {
        server.wait_for("call-2");
        let sequences = received(&server);
        assert_eq!(sequences, Vec::from_iter(1..=sequences.len() as u64));
    }
}

#[test]
fn a_dead_receiver_and_a_destination_that_cannot_work_are_one_alert_each_and_the_rest_goes_on() {
    let (dead, healthy) = (Server::start(|_| Reply::HangUp), Server::start(accept));
    let broken = destination("splunk", &dead, "ca_file = 'missing.pem'");
    let laptop = watched(&(destination("otlp", &dead, "") + &broken + &destination("clickhouse", &healthy, "")));
    act(&laptop, "call-1");
    let _watcher = laptop.spawn(&WATCH);
    healthy.wait_for("delivery_failing");
    assert_eq!(alerts(&laptop), ["delivery_not_started", "delivery_failing"]);
}

#[test]
fn rotating_unsent_events_away_is_an_alert_and_rotating_sent_ones_away_is_not() {
    for (reply, is_alert) in [(Reply::new(503, "").header("Retry-After", "3000"), true), (Reply::new(200, ""), false)] {
        let server = Server::start(move |_| reply.clone());
        let laptop = watched(&(destination("clickhouse", &server, "") + "[log]\nmax_bytes = 6000\nkeep = 1"));
        for run in 0..8 {
            act(&laptop, &format!("call-{run}"));
            laptop.run(&WATCH).arg("--once").assert().success();
        }
        assert_ne!(logged(&laptop)[0]["sequence"], 1);
        assert_eq!(alerts(&laptop).contains(&json!("unsent_events_rotated")), is_alert);
    }
}
