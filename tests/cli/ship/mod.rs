//! `telltale ship`, and what `status` and `doctor` say of it, against loopback servers.

mod doctor;
mod following;
mod otlp;
mod paging;
mod rejected;
mod services;
mod splunk;
mod status;
mod transport;
mod watching;
mod webhooks;

use serde_json::{Value, json};

use crate::laptop::{LOG, Laptop, log_lines};
use crate::server::{Reply, Request, Server};

const SHIP: [&str; 5] = ["ship", "--log", LOG, "--state", "state.db"];

fn destination(kind: &str, server: &Server, more: &str) -> String {
    format!("[[destination]]\nkind = '{kind}'\nurl = '{}'\n{more}\n", server.url())
}

/// A laptop whose log has `count` events.
fn laptop(settings: &str, count: u64) -> Laptop {
    let laptop = Laptop::new(settings);
    laptop.write(LOG, log_lines(1..=count));
    laptop
}

/// Runs `ship --once`, expects an exit status, and gives what it said.
fn ship(laptop: &Laptop, status: i32) -> String {
    ship_with(laptop, &[], status)
}

fn ship_with(laptop: &Laptop, flags: &[&str], status: i32) -> String {
    let done = laptop.run(&SHIP).arg("--once").args(flags).assert().code(status).stdout("");
    String::from_utf8(done.get_output().stderr.clone()).unwrap()
}

fn accept(_: &Request) -> Reply {
    Reply::new(200, "")
}

fn bulk_item(status: u16, error: &str) -> Value {
    json!({"create": {"status": status, "error": {"type": error, "reason": "as the test says"}}})
}

/// A bulk API that gives `item` for each sequence number.
fn bulk_api(mut item: impl FnMut(u64) -> Value + Send + 'static) -> Server {
    Server::start(move |request| {
        Reply::new(200, json!({"items": Vec::from_iter(sequences(request).into_iter().map(&mut item))}))
    })
}

/// Asks for a pause that `ship --once` does not sit out, so that it gives up at once.
fn lasting(status: u16) -> Reply {
    Reply::new(status, "").header("Retry-After", "3000")
}

/// What `status --json` says of the first destination.
fn destination_status(laptop: &Laptop) -> Value {
    let printed = laptop.printed(&["status", "--json", "--log", LOG, "--state", "state.db"], 0);
    serde_json::from_str::<Value>(&printed).unwrap()["destinations"][0].take()
}

/// The sequence numbers in a request, however its service wraps the events.
fn sequences(request: &Request) -> Vec<u64> {
    let body = request.body.replace('\\', "");
    let number = |rest: &str| rest.split([',', '}']).next().unwrap().parse().unwrap();
    let mut found: Vec<u64> = body.split("\"sequence\":").skip(1).map(number).collect();
    found.dedup();
    found
}

fn received(server: &Server) -> Vec<u64> {
    server.requests().iter().flat_map(sequences).collect()
}
