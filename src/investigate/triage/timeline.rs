//! The part of a session that a model is shown.
//!
//! It comes from reading the transcripts again. So nothing has to be kept in case a finding comes, any step can be
//! reached, and a secret that the session showed only later is masked in the earlier text too.

use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};
use std::rc::Rc;

use serde_json::Value;

use super::{root_of, steps_of};
use crate::model::event::{Anchor, Event};
use crate::model::record::{Body, Call, Operation, Outcome, Role};
use crate::redact::{KnownValues, Redacted, Redactor};
use crate::runtime::pipeline::{Observer, Pipeline, Step, whole_id};
use crate::source::{Tree, TreeReader};

/// With the instructions this is about 4,000 tokens, which a small local model can hold.
const MOST_BYTES: usize = 9000;
/// What an entry's line holds besides its text.
const ENTRY_BYTES: usize = 80;
const PROMPT_BYTES: usize = 1600;
const STEP_BYTES: usize = 600;
const NEIGHBOUR_BYTES: usize = 240;
/// Entries on each side of a step.
const NEIGHBOURS: u64 = 4;
/// Prompts before each step. The last alone is often just "yes".
const RECENT_PROMPTS: usize = 3;

#[derive(Default)]
pub struct Timeline {
    /// In the order in which they happened. Empty if the transcript is gone.
    pub entries: Vec<Entry>,
    /// The finding's own, by field.
    pub evidence: Vec<(String, Redacted)>,
}

#[derive(Clone)]
pub struct Entry {
    pub anchor: Anchor,
    pub kind: &'static str,
    pub in_subagent: bool,
    pub is_step: bool,
    pub tool: Option<Redacted>,
    pub outcome: Option<Outcome>,
    pub text: Redacted,
}

/// Why an entry is shown. When there is too much, the later reasons give way.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Need {
    Step,
    /// With how many prompts came after it.
    Prompt(usize),
    Outcome,
    Neighbour(u64),
}

/// An entry and its position in the tree.
type Placed = (u64, Rc<Entry>);

struct Gatherer<'a> {
    findings: &'a [&'a Event],
    hindsight: &'a [KnownValues],
    /// For each finding, by position.
    chosen: Vec<BTreeMap<u64, (Need, Rc<Entry>)>>,
    position: u64,
    first_prompt: Option<Placed>,
    prompts: VecDeque<Placed>,
    /// What each subagent was told last before it began.
    briefs: HashMap<String, Placed>,
    has_begun: HashSet<String>,
    /// The ids of calls that read secrets.
    secret_reads: HashSet<String>,
}

/// One timeline for each of `findings`, which are all of one tree.
pub fn gather(
    pipeline: &Pipeline,
    hindsight: &[KnownValues],
    tree: Option<&Tree>,
    findings: &[&Event],
) -> Vec<Timeline> {
    let (mut gatherer, mut states) = (Gatherer::new(findings, hindsight), BTreeMap::new());
    if let Some(tree) = tree {
        pipeline.read(tree, &mut TreeReader::whole(tree), &mut states, &mut gatherer, &mut || true);
    }
    let none = KnownValues::default();
    let known = states.get(root_of(findings[0])).map_or(&none, |state| state.known_values());
    let redactor = pipeline.privacy.redactor(known).also_knowing(hindsight);
    findings.iter().zip(gatherer.chosen).map(|(finding, chosen)| Timeline::new(finding, chosen, redactor)).collect()
}

impl Timeline {
    fn new(finding: &Event, chosen: BTreeMap<u64, (Need, Rc<Entry>)>, redactor: Redactor<'_>) -> Self {
        let evidence = finding.finding.evidence.iter();
        let mut evidence: Vec<_> = evidence.map(|it| (it.field.clone(), redactor.redact(&it.redacted_value))).collect();
        evidence.dedup();
        let mut chosen: Vec<_> = chosen.into_iter().collect();
        chosen.sort_by_key(|(position, (need, _))| (*need, std::cmp::Reverse(*position)));
        let (mut bytes, mut kept) = (evidence.iter().map(|(_, text)| text.len()).sum::<usize>(), BTreeMap::new());
        for (position, (need, entry)) in chosen {
            let entry = Entry { text: redactor.redact(&entry.text), ..Rc::unwrap_or_clone(entry) };
            let size = entry.text.len() + ENTRY_BYTES;
            if need <= Need::Prompt(0) || bytes + size <= MOST_BYTES {
                bytes += size;
                kept.insert(position, entry);
            }
        }
        Self { entries: kept.into_values().collect(), evidence }
    }
}

impl<'a> Gatherer<'a> {
    fn new(findings: &'a [&'a Event], hindsight: &'a [KnownValues]) -> Self {
        let (first_prompt, prompts, briefs, has_begun, secret_reads) = Default::default();
        let chosen = vec![BTreeMap::new(); findings.len()];
        Self { findings, hindsight, chosen, position: 0, first_prompt, prompts, briefs, has_begun, secret_reads }
    }

    fn choose(&mut self, finding: usize, need: Need, (position, entry): Placed) {
        let chosen = self.chosen[finding].entry(position).or_insert((need, Rc::clone(&entry)));
        if need < chosen.0 {
            *chosen = (need, entry);
        }
    }

    fn choose_prompts(&mut self, finding: usize, session_id: &str, is_last_step: bool) {
        let recent = self.prompts.iter().rev().cloned().zip(usize::from(!is_last_step)..);
        let framing = self.first_prompt.iter().chain(self.briefs.get(session_id)).map(|placed| (placed.clone(), 1));
        for (placed, age) in recent.chain(framing).collect::<Vec<_>>() {
            self.choose(finding, Need::Prompt(age), placed);
        }
    }

    /// Keeps what a later step may need.
    fn remember(&mut self, step: &Step<'_>) {
        let session = step.record.session;
        let is_awaiting_brief = session.parent_id.is_some() && !self.has_begun.contains(&session.id);
        match &step.record.body {
            Body::Message(message) if message.role == Role::User => {
                let prompt = self.place(step, PROMPT_BYTES);
                self.first_prompt.get_or_insert_with(|| prompt.clone());
                self.prompts.push_back(prompt);
                self.prompts.drain(..self.prompts.len().saturating_sub(RECENT_PROMPTS));
            }
            Body::Message(message) if message.role == Role::System && is_awaiting_brief => {
                self.briefs.insert(whole_id(&session.id).to_owned(), self.place(step, STEP_BYTES));
            }
            Body::Call(call) => {
                self.has_begun.extend(is_awaiting_brief.then(|| session.id.clone()));
                let reported = step.findings.iter().flat_map(|finding| &finding.finding.rule_ids).map(String::as_str);
                let mut rules = reported.chain(step.inspection.suppressed.iter().map(|id| &**id));
                self.secret_reads.extend(rules.any(|id| id.starts_with("secrets.")).then(|| call.id.to_string()));
            }
            _ => {}
        }
    }

    fn place(&self, step: &Step<'_>, bytes: usize) -> Placed {
        (self.position, Rc::new(self.entry(step, bytes)))
    }

    fn entry(&self, step: &Step<'_>, bytes: usize) -> Entry {
        let (record, redactor) = (step.record, step.redactor.also_knowing(self.hindsight));
        let (kind, tool, outcome, text) = match &record.body {
            Body::Message(message) => (message.role.name(), None, None, redactor.ends(&message.text, bytes)),
            Body::Call(call) => ("call", Some(&*call.tool), None, redactor.ends(&call_text(call, redactor), bytes)),
            Body::Result(result) => {
                // Not every secret in a file of secrets looks like one.
                let shows_secrets =
                    !step.inspection.facts.secrets_seen.is_empty() || self.secret_reads.contains(&*result.call_id);
                let text = match shows_secrets {
                    true => Redacted::own_words("[withheld: it shows secrets]"),
                    false => redactor.ends(&result.text, bytes),
                };
                ("result", step.tool, Some(result.outcome), text)
            }
        };
        let anchor = Anchor {
            session_id: whole_id(&record.session.id).to_owned(),
            entry_index: step.entry_index,
            call_id: record.call_id().map(|id| whole_id(id).to_owned()),
            rule_ids: Vec::new(),
            categories: Vec::new(),
            evidence_fields: Vec::new(),
        };
        let (in_subagent, tool) = (record.session.parent_id.is_some(), tool.map(|tool| redactor.label(tool).cut(64)));
        Entry { anchor, kind, in_subagent, is_step: false, tool, outcome, text }
    }
}

impl Observer for Gatherer<'_> {
    fn step(&mut self, step: &Step<'_>) {
        self.position += 1;
        self.remember(step);
        let (session_id, call_id) = (whole_id(&step.record.session.id), step.record.call_id().map(whole_id));
        // Its calls follow as records of their own.
        let is_wrapper =
            matches!(&step.record.body, Body::Call(Call { operation: Operation::Script { resolved: true }, .. }));
        let is_result = matches!(step.record.body, Body::Result(_));
        for (index, finding) in self.findings.iter().enumerate() {
            let steps = steps_of(finding);
            for anchor in steps.iter().filter(|anchor| anchor.session_id == session_id) {
                let (distance, is_same_call) =
                    (anchor.entry_index.abs_diff(step.entry_index), anchor.call_id.as_deref() == call_id);
                // In a transcript that was rewritten, another record can stand in the step's place.
                if distance == 0 && is_same_call {
                    let entry = Entry { anchor: anchor.clone(), is_step: true, ..self.entry(step, STEP_BYTES) };
                    self.choose_prompts(index, session_id, steps.last() == Some(anchor));
                    self.choose(index, Need::Step, (self.position, Rc::new(entry)));
                } else if is_result && is_same_call && self.lacks_outcome(index, anchor) {
                    self.choose(index, Need::Outcome, self.place(step, NEIGHBOUR_BYTES));
                } else if distance <= NEIGHBOURS && !is_wrapper {
                    self.choose(index, Need::Neighbour(distance), self.place(step, NEIGHBOUR_BYTES));
                }
            }
        }
    }

    fn event(&mut self, _: Event) {}
}

impl Gatherer<'_> {
    /// Whether a step has been read and its result has not. Some models give many calls the same id.
    fn lacks_outcome(&self, finding: usize, step: &Anchor) -> bool {
        let is_of_call =
            |entry: &Entry| (&entry.anchor.session_id, &entry.anchor.call_id) == (&step.session_id, &step.call_id);
        let latest = self.chosen[finding]
            .values()
            .rev()
            .find(|(need, entry)| !matches!(need, Need::Neighbour(_)) && is_of_call(entry));
        latest.is_some_and(|(_, entry)| entry.outcome.is_none())
    }
}

/// A call's target and, where that says little, what it was given.
fn call_text(call: &Call<'_>, redactor: Redactor<'_>) -> String {
    const LONGEST_ARGUMENTS: usize = 64 << 10;
    let given = match &call.operation {
        Operation::Files(changes) => changes.first().map(|change| change.text.to_string()),
        Operation::Script { .. } => Some(call.arguments.to_string()),
        // Only in their structure does a secret's name stand next to its value.
        Operation::Mcp { .. } | Operation::Other if call.arguments.len() <= LONGEST_ARGUMENTS => {
            serde_json::from_str::<Value>(&call.arguments).ok().map(|mut arguments| {
                redactor.redact_json(&mut arguments);
                arguments.to_string()
            })
        }
        _ => None,
    };
    [&*call.operation.target(), &given.unwrap_or_default()].join("\n").trim().to_owned()
}
