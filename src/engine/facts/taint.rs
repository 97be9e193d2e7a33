//! The taint of paths: staged secrets, downloads, and scripts that the agent wrote.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::StepRef;
use crate::engine::action::{Action, Taint};
use crate::redact::{Key, Redactor};

const MAX_PATHS: usize = 2048;
/// Scripts cost the most to keep, so fewer of them are.
const MAX_SCRIPTS: usize = 128;
/// A longer trail keeps its first step and its last ones.
const MAX_TRAIL_STEPS: usize = 6;

/// The tainted paths of a session tree, by [`path_digest`].
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct TaintedPaths(BTreeMap<u64, PathTaint>);

/// What one path holds, and how it got there.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PathTaint {
    /// Its text is redacted.
    #[serde(rename = "flow")]
    pub taint: Taint,
    /// The calls that brought the data here, in order.
    pub trail: Vec<StepRef>,
}

/// The key under which a path is remembered.
pub fn path_digest(key: &Key, path: &str) -> u64 {
    // Windows and macOS ignore case.
    key.digest(&[b"path", path.to_ascii_lowercase().as_bytes()])
}

impl TaintedPaths {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn get(&self, digest: u64) -> Option<&PathTaint> {
        self.0.get(&digest)
    }

    /// Sets or clears a taint, and gives the one that was there.
    pub fn replace(&mut self, digest: u64, taint: Option<PathTaint>) -> Option<PathTaint> {
        let Some(taint) = taint else { return self.0.remove(&digest) };
        if taint.taint.script.is_some() {
            self.make_room(MAX_SCRIPTS, |path| path.taint.script.is_some() && path.taint.secret.is_none());
        }
        self.make_room(MAX_PATHS, |_| true);
        self.0.insert(digest, taint)
    }

    /// Keeps the paths that `counts` accepts under `max`. It forgets an eighth at a time, so that sorting is rare, and
    /// it forgets secrets last.
    fn make_room(&mut self, max: usize, counts: impl Fn(&PathTaint) -> bool) {
        if self.0.len() < max {
            return;
        }
        let rank = |path: &PathTaint| (path.taint.secret.is_some(), path.trail.last().map(|step| step.clock));
        let mut ranked: Vec<_> =
            self.0.iter().filter(|(_, path)| counts(path)).map(|(digest, path)| (rank(path), *digest)).collect();
        if ranked.len() >= max {
            ranked.sort_unstable();
            for (_, digest) in &ranked[..max / 8] {
                self.0.remove(digest);
            }
        }
    }
}

impl PathTaint {
    /// Redacts `taint`, so that it can be stored.
    pub fn new(taint: &Taint, mut trail: Vec<StepRef>, redactor: Redactor<'_>) -> Self {
        trail.sort_by_key(|step| step.clock);
        trail.dedup_by_key(|step| step.clock);
        if trail.len() > MAX_TRAIL_STEPS {
            trail.drain(1..=trail.len() - MAX_TRAIL_STEPS);
        }
        let mut taint = taint.clone();
        redact_taint(&mut taint, redactor);
        Self { taint, trail }
    }
}

fn redact(text: &mut String, redactor: Redactor<'_>) {
    *text = redactor.label(text).as_str().to_owned();
}

fn redact_taint(taint: &mut Taint, redactor: Redactor<'_>) {
    taint.sources.clear();
    taint.change_secret(|secret| {
        secret.authenticates = false;
        redact(&mut secret.name, redactor);
    });
    taint.file = taint.file.as_ref().map(|file| redactor.label(file).as_str().into());
    if let Some(host) = &mut taint.download {
        redact(&mut Arc::make_mut(host).name, redactor);
    }
    taint.script = taint.script.take().map(|actions| actions.iter().map(|action| redacted(action, redactor)).collect());
}

fn redacted(action: &Action, redactor: Redactor<'_>) -> Action {
    const MAX_ARGUMENTS: usize = 24;
    let mut action = action.clone();
    action.script = None;
    action.data.script = None;
    redact_taint(&mut action.data, redactor);
    let host = action.host.as_mut().map(|host| &mut host.name);
    let optional = [action.path.as_mut(), action.url.as_mut(), action.package.as_mut(), host].into_iter().flatten();
    for text in optional.chain([&mut action.program, &mut action.content]) {
        redact(text, redactor);
    }
    if let Some(process) = &mut action.process {
        // A flag tells that the next word is a password, so the words are redacted together.
        let line = redactor.label(&format!("{} {}", process.typed, process.args.join(" ")));
        process.args = line.split(' ').skip(1).take(MAX_ARGUMENTS).map(str::to_owned).collect();
        let words: Vec<&str> =
            process.invocation.split(' ').skip(1).filter(|word| process.args.iter().any(|arg| arg == word)).collect();
        process.invocation = [&[action.program.as_str()], &words[..]].concat().join(" ");
        redact(&mut process.typed, redactor);
        redact(&mut process.cwd, redactor);
    }
    action
}
