//! Takes in a reader's records: drops copies, has each judged, and pairs calls with results.

use std::cell::OnceCell;
use std::collections::HashSet;
use std::panic::{self, AssertUnwindSafe};

use super::dedup::Identified;
use super::events::{Subject, bounded_id};
use super::quarantine::{self, Mark};
use super::state::{OpenCall, Tally, TreeState};
use super::stats::Counts;
use super::{Observer, Owner, Pipeline, States, Stats, Step};
use crate::engine::{Judgement, SessionState};
use crate::investigate::drift;
use crate::model::event::{Event, EventType};
use crate::model::record::{Body, DecidedBy, Outcome, Record, Role, Session};
use crate::source::{Cause, Problem, Sink, Tree};

/// With more calls than this awaiting a result, the oldest is reported with an unknown outcome.
const MAX_OPEN_CALLS: usize = 8192;
/// How many recent findings a correlation can name as related.
const MAX_CITED_FINDINGS: usize = 4096;

/// Receives the records of one session tree from its readers.
pub struct RecordProcessor<'a> {
    pipeline: &'a Pipeline,
    tree: &'a Tree,
    states: &'a mut dyn States,
    observer: &'a mut dyn Observer,
    /// The index of the source being read.
    current: usize,
    owners: Vec<OnceCell<Owner>>,
    source_marks: Vec<OnceCell<Mark>>,
    /// The mark of the line or row that is being read.
    position_mark: Mark,
    /// The problems that have had an event, by source.
    reported: HashSet<(usize, Cause)>,
    counts: Counts,
    suppressed: u64,
}

impl<'a> RecordProcessor<'a> {
    pub fn new(
        pipeline: &'a Pipeline,
        tree: &'a Tree,
        states: &'a mut dyn States,
        observer: &'a mut dyn Observer,
    ) -> Self {
        let owners = vec![OnceCell::new(); tree.sources.len()];
        Self {
            pipeline,
            tree,
            states,
            observer,
            current: 0,
            owners,
            source_marks: vec![OnceCell::new(); tree.sources.len()],
            position_mark: 0,
            reported: HashSet::new(),
            counts: Counts::default(),
            suppressed: 0,
        }
    }

    /// Says which source the next records come from.
    pub fn set_source(&mut self, source: usize) {
        self.current = source;
    }

    pub fn into_stats(self) -> Stats {
        // Session ids and paths come from the transcript, so a hash names the file. Events carry the same one.
        tracing::debug!(
            client = self.tree.client(),
            source_path_hash = self.tree.sources.first().map(|source| source.file.path_hash()),
            records = self.counts.records,
            calls = self.counts.calls,
            "read a session"
        );
        Stats { clients: [(self.tree.client(), self.counts)].into(), suppressed: self.suppressed }
    }
}

/// The root of a record's session. It is usually the tree's, but a file such as an audit log holds many sessions.
fn root_of<'a>(tree: &'a Tree, source: usize, session: &'a Session) -> &'a str {
    let source = &tree.sources[source];
    match &session.parent_id {
        Some(_) if source.parent.is_some() => &tree.root,
        Some(parent) => parent,
        None if source.parent.is_some() && source.session == session.id => &tree.root,
        None => &session.id,
    }
}

impl RecordProcessor<'_> {
    /// Tells the observer what is worked on, and says whether that is allowed.
    fn begin(&mut self, mark: Mark) -> bool {
        let is_allowed = self.pipeline.quarantine.as_ref().is_none_or(|quarantine| !quarantine.0.contains(&mark));
        self.observer.working_on(if is_allowed { mark } else { 0 });
        is_allowed
    }

    /// Judges a new record unless it is in quarantine, and says whether it had findings.
    fn judge_guarded(&mut self, record: &Record<'_>, identity: &str, awaited: Option<usize>) -> bool {
        let (is_guarded, key) = (self.pipeline.quarantine.is_some(), &self.pipeline.privacy.memory_key);
        let is_allowed = !is_guarded || self.begin(quarantine::record_mark(record, identity, key));
        let judged = match is_allowed {
            // A panic on one record must not hide the others of its line or document.
            true => panic::catch_unwind(AssertUnwindSafe(|| self.judge(record, identity, awaited)))
                .map_err(|_| Problem::panicked()),
            false => Err(Problem::skipped(format_args!("record {}", record.origin.ordinal + 1))),
        };
        if is_guarded {
            self.begin(self.position_mark);
        }
        judged.unwrap_or_else(|problem| {
            self.problem(Problem { offset: record.origin.offset, ..problem });
            false
        })
    }

    /// `awaited` is the position among the open calls of the one that a result answers.
    fn judge(&mut self, record: &Record<'_>, identity: &str, awaited: Option<usize>) -> bool {
        let (pipeline, source, root) =
            (self.pipeline, &self.tree.sources[self.current], root_of(self.tree, self.current, record.session));
        let state = self.states.get(record.client, root);
        state.memory.known.absorb(self.observer.masks_for(record), &pipeline.privacy);
        if record.replayed {
            let judgement = pipeline.inspect(record, 0, &mut state.memory);
            pipeline.note_context(record, None, &judgement, state);
            self.observer.inherited(record, root);
            return false;
        }

        let owner = self.owners[self.current].get_or_init(|| pipeline.owners.of(&source.file));
        let entry_index = state.count_entry(record, owner);
        let judgement = pipeline.inspect(record, entry_index, &mut state.memory);
        pipeline.note_context(record, Some(entry_index), &judgement, state);
        let answered = awaited.and_then(|at| state.open_calls.remove(at));
        let tool = answered.as_ref().map(|call| call.tool.as_str());
        let redactor = pipeline.privacy.redactor(&state.memory.known);
        let subject = Subject::new(record, identity, root, owner, tool, &judgement.observations, redactor);
        let mut findings: Vec<Event> =
            [(EventType::Detection, &judgement.detection), (EventType::Correlation, &judgement.correlation)]
                .into_iter()
                .filter_map(|(kind, finding)| {
                    Some(pipeline.finding(&subject, kind, finding.as_ref()?, &state.findings))
                })
                .collect();
        state.incidents.assign(&mut findings, []);
        for finding in &mut findings {
            state.context.describe(finding, redactor);
        }
        findings.extend(pipeline.linked_finding(record, entry_index));
        let is_call = matches!(record.body, Body::Call(_));
        let activity =
            (is_call && (pipeline.activity || !findings.is_empty())).then(|| Box::new(subject.activity(&findings)));
        let judgement = &judgement;
        self.observer.step(&Step {
            record,
            source,
            owner,
            root_session_id: root,
            entry_index,
            identity,
            tool,
            judgement,
            findings: &findings,
            incidents: &state.incidents,
            context: &state.context,
            redactor,
        });

        for finding in &findings {
            tracing::debug!(id = %finding.event_id, rules = ?finding.finding.rule_ids, entry_index, "finding");
        }
        self.counts.calls += u64::from(is_call);
        self.suppressed += judgement.suppressed.len() as u64;
        state.count_findings(&record.session.id, entry_index, &findings, judgement.suppressed.len());
        let has_findings = !findings.is_empty();
        for finding in findings {
            self.observer.event(finding);
        }
        match &record.body {
            Body::Call(call) => {
                drift::observe_call(pipeline, record, call, &judgement.observations, state, self.observer);
                // The user edited the command before it ran, so the result belongs to this call and not to its twin.
                let corrects = record.origin.twin.is_some_and(|twin| twin.corrects);
                let outdated = corrects.then(|| state.open_call(&record.session.id, bounded_id(&call.id))).flatten();
                if let Some(mut outdated) = outdated.and_then(|at| state.open_calls.remove(at)) {
                    pipeline.give_up_on(&mut outdated, self.observer);
                }
                let (session_id, call_id, tool) =
                    (record.session.id.clone(), bounded_id(&call.id).to_owned(), bounded_id(&call.tool).to_owned());
                let open = OpenCall { session_id, call_id, tool, activity, given_up: false };
                let closed = if call.awaits_result { state.open(open) } else { Some(open) };
                if let Some(mut call) = closed {
                    pipeline.give_up_on(&mut call, self.observer);
                }
            }
            Body::Result(result) => {
                if let Some(call) = answered {
                    pipeline.report_outcome(call, result, self.observer);
                }
            }
            Body::Message(_) => {}
        }
        has_findings
    }
}

impl Sink for RecordProcessor<'_> {
    fn admit(&mut self, position: Option<u64>) -> bool {
        if self.pipeline.quarantine.is_none() {
            return true;
        }
        let (key, source) = (&self.pipeline.privacy.memory_key, &self.tree.sources[self.current]);
        let whole = *self.source_marks[self.current].get_or_init(|| quarantine::source_mark(source, key));
        self.position_mark = position.map_or(whole, |position| quarantine::position_mark(whole, position, key));
        self.begin(self.position_mark)
    }

    fn record(&mut self, record: &Record<'_>) {
        let state = self.states.get(record.client, root_of(self.tree, self.current, record.session));
        let awaited = match &record.body {
            Body::Result(result) => state.open_call(&record.session.id, bounded_id(&result.call_id)),
            _ => None,
        };
        let (format, key) = (self.tree.sources[self.current].file.format, &self.pipeline.privacy.memory_key);
        let Identified { identity, digest } =
            state.dedup.identify(record, awaited.is_some(), format.is_append_only, key);
        // A subagent's copy of its parent's history is in this state already.
        let is_inherited = record.replayed && record.session.parent_id.is_some();
        let has_findings =
            identity.is_some_and(|identity| !is_inherited && self.judge_guarded(record, &identity, awaited));
        if let (Body::Call(_), Some(digest)) = (&record.body, digest) {
            self.observer.call(self.current, record, digest, has_findings);
        }
    }

    fn session(&mut self, session: &Session) {
        let state = self.states.get(self.tree.client(), root_of(self.tree, self.current, session));
        if let Some(tally) = state.sessions.get_mut(&session.id) {
            tally.update(session);
        }
    }

    fn problem(&mut self, problem: Problem) {
        if !self.reported.insert((self.current, problem.cause)) && problem.instance().is_none() {
            return;
        }
        tracing::debug!(cause = problem.cause.name(), offset = problem.offset, "input could not be read");
        let (pipeline, source) = (self.pipeline, &self.tree.sources[self.current]);
        let mut event = pipeline.scanner_error(&source.file.path, Some((&source.file, &source.session)), &problem);
        // Some clients name a transcript's folder after the working folder.
        pipeline.mask_known_in_message(&mut event, self.states.get(self.tree.client(), &self.tree.root));
        self.observer.event(event);
    }

    fn count(&mut self, known: bool) {
        self.counts.records += 1;
        self.counts.unknown_records += u64::from(!known);
    }
}

impl Pipeline {
    /// Keeps a prompt, or the source of an injection, for the findings to come. Hash-only mode keeps neither.
    fn note_context(
        &self,
        record: &Record<'_>,
        entry_index: Option<u64>,
        judgement: &Judgement,
        state: &mut TreeState,
    ) {
        if self.privacy.hash_only {
            return;
        }
        if let Body::Message(message) = &record.body
            && message.role == Role::User
        {
            state.context.note_prompt(&message.text, self.privacy.redactor(&state.memory.known));
        }
        if let Some((entry_index, origin)) = entry_index.zip(judgement.observations.origin.as_ref()) {
            state.context.note_origin(&record.session.id, entry_index, origin.clone());
        }
    }

    fn inspect(&self, record: &Record<'_>, entry_index: u64, memory: &mut SessionState) -> Judgement {
        let judgement = self.engine.feed(record, entry_index, memory, &self.privacy);
        if self.persists_state {
            memory.redact_pending(&self.privacy);
        }
        judgement
    }
}

impl TreeState {
    /// The position of the call that a result answers. Where ids repeat, results come in the order of their calls.
    fn open_call(&self, session_id: &str, call_id: &str) -> Option<usize> {
        self.open_calls.iter().position(|call| call.call_id == call_id && call.session_id == session_id)
    }

    /// Adds a call that awaits its result. Gives the oldest one if there is no room for both.
    fn open(&mut self, call: OpenCall) -> Option<OpenCall> {
        self.open_calls.push_back(call);
        (self.open_calls.len() > MAX_OPEN_CALLS).then(|| self.open_calls.pop_front()).flatten()
    }

    /// Adds a record to its session's totals, and gives its `entry_index`.
    fn count_entry(&mut self, record: &Record<'_>, owner: &Owner) -> u64 {
        let id = &record.session.id;
        let tally = match self.sessions.get_mut(id) {
            Some(tally) => tally,
            None => self.sessions.entry(id.clone()).or_insert(Tally {
                session: record.session.clone(),
                owner: owner.clone(),
                started: record.time,
                ..Tally::default()
            }),
        };
        tally.update(record.session);
        tally.session.tokens.add(record.origin.tokens);
        if record.time >= tally.last {
            (tally.last, tally.last_estimated) = (record.time, record.time_estimated);
        }
        tally.started = tally.started.min(record.time);
        tally.calls += u64::from(matches!(record.body, Body::Call(_)));
        if let Body::Result(result) = &record.body {
            tally.denied += u64::from(result.outcome == Outcome::Denied);
            tally.approvals += u64::from(result.decided_by == Some(DecidedBy::User));
        }
        tally.entries += 1;
        tally.entries - 1
    }

    pub(super) fn count_findings(&mut self, session_id: &str, entry_index: u64, findings: &[Event], suppressed: usize) {
        let Some(tally) = (suppressed > 0 || !findings.is_empty()).then(|| self.sessions.get_mut(session_id)).flatten()
        else {
            return;
        };
        tally.suppressed += suppressed as u64;
        for finding in findings {
            tally.count_finding(finding);
            self.findings.push_back((session_id.to_owned(), entry_index, finding.event_id));
        }
        self.findings.drain(..self.findings.len().saturating_sub(MAX_CITED_FINDINGS));
    }
}
