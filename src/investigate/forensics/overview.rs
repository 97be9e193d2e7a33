//! The first pass: each session's totals, and the records that findings cite.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use serde::Serialize;

use super::{TreeKey, key_of};
use crate::investigate::masking::{GlobalSecrets, OutputRedactor};
use crate::investigate::timeline::StepSet;
use crate::model::event::EventId;
use crate::model::record::{Body, Session};
use crate::model::severity::Severity;
use crate::model::time::Time;
use crate::redact::{Privacy, Redacted};
use crate::runtime::pipeline::{Step, bounded_id};
use crate::runtime::scan::{Collector, Filter};
use crate::source::Tree;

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
    /// The level of the worst finding.
    pub severity: Option<Severity>,
    pub risk_score: u8,
    pub finding_counts: BTreeMap<Severity, u64>,
    #[serde(skip)]
    pub records: u64,
    /// Whether any of its records passed the filter.
    #[serde(skip)]
    pub covered: bool,
}

/// A session and its subagents.
#[derive(Debug, Default)]
pub struct TreeSummary {
    pub tree: TreeKey,
    pub root: String,
    pub sessions: BTreeMap<String, SessionSummary>,
    /// The steps of its findings.
    pub cited: StepSet,
    /// The transcripts with a record that passed the filter.
    pub files: BTreeSet<PathBuf>,
}

/// What the first pass hands to its command.
pub enum OverviewItem {
    TreeSummary(Box<TreeSummary>),
    /// How many of a finding's pieces of evidence belong to each of its steps. It comes before the finding.
    Chain(EventId, Vec<usize>),
}

/// Summarises the sessions of one tree.
pub struct OverviewCollector<'a> {
    tree: TreeKey,
    privacy: &'a Privacy,
    filter: &'a Filter,
    summaries: BTreeMap<String, TreeSummary>,
    /// Each session as it was last described, so that its names are redacted only when they change.
    described: BTreeMap<String, Session>,
}

impl<'a> OverviewCollector<'a> {
    /// Starts on one tree.
    pub fn new(tree: &Tree, privacy: &'a Privacy, filter: &'a Filter) -> Self {
        Self { tree: key_of(tree), privacy, filter, summaries: BTreeMap::new(), described: BTreeMap::new() }
    }
}

impl Collector for OverviewCollector<'_> {
    type Item = OverviewItem;

    fn step(&mut self, step: &Step<'_>, emit: &mut dyn FnMut(OverviewItem, usize)) {
        let (record, session) = (step.record, step.record.session);
        let (id, root) = (bounded_id(&session.id), bounded_id(step.root_session_id));
        let tree_summary = self.summaries.entry(root.to_owned()).or_default();
        let summary = tree_summary.sessions.entry(id.to_owned()).or_insert_with(|| SessionSummary {
            session_id: id.to_owned(),
            client: record.client,
            started_at: record.time,
            ..SessionSummary::default()
        });
        if self.described.get(id) != Some(session) {
            summary.describe(step, OutputRedactor::new(step, self.privacy));
            self.described.insert(id.to_owned(), session.clone());
        }
        summary.count(step);
        if self.filter.covers(record.time, id, root) {
            summary.covered = true;
            if !tree_summary.files.contains(&step.source.file.path) {
                tree_summary.files.insert(step.source.file.path.clone());
            }
        }

        let findings = [&step.judgement.detection, &step.judgement.correlation].into_iter().flatten();
        for (finding, event) in findings.zip(step.findings) {
            for cited in &finding.steps {
                tree_summary.cited.insert(&cited.session_id, cited.entry_index, cited.call_id.as_deref());
            }
            emit(
                OverviewItem::Chain(event.event_id, finding.steps.iter().map(|step| step.evidence.len()).collect()),
                64,
            );
        }
    }

    fn finish(&mut self, emit: &mut dyn FnMut(OverviewItem, usize)) {
        for (root, tree_summary) in std::mem::take(&mut self.summaries) {
            let bytes = 512 * tree_summary.sessions.len();
            emit(
                OverviewItem::TreeSummary(Box::new(TreeSummary { tree: self.tree.clone(), root, ..tree_summary })),
                bytes,
            );
        }
    }
}

impl SessionSummary {
    /// Masks the secrets that were not yet known when the session was read.
    pub fn mask(&mut self, secrets: &GlobalSecrets<'_>) {
        let Self { host, user, workspace, agent, model, provider, .. } = self;
        secrets.mask_all([host, user, workspace, agent, model, provider].into_iter().flatten());
    }

    fn describe(&mut self, step: &Step<'_>, output: OutputRedactor<'_>) {
        let session = step.record.session;
        let names = [
            (&mut self.host, output.host(step)),
            (&mut self.user, output.private(step.owner.user(session))),
            (&mut self.workspace, output.private(session.workspace.as_deref())),
            (&mut self.agent, output.public(session.agent.as_deref())),
            (&mut self.model, output.public(session.model.as_deref())),
            (&mut self.provider, output.public(session.provider.as_deref())),
        ];
        for (old, new) in names {
            if new.is_some() {
                *old = new;
            }
        }
        if let Some(parent) = &session.parent_id {
            self.parent_session_id = Some(bounded_id(parent).to_owned());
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

/// Sorts the worst first, and then the latest.
pub fn sort_by_risk(sessions: &mut [SessionSummary]) {
    sessions.sort_by_key(|session| std::cmp::Reverse((session.severity, session.risk_score, session.ended_at)));
}
