//! The watcher's state: cursors, session states and the events not yet written, all committed together.

mod batch;
mod chunks;
pub mod database;
mod homes;
mod key;
mod outbox;
mod reported_calls;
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
use crate::redact::Key;
pub use batch::Batch;
pub use database::StoreError;
pub use key::{key_path, load_or_create_key};
pub use outbox::QueuedEvent;
pub use reported_calls::{CallChange, ReportedCall, SourceId, Span};
pub use sources::{FileRow, SourceRow};
pub use trees::TreeRow;

/// Released migrations never change. A change to the schema is a new one at the end.
const MIGRATIONS: &[&str] = &[
    include_str!("migrations/1-initial.sql"),
    include_str!("migrations/2-bounded-writes.sql"),
    include_str!("migrations/3-homes.sql"),
];
/// Up to this size a database is checked at start. In a larger one, damage shows when it is met.
const MAX_CHECKED_BYTES: u64 = 64 << 20;

pub type Result<T> = std::result::Result<T, StoreError>;

/// The state database. Each submodule adds the methods for its tables.
pub struct Store {
    connection: Connection,
}

/// Where the database is unless a flag or setting says otherwise.
pub fn default_path() -> Option<PathBuf> {
    Some(crate::settings::state_folder()?.join("state.db"))
}

impl Store {
    /// Creates or migrates the database.
    pub fn open(path: &Path) -> Result<Self> {
        let connection = database::open(path, MIGRATIONS)?;
        connection.set_prepared_statement_cache_capacity(64);
        // Text that is masked in a later version of a row must not linger in a free page.
        connection.pragma_update(None, "secure_delete", true)?;
        if path.metadata().is_ok_and(|metadata| metadata.len() <= MAX_CHECKED_BYTES)
            && connection.query_row("PRAGMA quick_check(1)", [], |row| row.get::<_, String>(0))? != "ok"
        {
            return Err(StoreError::Damaged("it failed SQLite's check".into()));
        }
        Ok(Self { connection })
    }

    /// For commands other than the watcher. `None` if there is no database yet.
    pub fn open_to_read(path: &Path) -> Result<Option<Self>> {
        Ok(database::open_to_read(path, MIGRATIONS)?.map(|connection| Self { connection }))
    }

    /// Renames a damaged database, with its side files, and gives the new name.
    pub fn set_aside(path: &Path) -> Result<PathBuf> {
        let aside = path.with_added_extension(Time::now().format("damaged-%Y%m%dT%H%M%S%3f"));
        // The database goes last: after a crash in between, its log must not be taken for a new database's.
        for suffix in database::SIDE_FILES.into_iter().chain([""]) {
            let [from, to] = [path, &aside].map(|path| database::side_file(path, suffix));
            if from.exists() {
                std::fs::rename(&from, to).map_err(|error| StoreError::Io(from, error))?;
            }
        }
        Ok(aside)
    }

    /// A note is a small named JSON value. One that cannot be parsed counts as absent.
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

    /// Digests made with another key can no longer be matched. So with a new key, this forgets all that was read. It
    /// keeps what was emitted, and reading again repeats no event.
    pub fn bind_to_key(&self, key: &Key) -> Result<()> {
        const NOTE: &str = "key";
        let check = key.fingerprint(b"key check");
        if self.note::<String>(NOTE)?.as_ref() == Some(&check) {
            return Ok(());
        }
        self.atomically(|| {
            self.connection.execute_batch(
                "DELETE FROM files; DELETE FROM sources; DELETE FROM trees; DELETE FROM state_chunks;
                 DELETE FROM seen; DELETE FROM seen_batches; DELETE FROM reported_calls; DELETE FROM lessons;
                 DELETE FROM home_members; DELETE FROM home_facts",
            )?;
            self.set_note(NOTE, &check)
        })
    }

    /// Gives the page cache back while there is nothing to do.
    pub fn release_memory(&self) {
        let _ = self.connection.release_memory();
    }

    fn atomically<T>(&self, write: impl FnOnce() -> Result<T>) -> Result<T> {
        let transaction = self.connection.unchecked_transaction()?;
        let value = write()?;
        transaction.commit()?;
        Ok(value)
    }
}
