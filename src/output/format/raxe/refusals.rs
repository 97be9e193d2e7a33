//! Gives a refused call RAXE's action `block`.
//!
//! Telltale logs a finding at once and its outcome later, while a RAXE scan holds both. An export holds the finding's
//! scan back until the outcome has been read. A destination must not wait, so it is sent a second scan.

use std::collections::VecDeque;

use serde_json::{Value, json};

use super::super::was_denied;
use crate::model::event::{Event, EventId, EventType};

/// How far an outcome may lie behind its finding.
const MAX_KEPT: usize = 1000;

/// The latest findings, from which a refusal's own scan is made.
#[derive(Default)]
pub struct RecentFindings(VecDeque<Event>);

impl RecentFindings {
    /// Takes any event. For a refusal it gives its worst finding, with the refusal's id and outcome.
    pub fn as_blocked(&mut self, event: &Event) -> Option<Event> {
        if event.is_finding() {
            self.0.push_back(event.clone());
            self.0.drain(..self.0.len().saturating_sub(MAX_KEPT));
        }
        let is_refused = |id| was_denied(event) && event.context.related_event_ids.contains(id);
        let worst = self.0.iter().filter(|finding| is_refused(&finding.event_id)).max_by_key(|it| it.risk_score)?;
        Some(Event { event_id: event.event_id, call: event.call.clone(), ..worst.clone() })
    }
}

/// Scans in the log's order, from the first whose call has no outcome yet. That one comes with its finding's id.
#[derive(Default)]
pub struct HeldScans(VecDeque<(Option<EventId>, Value)>);

impl HeldScans {
    /// Takes an event and its scans, and gives the scans that can no longer change.
    pub fn pass(&mut self, event: &Event, mut scans: Vec<Value>) -> Vec<Value> {
        if event.event_type == EventType::Activity && event.guard.is_none() && event.call.outcome.is_some() {
            for (awaited, scan) in &mut self.0 {
                let is_its_outcome = awaited.take_if(|id| event.context.related_event_ids.contains(id)).is_some();
                if is_its_outcome && was_denied(event) {
                    scan["payload"]["action_taken"] = json!("block");
                    scans.clear();
                }
            }
        }
        let awaited = (event.is_finding() && event.call.operation.is_some()).then_some(event.event_id);
        self.0.extend(scans.into_iter().map(|scan| (awaited, scan)));
        let overflow = self.0.len().saturating_sub(MAX_KEPT);
        let settled = self.0.iter().skip(overflow).take_while(|(awaited, _)| awaited.is_none()).count();
        self.0.drain(..overflow + settled).map(|(_, scan)| scan).collect()
    }

    /// The scans that are left when the log ends.
    pub fn into_rest(self) -> impl Iterator<Item = Value> {
        self.0.into_iter().map(|(_, scan)| scan)
    }
}
