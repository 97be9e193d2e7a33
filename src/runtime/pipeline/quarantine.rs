//! Names the record that is being worked on, and knows the records that must be skipped because they kill the process.
//!
//! A record has two marks. One is its place in its file, and stands while it is read and parsed. The other is its
//! identity, and stands while it is judged. The watcher's `crash_guard` decides which marks are put in quarantine.

use std::collections::HashSet;

use crate::model::record::Record;
use crate::redact::Key;
use crate::source::Source;

/// Names one piece of work. Zero names none.
pub type Mark = u64;

/// Marks differ between versions, so that an upgrade tries each record again if it meets it.
const VERSION: &[u8] = env!("CARGO_PKG_VERSION").as_bytes();

/// The marks of the records that are skipped.
#[derive(Clone, Default)]
pub struct Quarantine(pub HashSet<Mark>);

/// The mark of a source as a whole.
pub fn source_mark(source: &Source, key: &Key) -> Mark {
    key.digest(&[b"source", VERSION, source.file.path.as_os_str().as_encoded_bytes(), source.part.as_bytes()])
}

/// The mark of reading at a position of a source.
pub fn position_mark(source_mark: Mark, position: u64, key: &Key) -> Mark {
    key.digest(&[b"position", &source_mark.to_le_bytes(), &position.to_le_bytes()])
}

/// The mark of judging a record.
pub fn record_mark(record: &Record<'_>, identity: &str, key: &Key) -> Mark {
    key.digest(&[b"record", VERSION, record.client.as_bytes(), record.session.id.as_bytes(), identity.as_bytes()])
}
