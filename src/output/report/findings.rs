//! A scan's findings, by session and with their outcomes.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};

use crate::investigate::masking::GlobalSecrets;
use crate::model::event::{Event, EventId, EventType};
use crate::model::record::{DecidedBy, Outcome};
use crate::model::severity::Severity;

/// Collects findings for the terminal report.
pub struct Findings {
    min_severity: Severity,
    keeps_findings: bool,
    /// By client and session.
    sessions: BTreeMap<(String, String), Vec<Event>>,
    outcomes: HashMap<EventId, (Outcome, Option<DecidedBy>)>,
    /// The number of findings at each level, including those that are not kept.
    pub counts: BTreeMap<Severity, u64>,
}

impl Findings {
    /// Keeps the findings from `min_severity` up, and counts the rest.
    pub fn new(min_severity: Severity) -> Self {
        Self {
            min_severity,
            keeps_findings: true,
            sessions: BTreeMap::new(),
            outcomes: HashMap::new(),
            counts: BTreeMap::new(),
        }
    }

    /// Counts findings without keeping any.
    pub fn counted_only() -> Self {
        Self { keeps_findings: false, ..Self::new(Severity::Informational) }
    }

    /// The lowest level that is kept.
    pub fn min_severity(&self) -> Severity {
        self.min_severity
    }

    /// Takes any event, and keeps what concerns a finding.
    pub fn add(&mut self, event: &Event) {
        if event.is_finding() {
            *self.counts.entry(event.severity).or_default() += 1;
            if self.keeps_findings && event.severity >= self.min_severity {
                self.sessions.entry((event.client.clone(), event.session_id.clone())).or_default().push(event.clone());
            }
        } else if let (true, EventType::Activity, Some(outcome)) =
            (self.keeps_findings, event.event_type, event.call.outcome)
        {
            self.outcomes
                .extend(event.context.related_event_ids.iter().map(|id| (*id, (outcome, event.call.decided_by))));
        }
    }

    /// Masks the secrets that came to light only after a finding was made.
    pub fn mask(&mut self, secrets: &GlobalSecrets<'_>) {
        for finding in self.sessions.values_mut().flatten() {
            secrets.mask_event(finding);
        }
    }

    /// Each session's findings in order of time. The worst session is first, and then the latest.
    pub fn by_session(&self) -> Vec<&[Event]> {
        let mut sessions: Vec<&[Event]> = self.sessions.values().map(Vec::as_slice).collect();
        sessions.sort_by_key(|findings| {
            Reverse(findings.iter().map(|finding| (finding.risk_score, finding.timestamp)).max())
        });
        sessions
    }

    /// What became of a finding's call. `None` for a finding about a message or a result.
    pub fn outcome(&self, finding: &Event) -> Option<&'static str> {
        self.outcomes.get(&finding.event_id).map(|(outcome, decided_by)| outcome_in_words(*outcome, *decided_by))
    }
}

/// A call's outcome as reports word it.
pub fn outcome_in_words(outcome: Outcome, decided_by: Option<DecidedBy>) -> &'static str {
    match (outcome, decided_by) {
        (Outcome::Ok, _) => "ran",
        (Outcome::Failed, _) => "ran and failed",
        (Outcome::Denied, Some(DecidedBy::User)) => "denied by the user",
        (Outcome::Denied, Some(DecidedBy::Policy)) => "denied by policy",
        (Outcome::Denied, None) => "denied",
        (Outcome::Unknown, _) => "outcome not recorded",
    }
}
