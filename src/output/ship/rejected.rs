//! The events that a receiver rejected. Their lines are kept beside the cursors, so that they outlast the log's rotation.

use rusqlite::{OptionalExtension as _, params};

use super::cursors::Cursors;
use crate::runtime::store::Result;

/// For each destination. A line has about 2 kB.
pub const MAX_REJECTED: u32 = 50_000;
const OF_DESTINATION: &str = "destination = ?1 AND log_path = ?2";

/// One rejected record.
pub struct Rejected {
    /// Tells the record from others that are made from the same line.
    pub key: String,
    pub sequence: u64,
    /// The receiver's words, redacted.
    pub reason: String,
    /// The event's line of the log. The record is made from it again, so that a changed `index` or `format` applies.
    pub line: Vec<u8>,
}

impl Cursors {
    /// Keeps the records, all or none. Says how many older ones had to make room.
    pub fn keep_rejected(&self, destination: &str, records: impl IntoIterator<Item = Rejected>) -> Result<usize> {
        let mut connection = self.connection();
        let transaction = connection.transaction()?;
        let insert = "REPLACE INTO rejected (destination, log_path, record_key, sequence, reason, line)
                      VALUES (?1, ?2, ?3, ?4, ?5, ?6)";
        for Rejected { key, sequence, reason, line } in records {
            let row = params![destination, self.log_path, key, sequence.cast_signed(), reason, line];
            transaction.prepare_cached(insert)?.execute(row)?;
        }
        // Counting the whole table is quick, and mostly shows that there is room.
        let is_large = transaction.query_row("SELECT count(*) > ?1 FROM rejected", [MAX_REJECTED], |row| row.get(0))?;
        let trim = format!(
            "DELETE FROM rejected WHERE id IN
             (SELECT id FROM rejected WHERE {OF_DESTINATION} ORDER BY id DESC LIMIT -1 OFFSET {MAX_REJECTED})"
        );
        let dropped = if is_large { transaction.execute(&trim, [destination, &self.log_path])? } else { 0 };
        transaction.commit()?;
        Ok(dropped)
    }

    /// How many records are kept.
    pub fn rejected_count(&self, destination: &str) -> Result<u64> {
        let query = format!("SELECT count(*) FROM rejected WHERE {OF_DESTINATION}");
        let count = self.connection().query_row(&query, [destination, &self.log_path], |row| row.get(0))?;
        Ok(i64::cast_unsigned(count))
    }

    /// Why the latest of them was rejected.
    pub fn last_rejection(&self, destination: &str) -> Result<Option<String>> {
        let query = format!("SELECT reason FROM rejected WHERE {OF_DESTINATION} ORDER BY id DESC LIMIT 1");
        Ok(self.connection().query_row(&query, [destination, &self.log_path], |row| row.get(0)).optional()?)
    }

    /// Up to `limit` records that were kept after the one numbered `after`, oldest first and with their numbers.
    pub fn rejected_after(&self, destination: &str, after: i64, limit: usize) -> Result<Vec<(i64, Rejected)>> {
        let connection = self.connection();
        let query = format!("SELECT * FROM rejected WHERE {OF_DESTINATION} AND id > ?3 ORDER BY id LIMIT {limit}");
        let mut query = connection.prepare_cached(&query)?;
        let rows = query.query_map(params![destination, self.log_path, after], |row| {
            let (key, reason, line) = (row.get("record_key")?, row.get("reason")?, row.get("line")?);
            Ok((row.get("id")?, Rejected { key, sequence: i64::cast_unsigned(row.get("sequence")?), reason, line }))
        })?;
        Ok(rows.collect::<rusqlite::Result<_>>()?)
    }

    /// Forgets one record.
    pub fn forget_rejected(&self, destination: &str, key: &str) -> Result<()> {
        let delete = format!("DELETE FROM rejected WHERE {OF_DESTINATION} AND record_key = ?3");
        self.connection().prepare_cached(&delete)?.execute([destination, &self.log_path, key])?;
        Ok(())
    }

    /// Forgets all of a destination's records, and says how many there were.
    pub fn forget_all_rejected(&self, destination: &str) -> Result<u64> {
        let delete = format!("DELETE FROM rejected WHERE {OF_DESTINATION}");
        Ok(self.connection().execute(&delete, [destination, &self.log_path])? as u64)
    }
}
