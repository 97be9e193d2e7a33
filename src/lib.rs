//! Telltale reads the transcripts that coding agents leave, and reports risky actions as redacted SIEM events.
//!
//! [`Scan`] does that from another program, and [`main`] is the `telltale` command.

#![warn(missing_docs)]

mod action;
mod cli;
mod compression;
mod detect;
mod drift;
mod event;
mod forensics;
#[cfg(any(fuzzing, test))]
#[doc(hidden)]
pub mod fuzz;
mod http;
mod library;
mod literals;
mod needles;
mod output;
mod pipeline;
mod platform;
mod record;
mod redact;
mod report;
mod rules;
mod scan;
mod settings;
mod severity;
mod shell;
mod source;
mod store;
mod time;
mod triage;
mod vectors;
mod watch;
mod words;

pub use cli::main;
pub use library::{Error, Event, Scan};
