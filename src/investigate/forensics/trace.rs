//! From an event back to the record that it is about.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use memchr::memmem;

use super::{TreeKey, key_of};
use crate::investigate::masking::GlobalSecrets;
use crate::investigate::timeline::{Scope, StepSet, Timeline, TimelineCollector};
use crate::model::event::{Event, EventId, EventType};
use crate::model::record::Body;
use crate::output::log::{self, Lines, LogError};
use crate::parse::json::Tape;
use crate::redact::{Key, Redacted, plain_hash};
use crate::runtime::pipeline::{Step, bounded_id, record_event_id, unanswered_id};
use crate::runtime::scan::Collector;
use crate::source::Tree;

/// Finds an event in a log, or in the saved output of `scan --json`.
pub fn look_up(log: &Path, id: EventId) -> Result<Option<Event>, LogError> {
    let mut found = None;
    for_each_holding(log, &id.to_string(), |event| {
        found = Some(event).filter(|event| event.event_id == id);
        found.is_none()
    })?;
    Ok(found)
}

/// The ids in a log that start so.
pub fn ids_starting(log: &Path, start: &str) -> Result<BTreeSet<EventId>, LogError> {
    let mut ids = BTreeSet::new();
    for_each_holding(log, start, |event| {
        ids.extend(Some(event.event_id).filter(|id| id.to_string().starts_with(start)));
        true
    })?;
    Ok(ids)
}

/// Visits the events whose line holds `text`, the newest file first, until `visit` gives false.
fn for_each_holding(log: &Path, text: &str, mut visit: impl FnMut(Event) -> bool) -> Result<(), LogError> {
    let finder = memmem::Finder::new(text);
    for file in log::files(log)?.iter().rev() {
        let failed = |source| LogError::Io { path: file.path.clone(), source };
        let mut lines = Lines::open(&file.path).map_err(failed)?;
        while let Some(line) = lines.read().map_err(failed)? {
            let event = finder.find(line.bytes).and_then(|_| serde_json::from_slice::<Event>(line.bytes).ok());
            if event.is_some_and(|event| !visit(event)) {
                return Ok(());
            }
        }
    }
    Ok(())
}

/// Collects the ids of the findings and calls that start so.
pub struct IdSearch<'a>(pub &'a str);

impl Collector for IdSearch<'_> {
    type Item = EventId;

    fn step(&mut self, step: &Step<'_>, emit: &mut dyn FnMut(EventId, usize)) {
        let is_call = matches!(step.record.body, Body::Call(_));
        let activity = is_call.then(|| record_event_id(EventType::Activity, step.record, step.identity));
        let of_call = activity.into_iter().flat_map(|id| [id, unanswered_id(id)]);
        for id in step.findings.iter().map(|finding| finding.event_id).chain(of_call) {
            if id.to_string().starts_with(self.0) {
                emit(id, 0);
            }
        }
    }
}

/// Whether the event's provenance points into this tree. An archived file has a new path and its old session.
pub fn points_to(event: &Event, tree: &Tree) -> bool {
    let (root, path_hash) = (event.context.root_session_id.as_ref(), event.context.source_path_hash.as_ref());
    root == Some(&tree.root)
        || tree.sources.iter().any(|source| {
            source.session == event.session_id
                || (source.part.is_empty() && Some(&source.file.path_hash()) == path_hash)
        })
}

/// Where an event's record is.
#[derive(Debug)]
pub struct RecordLocation {
    pub tree: TreeKey,
    pub root: String,
    pub session_id: String,
    pub entry_index: u64,
    call_id: Option<String>,
    /// `None` if the record has the event's `source_event_id` but no longer gives its event id.
    pub event_type: Option<EventType>,
    /// The finding as today's rules give it.
    pub finding: Option<Event>,
}

/// What the first pass finds.
pub enum SearchHit {
    Location(Box<RecordLocation>),
    /// A transcript of the event's session.
    Transcript(PathBuf),
}

/// The first pass. It derives each record's possible ids, so it also finds what today's rules would pass over.
pub struct EventSearch<'a> {
    id: EventId,
    logged: Option<&'a Event>,
    tree: TreeKey,
    has_seen_session: bool,
}

impl<'a> EventSearch<'a> {
    /// Searches one tree for `id`. `logged` is the event, if a log holds it.
    pub fn new(tree: &Tree, id: EventId, logged: Option<&'a Event>) -> Self {
        Self { id, logged, tree: key_of(tree), has_seen_session: false }
    }

    fn event_type(&self, step: &Step<'_>) -> Option<EventType> {
        let derived = [EventType::Detection, EventType::Correlation, EventType::Activity].into_iter().find(|kind| {
            let id = record_event_id(*kind, step.record, step.identity);
            id == self.id || (*kind == EventType::Activity && unanswered_id(id) == self.id)
        });
        // A finding that spans sessions can have another id than its record's.
        derived.or_else(|| Some(step.findings.iter().find(|finding| finding.event_id == self.id)?.event_type))
    }
}

impl Collector for EventSearch<'_> {
    type Item = SearchHit;

    fn step(&mut self, step: &Step<'_>, emit: &mut dyn FnMut(SearchHit, usize)) {
        let (record, session_id) = (step.record, bounded_id(&step.record.session.id));
        let logged = self.logged.filter(|event| event.session_id == session_id);
        if logged.is_some() && !std::mem::replace(&mut self.has_seen_session, true) {
            emit(SearchHit::Transcript(step.source.file.path.clone()), 256);
        }
        let has_same_source_id = logged.and_then(|event| event.context.provenance.as_ref()).is_some_and(|provenance| {
            provenance.source_event_id.is_some() && provenance.source_event_id.as_deref() == record.origin.event_id
        });
        let event_type = self.event_type(step);
        if event_type.is_some() || has_same_source_id {
            let location = RecordLocation {
                tree: self.tree.clone(),
                root: bounded_id(step.root_session_id).to_owned(),
                session_id: session_id.to_owned(),
                entry_index: step.entry_index,
                call_id: record.call_id().map(str::to_owned),
                event_type,
                finding: step.findings.iter().find(|finding| finding.event_id == self.id).cloned(),
            };
            emit(SearchHit::Location(Box::new(location)), 2048);
        }
    }
}

/// How a record compares with the hash in its event.
#[derive(Clone, Copy, Debug)]
pub enum HashCheck {
    Matches,
    Differs,
    /// The hash is keyed, and no key at hand gives it.
    DiffersOrOtherKey,
    /// The event was in no log.
    NoEvent,
    /// The record held a secret, and there was no key when the event was made.
    NoHash,
    /// The hash is keyed, and no key is at hand.
    NoKey,
}

/// The record that an event is about.
pub struct SourceRecord {
    pub path: PathBuf,
    pub offset: Option<u64>,
    pub check: HashCheck,
    pub raw: Vec<u8>,
    /// JSON where the record is, else a string.
    pub redacted: serde_json::Value,
}

/// What the second pass finds.
pub enum Retrieved {
    SourceRecord(SourceRecord),
    Context(Timeline),
}

/// The second pass: takes the record, and a timeline around it.
pub struct RecordRetrieval<'a> {
    pub location: &'a RecordLocation,
    pub logged: Option<&'a Event>,
    pub keys: &'a [Key],
    pub secrets: &'a GlobalSecrets<'a>,
    pub timelines: TimelineCollector<'a>,
}

impl RecordLocation {
    /// The record with its neighbours, and the earlier steps of its finding.
    pub fn scope(&self, around: u64) -> Scope {
        let mut centers = StepSet::default();
        centers.insert(&self.session_id, self.entry_index, self.call_id.as_deref());
        let mut cited = centers.clone();
        let anchors = self.finding.iter().filter_map(|finding| finding.finding.triage.as_ref());
        for anchor in anchors.flat_map(|triage| &triage.timeline_anchors) {
            cited.insert(&anchor.session_id, anchor.entry_index, anchor.call_id.as_deref());
        }
        Scope { cited, centers, around, ..Scope::default() }
    }
}

impl RecordRetrieval<'_> {
    fn check(&self, step: &Step<'_>) -> HashCheck {
        let raw = step.record.origin.raw;
        let Some(event) = self.logged else { return HashCheck::NoEvent };
        let logged = event.context.provenance.as_ref().and_then(|provenance| provenance.fingerprint.as_ref());
        let plain = plain_hash(raw);
        let holds_secret = step.redactor.record_hash(raw).as_ref() != Some(&plain);
        match logged {
            Some(hash) if *hash == plain || self.keys.iter().any(|key| key.fingerprint(raw) == *hash) => {
                HashCheck::Matches
            }
            _ if self.location.event_type.is_none() => HashCheck::Differs,
            None => HashCheck::NoHash,
            Some(_) if !holds_secret => HashCheck::Differs,
            Some(_) if self.keys.is_empty() => HashCheck::NoKey,
            Some(_) => HashCheck::DiffersOrOtherKey,
        }
    }

    fn redact(&self, step: &Step<'_>) -> serde_json::Value {
        let (output, raw, mut tape) =
            (self.secrets.redactor(step), step.record.origin.raw.trim_ascii(), Tape::default());
        if output.hash_only {
            Redacted::withheld().as_str().into()
        } else if tape.parse(raw) == Ok(raw.len()) {
            let mut value = tape.root(raw).to_value();
            output.redactor.redact_json(&mut value);
            value
        } else {
            output.redactor.redact(&String::from_utf8_lossy(raw)).as_str().into()
        }
    }
}

impl Collector for RecordRetrieval<'_> {
    type Item = Retrieved;

    fn step(&mut self, step: &Step<'_>, emit: &mut dyn FnMut(Retrieved, usize)) {
        self.timelines.step(step, &mut |_, _| {});
        let origin = step.record.origin;
        if step.entry_index == self.location.entry_index
            && bounded_id(&step.record.session.id) == self.location.session_id
        {
            let source_record = SourceRecord {
                path: step.source.file.path.clone(),
                offset: origin.offset,
                check: self.check(step),
                raw: origin.raw.to_vec(),
                redacted: self.redact(step),
            };
            emit(Retrieved::SourceRecord(source_record), 2 * origin.raw.len());
        }
    }

    fn finish(&mut self, emit: &mut dyn FnMut(Retrieved, usize)) {
        self.timelines.finish(&mut |(.., timeline), bytes| emit(Retrieved::Context(timeline), bytes));
    }
}
