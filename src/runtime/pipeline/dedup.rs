//! Tells new records from copies, and names each in a way that does not depend on where it was read.
//!
//! Because of this, reading anything again is safe: an archived file, a rewritten one, or a row that changed.

use foldhash::HashMap;

use crate::model::record::{Body, Call, Operation, Record, Twin};
use crate::parse::json::Tape;
use crate::redact::Key;

/// Version 1 of the state database told texts apart by this much of their start, and their length.
const VERSION_1_COMPARED_BYTES: usize = 256;
/// The count of a version 1 digest whose record has since been given a digest of the current form.
const UPGRADED: u32 = 2;

/// Digests, each with how often it was counted.
pub type SeenCounts = Vec<(u64, u32)>;

/// Keyed digests of records, and how many different records have had each id.
#[derive(Debug, Default)]
pub struct Deduplicator {
    counts: HashMap<u64, u32>,
    /// What is not yet saved. `None` when nothing will be.
    unsaved: Option<SeenCounts>,
    /// Some digests have the form of version 1. They are keyed, so they cannot be converted.
    has_version_1_digests: bool,
}

/// Keyed digests of a call or a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct CallDigest {
    /// Of its session and id.
    pub name: u64,
    /// Of those, and of everything in it that is judged.
    pub content: u64,
}

/// What the deduplicator made of a record.
pub struct Identified {
    /// `None` for a copy. It holds no content, so that an event id gives no secret away.
    pub identity: Option<String>,
    /// `None` for a result.
    pub digest: Option<CallDigest>,
}

impl Deduplicator {
    /// From saved digests, of which a later entry replaces an earlier one. It then notes each change, for
    /// [`Self::take_unsaved`].
    pub fn restored(version_1: SeenCounts, current: SeenCounts) -> Self {
        Self {
            has_version_1_digests: !version_1.is_empty(),
            counts: version_1.into_iter().chain(current).collect(),
            unsaved: Some(Vec::new()),
        }
    }

    /// The digests whose counts have changed since the last call.
    pub fn take_unsaved(&mut self) -> SeenCounts {
        self.unsaved.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// Notes a record. `awaited` says that it is the result of a call that has none yet, and `is_append_only` that its
    /// client never revises a record.
    pub fn identify(&mut self, record: &Record<'_>, awaited: bool, is_append_only: bool, key: &Key) -> Identified {
        let (session, mut name) = (record.session.id.as_bytes(), name_of(record));
        let twin = record.origin.twin.map(|twin| (twin, self.check_twin(record, twin, &name, key)));
        if let (Some((twin, status)), Body::Message(_)) = (twin, &record.body) {
            // The stores share no id for a prompt, and either may be read first.
            let name = format!("prompt of {} bytes", twin.gist.len());
            let identity =
                (status == TwinStatus::New).then(|| self.numbered(key.digest(&[session, name.as_bytes()]), name));
            return Identified { identity, digest: None };
        }
        if twin.is_some_and(|(twin, _)| twin.corrects) {
            name.push_str(" corrected");
        }
        let name_digest = key.digest(&[session, name.as_bytes()]);
        if let Body::Result(result) = &record.body {
            let is_copy = (record.origin.is_brief && !awaited)
                || (self.counts.contains_key(&name_digest) && !(awaited && is_unique(&result.call_id)));
            return Identified { identity: (!is_copy).then(|| self.numbered(name_digest, name)), digest: None };
        }
        let digest = CallDigest { name: name_digest, content: content_digest(record, name_digest, key) };
        let is_known = self.counts.contains_key(&digest.content);
        if !is_known {
            self.count(digest.content);
        }
        let is_copy = is_known
            || self.upgrade_version_1_digest(record, &name, key)
            || match twin {
                None | Some((_, TwinStatus::New)) => false,
                Some((_, TwinStatus::InOtherStore)) => true,
                // A gist may be truncated. So different content proves a different call only if that content is
                // complete.
                Some((_, TwinStatus::InThisStore)) => {
                    record.origin.is_brief || self.has_version_1_digests || !(is_append_only || is_command(record))
                }
            };
        Identified { identity: (!is_copy).then(|| self.numbered(name_digest, name)), digest: Some(digest) }
    }

    /// Whether version 1 of the database saw this record. Its digests covered less of the content, so each may be
    /// matched only once.
    fn upgrade_version_1_digest(&mut self, record: &Record<'_>, name: &str, key: &Key) -> bool {
        if !self.has_version_1_digests {
            return false;
        }
        let (kind, text) = match &record.body {
            Body::Message(message) => ("", message.text.as_ref().into()),
            Body::Call(call) => (call.operation.kind().name(), call.operation.target()),
            Body::Result(_) => return false,
        };
        let (session, start) = (&record.session.id, &text.as_bytes()[..text.len().min(VERSION_1_COMPARED_BYTES)]);
        let old = key.digest(&[session.as_bytes(), name.as_bytes(), kind.as_bytes(), start, &text.len().to_le_bytes()]);
        self.counts.contains_key(&old) && self.count(old) == UPGRADED
    }

    /// Tells apart different records of one name.
    fn numbered(&mut self, name_digest: u64, name: String) -> String {
        match self.count(name_digest) {
            1 => name,
            nth => format!("{name} #{nth}"),
        }
    }

    /// For a client that keeps a session in two stores: whether either has already given this record. Where their ids
    /// differ, the nth record with some gist in one store is the nth in the other.
    fn check_twin(&mut self, record: &Record<'_>, twin: Twin<'_>, name: &str, key: &Key) -> TwinStatus {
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
            return TwinStatus::InThisStore;
        }
        self.count(own);
        let nth = self.count(by_gist(is_brief));
        let in_other = self.counts.get(&by_gist(!is_brief)).is_some_and(|count| nth <= *count)
            || self.counts.contains_key(&by_name(!is_brief, false));
        if in_other && !twin.corrects { TwinStatus::InOtherStore } else { TwinStatus::New }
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

/// Which of a client's two stores has already given a record.
#[derive(Clone, Copy, PartialEq)]
enum TwinStatus {
    New,
    InThisStore,
    InOtherStore,
}

/// Whether the record is a call of a shell.
pub fn is_command(record: &Record<'_>) -> bool {
    matches!(record.body, Body::Call(Call { operation: Operation::Shell { .. }, .. }))
}

/// Names a record within its session. Event ids are derived from it, so its form never changes.
fn name_of(record: &Record<'_>) -> String {
    let (class, id) = match &record.body {
        Body::Message(_) => ("message", ""),
        Body::Call(call) => ("call", &*call.id),
        Body::Result(result) => ("result", &*result.call_id),
    };
    // Local models number their calls from zero in each reply, and publishers redact ids.
    if is_unique(id) {
        return [class, " ", id].concat();
    }
    match record.origin.key.or(record.origin.event_id.filter(|id| is_unique(id))) {
        Some(event_id) => [class, " ", id, " in ", event_id].concat(),
        None if record.time_estimated => format!("{class} {id} number {}", record.origin.ordinal),
        None => format!("{class} {id} at {}", record.time.millis()),
    }
}

/// Covers what is judged of a record, in a form that is the same in each of a client's formats.
fn content_digest(record: &Record<'_>, name_digest: u64, key: &Key) -> u64 {
    let extend = |digest: u64, text: &str| key.digest(&[b"content", &digest.to_le_bytes(), text.as_bytes()]);
    let call = match &record.body {
        Body::Call(call) => call,
        Body::Message(message) => return extend(name_digest, &message.text),
        Body::Result(_) => return name_digest,
    };
    let target = extend(extend(name_digest, call.operation.kind().name()), &call.operation.target());
    let digest = call.cwd.as_deref().map_or(target, |cwd| extend(target, cwd));
    match &call.operation {
        Operation::Files(changes) => changes.iter().fold(digest, |digest, change| {
            extend(extend(extend(digest, &change.path), &change.text), change.moved_to.as_deref().unwrap_or_default())
        }),
        Operation::Search { pattern, path } => extend(extend(digest, pattern), path),
        Operation::WebSearch { query: text } | Operation::Subagent { prompt: text } => extend(digest, text),
        Operation::Mcp { .. } | Operation::Script { .. } | Operation::Other => {
            extend(digest, canonical_json(&call.arguments).as_deref().unwrap_or(&call.arguments))
        }
        Operation::Shell { .. } | Operation::Read { .. } | Operation::Fetch { .. } => digest,
    }
}

/// The same text for every order of keys, spacing and escaping. `None` if it is not JSON.
pub fn canonical_json(text: &str) -> Option<String> {
    let mut tape = Tape::default();
    tape.parse(text.as_bytes()).ok().filter(|length| text.as_bytes()[*length..].trim_ascii().is_empty())?;
    let mut value = tape.root(text.as_bytes()).to_value();
    value.sort_all_objects();
    Some(value.to_string())
}

/// Whether an id looks random enough to stand for its record alone.
fn is_unique(id: &str) -> bool {
    id.len() >= 12 && !id.as_bytes().contains(&b':') && !id.as_bytes().array_windows().any(|word| word == b"REDACTED")
}
