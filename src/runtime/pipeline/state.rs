//! What the pipeline keeps about a session tree between records. The watcher stores it.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};

use super::dedup::{Deduplicator, SeenCounts};
use super::{Incidents, Owner, SessionContext};
use crate::engine::SessionState;
use crate::investigate::drift::SessionDrift;
use crate::model::event::{Event, EventId};
use crate::model::record::Session;
use crate::model::severity::Severity;
use crate::model::time::Time;
use crate::redact::{KnownValues, Privacy, find_credentials};

/// The state of a session and its subagents.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct TreeState {
    version: CurrentVersion,
    pub client: String,
    pub root: String,
    pub memory: SessionState,
    pub sessions: BTreeMap<String, Tally>,
    /// Calls without a result, oldest first.
    pub(super) open_calls: VecDeque<OpenCall>,
    /// Recent findings by session and entry, for the chains that cite them.
    pub(super) findings: VecDeque<(String, u64, EventId)>,
    #[serde(skip_serializing_if = "Incidents::is_empty")]
    pub(super) incidents: Incidents,
    pub(super) context: SessionContext,
    /// It grows with the session, so it is stored apart.
    #[serde(skip)]
    pub(super) dedup: Deduplicator,
}

/// Is saved as [`TreeState::VERSION`], whichever version was loaded.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(from = "u32", into = "u32")]
struct CurrentVersion;

impl From<u32> for CurrentVersion {
    fn from(_: u32) -> Self {
        Self
    }
}

impl From<CurrentVersion> for u32 {
    fn from(_: CurrentVersion) -> Self {
        TreeState::VERSION
    }
}

/// One session's totals.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Tally {
    pub session: Session,
    pub owner: Owner,
    pub entries: u64,
    pub calls: u64,
    /// The calls that were refused, and those on which a person decided.
    pub denied: u64,
    pub approvals: u64,
    pub finding_counts: BTreeMap<Severity, u64>,
    pub suppressed: u64,
    pub worst_score: u8,
    pub started: Time,
    pub last: Time,
    pub last_estimated: bool,
    /// The last summary that was given.
    pub summary: Option<EventId>,
    #[serde(flatten)]
    pub drift: SessionDrift,
}

/// A call that awaits its result.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct OpenCall {
    pub session_id: String,
    pub call_id: String,
    pub tool: String,
    /// The call's `activity` event, still without its outcome. Only calls that get one have it.
    pub activity: Option<Box<Event>>,
    /// Its outcome was reported as unknown. A result that comes after all corrects that.
    pub given_up: bool,
}

impl TreeState {
    /// The version of the stored JSON. JSON without one is version 1. Raise it when an older Telltale would misread
    /// what this one writes, and keep every earlier version readable.
    pub const VERSION: u32 = 1;

    pub fn new(client: &str, root: &str) -> Self {
        Self { client: client.to_owned(), root: root.to_owned(), ..Self::default() }
    }

    /// Gives the state the records that it has seen, and makes it note new ones for [`Self::take_unsaved`].
    pub fn restore_seen(&mut self, version_1: SeenCounts, current: SeenCounts) {
        self.dedup = Deduplicator::restored(version_1, current);
    }

    /// The record digests that are not yet saved.
    pub fn take_unsaved(&mut self) -> SeenCounts {
        self.dedup.take_unsaved()
    }

    /// Keeps only the sessions' totals, and the secret values, which must stay masked whatever else is forgotten.
    pub fn without_facts(mut self) -> Self {
        let mut state = Self { client: self.client, root: self.root, sessions: self.sessions, ..Self::default() };
        state.memory.known = std::mem::take(&mut self.memory.known);
        state
    }

    /// Masks secrets in the names that come straight from the transcript. Call it before the state is saved.
    pub fn mask_secrets(&mut self, privacy: &Privacy) {
        let known = &self.memory.known;
        self.context.mask(privacy.redactor(known));
        let session_names = self.sessions.values_mut().flat_map(|Tally { session, .. }| {
            [&mut session.agent, &mut session.model, &mut session.provider, &mut session.workspace, &mut session.user]
        });
        for name in session_names.flatten().chain(self.open_calls.iter_mut().map(|call| &mut call.tool)) {
            if holds_secret(name, known, privacy) {
                *name = privacy.redactor(known).redact(name).as_str().to_owned();
            }
        }
    }

    /// Whether `text` holds a credential, or a secret value that the tree has seen.
    pub fn finds_secret_in(&self, text: &str, privacy: &Privacy) -> bool {
        holds_secret(text, &self.memory.known, privacy)
    }

    /// The secret values that the tree has seen.
    pub fn known_values(&self) -> &KnownValues {
        &self.memory.known
    }

    pub fn session_count(&self) -> u64 {
        self.sessions.len() as u64
    }

    pub fn has_findings(&self) -> bool {
        self.sessions.values().any(|tally| !tally.finding_counts.is_empty())
    }

    /// The time of the latest record.
    pub fn last_active(&self) -> Time {
        self.sessions.values().map(|tally| tally.last).max().unwrap_or_default()
    }
}

fn holds_secret(text: &str, known: &KnownValues, privacy: &Privacy) -> bool {
    !known.find(text, privacy).is_empty()
        || !find_credentials(text).is_empty()
        || !privacy.find_extra_keys(text).is_empty()
}

impl Tally {
    pub fn count_finding(&mut self, finding: &Event) {
        *self.finding_counts.entry(finding.severity).or_default() += 1;
        self.worst_score = self.worst_score.max(finding.risk_score);
    }

    /// Merges what is now known about the session. A copy or a second reading counts its tokens from zero again, so the
    /// larger total wins.
    pub fn update(&mut self, session: &Session) {
        let tokens = std::cmp::max_by_key(self.session.tokens, session.tokens, |tokens| (tokens.input, tokens.output));
        let approvals_off = self.session.approvals_off.max(session.approvals_off);
        let old = &mut self.session;
        let fields = [
            (&mut old.parent_id, &session.parent_id),
            (&mut old.agent, &session.agent),
            (&mut old.model, &session.model),
            (&mut old.provider, &session.provider),
            (&mut old.workspace, &session.workspace),
            (&mut old.user, &session.user),
        ];
        for (old, new) in fields {
            if new.is_some() && old != new {
                old.clone_from(new);
            }
        }
        (old.tokens, old.approvals_off) = (tokens, approvals_off);
    }
}
