//! Collects what the next commit will hold.

use crate::investigate::triage;
use crate::model::event::{Event, EventType};
use crate::runtime::pipeline::Observer;
use crate::runtime::scan::Filter;
use crate::runtime::store::Batch;
use crate::source::Cause;

#[derive(Default)]
pub struct Pending {
    pub batch: Batch,
    pub filter: Filter,
    /// The `scanner_error` and `operational_alert` events, for whoever started the watcher.
    pub troubles: Vec<Event>,
    /// Some input was out of reach, and is worth another try.
    pub met_passing_problem: bool,
}

impl Observer for Pending {
    fn event(&mut self, event: Event) {
        if !self.filter.passes(&event) {
            return;
        }
        self.batch.events.push((event.event_id, event.to_line()));
        if matches!(event.event_type, EventType::ScannerError | EventType::OperationalAlert) {
            self.met_passing_problem |=
                Cause::TRANSIENT.iter().any(|cause| event.operations.check_name.as_deref() == Some(cause.name()));
            self.troubles.push(event);
        } else if triage::is_pending(&event) {
            self.batch.to_review.push((triage::verdict_id(&event), event));
        }
    }
}
