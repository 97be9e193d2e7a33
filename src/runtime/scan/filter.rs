//! Narrows what is shown. Everything is still analysed, so that a chain keeps its earlier steps.

use crate::model::event::{Event, EventType};
use crate::model::time::Time;

/// The `--since`, `--until` and `--session` flags.
#[derive(Clone, Debug, Default)]
pub struct Filter {
    pub since: Option<Time>,
    pub until: Option<Time>,
    /// Prefixes of session ids. A session's subagents are included.
    pub sessions: Vec<String>,
}

impl Filter {
    /// Whether a record of this time and session is shown.
    pub fn covers(&self, time: Time, session_id: &str, root_session_id: &str) -> bool {
        let is_named = |start: &String| session_id.starts_with(start) || root_session_id.starts_with(start);
        self.since.is_none_or(|since| time >= since)
            && self.until.is_none_or(|until| time <= until)
            && (self.sessions.is_empty() || self.sessions.iter().any(is_named))
    }

    /// Whether an event is shown. Telltale's own problems always are: what could not be read may have been in range.
    pub fn passes(&self, event: &Event) -> bool {
        let root = event.context.root_session_id.as_deref().unwrap_or(&event.session_id);
        let is_about_a_call = event.call.call_id.is_some();
        match event.event_type {
            EventType::ScannerError | EventType::Health | EventType::OperationalAlert if !is_about_a_call => true,
            _ => self.covers(event.timestamp, &event.session_id, root),
        }
    }
}
