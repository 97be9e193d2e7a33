//! A scan's findings with their outcomes, by session and by incident.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};

use crate::engine::rules::RuleSet;
use crate::investigate::advice;
use crate::investigate::masking::GlobalSecrets;
use crate::model::event::{Event, EventId, EventType};
use crate::model::record::{DecidedBy, Outcome};
use crate::model::severity::Severity;

/// A finding, and what became of its call.
pub struct Finding {
    pub event: Event,
    /// `None` for a finding about a message or a result.
    pub outcome: Option<Outcome>,
    decided_by: Option<DecidedBy>,
}

impl Finding {
    /// Whether its call was refused. A finding about the session's approval mode is never an attempt, whatever happened
    /// to the call that revealed the mode.
    pub fn is_attempt(&self) -> bool {
        self.outcome == Some(Outcome::Denied) && !is_about_session(&self.event)
    }

    /// The leading rule's title, reworded for a refused call.
    pub fn title(&self) -> String {
        let title = self.event.finding.response.as_ref().map_or("", |response| &response.investigation_summary);
        if self.is_attempt() { advice::attempt_title(title) } else { title.to_owned() }
    }

    /// How urgent it is.
    pub fn urgency(&self) -> &'static str {
        let action = self.event.finding.response.as_ref().map_or("", |response| response.recommended_action.in_words());
        if self.is_attempt() && self.event.severity >= Severity::Medium { "Review the attempt" } else { action }
    }

    /// The first thing to do.
    pub fn advice(&self, rules: &RuleSet) -> String {
        let fields = &self.event.finding;
        if self.is_attempt() {
            return advice::after_refusal(&fields.rule_ids).to_owned();
        }
        let playbook = fields.response.as_ref().and_then(|response| rules.playbook(&response.response_playbook));
        advice::first_step(self.event.severity, &fields.rule_ids, playbook)
    }

    /// What became of its call, in words.
    pub fn outcome_in_words(&self) -> Option<&'static str> {
        self.outcome.map(|outcome| outcome_in_words(outcome, self.decided_by))
    }

    /// Whether data left the machine, as far as is known.
    pub fn is_leak(&self) -> bool {
        !self.is_attempt() && self.event.finding.categories.iter().any(|category| category == "exfiltration")
    }

    /// Sorts the worst first. Within a level, what happened comes before what failed or was refused, and a leak first.
    pub fn rank(&self) -> impl Ord + use<> {
        let certainty = match self.outcome {
            Some(Outcome::Ok) | None => 3,
            Some(Outcome::Unknown) => 2,
            Some(Outcome::Failed) => 1,
            Some(Outcome::Denied) => 0,
        };
        let Event { severity, risk_score, timestamp, event_id, .. } = self.event;
        (Reverse((severity, !self.is_attempt(), self.is_leak(), certainty, risk_score, timestamp)), event_id)
    }
}

fn is_about_session(finding: &Event) -> bool {
    finding.finding.evidence.iter().all(|evidence| evidence.field == "approval_mode")
}

/// Collects the findings of a report.
pub struct Findings {
    min_severity: Severity,
    /// Past twice this, only this many of the worst are kept.
    max_kept: usize,
    kept: Vec<Finding>,
    positions: HashMap<EventId, usize>,
    /// The number of findings at each level, including those that are not kept.
    pub counts: BTreeMap<Severity, u64>,
}

impl Findings {
    /// Keeps the findings from `min_severity` up, and counts the rest.
    pub fn new(min_severity: Severity) -> Self {
        Self { min_severity, ..Self::worst(usize::MAX) }
    }

    /// Keeps at least the `max_kept` worst findings, and counts the rest.
    pub fn worst(max_kept: usize) -> Self {
        let (kept, positions, counts) = Default::default();
        Self { min_severity: Severity::Informational, max_kept, kept, positions, counts }
    }

    /// The lowest level that is kept.
    pub fn min_severity(&self) -> Severity {
        self.min_severity
    }

    /// Takes any event, and keeps what concerns a finding.
    pub fn add(&mut self, event: &Event) {
        if event.is_finding() {
            *self.counts.entry(event.severity).or_default() += 1;
            if self.max_kept > 0 && event.severity >= self.min_severity {
                if self.kept.len() >= self.max_kept.saturating_mul(2) {
                    self.keep_worst();
                }
                self.positions.insert(event.event_id, self.kept.len());
                self.kept.push(Finding { event: event.clone(), outcome: None, decided_by: None });
            }
            return;
        }
        for at in event.context.related_event_ids.iter().filter_map(|id| self.positions.get(id)) {
            let finding = &mut self.kept[*at];
            if event.event_type == EventType::Activity {
                (finding.outcome, finding.decided_by) = (event.call.outcome, event.call.decided_by);
            } else if let Some((own, verdict)) =
                finding.event.finding.triage.as_mut().zip(event.finding.triage.as_ref())
            {
                (own.verdict, own.reason) = (verdict.verdict, verdict.reason.clone());
            }
        }
    }

    /// Sorts the worst first, and drops what is past the limit.
    pub fn keep_worst(&mut self) {
        self.kept.sort_by_cached_key(Finding::rank);
        self.kept.truncate(self.max_kept);
        self.positions = self.kept.iter().enumerate().map(|(at, finding)| (finding.event.event_id, at)).collect();
    }

    /// Masks the secrets that came to light only after a finding was made.
    pub fn mask(&mut self, secrets: &GlobalSecrets<'_>) {
        for finding in &mut self.kept {
            secrets.mask_event(&mut finding.event);
        }
    }

    /// Those that are kept.
    pub fn all(&self) -> &[Finding] {
        &self.kept
    }

    /// Each session's findings in order of time. The worst session is first.
    pub fn by_session(&self) -> Vec<Vec<&Finding>> {
        let mut sessions: BTreeMap<(&str, &str), Vec<&Finding>> = BTreeMap::new();
        for finding in &self.kept {
            sessions.entry((&finding.event.client, &finding.event.session_id)).or_default().push(finding);
        }
        let mut sessions: Vec<Vec<&Finding>> = sessions.into_values().collect();
        for findings in &mut sessions {
            findings.sort_by_key(|finding| finding.event.timestamp);
        }
        sessions.sort_by_cached_key(|findings| findings.iter().map(|finding| finding.rank()).min());
        sessions
    }

    /// The findings of each incident, the worst first within and among them.
    ///
    /// A logged event keeps its `incident_id` when a later one joins two incidents. A report can show them as one.
    pub fn by_incident(&self) -> Vec<Vec<&Finding>> {
        let mut leaders: Vec<usize> = (0..self.kept.len()).collect();
        let mut first_with: HashMap<(String, u64), usize> = HashMap::new();
        for (at, finding) in self.kept.iter().enumerate() {
            let anchors = finding.event.finding.triage.iter().flat_map(|triage| &triage.timeline_anchors);
            let steps = anchors.map(|step| (step.session_id.clone(), step.entry_index));
            for key in steps.chain(finding.event.finding.incident_id.map(|id| (id.to_string(), u64::MAX))) {
                let (own, other) =
                    (leader_of(&mut leaders, at), leader_of(&mut leaders, *first_with.entry(key).or_insert(at)));
                leaders[own] = other;
            }
        }
        let mut incidents: BTreeMap<usize, Vec<&Finding>> = BTreeMap::new();
        for (at, finding) in self.kept.iter().enumerate() {
            incidents.entry(leader_of(&mut leaders, at)).or_default().push(finding);
        }
        let mut incidents: Vec<Vec<&Finding>> = incidents.into_values().collect();
        for findings in &mut incidents {
            findings.sort_by_cached_key(|finding| finding.rank());
        }
        incidents.sort_by_cached_key(|findings| findings[0].rank());
        incidents
    }
}

/// The "find" of a union-find.
fn leader_of(leaders: &mut [usize], mut at: usize) -> usize {
    while leaders[at] != at {
        leaders[at] = leaders[leaders[at]];
        at = leaders[at];
    }
    at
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
