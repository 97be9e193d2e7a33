//! What the engine remembers about one session tree: a session, its resumes and its subagents.
//!
//! The watcher stores all of it as JSON, so a field that is renamed keeps its stored name.

mod calls;
mod change;
pub mod consent;
pub mod correlation;
pub mod origin;
pub mod ownership;
pub mod refusal;
pub mod shared;
pub mod shown;
pub mod taint;

use std::collections::VecDeque;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Step;
use super::action::{PathContext, Secret, TaintSource};
use crate::redact::{KnownValues, Privacy, ValueId};
pub use calls::{Expectation, PendingCall};
pub use change::{Change, Update};
use consent::Directives;
use correlation::Progress;
use origin::Origins;
use ownership::{Marks, Situation};
use refusal::Refusals;
use taint::TaintedPaths;

/// The facts of a session tree. They are bounded, and hold only keyed digests and redacted text once saved.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SessionState {
    /// The secret values seen so far, which the redactor masks wherever they turn up.
    pub known: KnownValues,
    /// Counts the tree's records, and so orders steps across its sessions.
    pub(super) clock: u64,
    #[serde(rename = "labels")]
    pub(super) tainted_paths: TaintedPaths,
    #[serde(rename = "trust")]
    pub(super) origins: Origins,
    pub(super) refusals: Refusals,
    pub(super) progress: Progress,
    /// The last call that read the user's credentials, as opposed to the project's.
    pub(super) credential_read: Option<StepRef>,
    pub(super) disclosures: VecDeque<Disclosure>,
    pending: VecDeque<PendingCall>,
    #[serde(skip_serializing_if = "shared::UnsettledCalls::is_empty")]
    unsettled: shared::UnsettledCalls,
    /// The sessions that were already reported for running without approvals.
    unguarded: VecDeque<String>,
    #[serde(skip_serializing_if = "Marks::is_empty")]
    pub(super) marks: Marks,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) situation: Situation,
    #[serde(skip_serializing_if = "Directives::is_empty")]
    pub(super) directives: Directives,
    /// The folders in which the latest calls ended, redacted.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) folders: Vec<String>,
    /// A limit made the state forget something that matters, and that has not been reported yet.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(super) has_forgotten: bool,
    #[serde(skip)]
    pub(super) shown: shown::ShownFiles,
    /// The last call's workspace and its context, which the next call nearly always shares.
    #[serde(skip)]
    last_paths: Option<(Option<String>, Arc<PathContext>)>,
}

/// An earlier step that a chain may cite.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StepRef {
    /// The state's clock at that step.
    pub clock: u64,
    pub step: Arc<Step>,
}

/// The secret values that one record showed to the model.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Disclosure {
    #[serde(rename = "cited")]
    pub step: StepRef,
    /// The digest of the file that held them.
    pub file: Option<u64>,
    pub values: Vec<(ValueId, Secret)>,
}

impl SessionState {
    /// Redacts the text of the calls that await a result. Call it before the state is saved.
    pub fn redact_pending(&mut self, privacy: &Privacy) {
        for call in &mut self.pending {
            call.redact(privacy.redactor(&self.known));
        }
    }

    /// The last call's context, if it was for `workspace` too.
    pub(super) fn cached_paths(&self, workspace: Option<&str>) -> Option<Arc<PathContext>> {
        self.last_paths.as_ref().filter(|(last, _)| last.as_deref() == workspace).map(|(_, paths)| paths.clone())
    }

    /// The latest call with this digest that awaits its result.
    pub(super) fn pending_call(&self, digest: u64) -> Option<&PendingCall> {
        self.pending.iter().rfind(|call| call.digest == digest)
    }

    /// The record that first showed a value, and what the value is.
    pub(super) fn disclosure_of(&self, id: ValueId) -> Option<(&StepRef, &Secret)> {
        self.disclosures.iter().find_map(|disclosure| {
            disclosure.values.iter().find(|(known, _)| *known == id).map(|(_, secret)| (&disclosure.step, secret))
        })
    }

    /// The earlier steps that put a taint where it was found.
    pub(super) fn trail(&self, source: TaintSource) -> Vec<StepRef> {
        match source {
            TaintSource::File(digest) => {
                self.tainted_paths.get(digest).map(|path| path.trail.clone()).unwrap_or_default()
            }
            TaintSource::Value(id) => self.disclosure_of(id).map(|(step, _)| step.clone()).into_iter().collect(),
        }
    }

    /// Whether `session` was already reported for running without approvals.
    pub(super) fn is_known_unguarded(&self, session: &str) -> bool {
        self.unguarded.iter().rev().any(|known| known == session)
    }
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Appends `item`. If there are already `max`, it drops the oldest one and returns that.
fn push_bounded<T>(items: &mut VecDeque<T>, item: T, max: usize) -> Option<T> {
    items.push_back(item);
    (items.len() > max).then(|| items.pop_front()).flatten()
}
