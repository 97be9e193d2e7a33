//! How far each file and source has been read.

use std::path::{Path, PathBuf};

use rusqlite::{OptionalExtension as _, Row, params};

use super::{Result, SourceId, Store};
use crate::model::time::Time;
use crate::platform;

/// A transcript that has been read to its end.
pub struct FileRow {
    pub path: PathBuf,
    pub format: String,
    /// The file's size, times and identity when it was read to its end.
    pub stamp: String,
    /// What a database needs to list only the sessions that changed since.
    pub marker: String,
}

/// The cursor of a file, or of one session in a database.
#[derive(Clone, Default)]
pub struct SourceRow {
    pub path: PathBuf,
    /// Names the source within its file. Empty when it is the whole file.
    pub part: String,
    pub client: String,
    pub session: String,
    pub parent: Option<String>,
    pub root: String,
    pub cursor: String,
    /// How many records it had, which shows when some are lost.
    pub records: u64,
    /// Some record was still being written in place.
    pub unfinished: bool,
    /// When its session last acted, if it has findings.
    pub flagged_at: Option<Time>,
}

fn bytes(path: &Path) -> &[u8] {
    path.as_os_str().as_encoded_bytes()
}

fn source_row(row: &Row<'_>) -> rusqlite::Result<SourceRow> {
    Ok(SourceRow {
        path: platform::path_from_bytes(row.get("path")?),
        part: row.get("part")?,
        client: row.get("client")?,
        session: row.get("session")?,
        parent: row.get("parent")?,
        root: row.get("root")?,
        cursor: row.get("cursor")?,
        records: row.get::<_, i64>("records")?.cast_unsigned(),
        unfinished: row.get("unfinished")?,
        flagged_at: row.get::<_, Option<i64>>("flagged_at")?.and_then(Time::from_millis),
    })
}

impl Store {
    /// Visits every file that has been read to its end.
    pub fn files(&self, mut visit: impl FnMut(FileRow)) -> Result<()> {
        let mut query = self.connection.prepare("SELECT path, format, stamp, marker FROM files")?;
        let file = |row: &Row<'_>| {
            Ok(FileRow {
                path: platform::path_from_bytes(row.get(0)?),
                format: row.get(1)?,
                stamp: row.get(2)?,
                marker: row.get(3)?,
            })
        };
        Ok(query.query_map([], file)?.try_for_each(|row| row.map(&mut visit))?)
    }

    pub fn source(&self, path: &Path, part: &str) -> Result<Option<SourceRow>> {
        let mut query = self.connection.prepare_cached("SELECT * FROM sources WHERE path = ? AND part = ?")?;
        Ok(query.query_row(params![bytes(path), part], source_row).optional()?)
    }

    /// The sources of one file.
    pub fn sources_in(&self, path: &Path) -> Result<Vec<SourceRow>> {
        self.select_sources("path = ?", [bytes(path)])
    }

    /// The sources of one file with records that were still being written.
    pub fn unfinished_in(&self, path: &Path) -> Result<Vec<SourceRow>> {
        self.select_sources(
            "rowid IN (SELECT rowid FROM sources INDEXED BY unfinished_sources WHERE unfinished AND path = ?)",
            [bytes(path)],
        )
    }

    /// The same, in all files.
    pub fn unfinished(&self) -> Result<Vec<SourceRow>> {
        self.select_sources("unfinished", [])
    }

    /// Every source that holds a session. An archive or a copy makes several.
    pub fn sources_of(&self, client: &str, session: &str) -> Result<Vec<SourceRow>> {
        self.select_sources("client = ? AND session = ?", [client, session])
    }

    /// The sources whose sessions have findings, and were active after `time`.
    pub fn flagged_since(&self, time: Time) -> Result<Vec<SourceRow>> {
        self.select_sources("flagged_at > ?", [time.millis()])
    }

    pub fn sources_of_client(&self, client: &str) -> Result<Vec<SourceRow>> {
        self.select_sources("client = ?", [client])
    }

    fn select_sources(&self, condition: &str, values: impl rusqlite::Params) -> Result<Vec<SourceRow>> {
        let mut query = self.connection.prepare_cached(&format!("SELECT * FROM sources WHERE {condition}"))?;
        Ok(query.query_map(values, source_row)?.collect::<rusqlite::Result<_>>()?)
    }

    pub(super) fn save_file(&self, FileRow { path, format, stamp, marker }: &FileRow) -> Result<()> {
        self.connection.prepare_cached("REPLACE INTO files VALUES (?, ?, ?, ?)")?.execute(params![
            bytes(path),
            format,
            stamp,
            marker
        ])?;
        Ok(())
    }

    pub(super) fn save_source(&self, source: &SourceRow) -> Result<()> {
        let SourceRow { path, part, client, session, parent, root, cursor, records, unfinished, flagged_at } = source;
        let (records, flagged_at) = (records.cast_signed(), flagged_at.map(Time::millis));
        let mut insert =
            self.connection.prepare_cached("REPLACE INTO sources VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)")?;
        insert.execute(params![
            bytes(path),
            part,
            client,
            session,
            parent,
            root,
            cursor,
            records,
            unfinished,
            flagged_at
        ])?;
        Ok(())
    }

    pub(super) fn forget(&self, path: &Path, part: Option<&str>) -> Result<()> {
        let parts = match part {
            Some(part) => vec![part.to_owned()],
            None => self.sources_in(path)?.into_iter().map(|row| row.part).collect(),
        };
        parts.iter().try_for_each(|part| self.forget_reported_calls(SourceId::of(path, part)))?;
        self.connection
            .prepare_cached("DELETE FROM sources WHERE path = ?1 AND (?2 IS NULL OR part = ?2)")?
            .execute(params![bytes(path), part])?;
        if part.is_none() {
            self.connection.prepare_cached("DELETE FROM files WHERE path = ?")?.execute([bytes(path)])?;
        }
        Ok(())
    }
}
