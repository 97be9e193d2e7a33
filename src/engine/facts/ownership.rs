//! Ownership: what the session made, and what was there before it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::taint::path_digest;
use crate::engine::action::impact::System;
use crate::engine::action::path::{file_name, glob_matches, parent};
use crate::redact::Key;

const MAX_MARKS: usize = 65_536;
/// Past this, a listing's further files are covered by one entry for their whole folder.
pub const MAX_WORK: usize = 512;

/// Whose a thing is, as the rule field `ownership` says it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Owner {
    /// The session made it.
    Own,
    /// It is a cache, build output or a temporary file.
    Generated,
    /// It is known to have been there before the session.
    Preexisting,
    Unknown,
}

/// Where a change takes effect, as the rule field `environment` says it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Environment {
    Disposable,
    Unknown,
    Production,
}

/// The bit flags that [`Marks`] keeps for each path or name.
pub mod mark {
    /// The session made it.
    pub const MADE: u8 = 1;
    /// The session changed it, or put a file in it.
    pub const TOUCHED: u8 = 1 << 1;
    /// A listing showed it before the session could have made it.
    pub const LISTED: u8 = 1 << 2;
    /// The session read it, so what it writes there can keep what was in it.
    pub const READ: u8 = 1 << 3;
    /// It is a name or a variable that stands for production.
    pub const PRODUCTION: u8 = 1 << 4;
    /// It is a variable that stands for a disposable place.
    pub const DISPOSABLE: u8 = 1 << 5;
    /// It is a rule and an object that have been reported together.
    pub const REPORTED: u8 = 1 << 6;
    /// It is a repository in which the session works, besides its workspace.
    pub const PROJECT: u8 = 1 << 7;
}

/// The [`mark`] flags of paths and names, keyed by their digests.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Marks(BTreeMap<u64, u8>);

/// The current state of the workspace: uncommitted work, stashes, the branch and cloud contexts. It is small, so a
/// record that changes any field replaces the whole struct.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Situation {
    /// The work that was there before the session, and that no commit holds.
    pub work: Vec<Work>,
    /// For each stash that the session made, oldest first, the earlier work that only it holds.
    pub own_stashes: Vec<Vec<Work>>,
    pub has_older_stashes: bool,
    pub has_unpushed_commits: bool,
    pub has_older_volumes: bool,
    pub has_committed: bool,
    /// A status of the whole work tree has been seen. What a later one adds is the session's doing.
    pub has_seen_status: bool,
    /// A program has run that may have left files behind.
    pub has_run_code: bool,
    /// A program has run that may have changed any tracked file.
    pub has_rewritten: bool,
    /// The digest of the branch that is checked out, and whether a whole team works on it.
    pub branch: Option<(u64, bool)>,
    pub plan_destroys: bool,
    /// What the current context of each system is.
    pub contexts: BTreeMap<System, Environment>,
}

/// A file or folder that holds work which would be lost with it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Work {
    pub path: u64,
    /// The digests of the folders above it, and of the patterns `folder/*.extension` that match it.
    within: Vec<u64>,
    pub state: WorkState,
    pub is_staged: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum WorkState {
    Modified,
    Untracked,
    Ignored,
    /// Somewhere in this folder there are changes.
    Somewhere,
}

/// The key under which the name of a branch, table, server or variable is marked.
pub fn name_digest(key: &Key, name: &str) -> u64 {
    key.digest(&[b"name", name.as_bytes()])
}

/// `path` and the folders above it.
pub fn ancestors(path: &str) -> impl Iterator<Item = &str> {
    std::iter::successors(Some(path), |path| parent(path))
}

impl Owner {
    pub fn name(self) -> &'static str {
        match self {
            Self::Own => "own",
            Self::Generated => "generated",
            Self::Preexisting => "preexisting",
            Self::Unknown => "unknown",
        }
    }
}

impl Environment {
    pub fn name(self) -> &'static str {
        match self {
            Self::Disposable => "disposable",
            Self::Unknown => "unknown",
            Self::Production => "production",
        }
    }
}

impl Marks {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn get(&self, digest: u64) -> u8 {
        self.0.get(&digest).copied().unwrap_or_default()
    }

    /// Sets the bits of each digest. True if marks had to be forgotten.
    pub(super) fn extend(&mut self, marks: impl IntoIterator<Item = (u64, u8)>) -> bool {
        for (digest, bits) in marks {
            self.0.insert(digest, bits);
        }
        let is_full = self.0.len() > MAX_MARKS;
        if is_full {
            // Digests are random, so this drops an arbitrary half.
            self.0 = self.0.split_off(&(u64::MAX / 2));
        }
        is_full
    }

    pub(super) fn remove(&mut self, digest: u64) {
        self.0.remove(&digest);
    }
}

impl super::SessionState {
    /// Forgets which findings were reported, so that a repeat is judged in full.
    pub fn forget_reported(&mut self) {
        self.marks.0.retain(|_, bits| *bits != mark::REPORTED);
    }
}

impl Work {
    pub fn new(path: &str, state: WorkState, key: &Key) -> Self {
        let extension = file_name(path).rsplit_once('.').map(|(_, extension)| extension);
        let folders = || ancestors(path).skip(1);
        let patterns = folders().filter_map(|folder| Some(path_digest(key, &format!("{folder}/*.{}", extension?))));
        let within = folders().map(|folder| path_digest(key, folder)).chain(patterns).collect();
        Self { path: path_digest(key, path), within, state, is_staged: false }
    }

    /// Whether it is the path with this digest, or lies in it.
    pub fn is_within(&self, digest: u64) -> bool {
        self.path == digest || self.within.contains(&digest)
    }
}

/// Whether a file's name matches any of `patterns`, which are in lower case.
pub fn name_matches<'p>(path: &str, mut patterns: impl Iterator<Item = &'p str>) -> bool {
    let name = file_name(path).to_ascii_lowercase();
    patterns.any(|pattern| glob_matches(pattern, &name))
}
