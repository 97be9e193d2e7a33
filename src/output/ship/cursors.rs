//! How far each destination has come, in a database of its own.

use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use rusqlite::{Connection, OptionalExtension as _, params};

use crate::output::log::Position;
use crate::runtime::store::{Result, database};

/// Released migrations never change. A change to the schema is a new one at the end.
const MIGRATIONS: &[&str] = &["CREATE TABLE cursors (
    destination TEXT NOT NULL,
    log_path TEXT NOT NULL,
    log_id TEXT NOT NULL,
    sequence INTEGER NOT NULL,
    offset INTEGER NOT NULL,
    PRIMARY KEY (destination, log_path)
) STRICT"];

/// The cursors of one log. A cursor moves only after the receiver has answered, so a crash between the two repeats
/// one request and loses nothing.
pub struct Cursors {
    connection: Mutex<Connection>,
    log_path: String,
}

impl Cursors {
    pub fn open(path: &Path, log: &Path) -> Result<Self> {
        let cursors = Self::new(database::open(path, MIGRATIONS)?, log);
        // Damage is met here, where the file can still be replaced.
        cursors.get("").map(|_| cursors)
    }

    /// For when another process is delivering.
    pub fn open_to_read(path: &Path, log: &Path) -> Option<Self> {
        Some(Self::new(database::open_to_read(path, MIGRATIONS).ok()??, log))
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

    fn connection(&self) -> MutexGuard<'_, Connection> {
        self.connection.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
