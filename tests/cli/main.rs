//! Tests that drive the binary.

mod export;
mod laptop;
mod server;
mod ship;
