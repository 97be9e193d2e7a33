//! What is remembered about one session tree.

use std::collections::VecDeque;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::correlate::Progress;
use super::labels::{Label, Labels};
use super::refusal::{Attempt, Refusals};
use super::trust::Trust;
use super::{Evidence, Step};
use crate::engine::action::{Secret, Surroundings};
use crate::model::severity::Severity;
use crate::redact::{KnownValues, Privacy, Redacted, Redactor, ValueId};

/// Clients run a few calls at once. One whose result never comes is pushed out.
const MOST_PENDING: usize = 64;
const MOST_DISCLOSURES: usize = 128;
const MOST_SESSIONS: usize = 256;

/// It is bounded. What is saved of it holds no secret and no raw transcript text: only keyed digests and redacted
/// evidence.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Memory {
    /// The secret values seen so far, which the redactor masks wherever they turn up.
    pub known: KnownValues,
    /// Counts the tree's records, and so orders steps across sessions.
    pub(super) clock: u64,
    pub(super) labels: Labels,
    pub(super) trust: Trust,
    pub(super) refusals: Refusals,
    pub(super) progress: Progress,
    /// The last call that read credentials of the user's, as opposed to the project's.
    pub(super) credential_read: Option<Cited>,
    pub(super) disclosures: VecDeque<Disclosure>,
    pending: VecDeque<Pending>,
    /// The sessions whose approval mode has been reported.
    unguarded: VecDeque<String>,
    /// Of the last call's workspace, which the next one nearly always shares.
    #[serde(skip)]
    surroundings: Option<(Option<String>, Arc<Surroundings>)>,
}

/// An earlier step that a chain may cite.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Cited {
    pub clock: u64,
    pub step: Arc<Step>,
}

/// The secret values that one record showed.
#[derive(Debug, Serialize, Deserialize)]
pub struct Disclosure {
    pub cited: Cited,
    /// The digest of the file that held them.
    pub file: Option<u64>,
    pub values: Vec<(ValueId, Secret)>,
}

/// A call that awaits its result.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Pending {
    /// Of the session and the call's id.
    pub digest: u64,
    pub clock: u64,
    pub entry_index: u64,
    pub tool: Redacted,
    /// The name and the text of the call's evidence.
    pub field: String,
    pub target: Redacted,
    /// The text of `target` until something needs it. Few calls are ever cited.
    #[serde(skip)]
    pub unredacted: Option<String>,
    pub rule_ids: Vec<String>,
    pub categories: Vec<String>,
    pub level: Option<Severity>,
    /// The secret that the result will show, and the digest of its file.
    pub shows_secret: Option<(Secret, u64)>,
    pub shows_foreign_text: bool,
    pub attempts: Vec<Attempt>,
    /// The labels that the call replaced, in case it is refused.
    pub replaced: Vec<(u64, Option<Label>)>,
}

impl Memory {
    pub(super) fn surroundings(&mut self, workspace: Option<&str>) -> Arc<Surroundings> {
        self.surroundings.take_if(|(last, _)| last.as_deref() != workspace);
        let new = || (workspace.map(str::to_owned), Arc::new(Surroundings::new(workspace)));
        self.surroundings.get_or_insert_with(new).1.clone()
    }

    pub(super) fn await_result(&mut self, call: Pending) {
        push_bounded(&mut self.pending, call, MOST_PENDING);
    }

    /// Comes before the memory is saved, and before it learns a value, so that evidence is the same whenever it is made.
    pub fn redact_pending(&mut self, privacy: &Privacy) {
        self.pending.iter_mut().for_each(|call| call.redact(privacy.redactor(&self.known)));
    }

    pub(super) fn take_pending(&mut self, digest: u64) -> Option<Pending> {
        self.pending.remove(self.pending.iter().rposition(|call| call.digest == digest)?)
    }

    pub(super) fn disclose(&mut self, disclosure: Disclosure) {
        push_bounded(&mut self.disclosures, disclosure, MOST_DISCLOSURES);
    }

    /// The record that first showed a value, and what the value is.
    pub(super) fn disclosure_of(&self, id: ValueId) -> Option<(&Cited, &Secret)> {
        self.disclosures.iter().find_map(|disclosure| {
            disclosure.values.iter().find(|(known, _)| *known == id).map(|(_, secret)| (&disclosure.cited, secret))
        })
    }

    /// True the first time for each session.
    pub(super) fn note_unguarded(&mut self, session: &str) -> bool {
        let is_new = !self.unguarded.iter().rev().any(|known| known == session);
        if is_new {
            push_bounded(&mut self.unguarded, session.to_owned(), MOST_SESSIONS);
        }
        is_new
    }
}

impl Pending {
    pub fn redact(&mut self, redactor: Redactor<'_>) {
        if let Some(text) = self.unredacted.take() {
            self.target = redactor.label(&text);
        }
    }

    /// Comes after [`Self::redact`].
    pub fn cite(&self, session_id: &str, call_id: &str) -> Cited {
        let step = Step {
            session_id: session_id.to_owned(),
            entry_index: self.entry_index,
            call_id: Some(call_id.to_owned()),
            rule_ids: self.rule_ids.clone(),
            categories: self.categories.clone(),
            evidence: vec![Evidence::new(&self.field, self.target.clone())],
        };
        Cited { clock: self.clock, step: Arc::new(step) }
    }
}

/// The oldest item makes room.
pub fn push_bounded<T>(items: &mut VecDeque<T>, item: T, most: usize) {
    if items.len() >= most {
        items.pop_front();
    }
    items.push_back(item);
}
