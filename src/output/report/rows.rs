//! The rows of `scan --csv`.

use serde::Serialize;

use super::findings::Finding;
use crate::engine::rules::RuleSet;
use crate::model::event::{Event, EventType};
use crate::model::record::Outcome;
use crate::model::time::Time;
use crate::output::csv::Row;
use crate::redact::Redacted;

/// A finding with its outcome, a call, or a problem with the input.
#[derive(Serialize)]
pub struct EventRow<'a> {
    #[serde(flatten)]
    event: &'a Event,
    title: Option<String>,
    target: Option<&'a Redacted>,
    excerpts: Vec<&'a Redacted>,
    advice: Option<String>,
    outcome: Option<Outcome>,
}

impl<'a> EventRow<'a> {
    /// The row of an event that is no finding.
    pub fn of_event(event: &'a Event) -> Self {
        let mut excerpts: Vec<_> = event.finding.evidence.iter().map(|evidence| &evidence.redacted_value).collect();
        excerpts.dedup();
        let target = event.call.operation.as_ref().map(|operation| &operation.target);
        Self { event, title: None, target, excerpts, advice: None, outcome: event.call.outcome }
    }

    /// The row of a finding.
    pub fn of_finding(finding: &'a Finding, rules: &RuleSet) -> Self {
        let (title, advice) = (Some(finding.title()), Some(finding.advice(rules)));
        Self { title, advice, outcome: finding.outcome, ..Self::of_event(&finding.event) }
    }
}

impl Row for EventRow<'_> {
    const COLUMNS: &'static str = "event_type severity risk_score title outcome host user client session_id workspace \
        model tool_name target destinations rule_ids excerpts prompt approvals_off origin advice incident_id event_id";
    const IS_EVENT: bool = true;

    fn moment(&self) -> Option<(Time, &'static str, String)> {
        let event = self.event;
        let meaning = match event.event_type {
            _ if event.context.timestamp_estimated.is_some() => "Agent acted (estimated)",
            EventType::ScannerError | EventType::OperationalAlert => "Scanned",
            _ => "Agent acted",
        };
        let detail = self.target.or(self.excerpts.last().copied()).or(event.operations.message.as_ref());
        let parts: Vec<&str> = self.title.as_deref().into_iter().chain(detail.map(Redacted::as_str)).collect();
        let message = Some(parts.join(": ")).filter(|message| !message.is_empty());
        Some((event.timestamp, meaning, message.unwrap_or_else(|| event.event_type.name().to_owned())))
    }
}
