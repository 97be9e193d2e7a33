//! Collects what the next commit will hold.

use std::collections::HashMap;
use std::time::Instant;

use super::Options;
use super::notifier::Notice;
use super::scheduler::RETRY_INTERVAL;
use crate::investigate::triage;
use crate::model::event::{Event, EventId, EventType};
use crate::runtime::pipeline::Observer;
use crate::runtime::scan::Filter;
use crate::runtime::store::{Batch, QueuedEvent};
use crate::source::{self, Cause};

/// Receives the pipeline's events until the next commit.
#[derive(Default)]
pub struct Pending {
    pub batch: Batch,
    filter: Filter,
    /// The `scanner_error` and `operational_alert` events, for whoever started the watcher.
    pub problems: Vec<Event>,
    /// The findings, for desktop notifications.
    pub notices: Vec<Notice>,
    /// Some input could not be read for a reason that may pass, such as a lock.
    pub saw_transient_error: bool,
    /// The same, and it was logged.
    pub saw_unreadable_input: bool,
    /// `None` with `--once`, which waits for a lock instead of coming back.
    locks: Option<LockedDatabases>,
}

/// When each database was first and last found locked, by the id of its `scanner_error`.
///
/// A watcher that follows does not wait for a lock, as that would hold up the other clients. It tries again later, and
/// reports only a lock that lasts.
#[derive(Default)]
struct LockedDatabases(HashMap<EventId, (Instant, Instant)>);

impl LockedDatabases {
    fn is_lasting(&mut self, id: EventId) -> bool {
        let now = Instant::now();
        // A locked database is tried every few seconds, so after a longer gap it was free in between.
        self.0.retain(|_, (_, last)| now - *last < 2 * RETRY_INTERVAL);
        let (first, last) = self.0.entry(id).or_insert((now, now));
        *last = now;
        now - *first >= source::LOCK_TIMEOUT
    }
}

impl Pending {
    pub fn new(options: &Options) -> Self {
        let filter = Filter { since: options.since, ..Filter::default() };
        Self { filter, locks: (!options.once).then(LockedDatabases::default), ..Self::default() }
    }

    /// Call it before a piece of reading, to learn afterwards which errors that met.
    pub fn reset_error_flags(&mut self) {
        (self.saw_transient_error, self.saw_unreadable_input) = (false, false);
    }
}

impl Observer for Pending {
    fn event(&mut self, event: Event) {
        if !self.filter.passes(&event) {
            return;
        }
        let has_cause = |cause: &Cause| event.operations.check_name.as_deref() == Some(cause.name());
        self.saw_transient_error |= Cause::TRANSIENT.iter().any(has_cause);
        if has_cause(&Cause::DatabaseLocked)
            && self.locks.as_mut().is_some_and(|locks| !locks.is_lasting(event.event_id))
        {
            return;
        }
        self.saw_unreadable_input |= Cause::TRANSIENT.iter().any(has_cause);
        self.batch.events.push(QueuedEvent::new(&event));
        if event.is_finding() {
            self.notices.push(Notice::new(&event));
        }
        if matches!(event.event_type, EventType::ScannerError | EventType::OperationalAlert) {
            self.problems.push(event);
        } else if triage::is_pending(&event) {
            self.batch.to_triage.push((triage::verdict_id(&event), event));
        }
    }
}
