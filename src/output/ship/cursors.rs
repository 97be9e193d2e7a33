//! How far each destination has come, in a database of its own.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rusqlite::{Connection, OptionalExtension as _, params};

use crate::output::log::Position;

const MIGRATIONS: [&str; 1] = ["CREATE TABLE cursors (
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
    path: PathBuf,
    log_path: String,
}

impl Cursors {
    pub fn open(path: &Path, log: &Path) -> Result<Self, String> {
        let failed = |error: &dyn std::fmt::Display| format!("{}: {error}", path.display());
        crate::platform::private_file().write(true).open(path).map_err(|error| failed(&error))?;
        let connection = Connection::open(path).map_err(|error| failed(&error))?;
        let version: u32 =
            connection.pragma_query_value(None, "user_version", |row| row.get(0)).map_err(|error| failed(&error))?;
        if version as usize > MIGRATIONS.len() {
            return Err(failed(&"it was written by a newer telltale"));
        }
        for (done, migration) in MIGRATIONS.iter().enumerate().skip(version as usize) {
            connection
                .execute_batch(&format!("BEGIN; {migration}; PRAGMA user_version = {}; COMMIT", done + 1))
                .map_err(|error| failed(&error))?;
        }
        let log_path = std::path::absolute(log).unwrap_or_else(|_| log.to_owned()).to_string_lossy().into_owned();
        Ok(Self { connection: Mutex::new(connection), path: path.to_owned(), log_path })
    }

    /// The last line that is settled for a destination.
    pub fn get(&self, destination: &str) -> Result<Option<Position>, String> {
        let query = "SELECT log_id, sequence, offset FROM cursors WHERE destination = ?1 AND log_path = ?2";
        let found = self.connection().query_row(query, [destination, &self.log_path], |row| {
            let number = |column| row.get(column).map(i64::cast_unsigned);
            Ok(Position { log_id: row.get(0)?, sequence: number(1)?, offset: number(2)? })
        });
        found.optional().map_err(|error| self.failed(&error))
    }

    pub fn set(&self, destination: &str, position: &Position) -> Result<(), String> {
        let Position { log_id, sequence, offset } = position;
        let row = params![destination, self.log_path, log_id, sequence.cast_signed(), offset.cast_signed()];
        let written = self.connection().execute("REPLACE INTO cursors VALUES (?1, ?2, ?3, ?4, ?5)", row);
        written.map(drop).map_err(|error| self.failed(&error))
    }

    fn connection(&self) -> MutexGuard<'_, Connection> {
        self.connection.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn failed(&self, error: &rusqlite::Error) -> String {
        format!("{}: {error}", self.path.display())
    }
}
