//! The pipeline's part in drift: it notes what each call used, and reports on a session when it is summarised.

use super::events::{Subject, whole_id};
use super::state::{Tally, TreeState};
use super::{Observer, Pipeline};
use crate::engine::Facts;
use crate::investigate::drift::{Drift, Lesson, Standpoint};
use crate::model::event::{Event, EventType, json_line};
use crate::model::record::{Body, Call, Extensions, Message, Origin, Record, Role};
use crate::model::severity::Severity;
use crate::redact::{Redacted, Redactor};
use crate::util::humanize::counted;

/// A tree with a finding at this level teaches nothing. Lower ones are only context.
const ALERT_LEVEL: Severity = Severity::Medium;

impl Pipeline {
    /// Adds a call to its session's footprint, and alerts when it is the first beyond the budget.
    pub(super) fn note_call(
        &self,
        record: &Record<'_>,
        call: &Call<'_>,
        facts: &Facts,
        state: &mut TreeState,
        observer: &mut dyn Observer,
    ) {
        let settings = &self.settings.drift;
        let is_wanted = settings.enabled || settings.call_budget.is_some();
        let Some(tally) = is_wanted.then(|| state.sessions.get_mut(&record.session.id)).flatten() else { return };
        let redactor = self.privacy.redactor(&state.memory.known);
        if settings.enabled {
            tally.footprint.add_call(&call.operation, facts, record.time, &self.privacy.memory_key, redactor);
        }
        if let Some(budget) = settings.call_budget.filter(|budget| tally.calls > *budget && !tally.is_over_budget) {
            const CHECK: &str = "call_budget_exceeded";
            tally.is_over_budget = true;
            let session_id = whole_id(&record.session.id);
            let message = format!("session {session_id} has passed its budget of {}", counted(budget, "call"));
            let alert = Event::operational(EventType::OperationalAlert, "drift", CHECK, Redacted::own_words(message));
            let about = Subject::new(record, CHECK, &state.root, &tally.owner, None, facts, redactor);
            let about = about.event(EventType::OperationalAlert);
            observer.event(self.finish(Event { severity: alert.severity, operations: alert.operations, ..about }));
        }
    }

    /// `None` with drift off, and for a tree without records.
    pub fn standpoint(&self, state: &TreeState) -> Option<Standpoint> {
        let first =
            state.sessions.values().min_by_key(|tally| tally.started).filter(|_| self.settings.drift.enabled)?;
        let root = state.sessions.get(&state.root).unwrap_or(first);
        let digest = |name: Option<&str>| self.privacy.memory_key.digest(&[name.unwrap_or_default().as_bytes()]);
        Some(Standpoint {
            user: digest(root.owner.user(&root.session)),
            project: digest(root.session.workspace.as_deref()),
            started: first.started,
            tree: json_line(&[&state.client, whole_id(&state.root)]),
        })
    }

    /// Gives the finding that a session's drift amounts to, unless it had one. Says whether one was suppressed.
    pub(super) fn report_drift(
        &self,
        drift: &Drift,
        (client, root): (&str, &str),
        tally: &mut Tally,
        redactor: Redactor<'_>,
        observer: &mut dyn Observer,
    ) -> bool {
        let client = crate::source::clients().into_iter().find(|known| *known == client);
        let Some(client) = client.filter(|_| !tally.has_drifted) else { return false };
        let reasons = Redacted::own_words(drift.reasons.iter().map(Redacted::as_str).collect::<Vec<_>>().join("; "));
        let extensions = Extensions::from_iter([
            ("drift_score".to_owned(), drift.score.into()),
            ("unusual_session".to_owned(), (drift.score >= self.settings.drift.threshold).into()),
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
        let inspection = self.detector.inspect_drift(&record, tally.entries.saturating_sub(1), &reasons, &self.privacy);
        let Some(finding) = &inspection.detection else {
            tally.has_drifted = !inspection.suppressed.is_empty();
            tally.suppressed += u64::from(tally.has_drifted);
            return tally.has_drifted;
        };
        let subject = Subject::new(&record, "drift", root, &tally.owner, None, &inspection.facts, redactor);
        let mut event = self.finding(&subject, EventType::Detection, finding, &Default::default());
        (event.context.provenance, event.summary.drift_score) = (None, Some(drift.score));
        (tally.has_drifted, tally.drift_level) = (true, Some(event.severity));
        tally.count_finding(&event);
        observer.event(event);
        false
    }
}

impl TreeState {
    /// What the tree teaches: nothing if it made no call or raised an alert. Drift itself is no alert, or a change of
    /// habits would never be learned.
    pub fn lesson(&self, standpoint: Standpoint) -> Option<Lesson> {
        let tallies = || self.sessions.values();
        let has_alert = |tally: &Tally| {
            let mut alerts = tally.finding_counts.range(ALERT_LEVEL..);
            alerts.any(|(level, count)| *count > u64::from(tally.drift_level == Some(*level)))
        };
        let calls = tallies().map(|tally| tally.calls).max().filter(|calls| *calls > 0 && !tallies().any(has_alert))?;
        Some(Lesson::new(standpoint, calls, tallies().map(|tally| &tally.footprint)))
    }

    /// Only what a summary needs.
    pub(super) fn for_summary(mut self) -> Self {
        let known = std::mem::take(&mut self.memory.known);
        let mut state = self.without_memory();
        state.memory.known = known;
        state
    }
}
