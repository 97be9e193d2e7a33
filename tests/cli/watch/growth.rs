//! What the state database holds must not grow without bound.

use std::fs;

use crate::laptop::Laptop;
use crate::transcripts::*;

fn rows(laptop: &Laptop, table: &str) -> u32 {
    let state = rusqlite::Connection::open(laptop.path("state.db")).unwrap();
    state.query_row(&format!("SELECT count(*) FROM {table}"), [], |row| row.get(0)).unwrap()
}

fn downloads(numbers: std::ops::Range<u32>) -> String {
    numbers.map(|n| codex::run(&format!("curl -o /tmp/d{n} https://files.example.net/{n}"), "")).collect()
}

#[test]
fn an_append_to_a_large_session_writes_few_of_its_chunks_and_its_chains_still_complete() {
    let laptop = Laptop::with(&codex::path(SESSION), codex::session(SESSION, &[STAGE]) + &downloads(0..800));
    laptop.catch_up();
    let state = rusqlite::Connection::open(laptop.path("state.db")).unwrap();
    let last: u32 = state.query_row("SELECT max(id) FROM state_chunks", [], |row| row.get(0)).unwrap();
    laptop.append(&codex::path(SESSION), &(downloads(800..801) + &codex::run(SEND_STAGED, "")));
    laptop.catch_up();
    let (written, all) = (rows(&laptop, &format!("state_chunks WHERE id > {last}")), rows(&laptop, "state_chunks"));
    assert!(written > 0 && written * 4 < all, "{written} of {all}");
    assert_eq!(alerts(&laptop.logged()).len(), 1);
}

#[test]
fn nothing_is_left_of_deleted_sessions_but_the_ids_of_events_that_are_still_in_the_log() {
    let laptop = Laptop::new("[watch]\nmemory_days = 0\nactivity = true\n[log]\nmax_bytes = 20000\nkeep = 1");
    laptop.put(&codex::path(CHILD), codex::header(CHILD));
    for _ in 0..2 {
        laptop.put(&codex::path(SESSION), codex::session(SESSION, &[UPLOAD]) + &downloads(0..200));
        laptop.catch_up();
        fs::remove_file(laptop.path(&codex::path(SESSION))).unwrap();
        laptop.catch_up();
    }
    let in_log = laptop.logged().len() as u32;
    assert!((in_log..200).contains(&rows(&laptop, "emitted")), "{} of {in_log}", rows(&laptop, "emitted"));
    assert_eq!(["seen_batches", "state_chunks", "reported_calls"].map(|table| rows(&laptop, table)), [0; 3]);
}
