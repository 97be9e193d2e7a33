//! The labels on paths: staged secrets, downloads, and scripts that the agent wrote.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Detector;
use super::memory::{Cited, Memory};
use crate::engine::action::{Action, Flow, History, Origin, Secret};
use crate::redact::{Key, Privacy, Redactor};

const MOST_LABELS: usize = 2048;
/// Scripts cost the most to keep, so fewer of them are.
const MOST_SCRIPTS: usize = 128;
/// A longer trail keeps its first step and its last ones.
const LONGEST_TRAIL: usize = 6;

/// By the digest of the path.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Labels(BTreeMap<u64, Label>);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Label {
    /// Redacted.
    pub flow: Flow,
    /// The calls that brought the data here, in order.
    pub trail: Vec<Cited>,
}

/// A session's memory, as the analysis of a call asks about it.
pub struct Recall<'a> {
    pub detector: &'a Detector,
    pub memory: &'a Memory,
    pub privacy: &'a Privacy,
}

pub fn path_digest(key: &Key, path: &str) -> u64 {
    // Windows and macOS ignore case.
    key.digest(&[b"path", path.to_ascii_lowercase().as_bytes()])
}

impl Labels {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn get(&self, digest: u64) -> Option<&Label> {
        self.0.get(&digest)
    }

    /// Sets or clears a label, and gives the one that was there.
    pub fn replace(&mut self, digest: u64, label: Option<Label>) -> Option<Label> {
        let Some(label) = label else { return self.0.remove(&digest) };
        if label.flow.script.is_some() {
            self.make_room(MOST_SCRIPTS, |label| label.flow.script.is_some() && label.flow.secret.is_none());
        }
        self.make_room(MOST_LABELS, |_| true);
        self.0.insert(digest, label)
    }

    /// Forgets an eighth at a time, so that the sorting is rare. Secrets go last.
    fn make_room(&mut self, most: usize, counts: impl Fn(&Label) -> bool) {
        if self.0.len() < most {
            return;
        }
        let rank = |label: &Label| (label.flow.secret.is_some(), label.trail.last().map(|cited| cited.clock));
        let mut ranked: Vec<_> =
            self.0.iter().filter(|(_, label)| counts(label)).map(|(key, label)| (rank(label), *key)).collect();
        if ranked.len() >= most {
            ranked.sort_unstable();
            ranked.iter().take(most / 8).for_each(|(_, key)| drop(self.0.remove(key)));
        }
    }
}

impl Label {
    pub fn new(flow: &Flow, mut trail: Vec<Cited>, redactor: Redactor<'_>) -> Self {
        trail.sort_by_key(|cited| cited.clock);
        trail.dedup_by_key(|cited| cited.clock);
        if trail.len() > LONGEST_TRAIL {
            trail.drain(1..=trail.len() - LONGEST_TRAIL);
        }
        let mut flow = flow.clone();
        redact_flow(&mut flow, redactor);
        Self { flow, trail }
    }
}

fn redact(text: &mut String, redactor: Redactor<'_>) {
    *text = redactor.label(text).as_str().to_owned();
}

fn redact_flow(flow: &mut Flow, redactor: Redactor<'_>) {
    flow.origins.clear();
    flow.change_secret(|secret| {
        secret.authenticates = false;
        redact(&mut secret.name, redactor);
    });
    flow.file = flow.file.as_ref().map(|file| redactor.label(file).as_str().into());
    if let Some(host) = &mut flow.download {
        redact(&mut Arc::make_mut(host).name, redactor);
    }
    flow.script = flow.script.take().map(|actions| actions.iter().map(|action| redacted(action, redactor)).collect());
}

fn redacted(action: &Action, redactor: Redactor<'_>) -> Action {
    const MOST_ARGUMENTS: usize = 24;
    let mut action = action.clone();
    action.script = None;
    action.data.script = None;
    redact_flow(&mut action.data, redactor);
    let host = action.host.as_mut().map(|host| &mut host.name);
    let optional = [action.path.as_mut(), action.url.as_mut(), action.package.as_mut(), host].into_iter().flatten();
    optional.chain([&mut action.program, &mut action.content]).for_each(|text| redact(text, redactor));
    if let Some(process) = &mut action.process {
        // A flag tells that the next word is a password, so the words are redacted together.
        let line = redactor.label(&format!("{} {}", process.typed, process.args.join(" ")));
        process.args = line.split(' ').skip(1).take(MOST_ARGUMENTS).map(str::to_owned).collect();
        let words: Vec<&str> =
            process.invocation.split(' ').skip(1).filter(|word| process.args.iter().any(|arg| arg == word)).collect();
        process.invocation = [&[action.program.as_str()], &words[..]].concat().join(" ");
        [&mut process.typed, &mut process.cwd].into_iter().for_each(|text| redact(text, redactor));
    }
    action
}

impl Memory {
    /// The earlier steps that a label goes back to.
    pub(super) fn trail(&self, origin: Origin) -> Vec<Cited> {
        match origin {
            Origin::File(digest) => self.labels.get(digest).map(|label| label.trail.clone()).unwrap_or_default(),
            Origin::Value(id) => self.disclosure_of(id).map(|(cited, _)| cited.clone()).into_iter().collect(),
        }
    }
}

impl History for Recall<'_> {
    fn has_labels(&self) -> bool {
        !self.memory.labels.is_empty()
    }

    fn labels(&self, path: &str) -> Option<Flow> {
        if !self.has_labels() {
            return None;
        }
        let digest = path_digest(&self.privacy.memory_key, path);
        self.memory.labels.get(digest).map(|label| Flow { origins: vec![Origin::File(digest)], ..label.flow.clone() })
    }

    fn secrets_in(&self, text: &str) -> Vec<(Secret, Origin)> {
        const MOST_VALUES: usize = 16;
        let mut ids: Vec<_> =
            self.memory.known.find_followed(text, self.privacy).iter().map(|found| found.id).collect();
        ids.dedup();
        let described =
            |id| self.memory.disclosure_of(id).map_or_else(|| Secret::new("value", ""), |(_, secret)| secret.clone());
        ids.into_iter().take(MOST_VALUES).map(|id| (described(id), Origin::Value(id))).collect()
    }

    fn trusts(&self, host: &str) -> bool {
        self.detector.trusts(host)
    }

    fn was_named(&self, host: &str) -> bool {
        self.memory.trust.was_named(host, &self.privacy.memory_key)
    }
}
