//! Joins findings into incidents, and adds what their reader needs to know of the session around them.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::model::event::{Event, EventId, Origin};
use crate::model::time::Time;
use crate::redact::{Redacted, Redactor, public_digest};

/// A finding whose steps have all been forgotten starts a new incident.
const MAX_STEPS: usize = 4096;
const MAX_ORIGINS: usize = 256;
const MAX_PROMPT_BYTES: usize = 256;
/// Secrets are looked for in this much of a prompt, because one can start in the part that is shown and go on.
const SEARCHED_PROMPT_BYTES: usize = 8 << 10;

/// Names a record by its session and entry index.
fn step_key(session_id: &str, entry_index: u64) -> u64 {
    public_digest(&[session_id, &entry_index.to_string()])
}

fn steps_of(finding: &Event) -> impl Iterator<Item = u64> {
    let anchors = finding.finding.triage.iter().flat_map(|triage| &triage.timeline_anchors);
    anchors.map(|step| step_key(&step.session_id, step.entry_index))
}

/// An incident: when its first finding was, and that finding's id.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Incident(Time, EventId);

/// The incident of each step that recent findings cited, oldest first.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Incidents(VecDeque<(u64, Incident)>);

impl Incidents {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Gives the findings of one record their `incident_id`. `elsewhere` knows the steps of other readings.
    pub fn assign<'a>(&mut self, findings: &mut [Event], elsewhere: impl IntoIterator<Item = &'a Self>) {
        let Some(first) = findings.first() else { return };
        let mut steps: Vec<u64> = findings.iter().flat_map(steps_of).collect();
        let of_steps = |known: &Self| {
            Vec::from_iter(known.0.iter().filter(|(step, _)| steps.contains(step)).map(|(_, incident)| *incident))
        };
        let joined: Vec<Incident> =
            of_steps(self).into_iter().chain(elsewhere.into_iter().flat_map(of_steps)).collect();
        let earliest = joined.iter().copied().min_by_key(|incident| incident.0);
        let incident = earliest.unwrap_or(Incident(first.timestamp, first.event_id));
        for (step, own) in self.0.iter_mut().filter(|(_, own)| joined.contains(own)) {
            *own = incident;
            steps.retain(|new| new != step);
        }
        steps.sort_unstable();
        steps.dedup();
        self.0.extend(steps.into_iter().map(|step| (step, incident)));
        self.keep_latest(MAX_STEPS);
        for finding in findings {
            finding.finding.incident_id = Some(incident.1);
        }
    }

    /// The entries for the steps that these findings cite.
    pub fn part_about(&self, findings: &[Event]) -> Self {
        let steps: Vec<u64> = findings.iter().flat_map(steps_of).collect();
        Self(self.0.iter().filter(|(step, _)| steps.contains(step)).copied().collect())
    }

    /// Takes in what is newer.
    pub fn merge(&mut self, newer: Self) {
        self.0.retain(|(step, _)| newer.0.iter().all(|(other, _)| other != step));
        self.0.extend(newer.0);
    }

    /// Forgets all but the latest steps.
    pub fn keep_latest(&mut self, count: usize) {
        self.0.drain(..self.0.len().saturating_sub(count));
    }
}

/// What a session tree knows around its next finding. All of it is redacted.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SessionContext {
    /// The start of the user's latest prompt.
    #[serde(skip_serializing_if = "Option::is_none")]
    prompt: Option<Redacted>,
    /// Where each recent injection came from, by its step.
    #[serde(skip_serializing_if = "VecDeque::is_empty")]
    origins: VecDeque<(u64, Origin)>,
}

impl SessionContext {
    pub(super) fn note_prompt(&mut self, text: &str, redactor: Redactor<'_>) {
        let text = text.trim();
        self.prompt = Some(redactor.excerpt(&text[..text.floor_char_boundary(SEARCHED_PROMPT_BYTES)], &[]));
    }

    pub(super) fn note_origin(&mut self, session_id: &str, entry_index: u64, origin: Origin) {
        self.origins.push_back((step_key(super::bounded_id(session_id), entry_index), origin));
        self.origins.drain(..self.origins.len().saturating_sub(MAX_ORIGINS));
    }

    /// Masks the secrets that the session has revealed since.
    pub(super) fn mask(&mut self, redactor: Redactor<'_>) {
        for text in self.prompt.iter_mut().chain(self.origins.iter_mut().map(|(_, origin)| &mut origin.target)) {
            redactor.mask_known(text);
        }
    }

    /// Adds `prompt` and `origin` to a finding.
    pub fn describe(&self, finding: &mut Event, redactor: Redactor<'_>) {
        let is_injection = finding.finding.categories.iter().any(|category| category == "injection");
        let origin = steps_of(finding)
            .filter(|_| is_injection)
            .find_map(|step| self.origins.iter().find(|(known, _)| *known == step));
        let (mut prompt, mut origin) = (self.prompt.clone(), origin.map(|(_, origin)| origin.clone()));
        for text in prompt.iter_mut().chain(origin.as_mut().map(|origin| &mut origin.target)) {
            redactor.mask_known(text);
        }
        finding.finding.prompt = prompt.filter(|text| !text.is_empty()).map(|text| text.cut(MAX_PROMPT_BYTES));
        finding.finding.origin = origin;
    }
}
