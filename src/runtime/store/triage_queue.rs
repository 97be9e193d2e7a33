//! The findings that await a verdict.

use rusqlite::params;

use super::{Result, Store, StoreError};
use crate::model::event::{Event, EventId};
use crate::model::time::Time;

/// A finding stays pending for good once this many failures were due to it, and not to the server.
const MAX_FAULTS: u32 = 3;

impl Store {
    pub(super) fn await_verdict(&self, verdict_id: &EventId, finding: &Event) -> Result<()> {
        self.connection
            .prepare_cached("INSERT OR IGNORE INTO triage_queue (verdict_id, risk_score, finding) VALUES (?, ?, ?)")?
            .execute(params![verdict_id.as_bytes(), finding.risk_score, crate::model::event::json_line(finding)])?;
        Ok(())
    }

    /// The next findings in turn: the worst first, and those that have failed last. A finding leaves the queue by its
    /// verdict being emitted, or found in the log.
    pub fn awaiting_verdicts(&self, limit: usize) -> Result<Vec<Event>> {
        self.connection
            .prepare_cached(
                "DELETE FROM triage_queue WHERE EXISTS (SELECT 1 FROM emitted WHERE event_id = verdict_id)",
            )?
            .execute([])?;
        let mut query = self.connection.prepare_cached(
            "SELECT finding FROM triage_queue WHERE faults < ? ORDER BY failed_at, risk_score DESC LIMIT ?",
        )?;
        let parse = |json: rusqlite::Result<String>| {
            serde_json::from_str(&json?)
                .map_err(|_| StoreError::Damaged("a finding that awaits triage is unreadable".into()))
        };
        query.query_map(params![MAX_FAULTS, limit as i64], |row| row.get(0))?.map(parse).collect()
    }

    /// Sends a finding to the back of the queue.
    pub fn note_triage_failure(&self, verdict_id: &EventId, is_findings_fault: bool) -> Result<()> {
        self.connection
            .prepare_cached("UPDATE triage_queue SET failed_at = ?, faults = faults + ? WHERE verdict_id = ?")?
            .execute(params![Time::now().millis(), is_findings_fault, verdict_id.as_bytes()])?;
        Ok(())
    }
}
