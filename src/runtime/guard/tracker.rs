//! Feeds each record to the engine once, from whichever tells of it first: a hook or the transcript.
//!
//! The transcript may lag behind the hooks, or hold a call before its hook has fired. The two often give a call
//! different ids, so they are matched by what the call does.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::ledger::call_digest;
use super::memory::Memory;
use super::policy::Risk;
use super::protocol::Caller;
use crate::engine::Judgement;
use crate::engine::shared::{Export, SharedFacts};
use crate::model::record::{Body, Call, DecidedBy, Message, Origin, Outcome, Record, Role, Session, ToolResult};
use crate::model::severity::Severity;
use crate::model::time::Time;
use crate::redact::Redacted;
use crate::runtime::pipeline::{Deduplicator, Pipeline, bounded_id};
use crate::source::{Problem, Sink};

/// A call that drops out of these is at worst fed twice.
const MAX_OPEN_CALLS: usize = 256;
/// Calls that the transcript has finished wait only for their post-call hook, which comes at once or never.
const MAX_FINISHED_CALLS: usize = 8;
/// Clients write a record again only while it is among their latest.
const MAX_RECENT_DIGESTS: usize = 512;
const MAX_SESSIONS: usize = 64;
const MAX_INJECTIONS: usize = 32;

/// A call that has been fed to the engine.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct TrackedCall {
    digest: u64,
    /// The session and the id by which the engine knows it.
    session: String,
    id: String,
    tool: Redacted,
    /// Its position among the calls of the tree, from 1.
    number: u64,
    /// Set once a hook has told of it. It is empty where the client gives no id.
    hook_id: Option<String>,
    /// Set once the transcript has told of it.
    transcript_id: Option<String>,
    /// The verdict on a call that the transcript told of first, and the memory's revision at that time.
    risk: Option<Risk>,
    revision: u64,
    has_result: bool,
    /// What the result was found to hold.
    result_risk: Option<Risk>,
    is_finished_in_hook: bool,
    is_finished_in_transcript: bool,
    /// The guard denied it.
    is_refused: bool,
}

/// A call that is about to run.
pub struct PendingCall {
    pub digest: u64,
    pub number: u64,
    pub risk: Option<Risk>,
}

/// Works on the memory of one session tree during one hook.
pub struct Tracker<'a> {
    pipeline: &'a Pipeline,
    caller: &'a Caller,
    pub root: &'a str,
    pub memory: Memory,
    dedup: Deduplicator,
    /// The facts of other sessions that are yet to be taken in, oldest first.
    imports: VecDeque<(Time, Arc<SharedFacts>)>,
    pub exports: Vec<Export>,
    /// The new critical findings, each with the digest of its call if it is about one.
    pub criticals: Vec<(Option<u64>, Risk)>,
    /// The first thing that could not be read.
    pub problem: Option<Problem>,
    is_source_append_only: bool,
    /// How many records the source gave in earlier readings.
    source_records: u64,
}

impl<'a> Tracker<'a> {
    pub fn new(
        pipeline: &'a Pipeline,
        caller: &'a Caller,
        root: &'a str,
        memory: Memory,
        imports: VecDeque<(Time, Arc<SharedFacts>)>,
    ) -> Self {
        let dedup = Deduplicator::restored(Vec::new(), memory.recent_records.clone());
        let (exports, criticals, problem, is_source_append_only, source_records) = Default::default();
        Self {
            pipeline,
            caller,
            root,
            memory,
            dedup,
            imports,
            exports,
            criticals,
            problem,
            is_source_append_only,
            source_records,
        }
    }

    /// Says what kind of source the next records come from.
    pub fn set_source(&mut self, is_append_only: bool, records: u64) {
        (self.is_source_append_only, self.source_records) = (is_append_only, records);
    }

    /// The memory, ready to be saved.
    pub fn finish(mut self) -> (Memory, Vec<Export>) {
        self.import_before(None);
        let recent = &mut self.memory.recent_records;
        recent.extend(self.dedup.take_unsaved());
        recent.drain(..recent.len().saturating_sub(MAX_RECENT_DIGESTS));
        (self.memory, self.exports)
    }

    /// The caller's session as the transcript describes it, or else as the hook does.
    pub fn caller_session(&self) -> Session {
        let find = |id: &str| self.memory.sessions.iter().map(|(session, _)| session).find(|known| known.id == id);
        let mut session = find(&self.caller.session).cloned().unwrap_or_else(|| Session {
            id: self.caller.session.clone(),
            parent_id: (self.caller.session != self.root).then(|| self.root.to_owned()),
            ..find(self.root).cloned().unwrap_or_default()
        });
        session.workspace = session.workspace.or_else(|| self.caller.cwd.clone());
        session.model = self.caller.model.clone().or(session.model);
        session
    }

    /// A record of something that a hook tells of now.
    pub fn record_of<'r>(&self, session: &'r Session, body: Body<'r>) -> Record<'r> {
        let (client, time, origin) = (self.caller.client.id(), Time::now(), Origin::default());
        Record { client, session, time, time_estimated: false, origin, replayed: false, extensions: None, body }
    }

    /// Judges a record without remembering it.
    pub fn judge(&self, record: &Record<'_>) -> Judgement {
        let Pipeline { engine, privacy, .. } = self.pipeline;
        engine.judge(record, self.entry_index(&record.session.id), &self.memory.facts, privacy).0
    }

    /// Takes in a call that a hook announces, and gives the verdict on it.
    pub fn announce(&mut self, call: &Call<'_>) -> PendingCall {
        self.import_before(None);
        let (digest, session) = (call_digest(call, &self.pipeline.privacy.memory_key), self.caller_session());
        let hook_id = bounded_id(&call.id).to_owned();
        let is_candidate = |tracked: &TrackedCall| tracked.digest == digest && tracked.hook_id.is_none();
        let Some(at) = self.find(is_candidate, |tracked| tracked.transcript_id.as_ref() == Some(&hook_id)) else {
            let id = if hook_id.is_empty() { format!("guard-{}", self.memory.call_count + 1) } else { hook_id.clone() };
            let record = self.record_of(&session, Body::Call(with_id(call, &id)));
            let mut tracked = self.feed_call(&record, digest, true);
            let pending = PendingCall { digest, number: tracked.number, risk: tracked.risk.take() };
            self.track(TrackedCall { hook_id: Some(hook_id), ..tracked });
            return pending;
        };
        // The facts already include this call's effects, so use the verdict from before they did. Judging again can
        // only raise it, if a parallel call's result has shown something since.
        let is_outdated = self.memory.calls[at].revision != self.memory.revision;
        let second = is_outdated.then(|| self.judge(&self.record_of(&session, Body::Call(with_id(call, &hook_id)))));
        let second = second.as_ref().and_then(Risk::of);
        self.note_critical(Some(digest), second.as_ref());
        let tracked = &mut self.memory.calls[at];
        tracked.hook_id = Some(hook_id);
        PendingCall { digest, number: tracked.number, risk: Risk::worse(tracked.risk.take(), second) }
    }

    /// Notes that the guard denied the call that was announced last with this digest.
    pub fn refuse(&mut self, digest: u64) {
        let is_it =
            |tracked: &TrackedCall| tracked.digest == digest && tracked.hook_id.is_some() && !tracked.has_result;
        if let Some(at) = self.memory.calls.iter().rposition(is_it) {
            let denial = ToolResult::new("".into(), Outcome::Denied, "".into()).denied_by(DecidedBy::Policy);
            self.feed_result(at, &denial, Time::now(), false);
            (self.memory.calls[at].is_refused, self.memory.calls[at].is_finished_in_hook) = (true, true);
        }
    }

    /// Takes in a result that a hook brings, and gives the verdict on it.
    pub fn conclude(&mut self, call: &Call<'_>, result: &ToolResult<'_>) -> Option<Risk> {
        self.import_before(None);
        let digest = call_digest(call, &self.pipeline.privacy.memory_key);
        let find = |this: &Self| {
            let is_open = |it: &TrackedCall| it.digest == digest && it.hook_id.is_some() && !it.is_finished_in_hook;
            let same_id = |it: &TrackedCall| !call.id.is_empty() && it.hook_id.as_deref() == Some(bounded_id(&call.id));
            // Without an id it is the latest such call, because an earlier one may never have run.
            let calls = || this.memory.calls.iter();
            calls().rposition(|it| is_open(it) && same_id(it)).or_else(|| calls().rposition(is_open))
        };
        let at = find(self).or_else(|| {
            self.announce(call);
            find(self)
        })?;
        self.memory.calls[at].is_finished_in_hook = true;
        if !self.memory.calls[at].has_result && !self.is_better_left_to_transcript(at, result) {
            self.feed_result(at, result, Time::now(), true);
        }
        let risk = self.memory.calls[at].result_risk.take();
        self.trim();
        risk
    }

    /// Takes in a prompt. Only a transcript tells what the person typed from what the client added, so this is for
    /// sessions that have none, and leaves out a prompt with tags.
    pub fn hear(&mut self, prompt: &str) {
        if self.caller.session == self.root && !prompt.contains("</") {
            let (session, message) = (self.caller_session(), Message { role: Role::User, text: prompt.into() });
            self.feed(&self.record_of(&session, Body::Message(message)));
        }
    }

    /// Whether to wait for the transcript's copy of a result whose outcome the hook does not know. It is taken at once
    /// only if it shows something urgent.
    fn is_better_left_to_transcript(&self, at: usize, result: &ToolResult<'_>) -> bool {
        if result.outcome != Outcome::Unknown || !self.memory.transcripts.exist() {
            return false;
        }
        let (session, id) = (self.session_of(at), &self.memory.calls[at].id);
        let judgement = self.judge(&self.record_of(&session, Body::Result(answering(result, id))));
        judgement.observations.secrets_seen.is_empty() && Risk::of(&judgement).is_none()
    }

    /// The first call that `is_candidate` accepts, unless it also accepts one that `is_preferred`.
    fn find(
        &self,
        is_candidate: impl Fn(&TrackedCall) -> bool,
        is_preferred: impl Fn(&TrackedCall) -> bool,
    ) -> Option<usize> {
        let calls = || self.memory.calls.iter();
        calls().position(|call| is_candidate(call) && is_preferred(call)).or_else(|| calls().position(&is_candidate))
    }

    fn session_of(&self, at: usize) -> Session {
        let id = &self.memory.calls[at].session;
        let known = self.memory.sessions.iter().find(|(session, _)| session.id == *id);
        known.map_or_else(|| Session { id: id.clone(), ..self.caller_session() }, |(session, _)| session.clone())
    }

    fn entry_index(&self, session: &str) -> u64 {
        self.memory.sessions.iter().find(|(known, _)| known.id == session).map_or(0, |(_, entries)| *entries)
    }

    /// Keeps what is known of a session, and gives the count of its records.
    fn note_session(&mut self, session: &Session) -> &mut u64 {
        let sessions = &mut self.memory.sessions;
        let at = sessions.iter().position(|(known, _)| known.id == session.id).unwrap_or_else(|| {
            if sessions.len() >= MAX_SESSIONS {
                // The first is the root.
                sessions.remove(1);
            }
            sessions.push((Session::default(), 0));
            sessions.len() - 1
        });
        let (known, entries) = &mut sessions[at];
        if known != session {
            known.clone_from(session);
        }
        entries
    }

    fn import_before(&mut self, time: Option<Time>) {
        while let Some((_, facts)) = self.imports.pop_front_if(|(learned, _)| time.is_none_or(|time| *learned < time)) {
            self.memory.facts.import(&facts, &self.pipeline.privacy);
            self.memory.revision += 1;
        }
    }

    fn feed(&mut self, record: &Record<'_>) -> Option<Risk> {
        let Pipeline { engine, privacy, .. } = self.pipeline;
        let entries = self.note_session(record.session);
        let entry_index = std::mem::replace(entries, *entries + u64::from(!record.replayed));
        let mut judgement = engine.feed(record, entry_index, &mut self.memory.facts, privacy);
        self.memory.facts.redact_pending(privacy);
        if !record.replayed {
            self.exports.append(&mut judgement.exports);
        }
        // A scan lowers a repeat so as not to page twice. The guard must not: a repeat does as much harm.
        if judgement.detection.is_some() || judgement.correlation.is_some() {
            self.memory.facts.forget_reported();
        }
        Risk::of(&judgement)
    }

    /// `is_new` is false for a call that has been counted and judged before.
    fn feed_call(&mut self, record: &Record<'_>, digest: u64, is_new: bool) -> TrackedCall {
        let risk = self.feed(record);
        self.note_critical(Some(digest), risk.as_ref().filter(|_| is_new));
        self.memory.call_count += u64::from(is_new);
        let (session, id) = (record.session.id.clone(), bounded_id(record.call_id().unwrap_or_default()).to_owned());
        let (number, revision) = (self.memory.call_count, self.memory.revision);
        let redactor = self.pipeline.privacy.redactor(&self.memory.facts.known);
        let tool = if let Body::Call(call) = &record.body { redactor.label(&call.tool) } else { Redacted::default() };
        TrackedCall { digest, session, id, tool, number, risk, revision, ..TrackedCall::default() }
    }

    fn feed_result(&mut self, at: usize, result: &ToolResult<'_>, time: Time, is_new: bool) {
        let (session, id) = (self.session_of(at), self.memory.calls[at].id.clone());
        let entry_index = self.entry_index(&session.id);
        let risk = self.feed(&Record { time, ..self.record_of(&session, Body::Result(answering(result, &id))) });
        self.note_critical(None, risk.as_ref().filter(|_| is_new));
        if risk.as_ref().is_some_and(Risk::involves_injection) {
            let tool = std::mem::take(&mut self.memory.calls[at].tool);
            let injections = &mut self.memory.injections;
            injections.push_back((session.id, entry_index, tool));
            injections.drain(..injections.len().saturating_sub(MAX_INJECTIONS));
        }
        self.memory.revision += 1;
        let tracked = &mut self.memory.calls[at];
        (tracked.has_result, tracked.risk, tracked.result_risk) = (true, None, risk);
    }

    fn note_critical(&mut self, call: Option<u64>, risk: Option<&Risk>) {
        /// One is enough to restrict a session, and a person may allow the call of one other.
        const MAX_KEPT: usize = 8;
        if let Some(risk) = risk.filter(|risk| risk.level == Severity::Critical && self.criticals.len() < MAX_KEPT) {
            self.criticals.push((call, risk.clone()));
        }
    }

    fn track(&mut self, call: TrackedCall) {
        self.memory.calls.push_back(call);
        self.trim();
    }

    /// Drops the calls of which nothing more will be heard, and the oldest if there are too many.
    fn trim(&mut self) {
        let calls = &mut self.memory.calls;
        calls.retain(|call| !call.is_finished_in_transcript || (call.hook_id.is_some() && !call.is_finished_in_hook));
        if calls.iter().filter(|call| call.is_finished_in_transcript).count() > MAX_FINISHED_CALLS
            && let Some(oldest) = calls.iter().position(|call| call.is_finished_in_transcript)
        {
            calls.remove(oldest);
        }
        calls.drain(..calls.len().saturating_sub(MAX_OPEN_CALLS));
    }

    fn read_call(&mut self, record: &Record<'_>, call: &Call<'_>, is_new: bool) {
        let (digest, id) = (call_digest(call, &self.pipeline.privacy.memory_key), bounded_id(&call.id).to_owned());
        let is_candidate = |tracked: &TrackedCall| tracked.digest == digest && tracked.transcript_id.is_none();
        let announced = self.find(is_candidate, |tracked| tracked.hook_id.as_ref() == Some(&id));
        if let Some(tracked) = announced.map(|at| &mut self.memory.calls[at]).filter(|tracked| !tracked.is_refused) {
            (tracked.transcript_id, tracked.is_finished_in_transcript) = (Some(id), !call.awaits_result);
            return;
        }
        // A client may run a denied call all the same, so the transcript's word on how it ended is fed too.
        let refused = announced.and_then(|at| self.memory.calls.remove(at));
        let record =
            Record { body: Body::Call(Call { awaits_result: call.awaits_result, ..with_id(call, &id) }), ..*record };
        let tracked = self.feed_call(&record, digest, is_new && refused.is_none());
        let (is_finished_in_hook, hook_id) = (refused.is_some(), refused.and_then(|refused| refused.hook_id));
        self.track(TrackedCall { transcript_id: Some(id), hook_id, is_finished_in_hook, ..tracked });
    }

    fn awaiting(&self, call_id: &str, session: &str) -> Option<usize> {
        let id = Some(bounded_id(call_id));
        let is_open = |call: &TrackedCall| call.transcript_id.as_deref() == id && !call.is_finished_in_transcript;
        self.find(is_open, |call| call.session == session)
    }
}

impl Sink for Tracker<'_> {
    fn admit(&mut self, _position: Option<u64>) -> bool {
        true
    }

    fn record(&mut self, record: &Record<'_>) {
        let awaited = match &record.body {
            Body::Result(result) => self.awaiting(&result.call_id, &record.session.id),
            _ => None,
        };
        let key = &self.pipeline.privacy.memory_key;
        let is_copy =
            self.dedup.identify(record, awaited.is_some(), self.is_source_append_only, key).identity.is_none();
        // A subagent's copy of its parent's history is in the facts already.
        if is_copy || (record.replayed && record.session.parent_id.is_some()) {
            return;
        }
        self.import_before(Some(record.time));
        self.note_session(record.session);
        // A file that was rewritten is read from its start again.
        let is_new = !record.replayed && record.origin.ordinal >= self.source_records;
        match (&record.body, awaited) {
            (Body::Call(call), _) if !record.replayed => self.read_call(record, call, is_new),
            (Body::Result(result), Some(at)) => {
                if !self.memory.calls[at].has_result {
                    self.feed_result(at, result, record.time, is_new);
                }
                self.memory.calls[at].is_finished_in_transcript = true;
                self.trim();
            }
            (body, _) => {
                // No hook will come for calls from before this prompt, and their verdicts ignore its consent.
                if matches!(body, Body::Message(Message { role: Role::User, .. })) {
                    for call in self.memory.calls.iter_mut().filter(|call| call.hook_id.is_none()) {
                        (call.hook_id, call.is_finished_in_hook, call.risk) = (Some(String::new()), true, None);
                    }
                }
                let risk = self.feed(record);
                self.note_critical(None, risk.as_ref().filter(|_| is_new));
            }
        }
    }

    fn session(&mut self, session: &Session) {
        self.note_session(session);
    }

    fn problem(&mut self, problem: Problem) {
        self.problem.get_or_insert(problem);
    }

    fn count(&mut self, _known: bool) {}
}

/// A copy of `call` under another id. A result is expected, because a hook may bring one where no transcript does.
pub fn with_id<'c>(call: &'c Call<'_>, id: &'c str) -> Call<'c> {
    let (tool, arguments) = (Cow::Borrowed(&*call.tool), Cow::Borrowed(&*call.arguments));
    Call {
        cwd: call.cwd.as_deref().map(Cow::Borrowed),
        ..Call::new(id.into(), tool, arguments, call.operation.clone())
    }
}

/// A copy of `result` that answers the call with this id.
fn answering<'r>(result: &ToolResult<'r>, id: &'r str) -> ToolResult<'r> {
    ToolResult { call_id: id.into(), text: result.text.clone(), ..*result }
}
