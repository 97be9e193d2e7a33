//! Masks the secrets of a whole scan in its output, and applies `privacy.mode`.

use std::collections::HashSet;
use std::path::Path;

use super::forensics::reread;
use crate::model::event::Event;
use crate::redact::{KnownValues, MOST_VALUES, Privacy, Redacted, Redactor, ValueId, find_declared};
use crate::runtime::pipeline::{Pipeline, Step};
use crate::runtime::scan::{Collector, ScanPlan};
use crate::source::Tree;

/// Each batch costs a pass over the text. Past these, a secret is masked from where its own session reveals it.
const MAX_BATCHES: usize = 32;

/// The secrets that any session revealed, at any point. It holds only their keyed hashes.
pub struct GlobalSecrets<'a> {
    privacy: &'a Privacy,
    learned: HashSet<ValueId>,
    batches: Vec<KnownValues>,
    nothing: KnownValues,
}

impl<'a> GlobalSecrets<'a> {
    /// Starts with no secret.
    pub fn new(privacy: &'a Privacy) -> Self {
        Self { privacy, learned: HashSet::new(), batches: Vec::new(), nothing: KnownValues::default() }
    }

    /// Reads the trees for their secrets alone.
    pub fn of(pipeline: &'a Pipeline, trees: &[Tree]) -> Self {
        let (mut secrets, plan) =
            (Self::new(&pipeline.privacy), ScanPlan { trees: trees.to_vec(), ..ScanPlan::default() });
        reread(pipeline, &plan, |_| ValueCollector, |value| secrets.learn(&value));
        secrets
    }

    /// The values, for [`Redactor::also_knowing`].
    pub fn known(&self) -> &[KnownValues] {
        &self.batches
    }

    /// Remembers a secret value.
    pub fn learn(&mut self, value: &str) {
        let batch = self.learned.len() / MOST_VALUES;
        if batch < MAX_BATCHES && self.learned.insert(ValueId::of(value, self.privacy)) {
            self.batches.resize_with(batch + 1, KnownValues::default);
            self.batches[batch].learn(value, self.privacy);
        }
    }

    /// The secrets in `text`, plain or encoded.
    pub fn find(&self, text: &str) -> impl Iterator<Item = ValueId> {
        self.batches.iter().flat_map(|batch| batch.find(text, self.privacy)).map(|found| found.id)
    }

    /// A redactor for one record that also masks these secrets.
    pub fn redactor<'b>(&'b self, step: &Step<'b>) -> OutputRedactor<'b> {
        OutputRedactor { redactor: step.redactor.also_knowing(&self.batches), hash_only: self.privacy.hash_only }
    }

    /// A path, whose ids would be taken for random secrets if it were always redacted.
    pub fn path(&self, path: &Path) -> Redacted {
        let text = path.to_string_lossy();
        if self.privacy.hash_only {
            Redacted::withheld()
        } else if self.find(&text).next().is_some() || !find_declared(&text).is_empty() {
            self.redact(&text)
        } else {
            Redacted::own_words(text)
        }
    }

    fn redact(&self, text: &str) -> Redacted {
        self.privacy.redactor(&self.nothing).also_knowing(&self.batches).redact(text)
    }

    /// Masks what was not yet known to be a secret when `text` was redacted.
    pub fn mask(&self, text: &mut Redacted) {
        if self.find(text).next().is_some() {
            *text = self.redact(text);
        }
    }

    /// Applies [`Self::mask`] to every text of an event.
    pub fn mask_event(&self, event: &mut Event) {
        let Event { context, call, finding, summary, operations, .. } = event;
        let optional = [&mut context.workspace, &mut call.tool_name, &mut call.mcp_server, &mut operations.message];
        let texts = (optional.into_iter().flatten())
            .chain(call.operation.iter_mut().map(|operation| &mut operation.target))
            .chain(&mut call.destinations)
            .chain(&mut summary.drift_reasons)
            .chain(finding.evidence.iter_mut().map(|evidence| &mut evidence.redacted_value))
            .chain(finding.triage.iter_mut().filter_map(|triage| triage.reason.as_mut()));
        for text in texts {
            self.mask(text);
        }
    }
}

struct ValueCollector;

impl Collector for ValueCollector {
    type Item = String;

    fn step(&mut self, step: &Step<'_>, emit: &mut dyn FnMut(String, usize)) {
        for secret in &step.judgement.observations.secrets_seen {
            emit(secret.value.clone(), secret.value.len());
        }
    }
}

/// Shows as much of a record's text as the settings allow.
#[derive(Clone, Copy)]
pub struct OutputRedactor<'a> {
    pub redactor: Redactor<'a>,
    pub hash_only: bool,
}

impl<'a> OutputRedactor<'a> {
    /// For a first pass, which knows only what the session has seen so far.
    pub fn new(step: &Step<'a>, privacy: &Privacy) -> Self {
        Self { redactor: step.redactor, hash_only: privacy.hash_only }
    }

    /// An excerpt of a text, or `[withheld]` in hash-only mode.
    pub fn excerpt(self, text: &str, keep: &[&str]) -> Redacted {
        if self.hash_only && !text.is_empty() { Redacted::withheld() } else { self.redactor.excerpt(text, keep) }
    }

    /// A name that is the user's own: a person, folder, host or server.
    pub fn private(self, name: Option<&str>) -> Option<Redacted> {
        self.public(name.filter(|_| !self.hash_only))
    }

    /// A name that is a vendor's: a model, provider or built-in tool.
    pub fn public(self, name: Option<&str>) -> Option<Redacted> {
        name.map(|name| self.redactor.label(name))
    }
}
