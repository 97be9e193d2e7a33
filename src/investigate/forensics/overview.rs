//! The first pass: each session's totals, the records that findings cite, and the secrets that came up.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use serde::Serialize;

use super::timeline::Places;
use super::{TreeKey, Veil, key_of};
use crate::model::event::EventId;
use crate::model::record::{Body, Session};
use crate::model::severity::Severity;
use crate::model::time::Time;
use crate::redact::{Privacy, Redacted};
use crate::runtime::pipeline::{Step, whole_id};
use crate::runtime::scan::{Collector, Filter};
use crate::source::Tree;

/// The findings of one session tree whose steps are noted.
const MOST_CITING: usize = 20_000;

/// One line of `sessions --json`.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, Serialize)]
pub struct SessionSummary {
    pub session_id: String,
    pub parent_session_id: Option<String>,
    pub client: &'static str,
    pub host: Option<Redacted>,
    pub user: Option<Redacted>,
    pub workspace: Option<Redacted>,
    pub agent: Option<Redacted>,
    pub model: Option<Redacted>,
    pub provider: Option<Redacted>,
    pub started_at: Time,
    pub ended_at: Time,
    pub call_count: u64,
    pub approvals_off: Option<bool>,
    /// Of the worst finding.
    pub severity: Option<Severity>,
    pub risk_score: u8,
    pub finding_counts: BTreeMap<Severity, u64>,
    #[serde(skip)]
    pub records: u64,
    /// Some record of it passed the filter.
    #[serde(skip)]
    pub covered: bool,
}

/// A session and its subagents.
#[derive(Debug, Default)]
pub struct Outline {
    pub tree: TreeKey,
    pub root: String,
    pub sessions: BTreeMap<String, SessionSummary>,
    /// The steps of its findings.
    pub cited: Places,
    /// The transcripts with a record that passed the filter.
    pub files: BTreeSet<PathBuf>,
}

pub enum Note {
    Outline(Box<Outline>),
    /// The raw value, for [`super::Hindsight`].
    Secret(String),
    /// How many of a finding's pieces of evidence belong to each of its steps. It comes before the finding.
    Chain(EventId, Vec<usize>),
}

pub struct Overview<'a> {
    tree: TreeKey,
    privacy: &'a Privacy,
    filter: &'a Filter,
    outlines: BTreeMap<String, Outline>,
    /// Each session as it was last described, so that its names are redacted only when they change.
    described: BTreeMap<String, Session>,
    citing: usize,
}

impl<'a> Overview<'a> {
    pub fn new(tree: &Tree, privacy: &'a Privacy, filter: &'a Filter) -> Self {
        Self { tree: key_of(tree), privacy, filter, outlines: BTreeMap::new(), described: BTreeMap::new(), citing: 0 }
    }
}

impl Collector for Overview<'_> {
    type Item = Note;

    fn step(&mut self, step: &Step<'_>, emit: &mut dyn FnMut(Note, usize)) {
        let (record, session) = (step.record, step.record.session);
        let (id, root) = (whole_id(&session.id), whole_id(step.root_session_id));
        let outline = self.outlines.entry(root.to_owned()).or_default();
        let summary = outline.sessions.entry(id.to_owned()).or_insert_with(|| SessionSummary {
            session_id: id.to_owned(),
            client: record.client,
            started_at: record.time,
            ..SessionSummary::default()
        });
        if self.described.get(id) != Some(session) {
            summary.describe(step, Veil::new(step, self.privacy));
            self.described.insert(id.to_owned(), session.clone());
        }
        summary.count(step);
        if self.filter.covers(record.time, id, root) {
            summary.covered = true;
            if !outline.files.contains(&step.source.file.path) {
                outline.files.insert(step.source.file.path.clone());
            }
        }

        let findings = [&step.inspection.detection, &step.inspection.correlation].into_iter().flatten();
        for (finding, event) in findings.zip(step.findings) {
            self.citing += 1;
            for cited in finding.steps.iter().filter(|_| self.citing <= MOST_CITING) {
                outline.cited.insert(&cited.session_id, cited.entry_index, cited.call_id.as_deref());
            }
            emit(Note::Chain(event.event_id, finding.steps.iter().map(|step| step.evidence.len()).collect()), 64);
        }
        for secret in &step.inspection.facts.secrets_seen {
            emit(Note::Secret(secret.value.clone()), secret.value.len());
        }
    }

    fn finish(&mut self, emit: &mut dyn FnMut(Note, usize)) {
        for (root, outline) in std::mem::take(&mut self.outlines) {
            let bytes = 512 * outline.sessions.len();
            emit(Note::Outline(Box::new(Outline { tree: self.tree.clone(), root, ..outline })), bytes);
        }
    }
}

impl SessionSummary {
    fn describe(&mut self, step: &Step<'_>, veil: Veil<'_>) {
        let session = step.record.session;
        let host = step.owner.host.as_deref().filter(|_| !veil.hash_only).map(Redacted::own_words);
        let names = [
            (&mut self.host, host),
            (&mut self.user, veil.private(step.owner.user(session))),
            (&mut self.workspace, veil.private(session.workspace.as_deref())),
            (&mut self.agent, veil.public(session.agent.as_deref())),
            (&mut self.model, veil.public(session.model.as_deref())),
            (&mut self.provider, veil.public(session.provider.as_deref())),
        ];
        names.into_iter().filter(|(_, new)| new.is_some()).for_each(|(old, new)| *old = new);
        if let Some(parent) = &session.parent_id {
            self.parent_session_id = Some(whole_id(parent).to_owned());
        }
        self.approvals_off = self.approvals_off.max(session.approvals_off);
    }

    fn count(&mut self, step: &Step<'_>) {
        self.started_at = self.started_at.min(step.record.time);
        self.ended_at = self.ended_at.max(step.record.time);
        self.records += 1;
        self.call_count += u64::from(matches!(step.record.body, Body::Call(_)));
        for finding in step.findings {
            *self.finding_counts.entry(finding.severity).or_default() += 1;
            self.severity = self.severity.max(Some(finding.severity));
            self.risk_score = self.risk_score.max(finding.risk_score);
        }
    }
}

/// The worst first, and of equals the latest.
pub fn sort_by_risk(sessions: &mut [SessionSummary]) {
    sessions.sort_by_key(|session| std::cmp::Reverse((session.severity, session.risk_score, session.ended_at)));
}
