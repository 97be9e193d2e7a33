//! Tells new records from copies, and names each in a way that does not depend on where it was read.
//!
//! Because of this, reading anything again is safe: an archived file, a rewritten one, or a row that changed.

use foldhash::HashMap;

use crate::model::record::{Body, Operation, Record, Twin};
use crate::redact::Key;

/// A long text is told from others by its start and its length.
const COMPARED_BYTES: usize = 256;

/// Keyed digests of records, and how many different records have had each id.
#[derive(Debug, Default)]
pub struct Deduplicator {
    counts: HashMap<u64, u32>,
    /// What is not yet saved. `None` when nothing will be.
    unsaved: Option<Vec<(u64, u32)>>,
}

impl Deduplicator {
    /// From saved digests and their counts. It then notes each change, for [`Self::take_unsaved`].
    pub fn restored(counts: impl Iterator<Item = (u64, u32)>) -> Self {
        Self { counts: counts.collect(), unsaved: Some(Vec::new()) }
    }

    /// The digests whose counts have changed since the last call.
    pub fn take_unsaved(&mut self) -> Vec<(u64, u32)> {
        self.unsaved.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// The record's identity, or `None` for a copy. It holds no content, so that an event id gives no secret away.
    /// `awaited` says that the record is the result of a call that has none yet.
    pub fn identify(&mut self, record: &Record<'_>, awaited: bool, key: &Key) -> Option<String> {
        let (class, kind, id, content) = match &record.body {
            Body::Message(message) => ("message", "", "", message.text.as_ref().into()),
            Body::Call(call) => ("call", call.operation.kind().name(), &*call.id, call.operation.target()),
            Body::Result(result) => ("result", "", &*result.call_id, "".into()),
        };
        // Local models number their calls from zero in each reply, and publishers redact ids.
        let has_unique_id = is_unique(id);
        let mut name = match record.origin.key.or(record.origin.event_id.filter(|id| !has_unique_id && is_unique(id))) {
            _ if has_unique_id => [class, " ", id].concat(),
            Some(event_id) => [class, " ", id, " in ", event_id].concat(),
            None if record.time_estimated => format!("{class} {id} number {}", record.origin.ordinal),
            None => format!("{class} {id} at {}", record.time.millis()),
        };
        let session = record.session.id.as_bytes();
        if let Some(twin) = record.origin.twin {
            if self.is_known_twin(record, twin, &name, key) {
                return None;
            }
            // The stores share no id for a prompt, and either may be read first.
            if class == "message" {
                return Some(self.numbered(session, format!("prompt of {} bytes", twin.gist.len()), key));
            }
            if twin.corrects {
                name.push_str(" corrected");
            }
        } else if class == "result" && record.origin.is_brief && !awaited {
            return None;
        }
        if class != "result" {
            let start = &content.as_bytes()[..content.len().min(COMPARED_BYTES)];
            let whole = key.digest(&[session, name.as_bytes(), kind.as_bytes(), start, &content.len().to_le_bytes()]);
            if self.counts.contains_key(&whole) {
                return None;
            }
            self.count(whole);
        }
        let is_named = || self.counts.contains_key(&key.digest(&[session, name.as_bytes()]));
        if class == "result" && !(awaited && has_unique_id) && is_named() {
            return None;
        }
        Some(self.numbered(session, name, key))
    }

    /// Tells apart different records of one name.
    fn numbered(&mut self, session: &[u8], name: String, key: &Key) -> String {
        match self.count(key.digest(&[session, name.as_bytes()])) {
            1 => name,
            nth => format!("{name} #{nth}"),
        }
    }

    /// For a client that keeps a session in two stores: whether either has already given this record. Where their ids
    /// differ, the nth record with some gist in one store is the nth in the other.
    fn is_known_twin(&mut self, record: &Record<'_>, twin: Twin<'_>, name: &str, key: &Key) -> bool {
        let (session, is_brief) = (record.session.id.as_bytes(), record.origin.is_brief);
        // A store may fill in a tool's arguments later. Only a command is always whole.
        let what = match &record.body {
            Body::Call(call) if !matches!(call.operation, Operation::Shell { .. }) => &call.tool,
            _ => twin.gist,
        };
        let by_name = |is_brief: bool, corrects: bool| {
            key.digest(&[session, name.as_bytes(), what.as_bytes(), &[is_brief.into(), corrects.into()]])
        };
        let by_gist = |is_brief: bool| key.digest(&[session, b"gist", twin.gist.as_bytes(), &[is_brief.into()]]);
        let own = by_name(is_brief, twin.corrects);
        if self.counts.contains_key(&own) {
            return true;
        }
        self.count(own);
        let nth = self.count(by_gist(is_brief));
        let in_other = self.counts.get(&by_gist(!is_brief)).is_some_and(|count| nth <= *count)
            || self.counts.contains_key(&by_name(!is_brief, false));
        in_other && !twin.corrects
    }

    fn count(&mut self, digest: u64) -> u32 {
        let count = self.counts.entry(digest).or_default();
        *count = count.saturating_add(1);
        if let Some(unsaved) = &mut self.unsaved {
            unsaved.push((digest, *count));
        }
        *count
    }
}

/// Whether an id looks random enough to stand for its record alone.
fn is_unique(id: &str) -> bool {
    id.len() >= 12 && !id.as_bytes().contains(&b':') && !id.as_bytes().array_windows().any(|word| word == b"REDACTED")
}
