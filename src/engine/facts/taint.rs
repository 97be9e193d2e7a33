//! The taint of paths: staged secrets, downloads, and scripts that the agent wrote.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::StepRef;
use super::shared::Reach;
use crate::engine::action::{Action, Kind, Taint};
use crate::redact::{Key, Redactor};

const MAX_PATHS: usize = 16_384;
/// Scripts cost the most to keep, so fewer of them are.
const MAX_SCRIPTS: usize = 4096;
/// A longer trail keeps its first step and its last ones.
const MAX_TRAIL_STEPS: usize = 6;

/// The tainted paths of a session tree, by [`location_digest`].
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
    /// Its key has the case of its path. Version 0.1.0 folded all keys to lower case.
    #[serde(default)]
    keeps_case: bool,
    /// Whether other sessions see it.
    #[serde(skip)]
    pub reach: Reach,
    /// It is a script that does nothing risky by itself, though the files that it runs may.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_harmless: bool,
    /// The last change was an edit, so what other sessions put into the file is still there.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_edit: bool,
}

/// The key under which a location is remembered. Where case does not count, fold `location` to lower case first.
pub fn location_digest(key: &Key, location: &str) -> u64 {
    key.digest(&[b"path", location.as_bytes()])
}

/// A key for a path, whatever its case.
pub fn path_digest(key: &Key, path: &str) -> u64 {
    location_digest(key, &path.to_ascii_lowercase())
}

impl TaintedPaths {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn get(&self, digest: u64) -> Option<&PathTaint> {
        self.0.get(&digest)
    }

    /// The taint of `location`, which has this `digest`, and its key. An entry of version 0.1.0 is found under its
    /// folded key.
    pub fn find(&self, digest: u64, location: &str, key: &Key) -> Option<(u64, &PathTaint)> {
        let entry = |digest: u64| Some((digest, self.0.get(&digest)?));
        entry(digest).or_else(|| {
            let has_capitals = !self.is_empty() && location.bytes().any(|byte| byte.is_ascii_uppercase());
            has_capitals.then(|| entry(path_digest(key, location))).flatten().filter(|(_, path)| !path.keeps_case)
        })
    }

    /// Sets or clears a taint, and gives the one that was there.
    pub fn replace(&mut self, digest: u64, taint: Option<PathTaint>) -> Option<PathTaint> {
        match taint {
            Some(taint) => self.0.insert(digest, taint),
            None => self.0.remove(&digest),
        }
    }

    /// Forgets the paths beyond the limits, and says whether there were any.
    pub fn trim(&mut self) -> bool {
        let scripts = self.trim_to(MAX_SCRIPTS, |path| path.taint.script.is_some() && path.taint.secret.is_none());
        self.trim_to(MAX_PATHS, |_| true) || scripts
    }

    /// Keeps the paths that `counts` accepts under `max`. It forgets an eighth more than it must, so that sorting is
    /// rare, and it forgets secrets last.
    fn trim_to(&mut self, max: usize, counts: impl Fn(&PathTaint) -> bool) -> bool {
        if self.0.len() <= max || self.0.values().filter(|path| counts(path)).count() <= max {
            return false;
        }
        let rank = |path: &PathTaint| (path.taint.secret.is_some(), path.trail.last().map(|step| step.clock));
        let mut ranked: Vec<_> =
            self.0.iter().filter(|(_, path)| counts(path)).map(|(digest, path)| (rank(path), *digest)).collect();
        ranked.sort_unstable();
        for (_, digest) in &ranked[..ranked.len() - max + max / 8] {
            self.0.remove(digest);
        }
        true
    }
}

impl PathTaint {
    /// Redacts `taint`, so that it can be stored.
    pub fn new(taint: &Taint, mut trail: Vec<StepRef>, redactor: Redactor<'_>) -> Self {
        trail.sort_by_key(|step| step.clock);
        // The steps of other sessions all have the same clock.
        let mut seen = foldhash::HashSet::default();
        trail.retain(|cited| seen.insert((cited.clock, cited.step.session_id.clone(), cited.step.entry_index)));
        if trail.len() > MAX_TRAIL_STEPS {
            trail.drain(1..=trail.len() - MAX_TRAIL_STEPS);
        }
        let mut taint = taint.clone();
        redact_taint(&mut taint, redactor);
        Self { taint, trail, keeps_case: true, reach: Reach::Home, is_harmless: false, is_edit: false }
    }

    /// The keys that the files which this script runs may have.
    pub fn files_run(&self, key: &Key) -> impl Iterator<Item = u64> {
        let runs =
            self.taint.script.iter().flat_map(|actions| actions.iter()).filter(|action| action.kind == Kind::Run);
        runs.filter_map(|run| run.path.as_deref()).flat_map(|path| [location_digest(key, path), path_digest(key, path)])
    }
}

fn redact(text: &mut String, redactor: Redactor<'_>) {
    const MAX_TEXT_BYTES: usize = 2048;
    *text = redactor.redact(Redactor::label_source(text)).cut(MAX_TEXT_BYTES).as_str().to_owned();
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
    let mut action = action.clone();
    action.script = None;
    action.data.script = None;
    redact_taint(&mut action.data, redactor);
    let host = action.host.as_mut().map(|host| &mut host.name);
    let optional = [action.path.as_mut(), action.url.as_mut(), action.package.as_mut(), host].into_iter().flatten();
    for text in optional.chain([&mut action.program, &mut action.content]) {
        redact(text, redactor);
    }
    action.notes.clear();
    for text in action.impact.iter_mut().flat_map(|impact| impact.names.iter_mut().chain(&mut impact.places)) {
        redact(text, redactor);
    }
    if let Some(process) = &mut action.process {
        // A flag tells that the next word is a password, so the words are redacted together.
        let mut line = format!("{} {}", process.typed, process.args.join(" "));
        redact(&mut line, redactor);
        process.args = line.split(' ').skip(1).map(str::to_owned).collect();
        let words: Vec<&str> =
            process.invocation.split(' ').skip(1).filter(|word| process.args.iter().any(|arg| arg == word)).collect();
        process.invocation = [&[action.program.as_str()], &words[..]].concat().join(" ");
        redact(&mut process.typed, redactor);
        redact(&mut process.cwd, redactor);
    }
    action
}
