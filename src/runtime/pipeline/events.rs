//! Builds each kind of event from what the pipeline knows.

use std::cell::OnceCell;
use std::collections::{BTreeMap, VecDeque};
use std::path::Path;

use super::state::{OpenCall, Tally, TreeState};
use super::{Observer, Owner, Pipeline};
use crate::engine::{Finding, Observations};
use crate::investigate::advice;
use crate::investigate::drift::{self, Baselines};
use crate::model::event::{
    Anchor, CallFields, Context, Event, EventId, EventType, FindingFields, OperationField, Provenance,
};
use crate::model::event::{Response, Status, SummaryFields, TELLTALE, Triage, Verdict};
use crate::model::record::{Body, Operation, Outcome, Record, Session, Tokens, ToolResult};
use crate::redact::{KnownValues, Redacted, Redactor, redact_alone, redact_name, redact_path};
use crate::source::{Problem, Transcript};

const MAX_DESTINATIONS: usize = 16;
const MAX_ADVICE_BYTES: usize = 320;

/// Cuts an id to 256 bytes, which only a hostile one exceeds. Ids are never redacted.
pub fn bounded_id(id: &str) -> &str {
    &id[..id.floor_char_boundary(256)]
}

/// The id of a finding or an `activity` event about a record.
pub fn record_event_id(event_type: EventType, record: &Record<'_>, identity: &str) -> EventId {
    EventId::derive(&[event_type.name(), record.client, bounded_id(&record.session.id), identity])
}

/// The id that a call's `activity` event has in place of its own while no result has come.
pub fn unanswered_id(activity: EventId) -> EventId {
    EventId::derive(&["unanswered", &activity.to_string()])
}

/// A record that events are about.
pub struct Subject<'a> {
    record: &'a Record<'a>,
    identity: &'a str,
    root: &'a str,
    owner: &'a Owner,
    tool: Option<&'a str>,
    facts: &'a Observations,
    redactor: Redactor<'a>,
    /// Worked out once, and only for a record that gets an event.
    fields: OnceCell<(Context, CallFields)>,
}

impl<'a> Subject<'a> {
    pub fn new(
        record: &'a Record<'a>,
        identity: &'a str,
        root: &'a str,
        owner: &'a Owner,
        tool: Option<&'a str>,
        facts: &'a Observations,
        redactor: Redactor<'a>,
    ) -> Self {
        Self { record, identity, root, owner, tool, facts, redactor, fields: OnceCell::new() }
    }

    /// An event about the record, with the fields that every kind has.
    pub fn event(&self, event_type: EventType) -> Event {
        let (record, session_id) = (self.record, bounded_id(&self.record.session.id));
        let id = record_event_id(event_type, record, self.identity);
        let (context, call) = self.fields.get_or_init(|| (self.context(), self.call_fields())).clone();
        Event { context, call, ..Event::new(event_type, id, record.time, record.client, session_id) }
    }

    /// A call's `activity` event, without its outcome.
    pub fn activity(&self, findings: &[Event]) -> Event {
        let mut event = self.event(EventType::Activity);
        event.context.related_event_ids = findings.iter().map(|finding| finding.event_id).collect();
        if let Some(worst) = findings.iter().max_by_key(|finding| finding.risk_score) {
            // `Pipeline::finish` drops the response and the advice unless the call is refused.
            event.finding.incident_id = worst.finding.incident_id;
            event.finding.response = worst.finding.response.as_ref().map(Response::after_refusal);
            event.finding.advice = Some(Redacted::own_words(advice::after_refusal(&worst.finding.rule_ids)));
        }
        event
    }

    fn context(&self) -> Context {
        Context {
            timestamp_estimated: self.record.time_estimated.then_some(true),
            provenance: Some(provenance(self.record, self.owner, self.redactor)),
            workspace: self
                .record
                .session
                .workspace
                .as_deref()
                .or(self.record.cwd())
                .map(|folder| self.redactor.label(folder)),
            ..session_context(self.record.session, self.root, self.owner, self.redactor)
        }
    }

    fn call_fields(&self) -> CallFields {
        let label = |text: &str| self.redactor.label(text);
        let call_id = self.record.call_id().map(|id| bounded_id(id).to_owned());
        let Body::Call(call) = &self.record.body else {
            return CallFields { call_id, tool_name: self.tool.map(label), ..CallFields::default() };
        };
        let destinations: Vec<&str> =
            self.facts.destinations.iter().take(MAX_DESTINATIONS).map(String::as_str).collect();
        CallFields {
            call_id,
            tool_name: Some(label(&call.tool)),
            operation: Some(OperationField {
                kind: call.operation.kind(),
                target: self.redactor.excerpt(&call.operation.target(), &destinations),
            }),
            destinations: destinations.into_iter().map(label).collect(),
            mcp_server: if let Operation::Mcp { server, .. } = &call.operation { Some(label(server)) } else { None },
            ..CallFields::default()
        }
    }
}

/// Where a record came from.
pub fn provenance(record: &Record<'_>, owner: &Owner, redactor: Redactor<'_>) -> Provenance {
    Provenance {
        source_path_hash: owner.source_path_hash.clone(),
        source_event_id: record.origin.event_id.map(|id| bounded_id(id).to_owned()),
        offset: record.origin.offset,
        fingerprint: redactor.record_hash(record.origin.raw),
    }
}

fn session_context(session: &Session, root: &str, owner: &Owner, redactor: Redactor<'_>) -> Context {
    let label = |text: Option<&str>| text.map(|text| redactor.label(text));
    Context {
        observed_at: Some(crate::model::time::Time::now()),
        host: owner.host.as_deref().map(redact_name),
        user: label(owner.user(session)),
        agent: label(session.agent.as_deref()),
        model: label(session.model.as_deref()),
        provider: label(session.provider.as_deref()),
        workspace: label(session.workspace.as_deref()),
        root_session_id: Some(bounded_id(root).to_owned()),
        source_path_hash: Some(owner.source_path_hash.clone()),
        ..Context::default()
    }
}

fn distinct<T: AsRef<str>>(names: impl Iterator<Item = T>) -> Vec<String> {
    names.fold(Vec::new(), |mut distinct, name| {
        if !distinct.iter().any(|known| known == name.as_ref()) {
            distinct.push(name.as_ref().to_owned());
        }
        distinct
    })
}

impl Pipeline {
    /// The event of a finding. `earlier` holds the recent findings that a correlation may name as related.
    pub fn finding(
        &self,
        subject: &Subject<'_>,
        kind: EventType,
        finding: &Finding,
        earlier: &VecDeque<(String, u64, EventId)>,
    ) -> Event {
        let mut event = subject.event(kind);
        let is_step = |(session, entry, _): &&(String, u64, EventId)| {
            finding.steps.iter().any(|step| step.entry_index == *entry && step.session_id == *session)
        };
        if finding.steps.len() > 1 {
            event.context.related_event_ids = earlier.iter().filter(is_step).map(|(.., id)| *id).collect();
        }
        let anchors = finding.steps.iter().map(|step| Anchor {
            session_id: bounded_id(&step.session_id).to_owned(),
            entry_index: step.entry_index,
            call_id: step.call_id.as_deref().map(|id| bounded_id(id).to_owned()),
            rule_ids: step.rule_ids.clone(),
            categories: step.categories.clone(),
            evidence_fields: distinct(step.evidence.iter().map(|evidence| &evidence.field)),
        });
        let leading = &finding.hits[0];
        let required = leading.level >= self.settings.triage.min_severity;
        let verdict = match (required, self.settings.triages()) {
            (false, _) => Verdict::NotRequired,
            (true, false) => Verdict::ConfigMissing,
            (true, true) => Verdict::Pending,
        };
        (event.severity, event.risk_score) = (leading.level, finding.risk_score);
        event.summary.approvals_off = subject.record.session.approvals_off;
        let rule_ids = distinct(finding.hits.iter().map(|hit| &hit.id));
        let advice = advice::first_step(leading.level, &rule_ids, self.engine.rules().playbook(&leading.playbook));
        event.finding = FindingFields {
            incident_id: Some(event.event_id),
            advice: Some(redact_name(&advice).cut(MAX_ADVICE_BYTES)).filter(|advice| !advice.is_empty()),
            prompt: None,
            origin: None,
            rule_ids,
            categories: distinct(finding.hits.iter().map(|hit| &hit.category)),
            tags: distinct(finding.hits.iter().flat_map(|hit| hit.tags.iter())),
            evidence: finding.steps.iter().flat_map(|step| step.evidence.clone()).collect(),
            votes: finding.votes.clone(),
            triage: Some(Triage {
                required,
                verdict,
                confidence: None,
                reason: None,
                model: None,
                timeline_anchors: anchors.collect(),
            }),
            response: Some(Response::new(leading, self.settings.detect.preset)),
        };
        self.finish(event)
    }

    /// Emits a call's `activity` event, if it needs one.
    pub(super) fn report_outcome(&self, call: OpenCall, result: &ToolResult<'_>, observer: &mut dyn Observer) {
        if let Some(event) = call.activity.filter(|_| !call.given_up || result.outcome != Outcome::Unknown) {
            observer.event(self.with_outcome(*event, result));
        }
    }

    /// Completes a call's `activity` event.
    pub fn with_outcome(&self, mut activity: Event, result: &ToolResult<'_>) -> Event {
        (activity.call.outcome, activity.call.exit_code, activity.call.decided_by) =
            (Some(result.outcome), result.exit_code, result.decided_by);
        activity.context.observed_at = Some(crate::model::time::Time::now());
        self.finish(activity)
    }

    /// Reports the outcome as unknown, under an id that leaves the usual one free for a late result.
    pub(super) fn give_up_on(&self, call: &mut OpenCall, observer: &mut dyn Observer) {
        if let Some(mut event) = call.activity.clone().filter(|_| !std::mem::replace(&mut call.given_up, true)) {
            event.event_id = unanswered_id(event.event_id);
            event.call.outcome = Some(Outcome::Unknown);
            observer.event(self.finish(*event));
        }
    }

    /// Reports the outcome of every open call as unknown. It is for a tree that has ended or gone idle.
    pub fn give_up_on_results(&self, state: &mut TreeState, observer: &mut dyn Observer) {
        /// A call can wait hours for approval, so this many of the latest can still get their true outcome.
        const MAX_KEPT_OPEN: usize = 256;
        for call in &mut state.open_calls {
            self.give_up_on(call, observer);
        }
        state.open_calls.drain(..state.open_calls.len().saturating_sub(MAX_KEPT_OPEN));
    }

    fn gets_summary(&self, tally: &Tally) -> bool {
        self.activity || self.settings.drift.enabled || tally.suppressed > 0 || !tally.finding_counts.is_empty()
    }

    /// Whether the tree will get a summary when it goes idle.
    pub fn has_events_when_idle(&self, state: &TreeState) -> bool {
        state.sessions.values().any(|tally| self.gets_summary(tally))
    }

    /// Emits a summary for each session that needs one and has changed since its last, after any drift finding. Returns
    /// how many drift findings were suppressed.
    pub fn summarise(&self, state: &mut TreeState, baselines: &Baselines, observer: &mut dyn Observer) -> u64 {
        let (baseline_key, mut suppressed) = (drift::baseline_key(self, state), 0);
        let redactor = self.privacy.redactor(&state.memory.known);
        for tally in state.sessions.values_mut().filter(|tally| self.gets_summary(tally)) {
            let suppressed_before = tally.suppressed;
            let drift = baseline_key.as_ref().and_then(|key| {
                drift::report_session(self, (baselines, key), (&state.client, &state.root), tally, redactor, observer)
            });
            suppressed += tally.suppressed - suppressed_before;
            let session_id = bounded_id(&tally.session.id);
            let summary = SummaryFields {
                call_count: Some(tally.calls),
                finding_counts: Some(tally.finding_counts.clone()),
                suppressed_count: Some(tally.suppressed).filter(|count| *count > 0),
                token_counts: Some(tally.session.tokens).filter(|tokens| *tokens != Tokens::default()),
                approvals_off: tally.session.approvals_off,
                drift_score: drift.as_ref().map(|drift| drift.score),
                drift_reasons: drift.map(|drift| drift.reasons).unwrap_or_default(),
                ..SummaryFields::default()
            };
            let content =
                format!("{} {} {}", tally.entries, tally.worst_score, crate::model::event::json_line(&summary));
            let id = EventId::derive(&[EventType::SessionRiskSummary.name(), &state.client, session_id, &content]);
            if tally.summary.replace(id) != Some(id) {
                observer.event(self.finish(Event {
                    risk_score: tally.worst_score,
                    context: Context {
                        timestamp_estimated: tally.last_estimated.then_some(true),
                        ..session_context(&tally.session, &state.root, &tally.owner, redactor)
                    },
                    // These stay out of the id, which earlier releases made without them.
                    summary: SummaryFields {
                        started_at: Some(tally.started),
                        denied_count: Some(tally.denied),
                        approval_count: Some(tally.approvals),
                        ..summary
                    },
                    ..Event::new(EventType::SessionRiskSummary, id, tally.last, &state.client, session_id)
                }));
            }
        }
        suppressed
    }

    /// A `scanner_error`. Its id depends on the file and the cause, so that each pair is reported once. Only skipped
    /// records are reported one by one.
    pub fn scanner_error(&self, path: &Path, within: Option<(&Transcript, &str)>, problem: &Problem) -> Event {
        let mut event = self.about_file(EventType::ScannerError, problem.cause.name(), path, within, problem);
        let path = self.locations.shown(path);
        let path = path.to_string_lossy();
        let parts = [EventType::ScannerError.name(), &path, problem.cause.name()];
        event.event_id = EventId::derive(&Vec::from_iter(parts.into_iter().chain(problem.instance())));
        if let Some(source_path_hash) = event.context.source_path_hash.clone() {
            event.context.provenance =
                Some(Provenance { source_path_hash, offset: problem.offset, ..Provenance::default() });
        }
        event
    }

    /// An event about a path, and the transcript and session there if they are known.
    pub fn about_file(
        &self,
        kind: EventType,
        check: &str,
        path: &Path,
        within: Option<(&Transcript, &str)>,
        what: impl std::fmt::Display,
    ) -> Event {
        let (host, path) = (self.locations.host_of(path), self.locations.shown(path));
        let (path, session_id) = (
            path.to_string_lossy(),
            within.map(|(_, session)| session).filter(|id| !id.is_empty()).unwrap_or(TELLTALE),
        );
        let none = KnownValues::default();
        let path = self.privacy.redactor(&none).redact_keeping_ids(&path);
        let message = Redacted::format("{}: {}", &[&path, &redact_alone(&what.to_string())]);
        let mut event = Event::operational(kind, "source", check, message);
        event.context.host = host.as_deref().map(redact_name);
        if let Some((file, _)) = within {
            let (owner, session) = (self.owners.of(file), Session::default());
            event.context = Context {
                root_session_id: None,
                ..session_context(&session, "", &owner, self.privacy.redactor(&KnownValues::default()))
            };
            (event.client, event.session_id) = (file.format.client.to_owned(), bounded_id(session_id).to_owned());
        }
        self.finish(event)
    }

    /// Masks the secrets that a tree has seen in the path that an event's message names.
    pub fn mask_known_in_message(&self, event: &mut Event, state: &TreeState) {
        if let Some(message) = &mut event.operations.message
            && state.finds_secret_in(message, &self.privacy)
        {
            *message = self.privacy.redactor(state.known_values()).redact(message);
        }
    }

    /// A `health` event, with the hashes of the settings and rules in force.
    pub fn health(
        &self,
        component: &str,
        check: &str,
        message: String,
        status: Status,
        source_counts: BTreeMap<String, u64>,
    ) -> Event {
        let mut event = Event::operational(EventType::Health, component, check, redact_path(&message));
        let fields = &mut event.operations;
        (fields.status, fields.source_counts) = (Some(status), Some(source_counts));
        (fields.rule_count, fields.rules_hash) =
            (Some(self.engine.rules().len() as u64), Some(self.engine.rules().hash()));
        fields.settings_hash = Some(self.settings.hash.clone()).filter(|hash| !hash.is_empty());
        fields.telltale_version = Some(env!("CARGO_PKG_VERSION").to_owned());
        self.finish(event)
    }

    /// Marks one of Telltale's own events as coming from this machine and user.
    pub fn of_this_machine(&self, mut event: Event) -> Event {
        event.context.host = event.context.host.or_else(|| Some(redact_name(&self.owners.own_host)));
        event.context.user = event.context.user.or_else(|| self.owners.own_user.as_deref().map(redact_name));
        self.finish(event)
    }
}
