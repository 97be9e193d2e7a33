//! How far each destination has come, and which findings it was sent, in a database of its own.

use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use rusqlite::{Connection, OptionalExtension as _, params};

use crate::model::event::EventId;
use crate::model::severity::Severity;
use crate::model::time::Time;
use crate::output::log::Position;
use crate::runtime::store::{Result, StoreError, database};
use clap::ValueEnum as _;

/// Released migrations never change. A change to the schema is a new one at the end.
const MIGRATIONS: &[&str] = &[
    "CREATE TABLE cursors (
    destination TEXT NOT NULL,
    log_path TEXT NOT NULL,
    log_id TEXT NOT NULL,
    sequence INTEGER NOT NULL,
    offset INTEGER NOT NULL,
    PRIMARY KEY (destination, log_path)
) STRICT",
    "CREATE TABLE findings (
    destination TEXT NOT NULL,
    log_path TEXT NOT NULL,
    event_id TEXT NOT NULL,
    incident_id TEXT NOT NULL,
    severity TEXT NOT NULL,
    was_refused INTEGER NOT NULL,
    is_sent INTEGER NOT NULL,
    held_line BLOB,
    UNIQUE (destination, log_path, event_id)
) STRICT;
CREATE INDEX findings_by_incident ON findings (incident_id)",
    "CREATE TABLE rejected (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    destination TEXT NOT NULL,
    log_path TEXT NOT NULL,
    record_key TEXT NOT NULL,
    sequence INTEGER NOT NULL,
    reason TEXT NOT NULL,
    line BLOB NOT NULL,
    UNIQUE (destination, log_path, record_key)
) STRICT;
CREATE TABLE failures (
    destination TEXT NOT NULL,
    log_path TEXT NOT NULL,
    since INTEGER NOT NULL,
    reason TEXT NOT NULL,
    PRIMARY KEY (destination, log_path)
) STRICT",
];
/// The first version with the tables `rejected` and `failures`.
const VERSION_WITH_PROBLEMS: u32 = 3;
/// Older findings are forgotten. Their incidents can then page once more.
const MAX_TRACKED: i64 = 100_000;

/// A finding that was chosen for a destination.
pub struct Tracked {
    pub event_id: EventId,
    pub incident_id: EventId,
    pub severity: Severity,
    pub was_refused: bool,
    pub is_sent: bool,
    /// Its line of the log, if it had to wait for its outcome.
    pub held_line: Option<Vec<u8>>,
}

/// The cursors of one log. A cursor moves only after the receiver has answered, so a crash between the two repeats
/// one request and loses nothing.
pub struct Cursors {
    connection: Mutex<Connection>,
    pub(super) log_path: String,
}

impl Cursors {
    pub fn open(path: &Path, log: &Path) -> Result<Self> {
        let cursors = Self::new(database::open(path, MIGRATIONS)?, log);
        // Damage is met here, where the file can still be replaced.
        cursors.get("").map(|_| cursors)
    }

    /// For when another process may be delivering. `None` if nothing was delivered yet.
    pub fn open_to_read(path: &Path, log: &Path) -> Result<Option<Self>> {
        Ok(database::open_to_read(path, MIGRATIONS)?.map(|connection| Self::new(connection, log)))
    }

    /// False for the file of an earlier release that was opened only to be read.
    pub fn records_problems(&self) -> Result<bool> {
        let version: u32 = self.connection().pragma_query_value(None, "user_version", |row| row.get(0))?;
        Ok(version >= VERSION_WITH_PROBLEMS)
    }

    fn new(connection: Connection, log: &Path) -> Self {
        Self { connection: Mutex::new(connection), log_path: log.to_string_lossy().into_owned() }
    }

    /// The last line that was delivered to a destination, or given up.
    pub fn get(&self, destination: &str) -> Result<Option<Position>> {
        let query = "SELECT log_id, sequence, offset FROM cursors WHERE destination = ?1 AND log_path = ?2";
        let found = self.connection().query_row(query, [destination, &self.log_path], |row| {
            let number = |column| row.get(column).map(i64::cast_unsigned);
            Ok(Position { log_id: row.get(0)?, sequence: number(1)?, offset: number(2)? })
        });
        Ok(found.optional()?)
    }

    /// Moves a cursor, durably.
    pub fn set(&self, destination: &str, position: &Position) -> Result<()> {
        let Position { log_id, sequence, offset } = position;
        let row = params![destination, self.log_path, log_id, sequence.cast_signed(), offset.cast_signed()];
        self.connection().execute("REPLACE INTO cursors VALUES (?1, ?2, ?3, ?4, ?5)", row)?;
        Ok(())
    }

    /// Why the latest request to a destination failed, and since when all have.
    pub fn failure(&self, destination: &str) -> Result<Option<(Time, String)>> {
        let query = "SELECT since, reason FROM failures WHERE destination = ?1 AND log_path = ?2";
        let found = self.connection().query_row(query, [destination, &self.log_path], |row| {
            Ok((Time::from_millis(row.get(0)?).unwrap_or_default(), row.get(1)?))
        });
        Ok(found.optional()?)
    }

    /// Records why a destination is failing, or with `None` that it works again.
    pub fn set_failure(&self, destination: &str, reason: Option<&str>) -> Result<()> {
        let connection = self.connection();
        match reason {
            Some(reason) => connection.execute(
                "INSERT INTO failures VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO UPDATE SET reason = ?4",
                params![destination, self.log_path, Time::now().millis(), reason],
            ),
            None => connection.execute(
                "DELETE FROM failures WHERE destination = ?1 AND log_path = ?2",
                [destination, &self.log_path],
            ),
        }?;
        Ok(())
    }

    /// What is known of a finding.
    pub fn tracked(&self, destination: &str, event_id: EventId) -> Result<Option<Tracked>> {
        Ok(self.findings_where("event_id", destination, event_id)?.pop())
    }

    /// The findings of an incident.
    pub fn tracked_in(&self, destination: &str, incident_id: EventId) -> Result<Vec<Tracked>> {
        self.findings_where("incident_id", destination, incident_id)
    }

    fn findings_where(&self, column: &str, destination: &str, id: EventId) -> Result<Vec<Tracked>> {
        let connection = self.connection();
        let query = format!("SELECT * FROM findings WHERE destination = ?1 AND log_path = ?2 AND {column} = ?3");
        let mut query = connection.prepare_cached(&query)?;
        let rows = query.query_and_then([destination, &self.log_path, &id.to_string()], |row| {
            let damaged = || StoreError::Damaged("a delivered finding is unreadable".into());
            let id = |column: &str| row.get::<_, String>(column)?.parse().map_err(|_| damaged());
            Ok(Tracked {
                event_id: id("event_id")?,
                incident_id: id("incident_id")?,
                severity: Severity::from_str(&row.get::<_, String>("severity")?, false).map_err(|_| damaged())?,
                was_refused: row.get("was_refused")?,
                is_sent: row.get("is_sent")?,
                held_line: row.get("held_line")?,
            })
        })?;
        rows.collect()
    }

    /// Remembers a finding, in place of what was known of it.
    pub fn track(&self, destination: &str, finding: &Tracked) -> Result<()> {
        let Tracked { event_id, incident_id, severity, was_refused, is_sent, held_line } = finding;
        let (ids, connection) = ([event_id, incident_id].map(ToString::to_string), self.connection());
        let row = params![destination, self.log_path, ids[0], ids[1], severity.name(), was_refused, is_sent, held_line];
        connection.execute("REPLACE INTO findings VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8)", row)?;
        connection.execute("DELETE FROM findings WHERE rowid <= last_insert_rowid() - ?1", [MAX_TRACKED])?;
        Ok(())
    }

    pub(super) fn connection(&self) -> MutexGuard<'_, Connection> {
        self.connection.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
