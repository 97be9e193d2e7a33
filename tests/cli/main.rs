//! Tests that drive the binary.

mod export;
mod laptop;
mod privacy;
mod rules;
mod server;
mod ship;
