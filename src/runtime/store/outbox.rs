//! Events on their way to the log, and the ids of all that went before.

use rusqlite::params;

use super::{Result, Store};
use crate::model::event::{Event, EventId};
use crate::model::time::Time;

/// An event as the outbox holds it.
pub struct QueuedEvent {
    id: EventId,
    line: String,
    emitted_at: Time,
}

impl QueuedEvent {
    pub fn new(event: &Event) -> Self {
        Self { id: event.event_id, line: event.to_line(), emitted_at: Time::now() }
    }
}

impl Store {
    /// Adds the events to the outbox in order, except those that were emitted before.
    pub(super) fn queue(&self, events: &[QueuedEvent]) -> Result<()> {
        // Ids are random. Taken in sorted order, they touch each page of the index once.
        let mut by_id: Vec<usize> = (0..events.len()).collect();
        by_id.sort_by_key(|at| events[*at].id.as_bytes());
        let mut is_new = vec![false; events.len()];
        for at in by_id {
            is_new[at] = self.note_emitted(&events[at].id, events[at].emitted_at)?;
        }
        let mut insert = self.connection.prepare_cached("INSERT INTO outbox (event_id, line) VALUES (?, ?)")?;
        for (event, _) in events.iter().zip(is_new).filter(|(_, is_new)| *is_new) {
            insert.execute(params![event.id.as_bytes(), event.line])?;
        }
        Ok(())
    }

    /// False if it was known.
    fn note_emitted(&self, id: &EventId, time: Time) -> Result<bool> {
        let mut insert = self.connection.prepare_cached("INSERT OR IGNORE INTO emitted VALUES (?, ?)")?;
        Ok(insert.execute(params![id.as_bytes(), time.millis()])? > 0)
    }

    /// Forgets the ids of the events that were emitted before `time`. They are no longer recognised as repeats.
    pub fn forget_emitted(&self, time: Time) -> Result<()> {
        self.connection.execute(
            "DELETE FROM emitted WHERE emitted_at < ?
             AND event_id NOT IN (SELECT event_id FROM outbox UNION SELECT verdict_id FROM triage_queue)",
            [time.millis()],
        )?;
        Ok(())
    }

    /// Whether an event is in the outbox or has been in the log.
    pub fn was_emitted(&self, id: &EventId) -> Result<bool> {
        Ok(self.connection.prepare_cached("SELECT 1 FROM emitted WHERE event_id = ?")?.exists([id.as_bytes()])?)
    }

    /// The oldest events of the outbox, each with its row id.
    pub fn waiting(&self, limit: usize) -> Result<Vec<(i64, String)>> {
        let mut query = self.connection.prepare_cached("SELECT id, line FROM outbox ORDER BY id LIMIT ?")?;
        Ok(query.query_map([limit as i64], |row| Ok((row.get(0)?, row.get(1)?)))?.collect::<rusqlite::Result<_>>()?)
    }

    /// How many events are not yet in the log.
    pub fn waiting_count(&self) -> Result<u64> {
        Ok(self.connection.query_row("SELECT count(*) FROM outbox", [], |row| row.get(0).map(i64::cast_unsigned))?)
    }

    /// Records that the events up to `row_id` are in the log, together with the note that says where the log ends.
    pub fn written_through(&self, row_id: i64, note: &str, head: &impl serde::Serialize) -> Result<()> {
        self.atomically(|| {
            self.connection.prepare_cached("DELETE FROM outbox WHERE id <= ?")?.execute([row_id])?;
            self.set_note(note, head)
        })
    }

    /// Records events that were found in the log: written just before a crash, by `scan --log`, or under a database
    /// that was lost.
    pub fn found_in_log(&self, ids: &[EventId]) -> Result<()> {
        self.atomically(|| {
            for id in ids {
                self.note_emitted(id, Time::now())?;
                self.connection.prepare_cached("DELETE FROM outbox WHERE event_id = ?")?.execute([id.as_bytes()])?;
            }
            Ok(())
        })
    }
}
