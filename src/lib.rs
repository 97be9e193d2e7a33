//! Telltale reads the transcripts that coding agents leave, and reports risky actions as redacted SIEM events.

mod action;
mod cli;
mod compression;
mod detect;
mod event;
mod http;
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
mod watch;
mod words;

pub use cli::main;
