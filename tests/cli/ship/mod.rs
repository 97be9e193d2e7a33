//! `telltale ship`, against loopback servers.

mod following;
mod paging;
mod services;
mod transport;
mod watching;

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
