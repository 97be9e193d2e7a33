//! Chooses the entries around a finding that a model is shown: its steps, the prompts behind them, their results and
//! their neighbours, as far as they fit.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};
use std::rc::Rc;

use super::{Entry, Timeline};
use crate::investigate::triage::{root_of, steps_of};
use crate::model::event::{Anchor, Event};
use crate::model::record::{Body, Call, Operation, Role};
use crate::redact::{KnownValues, Redacted, Redactor};
use crate::runtime::pipeline::{Observer, Pipeline, Step, bounded_id};
use crate::source::{Tree, TreeReader};

/// With the instructions this is about 4,000 tokens, which a small local model can hold.
const MAX_BYTES: usize = 9000;
/// What an entry's line holds besides its text.
const ENTRY_OVERHEAD_BYTES: usize = 80;
const PROMPT_BYTES: usize = 1600;
const STEP_BYTES: usize = 600;
const NEIGHBOUR_BYTES: usize = 240;
/// Entries on each side of a step.
const NEIGHBOURS: u64 = 4;
/// Prompts before each step. The last alone is often just "yes".
const RECENT_PROMPTS: usize = 3;

/// All that a model is shown of a finding's session.
#[derive(Default)]
pub struct FindingContext {
    /// Empty if the transcript is gone.
    pub timeline: Timeline,
    /// The finding's own evidence: each field with its excerpt.
    pub evidence: Vec<(String, Redacted)>,
}

/// Why an entry is shown. When they do not all fit, the later variants are dropped first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Priority {
    Step,
    /// Holds how many prompts came after it.
    Prompt(usize),
    Outcome,
    /// Holds its distance from a step.
    Neighbour(u64),
}

/// The entries that one finding could use, by their order in the tree.
type Candidates = BTreeMap<u64, (Priority, Rc<Entry>)>;

#[derive(Default)]
struct ContextCollector<'a> {
    findings: &'a [&'a Event],
    other_secrets: &'a [KnownValues],
    /// One for each finding.
    candidates: Vec<Candidates>,
    records: u64,
    first_prompt: Option<Rc<Entry>>,
    prompts: VecDeque<Rc<Entry>>,
    /// Each subagent's task: the last message that it got before its first call.
    tasks: HashMap<String, Rc<Entry>>,
    /// The subagents that have made a call.
    started: HashSet<String>,
    /// The ids of calls that read secrets.
    secret_reads: HashSet<String>,
}

/// Reads `tree` once, and returns the context of each of `findings`, which must all belong to it.
pub fn context_of(
    pipeline: &Pipeline,
    other_secrets: &[KnownValues],
    tree: Option<&Tree>,
    findings: &[&Event],
) -> Vec<FindingContext> {
    let candidates = vec![Candidates::new(); findings.len()];
    let mut collector = ContextCollector { findings, other_secrets, candidates, ..ContextCollector::default() };
    let mut states = BTreeMap::new();
    if let Some(tree) = tree {
        pipeline.read(tree, &mut TreeReader::whole(tree), &mut states, &mut collector, &mut || true);
    }
    let none = KnownValues::default();
    let known = states.get(root_of(findings[0])).map_or(&none, |state| state.known_values());
    let redactor = pipeline.privacy.redactor(known).also_knowing(other_secrets);
    findings.iter().zip(collector.candidates).map(|(finding, candidates)| fit(finding, candidates, redactor)).collect()
}

/// Keeps the most important candidates that fit, and masks the secrets that the session showed only later.
fn fit(finding: &Event, candidates: Candidates, redactor: Redactor<'_>) -> FindingContext {
    let evidence = finding.finding.evidence.iter();
    let mut evidence: Vec<_> = evidence.map(|it| (it.field.clone(), redactor.redact(&it.redacted_value))).collect();
    evidence.dedup();
    let mut candidates: Vec<_> = candidates.into_values().collect();
    candidates.sort_by_key(|(priority, entry)| (*priority, Reverse(entry.order)));

    let mut bytes: usize = evidence.iter().map(|(_, text)| text.len()).sum();
    let mut timeline = Timeline::default();
    for (priority, entry) in candidates {
        let entry = Entry { text: redactor.redact(&entry.text), ..Rc::unwrap_or_clone(entry) };
        let size = entry.text.len() + ENTRY_OVERHEAD_BYTES;
        if priority <= Priority::Prompt(0) || bytes + size <= MAX_BYTES {
            bytes += size;
            timeline.entries.push(entry);
        } else {
            timeline.left_out += 1;
        }
    }
    timeline.entries.sort_by_key(|entry| entry.order);
    FindingContext { timeline, evidence }
}

impl ContextCollector<'_> {
    fn offer(&mut self, finding: usize, priority: Priority, entry: Rc<Entry>) {
        let known = self.candidates[finding].entry(entry.order).or_insert((priority, Rc::clone(&entry)));
        if priority < known.0 {
            *known = (priority, entry);
        }
    }

    fn offer_prompts(&mut self, finding: usize, session_id: &str, is_last_step: bool) {
        let recent = self.prompts.iter().rev().cloned().zip(usize::from(!is_last_step)..);
        let opening = self.first_prompt.iter().chain(self.tasks.get(session_id)).map(|entry| (entry.clone(), 1));
        for (entry, age) in recent.chain(opening).collect::<Vec<_>>() {
            self.offer(finding, Priority::Prompt(age), entry);
        }
    }

    /// Keeps what a later step may need.
    fn remember(&mut self, step: &Step<'_>) {
        let session = step.record.session;
        let is_new_subagent = session.parent_id.is_some() && !self.started.contains(&session.id);
        match &step.record.body {
            Body::Message(message) if message.role == Role::User => {
                let prompt = Rc::new(self.entry(step, PROMPT_BYTES));
                self.first_prompt.get_or_insert_with(|| prompt.clone());
                self.prompts.push_back(prompt);
                self.prompts.drain(..self.prompts.len().saturating_sub(RECENT_PROMPTS));
            }
            Body::Message(message) if message.role == Role::System && is_new_subagent => {
                self.tasks.insert(bounded_id(&session.id).to_owned(), self.entry(step, STEP_BYTES).into());
            }
            Body::Call(call) => {
                if is_new_subagent {
                    self.started.insert(session.id.clone());
                }
                let reported = step.findings.iter().flat_map(|finding| &finding.finding.rule_ids).map(String::as_str);
                let mut rules = reported.chain(step.judgement.suppressed.iter().map(|id| &**id));
                if rules.any(|id| id.starts_with("secrets.")) {
                    self.secret_reads.insert(call.id.to_string());
                }
            }
            _ => {}
        }
    }

    fn entry(&self, step: &Step<'_>, bytes: usize) -> Entry {
        let shows_secrets = !step.judgement.observations.secrets_seen.is_empty()
            || step.record.call_id().is_some_and(|id| self.secret_reads.contains(id));
        let redactor = step.redactor.also_knowing(self.other_secrets);
        Entry { order: self.records, ..Entry::for_model(step, bytes, shows_secrets, redactor) }
    }

    /// Whether a step has been read and its result has not. Some models give many calls the same id.
    fn lacks_outcome(&self, finding: usize, step: &Anchor) -> bool {
        let is_same_call = |entry: &Entry| entry.session_id == step.session_id && entry.call_id == step.call_id;
        let latest = self.candidates[finding]
            .values()
            .rev()
            .find(|(priority, entry)| !matches!(priority, Priority::Neighbour(_)) && is_same_call(entry));
        latest.is_some_and(|(_, entry)| entry.outcome.is_none())
    }
}

impl Observer for ContextCollector<'_> {
    fn step(&mut self, step: &Step<'_>) {
        self.records += 1;
        self.remember(step);
        let (session_id, call_id) = (bounded_id(&step.record.session.id), step.record.call_id().map(bounded_id));
        // A resolved script adds nothing: its calls follow as records of their own.
        let is_script =
            matches!(&step.record.body, Body::Call(Call { operation: Operation::Script { resolved: true, .. }, .. }));
        let is_result = matches!(step.record.body, Body::Result(_));
        for (index, finding) in self.findings.iter().enumerate() {
            let steps = steps_of(finding);
            for anchor in steps.iter().filter(|anchor| anchor.session_id == session_id) {
                let distance = anchor.entry_index.abs_diff(step.entry_index);
                // In a transcript that was rewritten, another record can be at the step's index.
                let is_same_call = anchor.call_id.as_deref() == call_id;
                if distance == 0 && is_same_call {
                    let entry = Entry { cited: true, ..self.entry(step, STEP_BYTES) };
                    self.offer_prompts(index, session_id, steps.last() == Some(anchor));
                    self.offer(index, Priority::Step, entry.into());
                } else if is_result && is_same_call && self.lacks_outcome(index, anchor) {
                    self.offer(index, Priority::Outcome, self.entry(step, NEIGHBOUR_BYTES).into());
                } else if distance <= NEIGHBOURS && !is_script {
                    self.offer(index, Priority::Neighbour(distance), self.entry(step, NEIGHBOUR_BYTES).into());
                }
            }
        }
    }

    fn event(&mut self, _: Event) {}
}
