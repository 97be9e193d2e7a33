//! Tests that drive the binary.

mod clients;
mod damage;
mod export;
mod laptop;
mod privacy;
mod rules;
mod scan;
mod server;
mod ship;
mod transcripts;
mod watch;
