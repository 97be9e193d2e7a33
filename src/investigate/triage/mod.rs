//! Asks a model whether the user wanted what a finding reports, and whether it does harm.
//!
//! The verdict is an event of its own, so nothing here can change or hold up a finding.

mod api;
mod backlog;
mod model;
mod prompt;
mod reply;

use std::collections::HashMap;
use std::fmt::Display;

use crate::investigate::timeline::{Entry, FindingContext, context_of};
use crate::model::event::{Anchor, CallFields, Context, Event, EventId, EventType, FindingFields, Triage, Verdict};
use crate::redact::{KnownValues, Redacted, redact_alone};
use crate::runtime::pipeline::Pipeline;
use crate::settings::TriageSettings;
use crate::source::Tree;
use crate::util::http::HttpError;
pub use backlog::Backlog;
use model::Model;
pub use model::{ErrorKind, TriageError, key_variable};
use reply::Answer;

/// One reading of a session collects the context of up to this many findings.
pub const BATCH_SIZE: usize = 32;
/// After this many findings in a row that the server failed, the rest are not tried.
const MAX_OUTAGES: u32 = 2;
const MAX_CACHED_CONTEXTS: usize = 8 * BATCH_SIZE;

/// Whether a finding waits for a verdict.
pub fn is_pending(event: &Event) -> bool {
    event.finding.triage.as_ref().is_some_and(|triage| triage.verdict == Verdict::Pending)
}

/// The id of a finding's `triage` event. It is the same for every model, so a finding has at most one verdict.
pub fn verdict_id(finding: &Event) -> EventId {
    EventId::derive(&[EventType::Triage.name(), &finding.event_id.to_string()])
}

/// The id of the root session of a finding's tree.
pub fn root_of(finding: &Event) -> &str {
    finding.context.root_session_id.as_deref().unwrap_or(&finding.session_id)
}

/// The records that a finding cites.
pub fn steps_of(finding: &Event) -> &[Anchor] {
    finding.finding.triage.as_ref().map_or(&[], |triage| &triage.timeline_anchors)
}

/// The contexts of findings that are still queued, so that a session is not read again for each.
#[derive(Default)]
struct ContextCache(HashMap<EventId, FindingContext>);

impl ContextCache {
    /// `queue` starts with the finding in question. `tree` finds its transcripts, if they still exist.
    fn take(
        &mut self,
        pipeline: &Pipeline,
        secrets: &[KnownValues],
        queue: &[Event],
        tree: impl FnOnce() -> Option<Tree>,
    ) -> FindingContext {
        let first = &queue[0];
        if !self.0.contains_key(&first.event_id) {
            if self.0.len() >= MAX_CACHED_CONTEXTS {
                self.0.clear();
            }
            let is_related = |other: &&Event| other.client == first.client && root_of(other) == root_of(first);
            let related: Vec<&Event> = queue.iter().filter(is_related).take(BATCH_SIZE).collect();
            let ids = related.iter().map(|finding| finding.event_id);
            self.0.extend(ids.zip(context_of(pipeline, secrets, tree().as_ref(), &related)));
        }
        self.0.remove(&first.event_id).unwrap_or_default()
    }
}

/// Puts findings to the model, one at a time.
pub struct Reviewer {
    model: Model,
    contexts: ContextCache,
    /// Findings in a row that the server failed.
    outages: u32,
}

/// What came of reviewing one finding.
pub struct Review {
    /// The `triage` event, or why there is none.
    pub verdict: Result<Event, TriageError>,
    /// The requests that count against the budget.
    pub spent: u32,
    /// More requests are pointless for now.
    pub server_is_down: bool,
}

impl Reviewer {
    /// Checks the URL and reads the key. Nothing is contacted yet.
    pub fn new(settings: &TriageSettings) -> Result<Self, HttpError> {
        Ok(Self { model: Model::new(settings)?, contexts: ContextCache::default(), outages: 0 })
    }

    /// Reviews the first finding of `queue`, spending no more than `allowance`. `secrets` holds other sessions' secrets.
    pub fn review(
        &mut self,
        pipeline: &Pipeline,
        secrets: &[KnownValues],
        queue: &[Event],
        tree: impl FnOnce() -> Option<Tree>,
        allowance: u32,
    ) -> Review {
        let (finding, context) = (&queue[0], self.contexts.take(pipeline, secrets, queue, tree));
        let (answer, spent) =
            self.model.ask(&prompt::question(finding, &context), context.timeline.entries.len(), allowance);
        self.outages = match answer.as_ref().map_err(|error| error.kind) {
            Ok(_) | Err(ErrorKind::Exchange) => 0,
            Err(ErrorKind::Outage) if answer.as_ref().is_err_and(|error| error.retry_after.is_none()) => {
                self.outages + 1
            }
            Err(_) => MAX_OUTAGES,
        };
        let verdict = answer.map(|answer| verdict(pipeline, finding, &context.timeline.entries, answer));
        Review { verdict, spent, server_is_down: self.outages >= MAX_OUTAGES }
    }
}

fn verdict(pipeline: &Pipeline, finding: &Event, entries: &[Entry], answer: Answer) -> Event {
    let cited = answer.anchors.iter().map(|number| anchor_of(&entries[number - 1], finding));
    let triage = Triage {
        required: true,
        verdict: answer.verdict,
        confidence: Some(answer.confidence),
        reason: Some(answer.reason),
        model: pipeline.settings.triage.model.clone(),
        timeline_anchors: if answer.anchors.is_empty() { steps_of(finding).to_vec() } else { cited.collect() },
    };
    let event =
        Event::new(EventType::Triage, verdict_id(finding), finding.timestamp, &finding.client, &finding.session_id);
    pipeline.finish(Event {
        context: Context {
            observed_at: event.context.observed_at,
            related_event_ids: vec![finding.event_id],
            ..finding.context.clone()
        },
        call: CallFields { call_id: finding.call.call_id.clone(), ..CallFields::default() },
        finding: FindingFields { triage: Some(triage), ..FindingFields::default() },
        ..event
    })
}

/// An entry that is a step keeps its rules and evidence fields. Any other has only its position.
fn anchor_of(entry: &Entry, finding: &Event) -> Anchor {
    let step = steps_of(finding).iter().find(|step| entry.cited && entry.holds(&step.session_id, step.entry_index));
    step.cloned().unwrap_or_else(|| Anchor {
        session_id: entry.session_id.clone(),
        entry_index: entry.entry_index,
        call_id: entry.call_id.clone(),
        rule_ids: Vec::new(),
        categories: Vec::new(),
        evidence_fields: Vec::new(),
    })
}

/// Why findings stay pending.
pub enum TriageProblem<'a> {
    Failed(&'a Event, &'a TriageError),
    Unavailable(&'a dyn Display),
    BudgetSpent(u32),
}

impl TriageProblem<'_> {
    /// The `operational_alert` that reports it.
    pub fn alert(&self) -> Event {
        let (check, message) = match self {
            Self::Failed(finding, error) => (
                "triage_failed",
                Redacted::format("finding {} stays pending: {}", &[&finding.event_id, &error.message]),
            ),
            Self::Unavailable(cause) => {
                let cause = redact_alone(&cause.to_string());
                (
                    "triage_unavailable",
                    Redacted::format("triage is unavailable, and findings stay pending: {}", &[&cause]),
                )
            }
            Self::BudgetSpent(budget) => (
                "triage_budget_spent",
                Redacted::format(
                    "triage has spent its `daily_budget` of {}, and further findings stay pending",
                    &[budget],
                ),
            ),
        };
        let mut alert = Event::operational(EventType::OperationalAlert, "triage", check, message);
        if let Self::Failed(finding, _) = self {
            alert.context.related_event_ids.push(finding.event_id);
        }
        alert
    }
}
