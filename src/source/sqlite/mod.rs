//! What the clients with a SQLite store share. Such a file may hold login tokens too, so only named tables are queried.

mod connection;
pub mod rows;

use std::path::{Path, PathBuf};

use rusqlite::types::ValueRef;
use rusqlite::{Connection, Row};

use super::sample::Sample;
use super::{Cause, Format, List, Open, Problem, Source, Transcript};
use crate::parse::json::MAX_NAME_BYTES;
pub use connection::{LOCK_TIMEOUT, Pool, set_lock_timeout};

/// Rows are fetched in short transactions, so that the writer can always checkpoint.
pub const BATCH_BYTES: usize = 1 << 20;

/// Defaults for a database, whose newest rows are in its write-ahead log.
pub(super) const fn format(name: &'static str, client: &'static str, list: List, open: Open) -> Format {
    Format {
        list,
        owner: |path| Some(PathBuf::from(path.to_str()?.strip_suffix("-wal")?)),
        companion: |path| Some(connection::beside(path, "-wal")),
        ..Format::new(name, client, open)
    }
}

/// Whether the database has a table of this name.
pub fn has_table(db: &Connection, name: &str) -> rusqlite::Result<bool> {
    db.prepare_cached("SELECT 1 FROM sqlite_master WHERE type = 'table' AND name = ?")?.exists([name])
}

/// Whether a file is a database of which `test` holds.
pub(super) fn is_database_with(sample: &Sample<'_>, test: impl Fn(&Connection) -> rusqlite::Result<bool>) -> bool {
    sample.starts_with(b"SQLite format 3\0") && Pool::new(sample.path).read(test).unwrap_or(false)
}

/// Whether a path names one of SQLite's side files of the database `name`.
pub fn is_side_file(path: &str, name: &str) -> bool {
    let ending = Path::new(path).file_name().and_then(|file| file.to_str()?.strip_prefix(name));
    matches!(ending, Some("-wal" | "-shm" | "-journal"))
}

/// Reports a database without session tables, unless its client may be about to create them.
pub fn check_has_sessions(file: &Transcript, has_tables: bool) -> Result<(), Problem> {
    match has_tables || file.size == 0 || file.is_fresh() {
        true => Ok(()),
        false => Err(Problem::no_session(file.format.client)),
    }
}

/// Fails for a session whose id was changed by [`name`], because no query would find its rows.
pub fn check_id(source: &Source) -> Result<(), Problem> {
    if source.session.contains(char::REPLACEMENT_CHARACTER) {
        let detail = format_args!("a session's id is over {MAX_NAME_BYTES} bytes or not UTF-8, so it was not read");
        return Err(Problem::new(Cause::LimitReached, detail));
    }
    Ok(())
}

/// A column that holds text or a blob.
pub fn bytes(row: &Row<'_>, column: usize) -> rusqlite::Result<Option<Vec<u8>>> {
    Ok(match row.get_ref(column)? {
        ValueRef::Text(bytes) | ValueRef::Blob(bytes) => Some(bytes.to_vec()),
        _ => None,
    })
}

/// A column that holds an id or a folder, unless it is empty.
pub fn text(row: &Row<'_>, column: usize) -> rusqlite::Result<Option<String>> {
    Ok(bytes(row, column)?.filter(|bytes| !bytes.is_empty()).map(|bytes| name(&bytes)))
}

/// An id or a folder as bounded text. U+FFFD marks one that was cut or is not UTF-8.
pub fn name(bytes: &[u8]) -> String {
    let mut name = String::from_utf8_lossy(&bytes[..bytes.len().min(MAX_NAME_BYTES)]).into_owned();
    if bytes.len() > MAX_NAME_BYTES {
        name.push(char::REPLACEMENT_CHARACTER);
    }
    name
}
