//! Tests that drive the binary.

mod export;
mod laptop;
mod rules;
mod server;
mod ship;
