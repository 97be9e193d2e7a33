//! What the page shows, within bounds. `types.d.ts` describes the same shape.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde::Serialize;
use serde_json::json;

use crate::engine::rules::RuleSet;
use crate::investigate::forensics::overview::{SessionSummary, TreeSummary};
use crate::investigate::forensics::{TreeKey, filter_trees, key_of, reread};
use crate::investigate::masking::GlobalSecrets;
use crate::investigate::timeline::{Scope, StepSet, Timeline, TimelineCollector};
use crate::model::event::{Event, EventId, EventType, Verdict};
use crate::model::time::Time;
use crate::output::report::findings::outcome_in_words;
use crate::redact::Redacted;
use crate::runtime::pipeline::Pipeline;
use crate::runtime::scan::{ScanPlan, Totals};

/// Past this, the min_severity severe are left out.
const MAX_FINDINGS: usize = 20_000;
/// Timeline entries beyond the findings' own steps, shared among all sessions.
const SPARE_ENTRIES: usize = 20_000;
const MAX_TIMELINE_ENTRIES: usize = 1500;
const MAX_PROBLEMS: usize = 50;

/// A client and a root session.
type Root = (String, String);

/// Collects a scan's findings and problems for the HTML report.
#[derive(Default)]
pub struct Page {
    findings: HashMap<EventId, Finding>,
    finding_count: usize,
    /// For each finding of the current record, how much evidence each of its steps has.
    expected: Vec<(EventId, Vec<usize>)>,
    /// The summaries of the trees that have findings.
    summaries: BTreeMap<Root, Option<TreeSummary>>,
    problems: Vec<Redacted>,
}

#[serde_with::skip_serializing_none]
#[derive(Serialize)]
struct Finding {
    id: EventId,
    time: i64,
    severity: &'static str,
    score: u8,
    title: Redacted,
    action: &'static str,
    playbook: String,
    client: String,
    root: String,
    session: String,
    user: Option<Redacted>,
    workspace: Option<Redacted>,
    rules: Vec<String>,
    tags: Vec<String>,
    steps: Vec<ChainStep>,
    destinations: Vec<Redacted>,
    outcome: Option<&'static str>,
    verdict: Option<Verdict>,
    reason: Option<Redacted>,
}

#[derive(Serialize)]
struct ChainStep {
    session: String,
    entry: Option<u64>,
    #[serde(skip)]
    call_id: Option<String>,
    rules: Vec<String>,
    /// Each field with its excerpt.
    evidence: Vec<(String, Redacted)>,
}

#[derive(Serialize)]
struct Story {
    client: String,
    root: String,
    sessions: Vec<SessionSummary>,
    #[serde(flatten)]
    timeline: Timeline,
}

impl Finding {
    fn new(event: &Event, evidence_counts: &[usize]) -> Option<Self> {
        let (fields, response) = (&event.finding, event.finding.response.as_ref()?);
        let mut evidence = fields.evidence.iter().map(|piece| (piece.field.clone(), piece.redacted_value.clone()));
        let anchors = fields.triage.iter().flat_map(|triage| &triage.timeline_anchors);
        let mut steps: Vec<ChainStep> = (anchors.zip(evidence_counts))
            .map(|(anchor, count)| ChainStep {
                session: anchor.session_id.clone(),
                entry: Some(anchor.entry_index),
                call_id: anchor.call_id.clone(),
                rules: anchor.rule_ids.clone(),
                evidence: evidence.by_ref().take(*count).collect(),
            })
            .collect();
        // A finding about a whole session has no record.
        if steps.is_empty() {
            let (session, rules) = (event.session_id.clone(), fields.rule_ids.clone());
            steps.push(ChainStep { session, entry: None, call_id: None, rules, evidence: evidence.collect() });
        }
        Some(Self {
            id: event.event_id,
            time: event.timestamp.millis(),
            severity: event.severity.name(),
            score: event.risk_score,
            title: response.investigation_summary.clone(),
            action: response.recommended_action.in_words(),
            playbook: response.response_playbook.clone(),
            client: event.client.clone(),
            root: event.context.root_session_id.clone().unwrap_or_else(|| event.session_id.clone()),
            session: event.session_id.clone(),
            user: event.context.user.clone(),
            workspace: event.context.workspace.clone(),
            rules: fields.rule_ids.clone(),
            tags: fields.tags.clone(),
            steps,
            destinations: event.call.destinations.clone(),
            outcome: None,
            verdict: None,
            reason: None,
        })
    }

    fn root(&self) -> Root {
        (self.client.clone(), self.root.clone())
    }

    fn mask(&mut self, secrets: &GlobalSecrets<'_>) {
        let evidence = self.steps.iter_mut().flat_map(|step| &mut step.evidence).map(|(_, text)| text);
        let names =
            self.destinations.iter_mut().chain(&mut self.user).chain(&mut self.workspace).chain(&mut self.reason);
        for text in evidence.chain(names) {
            secrets.mask(text);
        }
    }
}

impl Page {
    /// Says how the evidence of a finding that is about to come divides among its steps.
    pub fn expect(&mut self, id: EventId, evidence_counts: Vec<usize>) {
        const FINDINGS_PER_RECORD: usize = 2;
        self.expected.insert(0, (id, evidence_counts));
        self.expected.truncate(FINDINGS_PER_RECORD);
    }

    /// Takes any event: a finding, its outcome or verdict, or a problem with the input.
    pub fn add(&mut self, event: &Event) {
        match event.event_type {
            EventType::Detection | EventType::Correlation => self.add_finding(event),
            EventType::ScannerError if self.problems.len() < MAX_PROBLEMS => {
                self.problems.extend(event.operations.message.clone());
            }
            _ => {
                for id in &event.context.related_event_ids {
                    let Some(finding) = self.findings.get_mut(id) else { continue };
                    let outcome = event.call.outcome.map(|outcome| outcome_in_words(outcome, event.call.decided_by));
                    finding.outcome = outcome.or(finding.outcome);
                    if let Some(triage) = &event.finding.triage {
                        (finding.verdict, finding.reason) = (Some(triage.verdict), triage.reason.clone());
                    }
                }
            }
        }
    }

    fn add_finding(&mut self, event: &Event) {
        let expected = self.expected.iter().find(|(id, _)| *id == event.event_id);
        let Some(finding) = Finding::new(event, expected.map_or(&[], |(_, counts)| counts)) else { return };
        self.summaries.entry(finding.root()).or_default();
        self.findings.insert(finding.id, finding);
        self.finding_count += 1;
        if self.findings.len() == 2 * MAX_FINDINGS {
            self.findings = self.take_worst().into_iter().map(|finding| (finding.id, finding)).collect();
        }
    }

    /// Takes the summary of a tree, which comes after its findings.
    pub fn add_tree(&mut self, tree_summary: TreeSummary) {
        if let Some(slot) = self.summaries.get_mut(&(tree_summary.tree.0.to_owned(), tree_summary.root.clone())) {
            slot.get_or_insert(TreeSummary { cited: StepSet::default(), files: BTreeSet::new(), ..tree_summary });
        }
    }

    /// The worst first, and then the latest. Roots that are left with no finding are forgotten.
    fn take_worst(&mut self) -> Vec<Finding> {
        let mut findings: Vec<Finding> = self.findings.drain().map(|(_, finding)| finding).collect();
        findings.sort_unstable_by_key(|finding| (Reverse((finding.score, finding.time)), finding.id));
        findings.truncate(MAX_FINDINGS);
        let roots: BTreeSet<Root> = findings.iter().map(Finding::root).collect();
        self.summaries.retain(|root, tree_summary| tree_summary.is_none() || roots.contains(root));
        findings
    }

    /// Reads the flagged sessions again for their timelines.
    pub fn render(
        mut self,
        pipeline: &Pipeline,
        plan: &ScanPlan,
        totals: &Totals,
        secrets: &GlobalSecrets<'_>,
    ) -> String {
        let (mut findings, rules) = (self.take_worst(), pipeline.engine.rules());
        for finding in &mut findings {
            finding.mask(secrets);
        }
        for problem in &mut self.problems {
            secrets.mask(problem);
        }
        let summaries =
            self.summaries.into_iter().filter_map(|(root, tree_summary)| Some((root, tree_summary?))).collect();
        super::assemble(&Data {
            version: env!("CARGO_PKG_VERSION"),
            created: Time::now().millis(),
            scanned: plan.roots.iter().filter(|root| root.exists()).map(|root| secrets.path(root)).collect(),
            read: totals.describe(plan),
            rule_count: rules.len(),
            problem_count: totals.errors,
            problems: self.problems,
            left_out: self.finding_count - findings.len(),
            rules: describe_rules(&findings, rules),
            playbooks: findings
                .iter()
                .filter_map(|finding| rules.playbook(&finding.playbook))
                .map(|playbook| (playbook.id.as_str(), playbook.text.as_str()))
                .collect(),
            stories: stories(summaries, &findings, pipeline, plan, secrets),
            findings: &findings,
        })
    }
}

#[derive(Serialize)]
struct Data<'a> {
    version: &'static str,
    created: i64,
    scanned: BTreeSet<Redacted>,
    read: String,
    rule_count: usize,
    problem_count: u64,
    problems: Vec<Redacted>,
    left_out: usize,
    rules: BTreeMap<&'a str, serde_json::Value>,
    playbooks: BTreeMap<&'a str, &'a str>,
    stories: Vec<Story>,
    findings: &'a [Finding],
}

fn describe_rules<'a>(findings: &'a [Finding], rules: &RuleSet) -> BTreeMap<&'a str, serde_json::Value> {
    let named = |finding: &'a Finding| finding.steps.iter().flat_map(|step| &step.rules).chain(&finding.rules);
    let ids: BTreeSet<&str> = findings.iter().flat_map(named).map(String::as_str).collect();
    let describe = |id: &'a str| {
        let rule = rules.get(id)?;
        Some((id, json!({"title": rule.title, "description": rule.description, "harmless": rule.false_positives})))
    };
    ids.into_iter().filter_map(describe).collect()
}

fn stories(
    mut summaries: BTreeMap<Root, TreeSummary>,
    findings: &[Finding],
    pipeline: &Pipeline,
    plan: &ScanPlan,
    secrets: &GlobalSecrets<'_>,
) -> Vec<Story> {
    for finding in findings {
        let Some(tree_summary) = summaries.get_mut(&finding.root()) else { continue };
        for (step, entry) in finding.steps.iter().filter_map(|step| Some((step, step.entry?))) {
            tree_summary.cited.insert(&step.session, entry, step.call_id.as_deref());
        }
    }
    let spare = (SPARE_ENTRIES / summaries.len().max(1)).clamp(1, MAX_TIMELINE_ENTRIES);
    let around = (SPARE_ENTRIES / findings.len().max(1)).min(12) as u64;
    let mut scopes: BTreeMap<TreeKey, Vec<(String, Scope)>> = BTreeMap::new();
    for tree_summary in summaries.values_mut() {
        // A call and its result make one entry.
        let entries: u64 = tree_summary.sessions.values().map(|session| session.records - session.call_count).sum();
        let (cited, prompts_only) = (std::mem::take(&mut tree_summary.cited), entries > spare as u64);
        let scope = Scope { centers: cited.clone(), cited, around, spare, prompts_only, ..Scope::default() };
        scopes.entry(tree_summary.tree.clone()).or_default().push((tree_summary.root.clone(), scope));
    }

    let mut stories = Vec::new();
    reread(
        pipeline,
        &filter_trees(plan, |tree| scopes.contains_key(&key_of(tree))),
        |tree| {
            let scopes = scopes[&key_of(tree)].iter().map(|(root, scope)| (root.as_str(), scope));
            TimelineCollector::new(secrets, tree.client(), scopes)
        },
        |(client, root, timeline)| {
            let Some(((client, root), tree_summary)) = summaries.remove_entry(&(client.to_owned(), root)) else {
                return;
            };
            let mut sessions: Vec<SessionSummary> = tree_summary.sessions.into_values().collect();
            for session in &mut sessions {
                session.mask(secrets);
            }
            stories.push(Story { client, root, sessions, timeline });
        },
    );
    stories
}
