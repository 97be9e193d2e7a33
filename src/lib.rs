//! Telltale reads the transcripts that coding agents leave, and reports risky actions as redacted SIEM events.
//!
//! - [`Scan`] reads transcripts from disk and gives [`Event`]s.
//! - [`Engine`] judges [`NormalizedRecordV1`]s that you feed it, or a call that has not run yet, and gives [`Finding`]s.
//! - [`main`] is the `telltale` command.

#![warn(missing_docs)]
#![deny(unsafe_code)]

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
#[allow(unsafe_code, reason = "it calls the system and the allocator")]
mod platform;
mod redact;
mod runtime;
mod settings;
mod source;
mod util;

pub use api::{
    BuildError, Engine, EngineBuilder, Error, Event, Evidence, Finding, FindingKind, RuleMatch, Scan, Session, Step,
};
pub use cli::main;
pub use model::normalized::{self, NormalizedRecordV1};
