//! Cursors, rotation and restarts.

use std::fs;
use std::io::Write as _;

use flate2::write::GzEncoder;

use super::{SHIP, accept, destination, laptop, received, ship, ship_with};
use crate::laptop::{LOG, Laptop, event_id, log_lines};
use crate::server::{Reply, Server};

fn shipped(count: u64) -> (Server, Laptop) {
    let server = Server::start(accept);
    let laptop = laptop(&destination("clickhouse", &server, "batch_size = 4"), count);
    ship(&laptop, 0);
    (server, laptop)
}

fn gzip(text: &str) -> Vec<u8> {
    let mut packed = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packed.write_all(text.as_bytes()).unwrap();
    packed.finish().unwrap()
}

#[test]
fn after_days_offline_it_resumes_in_a_compressed_file_and_sends_each_event_once() {
    let (server, laptop) = shipped(3);
    laptop.write(&format!("{LOG}.2.gz"), gzip(&log_lines(1..=6)));
    laptop.write(&format!("{LOG}.1"), log_lines(7..=9));
    laptop.write(LOG, log_lines(10..=13));
    ship(&laptop, 0);
    assert_eq!(received(&server), Vec::from_iter(1..=13));
    assert_eq!(server.requests().len(), 4);
}

#[test]
fn what_lies_before_the_cursor_is_not_read_again() {
    let (server, laptop) = shipped(3);
    // Were it read, this line would pass for one not yet sent.
    laptop.write(LOG, log_lines(1..=5).replacen("\"sequence\":2", "\"sequence\":9", 1));
    ship(&laptop, 0);
    assert_eq!(received(&server), [1, 2, 3, 4, 5]);
}

#[test]
fn half_a_line_waits_for_its_end() {
    let ((server, laptop), line) = (shipped(1), log_lines(2..=2));
    for (part, expected) in [(line.trim_end(), vec![1]), ("\n", vec![1, 2])] {
        laptop.append(LOG, part);
        ship(&laptop, 0);
        assert_eq!(received(&server), expected);
    }
}

#[test]
fn a_rotation_in_the_middle_of_a_pass_skips_nothing() {
    let laptop = Laptop::new("");
    let (active, mut has_rotated) = (laptop.path(LOG), false);
    let server = Server::start(move |request| {
        if !std::mem::replace(&mut has_rotated, true) {
            fs::rename(&active, active.with_added_extension("3")).unwrap();
            fs::write(&active, log_lines(5..=6)).unwrap();
        }
        accept(request)
    });
    laptop.write("config.toml", destination("webhook", &server, ""));
    laptop.write(&format!("{LOG}.1"), log_lines(1..=2));
    laptop.write(LOG, log_lines(3..=4));
    ship(&laptop, 0);
    assert_eq!(received(&server), [1, 2, 3, 4, 5, 6]);
}

#[test]
fn events_that_the_log_has_lost_are_named_and_the_rest_are_sent() {
    let (server, laptop) = shipped(2);
    laptop.write(&format!("{LOG}.1.gz"), &gzip(&log_lines(3..=6))[..20]);
    laptop.write(LOG, log_lines(7..=8));
    assert!(ship(&laptop, 3).contains("lacks sequences 3 to 6"));
    assert_eq!(received(&server), [1, 2, 7, 8]);
}

#[test]
fn a_new_log_in_the_old_ones_place_is_sent_from_its_start() {
    let (server, laptop) = shipped(3);
    laptop.write(LOG, log_lines(1..=2).replace(&event_id(0), &event_id(99)));
    ship(&laptop, 0);
    assert_eq!(received(&server), [1, 2, 3, 1, 2]);
}

#[test]
fn from_sends_the_log_again_to_the_chosen_destination_only() {
    let (first, second) = (Server::start(accept), Server::start(accept));
    let laptop = laptop(&(destination("webhook", &first, "") + &destination("otlp", &second, "")), 3);
    ship(&laptop, 0);
    ship_with(&laptop, &["--destination", "otlp", "--from", "2"], 0);
    // Events up to there would never be sent.
    ship_with(&laptop, &["--from", "5"], 2);
    ship(&laptop, 0);
    assert_eq!((received(&first), received(&second)), (vec![1, 2, 3], vec![1, 2, 3, 2, 3]));
}

#[test]
fn it_follows_the_log_past_a_silent_receiver_alone_and_repeats_what_a_kill_left_unanswered() {
    let (silent, healthy) = (Server::scripted(vec![Reply::Silence], accept), Server::start(accept));
    let laptop =
        laptop(&(destination("otlp", &silent, "timeout_seconds = 600") + &destination("webhook", &healthy, "")), 1);
    let running = laptop.spawn(&SHIP);
    silent.wait_for(&event_id(1));
    fs::rename(laptop.path(LOG), laptop.path(&format!("{LOG}.1"))).unwrap();
    laptop.write(LOG, log_lines(2..=2));
    healthy.wait_for(&event_id(2));
    assert!(ship(&laptop, 2).contains("in use by another telltale process"));
    drop(running);
    ship(&laptop, 0);
    assert_eq!(received(&silent), [1, 1, 2]);
}

#[test]
fn a_rejected_alert_about_delivery_raises_no_further_alert() {
    let server = Server::start(|_| Reply::new(400, ""));
    let laptop = Laptop::new(&destination("webhook", &server, ""));
    laptop.write(LOG, log_lines(11..=11).replace(r#""component":"source""#, r#""component":"delivery""#));
    assert_eq!((ship(&laptop, 0), received(&server)), (String::new(), vec![11]));
}

#[test]
fn cursors_from_a_newer_version_are_refused() {
    let (_server, laptop) = shipped(1);
    rusqlite::Connection::open(laptop.path("delivery.db")).unwrap().pragma_update(None, "user_version", 99).unwrap();
    assert!(ship(&laptop, 2).contains("newer"));
}

#[test]
fn damaged_cursors_are_set_aside_and_the_log_is_sent_again() {
    let (server, laptop) = shipped(2);
    laptop.write("delivery.db", "not a database, though long enough to be taken for one".repeat(99));
    assert!(ship(&laptop, 3).contains("the cursors were damaged"));
    ship(&laptop, 0);
    assert_eq!(received(&server), [1, 2, 1, 2]);
}
