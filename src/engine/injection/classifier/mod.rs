//! A linear classifier over hashed n-grams, which gives the probability that a few sentences are an injection.
//!
//! The trainer in `training/` compiles this folder and `normalize.rs` too, so they use nothing else of the crate.

pub mod concepts;
pub mod features;
pub mod model;
pub mod tokens;
