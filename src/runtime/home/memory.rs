//! The facts that sessions have left in their homes, in order of time, and the trees that must be judged again.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::contribution::{Contribution, Contributions, MAX_SHARED_STEPS, Notes};
use super::index::{Index, Reader, Triggers, Values};
use super::{HomeId, ReplayOutput};
use crate::engine::shared::{Export, Moment, SharedFacts};
use crate::model::event::{Event, EventType, json_line};
use crate::model::record::{Body, Record};
use crate::model::time::Time;
use crate::redact::{KnownValues, Privacy, Redacted, public_digest};
use crate::runtime::pipeline::{Incidents, Pipeline};

/// Beyond this, the oldest facts are forgotten, and an alert says so.
const MAX_FACT_BYTES: usize = 32 << 20;
/// Beyond this, the notes of the oldest trees are dropped. That loses nothing, but more trees are judged again.
const MAX_NOTE_BYTES: usize = 16 << 20;

/// Names a session tree and its home.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MemberId {
    pub home: HomeId,
    /// A digest of the client and the root session.
    pub tree: u64,
}

/// A session tree, as its home knows it.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Member {
    pub client: String,
    pub root: String,
    first: Time,
    last: Time,
    /// It has looked up something that another tree left behind, so its new records are judged with that too.
    is_linked: bool,
    /// It waits to be judged again.
    is_stale: bool,
    /// The incidents of its latest findings, which a chain in another tree can join.
    #[serde(skip_serializing_if = "Incidents::is_empty")]
    incidents: Incidents,
    /// The notes that have been compared with the facts, and those that are yet to be.
    #[serde(skip)]
    checked: Notes,
    #[serde(skip)]
    unchecked: Notes,
    #[serde(skip)]
    has_grown: bool,
}

/// Where the facts of one record stand in the memory. The order of the fields is the order of the facts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct EntryKey {
    pub moment: Moment,
    pub kind: EntryKind,
    pub member: MemberId,
}

/// Of the entries of one record, the later kind wins. The numbers are stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum EntryKind {
    #[default]
    Learned = 0,
    Cleared = 1,
    /// The fact follows only from another session's facts, as when a secret that the other one staged is copied.
    Derived = 2,
}

/// A change that the watcher must save.
pub enum HomeChange {
    /// `None` removes the entry.
    Entry(EntryKey, Option<Arc<SharedFacts>>),
    /// A [`Member`] as JSON.
    Member(MemberId, String),
}

/// What the sessions of some homes have left behind. Only trees of one home see each other's facts.
#[derive(Default)]
pub struct HomeMemory {
    entries: BTreeMap<EntryKey, Arc<SharedFacts>>,
    members: BTreeMap<MemberId, Member>,
    values: Values,
    triggers: Triggers,
    fact_bytes: usize,
    note_bytes: usize,
    /// `None` when nothing will be saved.
    unsaved: Option<Vec<HomeChange>>,
    has_forgotten: bool,
}

impl MemberId {
    pub fn new(home: HomeId, client: &str, root: &str) -> Self {
        Self { home, tree: public_digest(&[client, root]) }
    }

    /// Whether this is another tree of the same home.
    pub fn is_beside(self, other: Self) -> bool {
        self.home == other.home && self.tree != other.tree
    }
}

impl HomeMemory {
    /// From what was saved. It then notes each change, for [`Self::take_unsaved`].
    pub fn restored(
        members: Vec<(MemberId, Member)>,
        entries: Vec<(EntryKey, SharedFacts)>,
        privacy: &Privacy,
    ) -> Self {
        let without_notes =
            |(id, member): (_, Member)| (id, Member { checked: Notes::lost_until(member.last), ..member });
        let mut memory = Self { members: members.into_iter().map(without_notes).collect(), ..Self::default() };
        for (key, facts) in entries {
            memory.set(key, Some(Arc::new(facts)), privacy);
        }
        memory.triggers.fresh = Index::default();
        Self { unsaved: Some(Vec::new()), has_forgotten: false, ..memory }
    }

    /// The changes since the last call, in order.
    pub fn take_unsaved(&mut self) -> Vec<HomeChange> {
        self.unsaved.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// Takes in what some records left behind and looked for. [`Self::check`] then finds the trees that this affects.
    pub fn add(&mut self, contributions: Contributions, privacy: &Privacy) {
        for (root, Contribution { id, client, first, last, exports, notes, incidents }) in contributions.by_root {
            let new = || Member { client: client.to_owned(), root, first, ..Member::default() };
            let member = self.members.entry(id).or_insert_with(new);
            (member.first, member.last, member.has_grown) = (member.first.min(first), member.last.max(last), true);
            self.note_bytes += notes.bytes();
            member.unchecked.merge(notes);
            member.incidents.merge(incidents);
            member.incidents.keep_latest(MAX_SHARED_STEPS);
            for export in exports {
                let (moment, kind, facts) = match export {
                    Export::Learned(moment, facts) => (moment, EntryKind::Learned, Some(facts)),
                    Export::Undone(moment) => (moment, EntryKind::Learned, None),
                    Export::Cleared(moment, paths) => {
                        (moment, EntryKind::Cleared, Some(Arc::new(SharedFacts::clearing(paths))))
                    }
                };
                self.set(EntryKey { moment, kind, member: id }, facts, privacy);
            }
        }
        self.keep_bounds(privacy);
    }

    /// The incidents of the other trees of a home.
    pub(super) fn incidents_beside(&self, id: MemberId) -> impl Iterator<Item = &Incidents> {
        self.members.iter().filter(move |(other, _)| other.is_beside(id)).map(|(_, member)| &member.incidents)
    }

    /// Takes in only the secret values, so that they are masked.
    pub fn add_values(&mut self, contributions: &Contributions, privacy: &Privacy) {
        for export in contributions.by_root.values().flat_map(|contribution| &contribution.exports) {
            if let Export::Learned(_, facts) = export {
                self.has_forgotten |= !self.values.add(&facts.values, privacy);
            }
        }
    }

    /// Takes in what a tree gave when it was judged again, in place of what it gave the time before.
    pub fn add_replayed(&mut self, ReplayOutput { id, derived, notes }: ReplayOutput, privacy: &Privacy) {
        let Some(member) = self.members.get_mut(&id) else { return };
        self.note_bytes += notes.bytes();
        member.checked.merge(notes);
        let since = EntryKey { moment: Moment { time: member.first, ..Moment::default() }, ..EntryKey::default() };
        let is_gone =
            |key: &&EntryKey| (key.member, key.kind) == (id, EntryKind::Derived) && !derived.contains_key(&key.moment);
        for key in Vec::from_iter(self.entries.range(since..).map(|(key, _)| key).filter(is_gone).copied()) {
            self.set(key, None, privacy);
        }
        for (moment, facts) in derived {
            let key = EntryKey { moment, kind: EntryKind::Derived, member: id };
            let is_same = |old: &Arc<SharedFacts>| Arc::ptr_eq(old, &facts) || json_line(&**old) == json_line(&*facts);
            if !self.entries.get(&key).is_some_and(is_same) {
                self.set(key, Some(facts), privacy);
            }
        }
        self.keep_bounds(privacy);
    }

    fn set(&mut self, key: EntryKey, facts: Option<Arc<SharedFacts>>, privacy: &Privacy) {
        if let Some(old) = self.entries.remove(&key) {
            self.fact_bytes -= old.bytes();
            self.triggers.take_back(&key, &old);
        }
        if let Some(facts) = &facts {
            self.fact_bytes += facts.bytes();
            self.has_forgotten |= !self.values.add(&facts.values, privacy);
            self.triggers.add(&key, facts, privacy);
            self.entries.insert(key, facts.clone());
        }
        if let Some(unsaved) = &mut self.unsaved {
            unsaved.push(HomeChange::Entry(key, facts));
        }
    }

    fn keep_bounds(&mut self, privacy: &Privacy) {
        if self.note_bytes > MAX_NOTE_BYTES {
            self.drop_notes_beyond(MAX_NOTE_BYTES / 4 * 3);
        }
        if self.fact_bytes <= MAX_FACT_BYTES {
            return;
        }
        // A quarter goes at once, because the index has to be built again.
        while self.fact_bytes > MAX_FACT_BYTES / 4 * 3
            && let Some((key, facts)) = self.entries.pop_first()
        {
            self.fact_bytes -= facts.bytes();
            if let Some(unsaved) = &mut self.unsaved {
                unsaved.push(HomeChange::Entry(key, None));
            }
        }
        (self.triggers, self.has_forgotten) = (Triggers::default(), true);
        for (key, facts) in &self.entries {
            self.triggers.add(key, facts, privacy);
        }
    }

    /// Drops the notes of the trees that ended first, until no more than `max_bytes` are left.
    pub fn drop_notes_beyond(&mut self, max_bytes: usize) {
        if self.note_bytes <= max_bytes {
            return;
        }
        let bytes = |member: &Member| member.checked.bytes() + member.unchecked.bytes();
        let mut members: Vec<&mut Member> = self.members.values_mut().filter(|member| bytes(member) > 0).collect();
        members.sort_by_key(|member| member.last);
        self.note_bytes = members.iter().map(|member| bytes(member)).sum();
        for member in members {
            if self.note_bytes <= max_bytes {
                break;
            }
            self.note_bytes -= bytes(member);
            for notes in [&mut member.checked, &mut member.unchecked].into_iter().filter(|notes| !notes.is_empty()) {
                *notes = Notes::lost_until(member.last);
            }
        }
    }

    /// Marks the trees that must be judged again. Gives who has changed a fact since the last check, and the fact's time.
    pub fn check(&mut self, pipeline: &Pipeline) -> Vec<(MemberId, Time)> {
        let (fresh, privacy) = (std::mem::take(&mut self.triggers.fresh), &pipeline.privacy);
        let earliest_change = fresh.mentions.iter().map(|mention| mention.time).min();
        for (id, member) in &mut self.members {
            let has_grown = std::mem::take(&mut member.has_grown);
            if !has_grown && (member.is_stale || earliest_change.is_none_or(|time| time >= member.last)) {
                continue;
            }
            let since = member.first.minus(memory_span(pipeline));
            let reader = Reader { id: *id, since, is_linked: member.is_linked };
            member.is_stale = member.is_stale
                || (has_grown && member.is_linked)
                || self.triggers.all.affects(&reader, &member.unchecked, &self.values, privacy)
                || fresh.affects(&reader, &member.checked, &self.values, privacy);
            member.is_linked |= member.is_stale;
            member.checked.merge(std::mem::take(&mut member.unchecked));
            if let Some(unsaved) = self.unsaved.as_mut().filter(|_| has_grown || member.is_stale) {
                unsaved.push(HomeChange::Member(*id, json_line(member)));
            }
        }
        fresh.mentions.iter().map(|mention| (mention.member, mention.time)).collect()
    }

    /// The trees that wait to be judged again. The earliest comes first, because the others may depend on it.
    pub fn stale(&self) -> Vec<(MemberId, &Member)> {
        let stale = self.members.iter().filter(|(_, member)| member.is_stale);
        let mut stale: Vec<_> = stale.map(|(id, member)| (*id, member)).collect();
        stale.sort_by_key(|(id, member)| (member.first, id.tree));
        stale
    }

    /// Notes that a tree has been judged again, or never can be.
    pub fn mark_current(&mut self, id: MemberId) {
        let Some(member) = self.members.get_mut(&id) else { return };
        member.is_stale = false;
        if let Some(unsaved) = &mut self.unsaved {
            unsaved.push(HomeChange::Member(id, json_line(member)));
        }
    }

    /// What the other trees of the home of `id` did within `span`, in order.
    pub(super) fn facts_beside(&self, id: MemberId, span: Range<Time>) -> impl Iterator<Item = (Time, &SharedFacts)> {
        let at = |time| EntryKey { moment: Moment { time, ..Moment::default() }, ..EntryKey::default() };
        let entries = self.entries.range(at(span.start.min(span.end))..at(span.end));
        entries.filter(move |(key, _)| key.member.is_beside(id)).map(|(key, facts)| (key.moment.time, &**facts))
    }

    /// The known values that stand in a record, in a form that masks them and does no more.
    pub fn masks_for(&self, record: &Record<'_>, privacy: &Privacy) -> KnownValues {
        let mut masks = KnownValues::default();
        if self.values.batches.is_empty() {
            return masks;
        }
        let text = match &record.body {
            Body::Call(call) => format!("{}\n{}", call.operation.target(), call.arguments).into(),
            Body::Message(message) => (&*message.text).into(),
            Body::Result(result) => std::borrow::Cow::from(result.text.escaped().unwrap_or_else(|| &result.text)),
        };
        for batch in &self.values.batches {
            for text in [&*text, record.session.workspace.as_deref().unwrap_or_default()] {
                masks.absorb(batch.masks_in(text, privacy), privacy);
            }
        }
        masks
    }

    /// Masks the known values in an event that was made without them.
    pub fn mask(&self, event: &mut Event, privacy: &Privacy) {
        let [first, others @ ..] = &self.values.batches[..] else { return };
        let (redactor, mut has_changed) = (privacy.redactor(first).also_knowing(others), false);
        for text in event.texts_mut() {
            let before = text.clone();
            redactor.mask_known(text);
            has_changed |= *text != before;
        }
        // The plain hash of a record would confirm a guess of the value in it.
        if let Some(provenance) = event.context.provenance.as_mut().filter(|_| has_changed) {
            provenance.fingerprint = None;
        }
    }

    /// Notes that something could not be followed.
    pub fn note_limit(&mut self) {
        self.has_forgotten = true;
    }

    /// An alert, if a limit was reached since the last call. With only one session, forgetting facts does no harm.
    pub fn take_alert(&mut self) -> Option<Event> {
        const MESSAGE: &str = "sessions left more files and secrets behind than can be followed, so a chain from one \
                               session into another may be missed";
        (self.members.len() > 1 && std::mem::take(&mut self.has_forgotten)).then(|| {
            Event::operational(EventType::OperationalAlert, "engine", "home_memory_full", Redacted::own_words(MESSAGE))
        })
    }
}

/// How long a fact counts in other sessions.
pub(super) fn memory_span(pipeline: &Pipeline) -> Duration {
    Duration::from_secs(pipeline.settings.watch.memory_days.saturating_mul(24 * 3600))
}
