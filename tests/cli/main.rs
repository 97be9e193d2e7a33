//! Tests that drive the binary.

mod across;
mod clients;
mod damage;
mod drift;
mod explain;
mod export;
mod forensics;
mod guard;
mod identity;
mod injection;
mod laptop;
mod limits;
#[cfg(unix)]
mod odd_files;
mod other_clients;
mod privacy;
#[cfg(unix)]
mod released;
mod roles;
mod rules;
mod scan;
mod server;
mod service;
mod ship;
mod transcripts;
mod triage;
mod watch;
