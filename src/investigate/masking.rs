//! Masks the secrets of a whole scan in its output, and applies `privacy.mode`.

use std::collections::{BTreeSet, HashSet};
use std::convert::Infallible;
use std::path::Path;

use crate::model::event::Event;
use crate::redact::{
    KnownValues, MAX_KNOWN_VALUES, Privacy, Redacted, Redactor, ValueId, find_credentials, redact_name,
};
use crate::runtime::pipeline::{Locations, Pipeline, Step};
use crate::runtime::scan::{self, Collector, Item, ScanPlan};
use crate::source::Tree;

/// Bounds the memory, at about a kilobyte for each value. Values past it are counted in [`GlobalSecrets::overflow`].
const MAX_VALUES: usize = 1 << 16;
/// Tokens that their shape gives away may take only this much of the room. They are masked even when forgotten, and
/// a flood of them from a web page must not push out a password.
const MAX_SHAPED_VALUES: usize = MAX_VALUES / 2;

/// The secrets that any session revealed, at any point. It holds only their keyed hashes.
pub struct GlobalSecrets<'a> {
    privacy: &'a Privacy,
    /// Names an unpacked file after its archive.
    locations: Option<&'a Locations>,
    learned: HashSet<ValueId>,
    shaped: usize,
    overflow: u64,
    /// The values, in batches. A [`KnownValues`] forgets values when it is full, so each batch is kept below that size.
    batches: Vec<KnownValues>,
    stored: usize,
    nothing: KnownValues,
}

impl<'a> GlobalSecrets<'a> {
    /// Starts with no secret.
    pub fn new(privacy: &'a Privacy) -> Self {
        let (learned, batches, nothing) = Default::default();
        Self { privacy, locations: None, learned, shaped: 0, overflow: 0, batches, stored: 0, nothing }
    }

    /// Starts with no secret, and with the run's way to show a path.
    pub fn for_run(pipeline: &'a Pipeline) -> Self {
        Self { locations: Some(&pipeline.locations), ..Self::new(&pipeline.privacy) }
    }

    /// Reads the trees for their secrets, and for the findings that span sessions. The pipeline then gives those with
    /// their records in every later reading.
    pub fn of(pipeline: &'a Pipeline, trees: &[Tree]) -> Self {
        let mut secrets = Self::for_run(pipeline);
        let plan = ScanPlan { trees: trees.to_vec(), links_sessions: true, ..ScanPlan::default() };
        let Ok(totals) = scan::run::<_, Infallible>(
            pipeline,
            &plan,
            |_| WithSecrets(()),
            |item| {
                if let Item::Collected(Collected::Secret(value)) = item {
                    secrets.learn(&value);
                }
                Ok(())
            },
        );
        pipeline.set_linked_findings(totals.linked_findings);
        secrets
    }

    /// The values, for [`Redactor::also_knowing`].
    pub fn known(&self) -> &[KnownValues] {
        &self.batches
    }

    /// How many values found no room. Each is still masked where its own session has revealed it.
    pub fn overflow(&self) -> u64 {
        self.overflow
    }

    /// Remembers a secret value.
    pub fn learn(&mut self, value: &str) {
        if !self.learned.insert(ValueId::of(value, self.privacy)) {
            return;
        }
        let has_shape = !find_credentials(value).is_empty();
        if self.stored >= MAX_VALUES || (has_shape && self.shaped >= MAX_SHAPED_VALUES) {
            self.overflow += 1;
            return;
        }
        self.shaped += usize::from(has_shape);
        self.store(value);
        // Several clients name a folder after the working directory, with a dash for each punctuation mark.
        let dashed = value.replace(|c: char| !c.is_ascii_alphanumeric(), "-");
        if !has_shape && dashed != value && value.is_ascii() && value.contains(char::is_alphanumeric) {
            self.store(&dashed);
        }
    }

    fn store(&mut self, value: &str) {
        let batch = self.stored / MAX_KNOWN_VALUES;
        self.batches.resize_with(batch + 1, KnownValues::default);
        self.batches[batch].learn(value, self.privacy);
        self.stored += 1;
    }

    /// The secrets in `text`, plain or encoded.
    pub fn find(&self, text: &str) -> impl Iterator<Item = ValueId> {
        self.batches.iter().flat_map(|batch| batch.find(text, self.privacy)).map(|found| found.id)
    }

    /// A redactor for one record that also masks these secrets.
    pub fn redactor<'b>(&'b self, step: &Step<'b>) -> OutputRedactor<'b> {
        OutputRedactor { redactor: step.redactor.also_knowing(&self.batches), hash_only: self.privacy.hash_only }
    }

    /// A redactor for text that belongs to no record, such as a path or a message.
    pub fn plain_redactor(&self) -> Redactor<'_> {
        self.privacy.redactor(&self.nothing).also_knowing(&self.batches)
    }

    /// A path with its secrets masked and its ids whole, or `[withheld]` in hash-only mode.
    pub fn path(&self, path: &Path) -> Redacted {
        let path = self.locations.map_or(path.into(), |locations| locations.shown(path));
        match self.privacy.hash_only {
            true => Redacted::withheld(),
            false => self.plain_redactor().redact_keeping_ids(&path.to_string_lossy()),
        }
    }

    /// Masks what was not yet known to be a secret when `text` was redacted.
    pub fn mask(&self, text: &mut Redacted) {
        self.plain_redactor().mask_known(text);
    }

    /// Applies [`Self::mask`] to each text.
    pub fn mask_all<'t>(&self, texts: impl IntoIterator<Item = &'t mut Redacted>) {
        for text in texts {
            self.mask(text);
        }
    }

    /// Applies [`Self::mask`] to each text of a set.
    pub fn mask_set(&self, set: &mut BTreeSet<Redacted>) {
        let mut texts = Vec::from_iter(std::mem::take(set));
        self.mask_all(&mut texts);
        set.extend(texts);
    }

    /// Applies [`Self::mask`] to every text of an event.
    pub fn mask_event(&self, event: &mut Event) {
        if !self.batches.is_empty() {
            self.mask_all(event.texts_mut());
        }
    }
}

/// Wraps a collector, and also hands on each secret value that the engine saw.
pub struct WithSecrets<C>(pub C);

/// What [`WithSecrets`] collects.
pub enum Collected<T> {
    /// A raw value, for [`GlobalSecrets::learn`].
    Secret(String),
    Item(T),
}

impl<C: Collector> Collector for WithSecrets<C> {
    type Item = Collected<C::Item>;

    fn step(&mut self, step: &Step<'_>, emit: &mut dyn FnMut(Self::Item, usize)) {
        for secret in &step.judgement.observations.secrets_seen {
            emit(Collected::Secret(secret.value.clone()), secret.value.len());
        }
        self.0.step(step, &mut |item, bytes| emit(Collected::Item(item), bytes));
    }

    fn finish(&mut self, emit: &mut dyn FnMut(Self::Item, usize)) {
        self.0.finish(&mut |item, bytes| emit(Collected::Item(item), bytes));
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

    /// The machine that a record came from.
    pub fn host(self, step: &Step<'_>) -> Option<Redacted> {
        step.owner.host.as_deref().filter(|_| !self.hash_only).map(redact_name)
    }

    /// A name that is a vendor's: a model, provider or built-in tool.
    pub fn public(self, name: Option<&str>) -> Option<Redacted> {
        name.map(|name| self.redactor.label(name))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_is_masked_in_the_folder_name_that_a_client_makes_of_it() {
        let privacy = Privacy::default();
        let mut secrets = GlobalSecrets::new(&privacy);
        secrets.learn("Walnut_heron!20931");
        let shown = secrets.path(Path::new("/home/dev/.claude/projects/-srv-Walnut-heron-20931/a.jsonl"));
        assert_eq!(shown.as_str(), "/home/dev/.claude/projects/-srv-[REDACTED:secret]/a.jsonl");
    }

    #[test]
    fn tokens_past_their_share_are_counted_and_leave_room_for_a_password() {
        let privacy = Privacy::default();
        let mut secrets = GlobalSecrets { shaped: MAX_SHAPED_VALUES, ..GlobalSecrets::new(&privacy) };
        secrets.learn(concat!("ghp", "_Zq7Lm2Xw9Rt4Vb8Nc1Kd6Hs3Fj5Gp0YaUe2W"));
        secrets.learn("walnut-Heron-20931");
        assert_eq!((secrets.overflow(), secrets.find("echo walnut-Heron-20931").count()), (1, 1));
    }
}
