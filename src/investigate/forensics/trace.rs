//! From an event back to the record that it is about.

use std::path::{Path, PathBuf};

use memchr::memmem;

use super::timeline::{Places, Scope, Timeline, Timelines};
use super::{Hindsight, TreeKey, key_of};
use crate::model::event::{Event, EventId, EventType};
use crate::output::log::{self, Lines, LogError};
use crate::parse::json::Tape;
use crate::redact::{Key, Redacted, plain_hash};
use crate::runtime::pipeline::{Step, record_event_id, unanswered_id, whole_id};
use crate::runtime::scan::Collector;
use crate::source::Tree;

/// The event as a log, or the saved output of `scan --json`, has it.
pub fn look_up(log: &Path, id: EventId) -> Result<Option<Event>, LogError> {
    let text = id.to_string();
    let finder = memmem::Finder::new(&text);
    for file in log::files(log)?.iter().rev() {
        let failed = |source| LogError::Io { path: file.path.clone(), source };
        let mut lines = Lines::open(&file.path).map_err(failed)?;
        while let Some(line) = lines.read().map_err(failed)? {
            let event = finder.find(line.bytes).and_then(|_| serde_json::from_slice::<Event>(line.bytes).ok());
            if let Some(event) = event.filter(|event| event.event_id == id) {
                return Ok(Some(event));
            }
        }
    }
    Ok(None)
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
pub struct Place {
    pub tree: TreeKey,
    pub root: String,
    pub session_id: String,
    pub entry_index: u64,
    call_id: Option<String>,
    /// `None` for a record that only stands where the event's once did.
    pub event_type: Option<EventType>,
    /// The finding as today's rules give it.
    pub finding: Option<Event>,
}

pub enum Lead {
    Place(Box<Place>),
    /// A transcript of the event's session.
    Transcript(PathBuf),
    /// The raw value, for [`Hindsight`].
    Secret(String),
}

/// The first pass. It derives each record's possible ids, so it also finds what today's rules would pass over.
pub struct Search<'a> {
    id: EventId,
    logged: Option<&'a Event>,
    tree: TreeKey,
    has_met_session: bool,
}

impl<'a> Search<'a> {
    pub fn new(tree: &Tree, id: EventId, logged: Option<&'a Event>) -> Self {
        Self { id, logged, tree: key_of(tree), has_met_session: false }
    }

    fn event_type(&self, step: &Step<'_>) -> Option<EventType> {
        [EventType::Detection, EventType::Correlation, EventType::Activity].into_iter().find(|kind| {
            let id = record_event_id(*kind, step.record, step.identity);
            id == self.id || (*kind == EventType::Activity && unanswered_id(id) == self.id)
        })
    }
}

impl Collector for Search<'_> {
    type Item = Lead;

    fn step(&mut self, step: &Step<'_>, emit: &mut dyn FnMut(Lead, usize)) {
        let (record, session_id) = (step.record, whole_id(&step.record.session.id));
        for secret in &step.inspection.facts.secrets_seen {
            emit(Lead::Secret(secret.value.clone()), secret.value.len());
        }
        let logged = self.logged.filter(|event| event.session_id == session_id);
        if logged.is_some() && !std::mem::replace(&mut self.has_met_session, true) {
            emit(Lead::Transcript(step.source.file.path.clone()), 256);
        }
        let stands_in = logged.and_then(|event| event.context.provenance.as_ref()).is_some_and(|provenance| {
            provenance.source_event_id.is_some() && provenance.source_event_id.as_deref() == record.origin.event_id
        });
        let event_type = self.event_type(step);
        if event_type.is_some() || stands_in {
            let place = Place {
                tree: self.tree.clone(),
                root: whole_id(step.root_session_id).to_owned(),
                session_id: session_id.to_owned(),
                entry_index: step.entry_index,
                call_id: record.call_id().map(str::to_owned),
                event_type,
                finding: step.findings.iter().find(|finding| finding.event_id == self.id).cloned(),
            };
            emit(Lead::Place(Box::new(place)), 2048);
        }
    }
}

/// How a record compares with the hash in its event.
#[derive(Clone, Copy, Debug)]
pub enum Check {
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
pub struct Exhibit {
    pub path: PathBuf,
    pub offset: Option<u64>,
    pub check: Check,
    pub raw: Vec<u8>,
    /// JSON where the record is, else a string.
    pub redacted: serde_json::Value,
}

pub enum Found {
    Exhibit(Exhibit),
    Context(Timeline),
}

/// The second pass: takes the record, and a timeline around it.
pub struct Retrieval<'a> {
    pub place: &'a Place,
    pub logged: Option<&'a Event>,
    pub keys: &'a [Key],
    pub hindsight: &'a Hindsight<'a>,
    pub timelines: Timelines<'a>,
}

impl Place {
    /// The record with its neighbours, and the earlier steps of its finding.
    pub fn scope(&self, around: u64) -> Scope {
        let mut centres = Places::default();
        centres.insert(&self.session_id, self.entry_index, self.call_id.as_deref());
        let mut cited = centres.clone();
        let anchors = self.finding.iter().filter_map(|finding| finding.finding.triage.as_ref());
        for anchor in anchors.flat_map(|triage| &triage.timeline_anchors) {
            cited.insert(&anchor.session_id, anchor.entry_index, anchor.call_id.as_deref());
        }
        Scope { cited, centres, around, ..Scope::default() }
    }
}

impl Retrieval<'_> {
    fn check(&self, step: &Step<'_>) -> Check {
        let raw = step.record.origin.raw;
        let Some(event) = self.logged else { return Check::NoEvent };
        let logged = event.context.provenance.as_ref().and_then(|provenance| provenance.fingerprint.as_ref());
        let plain = plain_hash(raw);
        let holds_secret = step.redactor.record_hash(raw).as_ref() != Some(&plain);
        match logged {
            Some(hash) if *hash == plain || self.keys.iter().any(|key| key.fingerprint(raw) == *hash) => Check::Matches,
            _ if self.place.event_type.is_none() => Check::Differs,
            None => Check::NoHash,
            Some(_) if !holds_secret => Check::Differs,
            Some(_) if self.keys.is_empty() => Check::NoKey,
            Some(_) => Check::DiffersOrOtherKey,
        }
    }

    fn redact(&self, step: &Step<'_>) -> serde_json::Value {
        let (veil, raw, mut tape) = (self.hindsight.veil(step), step.record.origin.raw.trim_ascii(), Tape::default());
        if veil.hash_only {
            Redacted::withheld().as_str().into()
        } else if tape.parse(raw) == Ok(raw.len()) {
            let mut value = tape.root(raw).to_value();
            veil.redactor.redact_json(&mut value);
            value
        } else {
            veil.redactor.redact(&String::from_utf8_lossy(raw)).as_str().into()
        }
    }
}

impl Collector for Retrieval<'_> {
    type Item = Found;

    fn step(&mut self, step: &Step<'_>, emit: &mut dyn FnMut(Found, usize)) {
        self.timelines.step(step, &mut |_, _| {});
        let origin = step.record.origin;
        if step.entry_index == self.place.entry_index && whole_id(&step.record.session.id) == self.place.session_id {
            let exhibit = Exhibit {
                path: step.source.file.path.clone(),
                offset: origin.offset,
                check: self.check(step),
                raw: origin.raw.to_vec(),
                redacted: self.redact(step),
            };
            emit(Found::Exhibit(exhibit), 2 * origin.raw.len());
        }
    }

    fn finish(&mut self, emit: &mut dyn FnMut(Found, usize)) {
        self.timelines.finish(&mut |(.., timeline), bytes| emit(Found::Context(timeline), bytes));
    }
}
