//! Events on their way to the log, and the ids of all that went before.

use rusqlite::params;

use super::{Result, Store};
use crate::model::event::EventId;

impl Store {
    /// An event that was emitted before is dropped.
    pub(super) fn queue(&self, id: &EventId, line: &str) -> Result<()> {
        if self.note_emitted(id)? {
            self.connection
                .prepare_cached("INSERT INTO outbox (event_id, line) VALUES (?, ?)")?
                .execute(params![id.as_bytes(), line])?;
        }
        Ok(())
    }

    /// False if it was known.
    fn note_emitted(&self, id: &EventId) -> Result<bool> {
        Ok(self.connection.prepare_cached("INSERT OR IGNORE INTO emitted VALUES (?)")?.execute([id.as_bytes()])? > 0)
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
                self.note_emitted(id)?;
                self.connection.prepare_cached("DELETE FROM outbox WHERE event_id = ?")?.execute([id.as_bytes()])?;
            }
            Ok(())
        })
    }
}
