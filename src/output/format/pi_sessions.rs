//! Pi governance's `session_start` and `session_end` records, with the statistics of the records between them.

use std::collections::{BTreeMap, HashMap, VecDeque};

use serde_json::{Value, json};

use super::pi_audit::record;
use super::was_denied;
use crate::model::event::{Event, EventId, EventType};
use crate::model::record::DecidedBy;

/// The oldest session is forgotten beyond this. Should it go on, it starts again.
const MAX_SESSIONS: usize = 20_000;

/// What has been written of each session, by the id of its `session_start` record.
#[derive(Default)]
pub struct Sessions {
    by_id: HashMap<EventId, Session>,
    order: VecDeque<EventId>,
}

#[derive(Default)]
struct Session {
    /// A session can have several summaries, but starts once.
    has_started: bool,
    /// The records written, by their `event`.
    records: BTreeMap<String, u64>,
    /// The outcomes seen. They stand in for the counts that the summaries of Telltale 0.1.0 lack.
    denied: u64,
    approvals: u64,
}

impl Sessions {
    /// Counts an event's `records`. For a summary, it adds the session's own records to them.
    pub fn add(&mut self, event: &Event, records: &mut Vec<Value>) {
        let is_summary = event.event_type == EventType::SessionRiskSummary;
        if records.is_empty() && !is_summary {
            return;
        }
        let id = EventId::derive(&["session_start", &event.client, &event.session_id]);
        let session = self.session(id);
        for name in records.iter().filter_map(|record| record["event"].as_str()) {
            *session.records.entry(name.to_owned()).or_default() += 1;
        }
        // The guard's event and the transcript's tell of the same call.
        if event.event_type == EventType::Activity && event.guard.is_none() {
            session.denied += u64::from(was_denied(event));
            session.approvals += u64::from(event.call.decided_by == Some(DecidedBy::User));
        }
        if is_summary {
            if let Some(time) = event.summary.started_at.filter(|_| !session.has_started) {
                session.has_started = true;
                records.push(record(event, id, time, "session_start"));
            }
            records.push(session.end(event));
        }
    }

    fn session(&mut self, id: EventId) -> &mut Session {
        if !self.by_id.contains_key(&id) {
            self.order.push_back(id);
            for oldest in self.order.drain(..self.order.len().saturating_sub(MAX_SESSIONS)) {
                self.by_id.remove(&oldest);
            }
        }
        self.by_id.entry(id).or_default()
    }
}

impl Session {
    fn end(&self, event: &Event) -> Value {
        let (summary, written) = (&event.summary, |name: &str| self.records.get(name).copied().unwrap_or(0));
        let denied = summary.denied_count.unwrap_or(self.denied);
        // Most clients do not record an approval, but the guard knows when it has asked for one.
        let approvals = summary.approval_count.unwrap_or(self.approvals).max(written("approval_requested"));
        let mut end = record(event, event.event_id, event.timestamp, "session_end");
        end["metadata"] = json!({
            "stats": {
                "allowed": summary.call_count.map(|calls| calls.saturating_sub(denied)),
                "denied": denied,
                "approvals": approvals,
                "dryRun": written("tool_dry_run"),
                "budgetExceeded": written("budget_exceeded"),
            },
            "budget": {"used": summary.call_count},
            "summary": self.records,
        });
        end
    }
}
