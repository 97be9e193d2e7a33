//! The event log: append-only JSON lines, each linked to the one before by its hash.

mod backfill;
mod files;
mod follow;
mod verify;
mod writer;

use std::io;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::model::event::EventId;
pub use backfill::Backfill;
pub use files::{Lines, files, for_each_line_after, rotated_away_before};
pub use follow::{Position, follow};
pub use verify::verify;
pub use writer::Log;

/// The last line of a log, which the next one links to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Head {
    pub log_id: String,
    pub sequence: u64,
    pub hash: String,
}

/// The fields that place a line in its log.
#[derive(Debug, PartialEq, Deserialize)]
pub struct Entry {
    pub event_id: EventId,
    pub log_id: String,
    pub sequence: u64,
    pub prev_hash: Option<String>,
}

impl Entry {
    /// `None` for a line that is damaged, or is no event of a log.
    pub fn parse(line: &[u8]) -> Option<Self> {
        serde_json::from_slice(line).ok()
    }
}

/// Why a log cannot be read or written.
#[derive(Debug, thiserror::Error)]
pub enum LogError {
    #[error("{} is being written by another telltale process, such as a watcher", .0.display())]
    Held(PathBuf),
    #[error("{} is not a Telltale log; name a new file or an existing log", .0.display())]
    Foreign(PathBuf),
    #[error("{}: {source}", path.display())]
    Io { path: PathBuf, source: io::Error },
}

impl LogError {
    fn at(path: &Path) -> impl Fn(io::Error) -> Self {
        move |source| Self::Io { path: path.to_owned(), source }
    }
}

/// Where the log is unless a flag or setting says otherwise.
pub fn default_path() -> Option<PathBuf> {
    Some(crate::settings::state_folder()?.join("logs").join("adr-events.jsonl"))
}

#[cfg(test)]
mod tests;
