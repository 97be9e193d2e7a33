//! The guard judges a call before it runs. A client starts one short process for each call, and nothing else has to run.
//!
//! | Module | Job |
//! | --- | --- |
//! | `protocol` | What each client sends to a hook, and which answers it takes |
//! | `supervisor` | Answers in time, whatever happens to the work |
//! | `hook` | The work on one input |
//! | `memory`, `transcripts`, `tracker` | Keep a session's facts, and feed each record to the engine once |
//! | `rule_cache` | Loads the rules without parsing them |
//! | `home` | Passes facts between the sessions of one home |
//! | `policy`, `reason`, `masking` | Decide, say why, and hide credentials |
//! | `folder`, `spool`, `ledger`, `overrides` | The guard's files: events for the watcher, calls seen, and what a person allowed |
//! | `install` | Adds the hooks to the clients' settings, and checks them |

mod folder;
mod home;
mod hook;
pub mod install;
pub mod ledger;
mod masking;
mod memory;
pub mod overrides;
mod policy;
pub mod protocol;
mod reason;
mod rule_cache;
pub mod spool;
mod supervisor;
mod tracker;
mod transcripts;

pub use folder::Folder;
pub use protocol::Client;
pub use supervisor::{Invocation, respond};
