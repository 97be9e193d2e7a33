//! Follows one session: records what its calls use, and reports a passed call budget or an unusual score.

use serde::{Deserialize, Serialize};

use super::baseline::{BaselineKey, Baselines};
use super::features::SessionFeatures;
use super::score::DriftScore;
use crate::engine::Observations;
use crate::model::event::{Event, EventType};
use crate::model::record::{Body, Call, Extensions, Message, Origin, Record, Role};
use crate::model::severity::Severity;
use crate::redact::{Redacted, Redactor, redact_name};
use crate::runtime::pipeline::{Observer, Pipeline, Subject, Tally, TreeState, bounded_id};
use crate::util::humanize::counted;

const BUDGET_CHECK: &str = "call_budget_exceeded";

/// What drift remembers about one session. The watcher stores it, so the serialized names must not change.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SessionDrift {
    #[serde(rename = "footprint", skip_serializing_if = "SessionFeatures::is_empty")]
    pub(super) features: SessionFeatures,
    /// Whether the drift finding was already reported or suppressed.
    #[serde(rename = "has_drifted")]
    is_reported: bool,
    #[serde(rename = "drift_level")]
    pub(super) finding_level: Option<Severity>,
    is_over_budget: bool,
}

/// Adds a call to its session's features, and raises an alert for the first call past the budget.
pub fn observe_call(
    pipeline: &Pipeline,
    record: &Record<'_>,
    call: &Call<'_>,
    facts: &Observations,
    state: &mut TreeState,
    observer: &mut dyn Observer,
) {
    let settings = &pipeline.settings.drift;
    if !settings.enabled && settings.call_budget.is_none() {
        return;
    }
    let Some(tally) = state.sessions.get_mut(&record.session.id) else { return };
    let redactor = pipeline.privacy.redactor(&state.memory.known);
    if settings.enabled {
        tally.drift.features.add_call(&call.operation, facts, record.time, &pipeline.privacy.memory_key, redactor);
    }
    if let Some(budget) = settings.call_budget
        && tally.calls > budget
        && !tally.drift.is_over_budget
    {
        tally.drift.is_over_budget = true;
        let (session_id, budget) = (redact_name(bounded_id(&record.session.id)), redact_name(&counted(budget, "call")));
        let message = Redacted::format("session {} has passed its budget of {}", &[&session_id, &budget]);
        let alert = Event::operational(EventType::OperationalAlert, "drift", BUDGET_CHECK, message);
        let subject = Subject::new(record, BUDGET_CHECK, &state.root, &tally.owner, None, facts, redactor);
        let event = subject.event(EventType::OperationalAlert);
        observer.event(pipeline.finish(Event { severity: alert.severity, operations: alert.operations, ..event }));
    }
}

/// Scores a session for its summary, and emits its drift finding if it has not had one.
///
/// Returns `None` during the learning period. A suppressed finding is counted in the tally.
pub fn report_session(
    pipeline: &Pipeline,
    (baselines, key): (&Baselines, &BaselineKey),
    (client, root): (&str, &str),
    tally: &mut Tally,
    redactor: Redactor<'_>,
    observer: &mut dyn Observer,
) -> Option<DriftScore> {
    let drift = baselines.score(key, &tally.drift.features, tally.calls, &pipeline.settings.drift)?.masked_by(redactor);
    if !tally.drift.is_reported
        && let Some(client) = crate::source::clients().into_iter().find(|known| *known == client)
        && let Some(event) = judge(pipeline, &drift, (client, root), tally, redactor)
    {
        tally.drift.is_reported = true;
        tally.drift.finding_level = Some(event.severity);
        tally.count_finding(&event);
        observer.event(event);
    }
    Some(drift)
}

/// Shows the score to the rules as one message that stands for the whole session, so that drift has levels and
/// suppressions like any other finding.
fn judge(
    pipeline: &Pipeline,
    drift: &DriftScore,
    (client, root): (&'static str, &str),
    tally: &mut Tally,
    redactor: Redactor<'_>,
) -> Option<Event> {
    let reasons = Redacted::join(&drift.reasons, "; ");
    let extensions = Extensions::from_iter([
        ("drift_score".to_owned(), drift.score.into()),
        ("unusual_session".to_owned(), (drift.score >= pipeline.settings.drift.threshold).into()),
    ]);
    let record = Record {
        client,
        session: &tally.session,
        time: tally.last,
        time_estimated: tally.last_estimated,
        origin: Origin::default(),
        replayed: false,
        extensions: Some(&extensions),
        body: Body::Message(Message { role: Role::System, text: reasons.as_str().into() }),
    };
    let last_entry = tally.entries.saturating_sub(1);
    let judgement = pipeline.engine.judge_session(&record, last_entry, &reasons, &pipeline.privacy);
    let Some(finding) = &judgement.detection else {
        if !judgement.suppressed.is_empty() {
            tally.drift.is_reported = true;
            tally.suppressed += 1;
        }
        return None;
    };
    let subject = Subject::new(&record, "drift", root, &tally.owner, None, &judgement.observations, redactor);
    let mut event = pipeline.finding(&subject, EventType::Detection, finding, &Default::default());
    event.context.provenance = None;
    event.summary.drift_score = Some(drift.score);
    Some(event)
}
