//! Opens a SQLite file of Telltale's own and brings it up to date.

use std::collections::BTreeSet;
use std::io::{self, Read as _};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::{Connection, ErrorCode, OpenFlags};

use crate::platform;

/// "TTal", which marks the file as Telltale's.
const APPLICATION_ID: u32 = 0x5454_616c;
/// No release will reach this version, so a higher one is damage.
const MAX_PLAUSIBLE_VERSION: u32 = 10_000;
/// What SQLite adds to a database's name for its journal, its write-ahead log and the log's index.
pub const SIDE_FILES: [&str; 3] = ["-journal", "-wal", "-shm"];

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
        use rusqlite::Error::{FromSqlConversionFailure, IntegralValueOutOfRange, InvalidColumnType, Utf8Error};
        // SQLite has no error code of its own for these.
        const MESSAGES: [&str; 3] = ["no such table", "no such column", "unsupported file format"];
        let is_damage = matches!(error.sqlite_error_code(), Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase))
            || matches!(
                error,
                InvalidColumnType(..) | FromSqlConversionFailure(..) | IntegralValueOutOfRange(..) | Utf8Error(..)
            )
            || MESSAGES.iter().any(|message| error.to_string().starts_with(message));
        if is_damage { Self::Damaged(error.to_string()) } else { Self::Sqlite(error) }
    }
}

/// The path of one of a database's [`SIDE_FILES`].
pub fn side_file(database: &Path, suffix: &str) -> PathBuf {
    let mut path = database.as_os_str().to_owned();
    path.push(suffix);
    path.into()
}

/// The file's version is the number of `migrations` that it has had. Those that it lacks are applied all or none.
pub fn open(path: &Path, migrations: &[&str]) -> Result<Connection, StoreError> {
    check_header(path, migrations.len())?;
    // A FIFO holds no data, so nothing is lost with it.
    for special in SIDE_FILES.iter().map(|suffix| side_file(path, suffix)).filter(|it| platform::is_special_file(it)) {
        std::fs::remove_file(&special).map_err(|error| StoreError::Io(special, error))?;
    }
    platform::create_private_parent(path)
        .and_then(|()| platform::open_regular_with(platform::private_file().append(true), path).map(drop))
        .map_err(|error| StoreError::Io(path.to_owned(), error))?;
    platform::make_sqlite_refuse_fifos();
    let mut connection = Connection::open(path)?;
    let version = checked_version(&connection, path, migrations)?;
    // A power cut may lose the last commits, but never damages the file.
    connection
        .execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = 4194304")?;
    if version < migrations.len() {
        let transaction = connection.transaction()?;
        migrations[version..].iter().try_for_each(|migration| transaction.execute_batch(migration))?;
        let version = migrations.len();
        transaction
            .execute_batch(&format!("PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {version}"))?;
        transaction.commit()?;
        // This puts the new version in the header, where `check_header` looks.
        connection.execute_batch("PRAGMA wal_checkpoint")?;
    }
    Ok(connection)
}

/// Opens a file that a watcher may be writing, and migrates nothing. `None` if there is none yet.
pub fn open_to_read(path: &Path, migrations: &[&str]) -> Result<Option<Connection>, StoreError> {
    if !path.exists() {
        return Ok(None);
    }
    check_header(path, migrations.len())?;
    platform::make_sqlite_refuse_fifos();
    let connection =
        Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
    Ok((checked_version(&connection, path, migrations)? > 0).then_some(connection))
}

/// Reads the header without SQLite, because merely opening and closing a database can change it.
fn check_header(path: &Path, known_version: usize) -> Result<(), StoreError> {
    if platform::is_special_file(path) {
        return Err(StoreError::Damaged(platform::not_a_regular_file().to_string()));
    }
    let mut header = [0; 100];
    let was_read = platform::open_regular(path).and_then(|mut file| file.read_exact(&mut header)).is_ok();
    if !was_read || !header.starts_with(b"SQLite format 3\0") {
        return Ok(());
    }
    // The offsets are those of https://www.sqlite.org/fileformat.html#the_database_header.
    let number = |at: usize| u32::from_be_bytes(std::array::from_fn(|byte| header[at + byte]));
    let (write_format, version, application) = (header[18], number(60), number(68));
    if write_format > 2 {
        // SQLite would open it read-only, and every write would fail.
        Err(StoreError::Damaged("its header is invalid".into()))
    } else if application == APPLICATION_ID && is_newer(version, known_version) {
        Err(StoreError::Newer(path.to_owned(), version))
    } else {
        Ok(())
    }
}

fn is_newer(version: u32, known_version: usize) -> bool {
    version as usize > known_version && version <= MAX_PLAUSIBLE_VERSION
}

/// Gives the database's version, if its schema is the one that this version must have.
fn checked_version(connection: &Connection, path: &Path, migrations: &[&str]) -> Result<usize, StoreError> {
    connection.busy_timeout(Duration::from_secs(5))?;
    let number = |pragma: &str| connection.pragma_query_value(None, pragma, |row| row.get(0).map(i32::cast_unsigned));
    let (version, is_marked) = (number("user_version")?, number("application_id")? == APPLICATION_ID);
    let actual = schema(connection)?;
    let expected = |version: usize| {
        let model = Connection::open_in_memory()?;
        migrations.iter().take(version).try_for_each(|migration| model.execute_batch(migration))?;
        schema(&model)
    };
    let refusal = if is_marked && is_newer(version, migrations.len()) {
        StoreError::Newer(path.to_owned(), version)
    } else if version as usize <= migrations.len() && actual == expected(version as usize)? {
        return Ok(version as usize);
    } else if is_marked || actual.is_empty() || !actual.is_disjoint(&expected(1)?) {
        return Err(StoreError::Damaged("its tables are not those of its version".into()));
    } else {
        StoreError::Foreign(path.to_owned())
    };
    connection.set_db_config(rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    Err(refusal)
}

/// The statements that made the tables, indexes, views and triggers, without those of SQLite's own.
fn schema(connection: &Connection) -> rusqlite::Result<BTreeSet<String>> {
    let mut query = connection.prepare("SELECT sql FROM sqlite_master WHERE name NOT LIKE 'sqlite%'")?;
    query.query_map([], |row| row.get(0))?.collect()
}
