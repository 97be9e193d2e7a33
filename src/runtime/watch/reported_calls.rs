//! Notices when a call that had a finding is no longer in its transcript as it was.
//!
//! The watcher reads on from a cursor, so it would never see an edit to earlier bytes. It therefore keeps the place and
//! a digest of each reported call, and compares those few bytes. On a difference the source is read from its start.
//! That finds the calls that have only moved, and the rest are missing.

use std::collections::HashMap;
use std::fs::File;
use std::io::{Read as _, Seek as _, SeekFrom};
use std::path::{Path, PathBuf};

use crate::model::record::Record;
use crate::platform;
use crate::redact::Key;
use crate::runtime::pipeline::{CallDigest, is_command};
use crate::runtime::store::{Batch, CallChange, ReportedCall, SourceId, Span};

/// A longer record is checked only when its source is read again.
const MAX_SPAN_BYTES: u32 = 1 << 20;

/// Whether none of the calls is missing, and each that has a span still has the same bytes there.
pub fn are_intact(path: &Path, calls: &[ReportedCall], key: &Key) -> bool {
    if calls.iter().any(|call| call.is_missing) {
        return false;
    }
    let mut spans = calls.iter().filter_map(|call| call.span).peekable();
    spans.peek().is_none() || platform::open_regular(path).is_ok_and(|file| spans.all(|span| holds(&file, span, key)))
}

fn holds(mut file: &File, span: Span, key: &Key) -> bool {
    let mut bytes = vec![0; span.length.min(MAX_SPAN_BYTES) as usize];
    let was_read = file.seek(SeekFrom::Start(span.offset)).and_then(|_| file.read_exact(&mut bytes)).is_ok();
    was_read && key.digest(&[b"span", &bytes]) == span.digest
}

/// Keeps the reported calls of one source up to date while it is read.
pub struct CallTracker {
    source: SourceId,
    path: PathBuf,
    /// In a reading from the start, the reported calls that have not come yet.
    expected: HashMap<CallDigest, ReportedCall>,
    /// The names of those calls, each with whether a different call has come under it.
    names: HashMap<u64, bool>,
}

impl CallTracker {
    /// `expected` is empty unless the source is read from its start.
    pub fn new(path: &Path, part: &str, expected: Vec<ReportedCall>) -> Self {
        Self {
            source: SourceId::of(path, part),
            path: path.to_owned(),
            names: expected.iter().map(|call| (call.digest.name, false)).collect(),
            expected: expected.into_iter().map(|call| (call.digest, call)).collect(),
        }
    }

    /// Notes a call that was read.
    pub fn note(&mut self, record: &Record<'_>, digest: CallDigest, has_findings: bool, key: &Key, batch: &mut Batch) {
        let saved = self.expected.remove(&digest);
        if has_findings || saved.is_some() {
            let call = ReportedCall { digest, span: self.span_of(record, key), is_missing: false };
            if saved != Some(call) {
                batch.reported_calls.push((self.source, CallChange::Save(call)));
            }
        }
        // A client with two stores may fill in a tool's arguments later. Only a command is always whole.
        if saved.is_none()
            && (record.origin.twin.is_none() || is_command(record))
            && let Some(is_replaced) = self.names.get_mut(&digest.name)
        {
            *is_replaced = true;
        }
    }

    /// Call it at the source's end. Says whether a reported call is missing. Where the client itself removes records,
    /// as on an undo, a call counts as missing only if a different one has taken its id.
    pub fn finish(&mut self, is_append_only: bool, batch: &mut Batch) -> bool {
        let mut has_missing = false;
        for (digest, call) in self.expected.drain() {
            let is_missing = is_append_only || self.names[&digest.name];
            let change = match is_missing {
                true => CallChange::Save(ReportedCall { is_missing, ..call }),
                false => CallChange::Forget(digest),
            };
            batch.reported_calls.push((self.source, change));
            has_missing |= is_missing;
        }
        has_missing
    }

    /// `None` unless the record's bytes are in the file as they are, which in a compressed file they are not.
    fn span_of(&self, record: &Record<'_>, key: &Key) -> Option<Span> {
        let raw = record.origin.raw;
        let length = u32::try_from(raw.len()).ok().filter(|length| (1..=MAX_SPAN_BYTES).contains(length))?;
        let span = Span { offset: record.origin.offset?, length, digest: key.digest(&[b"span", raw]) };
        holds(&platform::open_regular(&self.path).ok()?, span, key).then_some(span)
    }
}
