//! What the page shows, within bounds. `types.d.ts` describes the same shape.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde::Serialize;
use serde_json::json;

use crate::engine::rules::RuleSet;
use crate::investigate::forensics::overview::{SessionSummary, TreeSummary};
use crate::investigate::forensics::secrets::Credential;
use crate::investigate::forensics::{TreeKey, filter_trees, key_of, reread};
use crate::investigate::masking::GlobalSecrets;
use crate::investigate::timeline::{Scope, StepSet, Timeline, TimelineCollector};
use crate::model::event::{Event, EventId, Origin, Verdict};
use crate::model::time::Time;
use crate::output::report::{Coverage, Findings, findings};
use crate::redact::Redacted;
use crate::runtime::pipeline::Pipeline;
use crate::runtime::scan::{ScanPlan, Totals};

/// Past this, the least severe are left out.
const MAX_FINDINGS: usize = 20_000;
/// Timeline entries beyond the findings' own steps, shared among all sessions.
const SPARE_ENTRIES: usize = 20_000;
const MAX_TIMELINE_ENTRIES: usize = 1500;

/// A client and a root session.
type Root = (String, String);

/// Collects a scan's findings for the HTML report.
pub struct Page {
    findings: Findings,
    /// For each chain, how much evidence each of its steps has.
    evidence_counts: HashMap<EventId, Vec<usize>>,
    /// The summaries of the trees that have findings.
    summaries: BTreeMap<Root, Option<TreeSummary>>,
}

/// What the page says besides the findings.
pub struct Background<'a> {
    pub totals: &'a Totals,
    pub coverage: &'a Coverage,
    pub credentials: &'a [Credential],
}

#[serde_with::skip_serializing_none]
#[derive(Serialize)]
struct Finding {
    id: EventId,
    time: i64,
    severity: &'static str,
    score: u8,
    /// The position of its incident, from the worst.
    incident: usize,
    title: String,
    action: &'static str,
    advice: String,
    /// Its call was refused.
    attempt: bool,
    /// Data left the machine.
    leak: bool,
    playbook: String,
    client: String,
    root: String,
    session: String,
    host: Option<Redacted>,
    user: Option<Redacted>,
    model: Option<Redacted>,
    prompt: Option<Redacted>,
    origin: Option<Origin>,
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
    fn new(
        found: &findings::Finding,
        incident: usize,
        evidence_counts: Option<&Vec<usize>>,
        rules: &RuleSet,
    ) -> Option<Self> {
        let event = &found.event;
        let (fields, triage) = (&event.finding, event.finding.triage.as_ref()?);
        let mut evidence = fields.evidence.iter().map(|piece| (piece.field.clone(), piece.redacted_value.clone()));
        let anchors = &triage.timeline_anchors;
        // A chain that spans sessions comes without counts. Its steps nearly always have one piece for each field.
        let count = |at: usize| match evidence_counts.and_then(|counts| counts.get(at)) {
            _ if at + 1 == anchors.len() => usize::MAX,
            count => count.copied().unwrap_or(anchors[at].evidence_fields.len()),
        };
        let mut steps: Vec<ChainStep> = (anchors.iter().enumerate())
            .map(|(at, anchor)| ChainStep {
                session: anchor.session_id.clone(),
                entry: Some(anchor.entry_index),
                call_id: anchor.call_id.clone(),
                rules: anchor.rule_ids.clone(),
                evidence: evidence.by_ref().take(count(at)).collect(),
            })
            .collect();
        // A finding about a whole session has no record.
        if steps.is_empty() || event.context.provenance.is_none() {
            let (session, rules) = (event.session_id.clone(), fields.rule_ids.clone());
            let evidence = fields.evidence.iter().map(|piece| (piece.field.clone(), piece.redacted_value.clone()));
            steps = vec![ChainStep { session, entry: None, call_id: None, rules, evidence: evidence.collect() }];
        }
        let is_judged = !matches!(triage.verdict, Verdict::Pending | Verdict::NotRequired | Verdict::ConfigMissing);
        Some(Self {
            id: event.event_id,
            time: event.timestamp.millis(),
            severity: event.severity.name(),
            score: event.risk_score,
            incident,
            title: found.title(),
            action: found.urgency(),
            advice: found.advice(rules),
            attempt: found.is_attempt(),
            leak: found.is_leak(),
            playbook: fields.response.as_ref()?.response_playbook.clone(),
            client: event.client.clone(),
            root: root_of(event).1,
            session: event.session_id.clone(),
            host: event.context.host.clone(),
            user: event.context.user.clone(),
            model: event.context.model.clone(),
            prompt: fields.prompt.clone(),
            origin: fields.origin.clone(),
            workspace: event.context.workspace.clone(),
            rules: fields.rule_ids.clone(),
            tags: fields.tags.clone(),
            steps,
            destinations: event.call.destinations.clone(),
            outcome: found.outcome_in_words(),
            verdict: is_judged.then_some(triage.verdict),
            reason: triage.reason.clone(),
        })
    }

    fn root(&self) -> Root {
        (self.client.clone(), self.root.clone())
    }
}

fn root_of(event: &Event) -> Root {
    (event.client.clone(), event.context.root_session_id.clone().unwrap_or_else(|| event.session_id.clone()))
}

impl Page {
    /// Starts without findings.
    pub fn new() -> Self {
        Self { findings: Findings::worst(MAX_FINDINGS), evidence_counts: HashMap::new(), summaries: BTreeMap::new() }
    }

    /// Says how the evidence of a finding divides among its steps.
    pub fn expect(&mut self, id: EventId, evidence_counts: Vec<usize>) {
        if evidence_counts.len() > 1 {
            self.evidence_counts.insert(id, evidence_counts);
        }
    }

    /// Takes any event: a finding, its outcome or its verdict.
    pub fn add(&mut self, event: &Event) {
        if event.is_finding() {
            self.summaries.entry(root_of(event)).or_default();
        }
        self.findings.add(event);
    }

    /// Takes the summary of a tree, which comes after its findings.
    pub fn add_tree(&mut self, tree_summary: TreeSummary) {
        if let Some(slot) = self.summaries.get_mut(&(tree_summary.tree.0.to_owned(), tree_summary.root.clone())) {
            slot.get_or_insert(TreeSummary { cited: StepSet::default(), files: BTreeSet::new(), ..tree_summary });
        }
    }

    /// Reads the flagged sessions again for their timelines.
    pub fn render(
        mut self,
        pipeline: &Pipeline,
        plan: &ScanPlan,
        &Background { totals, coverage, credentials }: &Background<'_>,
        secrets: &GlobalSecrets<'_>,
    ) -> String {
        self.findings.keep_worst();
        self.findings.mask(secrets);
        let (rules, incidents) = (pipeline.engine.rules(), self.findings.by_incident());
        let numbered =
            incidents.iter().enumerate().flat_map(|(at, all)| all.iter().map(move |found| (found.event.event_id, at)));
        let incident_of: HashMap<EventId, usize> = numbered.collect();
        let shown = |found: &findings::Finding| {
            let id = &found.event.event_id;
            Finding::new(found, incident_of[id], self.evidence_counts.get(id), rules)
        };
        let findings: Vec<Finding> = self.findings.all().iter().filter_map(shown).collect();
        let roots: BTreeSet<Root> = findings.iter().map(Finding::root).collect();
        let summaries = self.summaries.into_iter().filter(|(root, _)| roots.contains(root));
        let summaries = summaries.filter_map(|(root, tree_summary)| Some((root, tree_summary?))).collect();
        super::assemble(&Data {
            version: env!("CARGO_PKG_VERSION"),
            created: Time::now().millis(),
            scanned: plan.roots.iter().filter(|root| root.exists()).map(|root| secrets.path(root)).collect(),
            read: totals.describe(plan),
            rule_count: rules.len(),
            no_findings: coverage.qualify("No findings"),
            warning: coverage.warning(),
            narrowing: coverage.narrowing(),
            coverage,
            credentials,
            left_out: self.findings.counts.values().sum::<u64>() - findings.len() as u64,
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
    /// The headline of a page without findings.
    no_findings: String,
    warning: Option<String>,
    narrowing: Option<String>,
    coverage: &'a Coverage,
    credentials: &'a [Credential],
    left_out: u64,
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
