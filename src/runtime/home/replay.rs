//! Reads a tree again, and judges each record twice: alone, and with what other sessions had done by its time.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::contribution::Notes;
use super::memory::memory_span;
use super::{HomeMemory, MemberId};
use crate::engine::shared::{Export, Moment, SharedFacts};
use crate::engine::{self, Judgement, SessionState};
use crate::model::event::{Event, EventId, EventType};
use crate::model::record::{Body, Outcome, Record};
use crate::model::severity::Severity;
use crate::model::time::Time;
use crate::runtime::pipeline::{
    Incidents, Mark, Observer, Pipeline, Step, Subject, TreeState, bounded_id, unanswered_id,
};
use crate::source::{Tree, TreeReader};

const MAX_OPEN_CALLS: usize = 256;
const MAX_RELATED_FINDINGS: usize = 4096;

/// The second reading of one root session. It can stop, and go on when the transcript has grown.
pub struct Replay {
    /// The tree as it is judged alone. A file that holds several roots gives a state for each.
    pub states: BTreeMap<String, TreeState>,
    linked: LinkedTree,
}

/// What a replay gives back to the memory.
pub struct ReplayOutput {
    pub(super) id: MemberId,
    pub(super) derived: BTreeMap<Moment, Arc<SharedFacts>>,
    pub(super) notes: Notes,
}

/// The tree as it is judged with the facts of other sessions.
#[derive(Default)]
struct LinkedTree {
    id: MemberId,
    root: String,
    state: SessionState,
    /// The facts from before this time have been taken in.
    position: Time,
    own_sessions: HashSet<String>,
    /// The steps that the tree alone would not know, by session and entry, and the time of the fact that brought each.
    imported: HashMap<(String, u64), Time>,
    derived: BTreeMap<Moment, Arc<SharedFacts>>,
    notes: Notes,
    /// The tree's own recent findings, which a correlation names as related.
    findings: VecDeque<(String, u64, EventId)>,
    /// The `activity` events of reported calls that await their result.
    open_calls: VecDeque<Event>,
    /// The incidents of the findings that this reading gave.
    incidents: Incidents,
}

struct ReplayObserver<'a> {
    pipeline: &'a Pipeline,
    memory: &'a HomeMemory,
    linked: &'a mut LinkedTree,
    out: &'a mut dyn Observer,
}

impl Replay {
    pub fn new(id: MemberId, root: &str) -> Self {
        Self { states: BTreeMap::new(), linked: LinkedTree { id, root: root.to_owned(), ..LinkedTree::default() } }
    }

    /// Like [`Pipeline::read`], but `out` gets only the findings that rest on other sessions, and their outcomes.
    pub fn read(
        &mut self,
        pipeline: &Pipeline,
        memory: &HomeMemory,
        (tree, reader): (&Tree, &mut TreeReader),
        out: &mut dyn Observer,
        should_continue: &mut dyn FnMut() -> bool,
    ) {
        let mut observer = ReplayObserver { pipeline, memory, linked: &mut self.linked, out };
        pipeline.read(tree, reader, &mut self.states, &mut observer, should_continue);
    }

    /// The time of the latest record that was read. A fact from before it comes too late for this replay.
    pub fn position(&self) -> Time {
        self.linked.position
    }

    /// Reports the outcome of the calls that still await their result as unknown.
    pub fn give_up_on_results(&mut self, pipeline: &Pipeline, out: &mut dyn Observer) {
        for mut activity in self.linked.open_calls.iter().cloned() {
            (activity.event_id, activity.call.outcome) = (unanswered_id(activity.event_id), Some(Outcome::Unknown));
            out.event(pipeline.finish(activity));
        }
    }

    /// What the memory must learn once the tree has been read to its end.
    pub fn take_output(&mut self) -> ReplayOutput {
        let linked = &mut self.linked;
        ReplayOutput { id: linked.id, derived: linked.derived.clone(), notes: std::mem::take(&mut linked.notes) }
    }
}

impl Observer for ReplayObserver<'_> {
    fn step(&mut self, step: &Step<'_>) {
        if step.root_session_id != self.linked.root {
            return;
        }
        let (Pipeline { engine, privacy, .. }, record) = (self.pipeline, step.record);
        let since = record.time.minus(memory_span(self.pipeline));
        self.import_until(record, since);
        let judgement = engine.feed(record, step.entry_index, &mut self.linked.state, privacy);
        self.linked.notes.add(&judgement.lookups, record.time);
        self.linked.note_findings(step);
        self.report_outcome(record);
        self.report(step, &judgement, since);
        self.linked.derive(&judgement.exports, &step.judgement.exports, since);
    }

    fn inherited(&mut self, record: &Record<'_>, root: &str) {
        if root == self.linked.root {
            self.pipeline.engine.feed(record, 0, &mut self.linked.state, &self.pipeline.privacy);
        }
    }

    /// Ignores the events, because the first reading already emitted them.
    fn event(&mut self, _: Event) {}

    fn working_on(&mut self, mark: Mark) {
        self.out.working_on(mark);
    }
}

impl ReplayObserver<'_> {
    /// Takes in what other sessions did before `record`, except what had expired by then.
    fn import_until(&mut self, record: &Record<'_>, since: Time) {
        let linked = &mut *self.linked;
        if !linked.own_sessions.contains(&record.session.id) {
            linked.own_sessions.insert(record.session.id.clone());
        }
        for (time, facts) in self.memory.facts_beside(linked.id, linked.position.max(since)..record.time) {
            linked.state.import(facts, &self.pipeline.privacy);
            for step in facts.steps().filter(|step| !linked.own_sessions.contains(&step.session_id)) {
                linked.imported.insert((step.session_id.clone(), step.entry_index), time);
            }
        }
        linked.position = linked.position.max(record.time);
    }

    /// Reports a chain that rests on another session, unless the record has a finding of that level already.
    fn report(&mut self, step: &Step<'_>, judgement: &Judgement, since: Time) {
        let (pipeline, linked) = (self.pipeline, &mut *self.linked);
        let Some(finding) = &judgement.correlation else { return };
        let level = finding.hits[0].level;
        // Harmless scripts trigger no replay, so findings below `medium` must be dropped here too. Otherwise they would
        // depend on whether something else triggered one.
        if level < Severity::Medium
            || step.findings.iter().any(|own| own.severity >= level)
            || !finding.steps.iter().any(|cited| linked.is_imported(cited, since))
        {
            return;
        }
        let Step { record, identity, root_session_id, owner, tool, .. } = *step;
        let redactor = pipeline.privacy.redactor(&linked.state.known);
        let subject = Subject::new(record, identity, root_session_id, owner, tool, &judgement.observations, redactor);
        let mut event = pipeline.finding(&subject, EventType::Correlation, finding, &linked.findings);
        // A logged event never changes, so these cannot take the ids of those that the first reading gave.
        if step.findings.iter().any(|own| own.event_id == event.event_id) {
            event.event_id = second_id(event.event_id);
        }
        let known = self.memory.incidents_beside(linked.id).chain([step.incidents]);
        linked.incidents.assign(std::slice::from_mut(&mut event), known);
        step.context.describe(&mut event, redactor);
        let mut activity = subject.activity(std::slice::from_ref(&event));
        if pipeline.reports_every_call() || !step.findings.is_empty() {
            activity.event_id = second_id(activity.event_id);
        }
        for event in [&mut event, &mut activity] {
            self.memory.mask(event, &pipeline.privacy);
        }
        self.out.event(event);
        if matches!(record.body, Body::Call(_)) {
            linked.open_calls.push_back(activity);
            linked.open_calls.drain(..linked.open_calls.len().saturating_sub(MAX_OPEN_CALLS));
        }
    }

    fn report_outcome(&mut self, record: &Record<'_>) {
        let Body::Result(result) = &record.body else { return };
        let is_answered = |call: &Event| {
            call.session_id == bounded_id(&record.session.id)
                && call.call.call_id.as_deref() == Some(bounded_id(&result.call_id))
        };
        let open_calls = &mut self.linked.open_calls;
        if let Some(activity) = open_calls.iter().position(is_answered).and_then(|at| open_calls.remove(at)) {
            self.out.event(self.pipeline.with_outcome(activity, result));
        }
    }
}

impl LinkedTree {
    /// Whether `step` came with a fact of another session that has not expired.
    fn is_imported(&self, step: &engine::Step, since: Time) -> bool {
        self.imported.get(&(step.session_id.clone(), step.entry_index)).is_some_and(|time| *time >= since)
    }

    fn note_findings(&mut self, step: &Step<'_>) {
        for finding in step.findings {
            self.findings.push_back((step.record.session.id.clone(), step.entry_index, finding.event_id));
        }
        self.findings.drain(..self.findings.len().saturating_sub(MAX_RELATED_FINDINGS));
    }

    /// Keeps the facts that a record produces only because of other sessions, so that later sessions can use them.
    fn derive(&mut self, exports: &[Export], exports_alone: &[Export], since: Time) {
        let alone = exports_alone.iter().find_map(|export| match export {
            Export::Learned(_, facts) => Some(&**facts),
            Export::Cleared(..) | Export::Undone(_) => None,
        });
        for export in exports {
            match export {
                Export::Learned(moment, facts) => {
                    let derived = facts.beyond(alone, |step| self.is_imported(step, since));
                    // A step of this tree that printed a staged file rests on the session that staged it.
                    for step in derived.steps().filter(|_| !derived.values.is_empty()) {
                        self.imported.insert((step.session_id.clone(), step.entry_index), moment.time);
                    }
                    if !derived.is_empty() {
                        self.derived.insert(*moment, Arc::new(derived));
                    }
                }
                Export::Undone(moment) => drop(self.derived.remove(moment)),
                Export::Cleared(..) => {}
            }
        }
    }
}

fn second_id(first: EventId) -> EventId {
    EventId::derive(&["across sessions", &first.to_string()])
}
