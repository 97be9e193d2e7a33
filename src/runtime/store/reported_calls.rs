//! The calls that had findings, and where each is in its transcript.

use std::path::Path;

use rusqlite::{Row, params};

use super::{Result, Store};
use crate::runtime::pipeline::CallDigest;

/// Names a source in this table, in fewer bytes than its path and part.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct SourceId(i64);

impl SourceId {
    pub fn of(path: &Path, part: &str) -> Self {
        let hash = blake3::hash(&[path.as_os_str().as_encoded_bytes(), part.as_bytes()].join(&0));
        Self(i64::from_le_bytes(std::array::from_fn(|at| hash.as_bytes()[at])))
    }
}

/// A call that had a finding.
#[derive(Clone, Copy, PartialEq)]
pub struct ReportedCall {
    pub digest: CallDigest,
    /// `None` for a row of a database, a compressed file or a document.
    pub span: Option<Span>,
    /// The last reading of the whole source did not find it.
    pub is_missing: bool,
}

/// Where a record's bytes are in a file.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Span {
    pub offset: u64,
    pub length: u32,
    /// Keyed, because the record may hold a secret.
    pub digest: u64,
}

/// A change to the reported calls of one source.
pub enum CallChange {
    Save(ReportedCall),
    Forget(CallDigest),
    ForgetMissing,
}

fn reported_call(row: &Row<'_>) -> rusqlite::Result<ReportedCall> {
    let number = |column: &str| row.get(column).map(i64::cast_unsigned);
    let span = Span { offset: number("offset")?, length: row.get("length")?, digest: number("digest")? };
    Ok(ReportedCall {
        digest: CallDigest { content: number("content")?, name: number("name")? },
        span: (span.length > 0).then_some(span),
        is_missing: row.get("is_missing")?,
    })
}

impl Store {
    /// Up to `limit` of a source's reported calls: the missing ones first, then from the end of the file.
    pub fn reported_calls(&self, source: SourceId, limit: Option<u32>) -> Result<Vec<ReportedCall>> {
        let mut query = self.connection.prepare_cached(
            "SELECT * FROM reported_calls WHERE source = ? ORDER BY is_missing DESC, offset DESC LIMIT ?",
        )?;
        let rows = query.query_map([source.0, limit.map_or(-1, i64::from)], reported_call)?;
        Ok(rows.collect::<rusqlite::Result<_>>()?)
    }

    pub(super) fn change_reported_calls(&self, SourceId(source): SourceId, change: &CallChange) -> Result<()> {
        let prepare = |sql| self.connection.prepare_cached(sql);
        match change {
            CallChange::Save(ReportedCall { digest, span, is_missing }) => {
                let span = span.unwrap_or_default();
                let [content, name, offset, bytes] =
                    [digest.content, digest.name, span.offset, span.digest].map(u64::cast_signed);
                prepare("REPLACE INTO reported_calls VALUES (?, ?, ?, ?, ?, ?, ?)")?.execute(params![
                    source,
                    content,
                    name,
                    offset,
                    span.length,
                    bytes,
                    is_missing
                ])
            }
            CallChange::Forget(digest) => prepare("DELETE FROM reported_calls WHERE source = ? AND content = ?")?
                .execute([source, digest.content.cast_signed()]),
            CallChange::ForgetMissing => {
                prepare("DELETE FROM reported_calls WHERE source = ? AND is_missing")?.execute([source])
            }
        }?;
        Ok(())
    }

    pub(super) fn forget_reported_calls(&self, SourceId(source): SourceId) -> Result<()> {
        self.connection.prepare_cached("DELETE FROM reported_calls WHERE source = ?")?.execute([source])?;
        Ok(())
    }
}
