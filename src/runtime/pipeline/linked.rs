//! Findings that span sessions are known only once a whole home has been read. A command that needs them beside their
//! records, such as `timeline`, finds them in a first pass and gives them to the pipeline for the later ones.

use std::collections::HashMap;

use super::{Pipeline, TreeState, bounded_id};
use crate::model::event::Event;
use crate::model::record::Record;

/// By client, session and entry index.
pub type LinkedFindings = HashMap<(String, String, u64), Event>;

/// The entry index of the record that a finding is about.
fn entry_of(finding: &Event) -> Option<u64> {
    Some(finding.finding.triage.as_ref().filter(|_| finding.is_finding())?.timeline_anchors.last()?.entry_index)
}

impl Pipeline {
    /// From now on, each of these findings is given with its record. Only the first call counts.
    pub fn set_linked_findings(&self, findings: Vec<Event>) {
        let keyed = |event: Event| Some(((event.client.clone(), event.session_id.clone(), entry_of(&event)?), event));
        self.linked_findings.get_or_init(|| findings.into_iter().filter_map(keyed).collect());
    }

    /// Whether [`Self::set_linked_findings`] has been called.
    pub fn has_linked_findings(&self) -> bool {
        self.linked_findings.get().is_some()
    }

    /// Whether any finding that it was given spans sessions.
    pub fn spans_sessions(&self) -> bool {
        self.linked_findings.get().is_some_and(|findings| !findings.is_empty())
    }

    pub(super) fn linked_finding(&self, record: &Record<'_>, entry_index: u64) -> Option<Event> {
        let findings = self.linked_findings.get().filter(|findings| !findings.is_empty())?;
        findings.get(&(record.client.to_owned(), bounded_id(&record.session.id).to_owned(), entry_index)).cloned()
    }
}

impl TreeState {
    /// Adds a finding that spans sessions to the totals. False if it is no finding of this tree, or is counted already.
    pub fn count_linked_finding(&mut self, event: &Event) -> bool {
        let Some(entry_index) = entry_of(event).filter(|_| event.client == self.client) else { return false };
        let Some(session) = self.sessions.keys().find(|id| bounded_id(id) == event.session_id).cloned() else {
            return false;
        };
        let is_new = self.findings.iter().all(|(.., id)| *id != event.event_id);
        if is_new {
            self.count_findings(&session, entry_index, std::slice::from_ref(event), 0);
        }
        is_new
    }
}
