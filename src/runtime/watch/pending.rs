//! Collects what the next commit will hold.

use crate::investigate::triage;
use crate::model::event::{Event, EventType};
use crate::model::time::Time;
use crate::runtime::pipeline::Observer;
use crate::runtime::scan::Filter;
use crate::runtime::store::Batch;
use crate::source::Cause;

/// Receives the pipeline's events until the next commit.
#[derive(Default)]
pub struct Pending {
    pub batch: Batch,
    filter: Filter,
    /// The `scanner_error` and `operational_alert` events, for whoever started the watcher.
    pub problems: Vec<Event>,
    /// Some input could not be read for a reason that may pass, such as a lock.
    pub saw_transient_error: bool,
}

impl Pending {
    /// Drops the events before `since`.
    pub fn since(since: Option<Time>) -> Self {
        Self { filter: Filter { since, ..Filter::default() }, ..Self::default() }
    }
}

impl Observer for Pending {
    fn event(&mut self, event: Event) {
        if !self.filter.passes(&event) {
            return;
        }
        self.batch.events.push((event.event_id, event.to_line()));
        if matches!(event.event_type, EventType::ScannerError | EventType::OperationalAlert) {
            self.saw_transient_error |=
                Cause::TRANSIENT.iter().any(|cause| event.operations.check_name.as_deref() == Some(cause.name()));
            self.problems.push(event);
        } else if triage::is_pending(&event) {
            self.batch.to_triage.push((triage::verdict_id(&event), event));
        }
    }
}
