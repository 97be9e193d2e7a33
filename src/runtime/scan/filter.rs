//! Narrows what is shown. Everything is still analysed, so that a chain keeps its earlier steps.

use std::sync::atomic::{AtomicBool, Ordering};

use super::Collector;
use crate::model::event::{Event, EventType};
use crate::model::time::Time;
use crate::runtime::pipeline::Step;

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

/// Notes, from every worker, whether a filter lets anything through.
pub struct FilterCheck<'a> {
    filter: &'a Filter,
    covers_any: AtomicBool,
    /// One for each of the filter's sessions.
    is_found: Vec<AtomicBool>,
}

impl<'a> FilterCheck<'a> {
    /// Starts with nothing seen.
    pub fn new(filter: &'a Filter) -> Self {
        Self { filter, covers_any: false.into(), is_found: filter.sessions.iter().map(|_| false.into()).collect() }
    }

    /// Whether any record passed.
    pub fn covers_any(&self) -> bool {
        self.covers_any.load(Ordering::Relaxed)
    }

    /// The values of `--session` that no session's id starts with.
    pub fn unknown_sessions(&self) -> impl Iterator<Item = &str> {
        let sessions = self.filter.sessions.iter().zip(&self.is_found);
        sessions.filter(|(_, is_found)| !is_found.load(Ordering::Relaxed)).map(|(start, _)| start.as_str())
    }
}

impl Collector for &FilterCheck<'_> {
    type Item = std::convert::Infallible;

    fn step(&mut self, step: &Step<'_>, _: &mut dyn FnMut(Self::Item, usize)) {
        let (id, root) = (&step.record.session.id, step.root_session_id);
        if !self.covers_any() && self.filter.covers(step.record.time, id, root) {
            self.covers_any.store(true, Ordering::Relaxed);
        }
        for (start, is_found) in self.filter.sessions.iter().zip(&self.is_found) {
            if id.starts_with(start) || root.starts_with(start) {
                is_found.store(true, Ordering::Relaxed);
            }
        }
    }
}
