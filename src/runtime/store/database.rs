//! Opens a SQLite file of Telltale's own and brings it up to date.

use std::fs::File;
use std::io::{self, Read as _};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::{Connection, ErrorCode, OpenFlags};

use crate::platform;

/// "TTal", which marks the file as Telltale's.
const APPLICATION_ID: u32 = 0x5454_616c;

/// Why one of Telltale's own databases cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("{} was written by a newer telltale (format {}); upgrade, or name another file", .0.display(), .1)]
    Newer(PathBuf, u32),
    #[error("a session's state was written by a newer telltale (version {0}); upgrade, or name another state file")]
    NewerSessionState(u32),
    #[error("{} belongs to another program; name another file", .0.display())]
    Foreign(PathBuf),
    #[error("the state database is damaged: {0}")]
    Damaged(String),
    #[error("the state database: {0}")]
    Sqlite(rusqlite::Error),
    #[error("{}: {}", .0.display(), .1)]
    Io(PathBuf, io::Error),
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        let is_damage = matches!(error.sqlite_error_code(), Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase))
            || matches!(error, rusqlite::Error::InvalidColumnType(..) | rusqlite::Error::FromSqlConversionFailure(..))
            || error.to_string().starts_with("no such table");
        if is_damage { Self::Damaged(error.to_string()) } else { Self::Sqlite(error) }
    }
}

/// The file's version is the number of `migrations` that it has had. Each is applied whole or not at all.
pub fn open(path: &Path, migrations: &[&str]) -> Result<Connection, StoreError> {
    refuse_newer(path, migrations.len())?;
    let created = platform::create_private_parent(path).and_then(|()| platform::private_file().append(true).open(path));
    drop(created.map_err(|error| StoreError::Io(path.to_owned(), error))?);
    let mut connection = Connection::open(path)?;
    let version = checked_version(&connection, path, migrations.len())?;
    // A power cut may lose the last commits, but never damages the file.
    connection
        .execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = 4194304")?;
    for (done, migration) in migrations.iter().enumerate().skip(version) {
        let transaction = connection.transaction()?;
        transaction.execute_batch(&format!(
            "{migration}; PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {}",
            done + 1
        ))?;
        transaction.commit()?;
    }
    Ok(connection)
}

/// Opens a file that a watcher may be writing, and migrates nothing. `None` if there is none yet.
pub fn open_to_read(path: &Path, migrations: &[&str]) -> Result<Option<Connection>, StoreError> {
    if !path.exists() {
        return Ok(None);
    }
    refuse_newer(path, migrations.len())?;
    let connection =
        Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
    Ok((checked_version(&connection, path, migrations.len())? > 0).then_some(connection))
}

/// Looks at the header alone, because merely opening and closing a database can change it.
fn refuse_newer(path: &Path, known: usize) -> Result<(), StoreError> {
    let mut header = [0; 64];
    let is_database = File::open(path).and_then(|mut file| file.read_exact(&mut header)).is_ok()
        && header.starts_with(b"SQLite format 3\0");
    let version = u32::from_be_bytes([header[60], header[61], header[62], header[63]]);
    if is_database && version as usize > known { Err(StoreError::Newer(path.to_owned(), version)) } else { Ok(()) }
}

fn checked_version(connection: &Connection, path: &Path, known: usize) -> Result<usize, StoreError> {
    connection.busy_timeout(Duration::from_secs(5))?;
    let number = |pragma: &str| connection.pragma_query_value(None, pragma, |row| row.get(0).map(i32::cast_unsigned));
    let (version, application) = (number("user_version")?, number("application_id")?);
    let refusal = if version as usize > known {
        StoreError::Newer(path.to_owned(), version)
    } else if application != APPLICATION_ID && connection.prepare("SELECT 1 FROM sqlite_master")?.exists([])? {
        StoreError::Foreign(path.to_owned())
    } else {
        return Ok(version as usize);
    };
    connection.set_db_config(rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    Err(refusal)
}
