//! Telltale reads the transcripts that coding agents leave, and reports risky actions as redacted SIEM events.

mod cli;
mod compression;
mod detect;
mod event;
mod http;
mod output;
mod platform;
mod record;
mod redact;
mod rules;
mod settings;
mod severity;
mod time;

pub use cli::main;
