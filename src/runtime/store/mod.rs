//! The watcher's state: cursors, session memory and the events not yet written, all committed together.

mod batch;
pub mod database;
mod key;
mod outbox;
mod sources;
#[cfg(test)]
mod tests;
mod trees;
mod triage_queue;

use std::path::{Path, PathBuf};

use rusqlite::{Connection, OptionalExtension as _};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::investigate::drift::{self, Baselines};
use crate::model::time::Time;
pub use batch::Batch;
pub use database::StoreError;
pub use key::{key_path, load_or_create_key};
pub use sources::{FileRow, SourceRow};
pub use trees::TreeRow;

/// Released migrations never change. A change to the schema is a new one at the end.
const MIGRATIONS: &[&str] = &[include_str!("migrations/1-initial.sql")];
/// Up to this size a database is checked at start. In a larger one, damage shows when it is met.
const LARGEST_CHECKED: u64 = 64 << 20;

pub type Result<T> = std::result::Result<T, StoreError>;

pub struct Store {
    connection: Connection,
}

pub fn default_path() -> Option<PathBuf> {
    Some(crate::settings::state_folder()?.join("state.db"))
}

impl Store {
    pub fn open(path: &Path) -> Result<Self> {
        let connection = database::open(path, MIGRATIONS)?;
        connection.set_prepared_statement_cache_capacity(48);
        if path.metadata().is_ok_and(|metadata| metadata.len() <= LARGEST_CHECKED)
            && connection.query_row("PRAGMA quick_check(1)", [], |row| row.get::<_, String>(0))? != "ok"
        {
            return Err(StoreError::Damaged("it failed SQLite's check".into()));
        }
        Ok(Self { connection })
    }

    pub fn open_to_read(path: &Path) -> Result<Option<Self>> {
        Ok(database::open_to_read(path, MIGRATIONS)?.map(|connection| Self { connection }))
    }

    /// Renames a damaged database, with its side files, and gives the new name.
    pub fn set_aside(path: &Path) -> Result<PathBuf> {
        let aside = path.with_added_extension(Time::now().format("damaged-%Y%m%dT%H%M%S%3f"));
        // The database goes last: after a crash in between, its log must not be taken for a new database's.
        for suffix in ["-wal", "-shm", ""] {
            let [from, to] = [path, &aside]
                .map(|path| PathBuf::from([path.as_os_str(), suffix.as_ref()].join("".as_ref() as &std::ffi::OsStr)));
            if from.exists() {
                std::fs::rename(&from, to).map_err(|error| StoreError::Io(from, error))?;
            }
        }
        Ok(aside)
    }

    pub fn note<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        let mut query = self.connection.prepare_cached("SELECT value FROM notes WHERE name = ?")?;
        Ok(query
            .query_row([name], |row| row.get::<_, String>(0))
            .optional()?
            .and_then(|value| serde_json::from_str(&value).ok()))
    }

    pub fn set_note(&self, name: &str, value: &impl Serialize) -> Result<()> {
        self.connection
            .prepare_cached("REPLACE INTO notes VALUES (?, ?)")?
            .execute([name, &crate::model::event::json_line(value)])?;
        Ok(())
    }

    /// Loads what drift has learned.
    pub fn baselines(&self) -> Result<Baselines> {
        Ok(drift::storage::load(&self.connection)?)
    }

    /// Forgets all that was read, and keeps what was emitted. Reading again then repeats no event.
    pub fn start_over(&self) -> Result<()> {
        self.atomically(|| {
            Ok(self.connection.execute_batch(
                "DELETE FROM files; DELETE FROM sources; DELETE FROM trees; DELETE FROM seen; DELETE FROM lessons",
            )?)
        })
    }

    /// Gives the page cache back while there is nothing to do.
    pub fn rest(&self) {
        let _ = self.connection.release_memory();
    }

    fn atomically<T>(&self, write: impl FnOnce() -> Result<T>) -> Result<T> {
        let transaction = self.connection.unchecked_transaction()?;
        let value = write()?;
        transaction.commit()?;
        Ok(value)
    }
}
