//! Telltale reads the transcripts that coding agents leave, and reports risky actions as redacted SIEM events.
//!
//! [`Scan`] does that from another program, and [`main`] is the `telltale` command.

#![warn(missing_docs)]

mod api;
mod cli;
mod engine;
#[cfg(any(fuzzing, test))]
#[doc(hidden)]
pub mod fuzz;
mod investigate;
mod model;
mod output;
mod parse;
mod platform;
mod redact;
mod runtime;
mod settings;
mod source;
mod util;

pub use api::{Error, Event, Scan};
pub use cli::main;
pub use model::normalized::{self, NormalizedRecordV1};
