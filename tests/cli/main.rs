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
mod locked;
#[cfg(unix)]
mod odd_files;
mod other_clients;
mod policy;
mod privacy;
#[cfg(unix)]
mod released;
mod roles;
mod rules;
mod scan;
mod server;
mod service;
mod ship;
mod sigma;
mod transcripts;
mod triage;
mod watch;
