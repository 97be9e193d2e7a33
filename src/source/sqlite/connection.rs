//! Opens another program's SQLite database without changing a byte in its folder, and without blocking its writer.

use std::cell::Cell;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, OpenFlags};

use crate::platform;
use crate::source::{Cause, Problem};

/// How long a locked database is waited for, unless a thread sets another time.
pub const LOCK_TIMEOUT: Duration = Duration::from_secs(5);

thread_local! {
    static THREAD_LOCK_TIMEOUT: Cell<Duration> = const { Cell::new(LOCK_TIMEOUT) };
}

/// Sets how long this thread waits for a locked database. It is for a caller that will try again.
pub fn set_lock_timeout(timeout: Duration) {
    THREAD_LOCK_TIMEOUT.set(timeout);
}

/// Connections to one database. Opening one can mean reading its whole write-ahead log, so they are used again.
pub struct Pool {
    path: PathBuf,
    idle: Mutex<Vec<(Access, Connection)>>,
}

/// How a database can be read as its side files stand. A plain read-only open would create them.
#[derive(Clone, Copy, PartialEq)]
enum Access {
    /// No writer has it open. This holds until the file's time changes.
    Alone(Option<std::time::SystemTime>),
    /// With a rollback journal, whose writer's lock is waited for.
    Journal,
    /// With a log and its index, which is mapped read-only.
    Shared,
    /// With a log but no index, as in a copy. The index is built in memory.
    Copied,
}

struct Lease {
    access: Access,
    connection: Connection,
}

/// The path of one of SQLite's side files, such as `-wal`.
pub fn beside(database: &Path, suffix: &str) -> PathBuf {
    let mut path = database.canonicalize().unwrap_or_else(|_| database.to_owned()).into_os_string();
    path.push(suffix);
    path.into()
}

impl Pool {
    /// An empty pool for the database at `path`.
    pub fn new(path: &Path) -> Self {
        Self { path: path.canonicalize().unwrap_or_else(|_| path.to_owned()), idle: Mutex::default() }
    }

    /// Runs `query`, and again if a writer came or went meanwhile: only a shared log isolates a reader from it.
    pub fn read<T>(&self, query: impl Fn(&Connection) -> rusqlite::Result<T>) -> Result<T, Problem> {
        const ATTEMPTS: usize = 4;
        let mut attempt = 0;
        loop {
            attempt += 1;
            let access = self.access();
            let result = self.lease(access).and_then(|lease| Ok((query(&lease.connection)?, lease)));
            match result {
                _ if self.access() != access && attempt < ATTEMPTS => {}
                Ok((value, Lease { access, connection })) => {
                    self.idle.lock().unwrap_or_else(PoisonError::into_inner).push((access, connection));
                    return Ok(value);
                }
                Err(error) => return Err(self.special_side_file().unwrap_or_else(|| problem(&error))),
            }
        }
    }

    /// SQLite's own error for a FIFO in the place of a journal would name another cause.
    fn special_side_file(&self) -> Option<Problem> {
        let is_special = |suffix: &&str| platform::is_special_file(&beside(&self.path, suffix));
        let suffix = ["-journal", "-wal", "-shm"].into_iter().find(is_special)?;
        Some(Problem::new(Cause::Unreadable, format_args!("its {suffix} file is not a regular file")))
    }

    fn access(&self) -> Access {
        let has = |suffix: &str| {
            let mut path = self.path.clone().into_os_string();
            path.push(suffix);
            Path::new(&path).is_file()
        };
        match has("-wal") {
            true if has("-shm") => Access::Shared,
            true => Access::Copied,
            false if has("-journal") => Access::Journal,
            false => Access::Alone(self.path.metadata().and_then(|metadata| metadata.modified()).ok()),
        }
    }

    fn lease(&self, access: Access) -> rusqlite::Result<Lease> {
        let mut idle = self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        idle.retain(|(opened_as, _)| *opened_as == access);
        if let Some((access, connection)) = idle.pop() {
            return Ok(Lease { access, connection });
        }
        drop(idle);
        let options = match access {
            Access::Alone(_) => "immutable=1",
            Access::Journal | Access::Shared => "readonly_shm=1",
            Access::Copied if cfg!(windows) => "vfs=win32-none",
            Access::Copied => "vfs=unix-none",
        };
        let path = percent_encode(self.path.as_os_str().as_encoded_bytes(), NON_ALPHANUMERIC);
        let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        platform::make_sqlite_refuse_fifos();
        let connection = Connection::open_with_flags(format!("file:{path}?mode=ro&{options}"), flags)?;
        connection.busy_timeout(THREAD_LOCK_TIMEOUT.get())?;
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
        // The schema is hostile too: a view in a table's place could run without end.
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_VIEW, false)?;
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_TRUSTED_SCHEMA, false)?;
        if access == Access::Copied {
            connection.execute_batch("PRAGMA locking_mode = EXCLUSIVE")?;
        }
        Ok(Lease { access, connection })
    }
}

fn problem(error: &rusqlite::Error) -> Problem {
    // SQLite's own messages can quote the schema, so only the code is described.
    match error.sqlite_error() {
        Some(error) if matches!(error.code, ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked) => Problem::new(
            Cause::DatabaseLocked,
            format_args!("the database stayed locked for {} seconds", LOCK_TIMEOUT.as_secs()),
        ),
        Some(error) if matches!(error.code, ErrorCode::CannotOpen | ErrorCode::PermissionDenied) => {
            Problem::new(Cause::Unreadable, error)
        }
        Some(error) if error.code != ErrorCode::Unknown => Problem::new(Cause::DamagedDatabase, error),
        _ => Problem::new(Cause::DamagedDatabase, "the session tables are not as any known version writes them"),
    }
}
