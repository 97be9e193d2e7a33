//! Adds to a log the events that it lacks.

use std::collections::HashSet;
use std::ops::ControlFlow;
use std::path::Path;

use super::{Log, LogError, for_each_line_after};
use crate::model::event::{Event, EventId, EventType};
use crate::settings::LogSettings;

/// Each batch is written through to the disk.
const LINES_AT_ONCE: usize = 4096;

/// What `scan --log` writes through.
pub struct Backfill {
    log: Log,
    present: HashSet<EventId>,
    batch: Vec<String>,
    added: u64,
}

impl Backfill {
    /// Takes the lock on the log, and reads the ids of its events.
    pub fn open(path: &Path, settings: &LogSettings) -> Result<Self, LogError> {
        let (log, mut present) = (Log::open(path, settings)?, HashSet::new());
        for_each_line_after(path, None, |entry, _| {
            present.insert(entry.event_id);
            ControlFlow::Continue(())
        })?;
        Ok(Self { log, present, batch: Vec::new(), added: 0 })
    }

    /// Queues the event, unless the log has it.
    pub fn add(&mut self, event: &Event) -> Result<(), LogError> {
        // A scan that brought nothing new leaves the log as it was.
        let is_needless = event.event_type == EventType::Health && self.added == 0 && !self.present.is_empty();
        if !is_needless && !self.present.contains(&event.event_id) {
            self.batch.push(event.to_line());
            self.added += 1;
        }
        if self.batch.len() == LINES_AT_ONCE { self.write() } else { Ok(()) }
    }

    /// Whether the log held the event when it was opened.
    pub fn had(&self, id: &EventId) -> bool {
        self.present.contains(id)
    }

    /// Gives how many events were added.
    pub fn finish(mut self) -> Result<u64, LogError> {
        self.write().map(|()| self.added)
    }

    /// Writes what has been added so far.
    pub fn write(&mut self) -> Result<(), LogError> {
        self.log.append(std::mem::take(&mut self.batch).iter().map(String::as_str))
    }
}
