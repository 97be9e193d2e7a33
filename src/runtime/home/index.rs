//! Tells whether a tree looked for something that another tree had left behind.

use foldhash::{HashMap, HashSet};

use super::contribution::Notes;
use super::{EntryKey, HomeId, MemberId};
use crate::engine::shared::SharedFacts;
use crate::model::time::Time;
use crate::redact::{KnownValues, MAX_KNOWN_VALUES, Privacy, ValueId};

/// Each value takes about a kilobyte.
const MAX_VALUES: usize = 2 * MAX_KNOWN_VALUES;

/// The secret values of all sessions, as keyed hashes.
#[derive(Default)]
pub struct Values {
    ids: HashSet<ValueId>,
    /// Each is filled only as far as it forgets nothing.
    pub batches: Vec<KnownValues>,
}

/// That a tree changed a fact, and when.
#[derive(Clone, Copy)]
pub struct Mention {
    pub member: MemberId,
    pub time: Time,
    /// False where a taint was cleared or taken back.
    pub is_added: bool,
}

/// Who mentioned each location and value.
#[derive(Default)]
pub struct Index {
    paths: HashMap<(HomeId, u64), Vec<Mention>>,
    values: HashMap<(HomeId, ValueId), Vec<Mention>>,
    /// One for each record.
    pub mentions: Vec<Mention>,
}

/// The tree that is asked about.
pub struct Reader {
    pub id: MemberId,
    /// Facts from before this time had expired when it began.
    pub since: Time,
    /// It has met facts of other trees, so it also matters when those are cleared.
    pub is_linked: bool,
}

impl Values {
    /// False if some found no room.
    pub fn add(&mut self, values: &KnownValues, privacy: &Privacy) -> bool {
        let new = values.select(|id| !self.ids.contains(&id));
        if new.is_empty() || self.ids.len() + new.len() > MAX_VALUES {
            return new.is_empty();
        }
        self.ids.extend(new.ids());
        match self.batches.last_mut().filter(|batch| batch.len() + new.len() <= MAX_KNOWN_VALUES) {
            Some(batch) => drop(batch.absorb(new, privacy)),
            None => self.batches.push(new),
        }
        true
    }
}

impl Index {
    /// Notes the locations and values that `facts` taint. With `is_added` false, they are being taken back.
    pub fn add(&mut self, key: &EntryKey, facts: &SharedFacts, is_added: bool) {
        let digests = facts.paths.iter().chain(&facts.suites).map(|(digest, _)| *digest);
        self.add_mentions(key, is_added, digests, facts.followed_values());
    }

    /// Notes that locations lost their taint.
    pub fn add_cleared(&mut self, key: &EntryKey, digests: impl Iterator<Item = u64>) {
        self.add_mentions(key, false, digests, std::iter::empty());
    }

    fn add_mentions(
        &mut self,
        key: &EntryKey,
        is_added: bool,
        digests: impl Iterator<Item = u64>,
        values: impl Iterator<Item = ValueId>,
    ) {
        let (mention, mut is_used) = (Mention { member: key.member, time: key.moment.time, is_added }, false);
        for digest in digests {
            self.paths.entry((key.member.home, digest)).or_default().push(mention);
            is_used = true;
        }
        for id in values {
            self.values.entry((key.member.home, id)).or_default().push(mention);
            is_used = true;
        }
        if is_used {
            self.mentions.push(mention);
        }
    }

    pub fn has_path(&self, home: HomeId, digest: u64) -> bool {
        self.paths.contains_key(&(home, digest))
    }

    /// Whether another tree mentioned something before `reader` looked for it.
    pub fn affects(&self, reader: &Reader, notes: &Notes, values: &Values, privacy: &Privacy) -> bool {
        let any_before = |mentions: Option<&Vec<Mention>>, time: Time| {
            mentions.into_iter().flatten().any(|mention| {
                mention.member.is_beside(reader.id)
                    && (reader.since..time).contains(&mention.time)
                    && (mention.is_added || reader.is_linked)
            })
        };
        if self.mentions.is_empty() || notes.is_empty() {
            return false;
        }
        let home = reader.id.home;
        let has_path = || match self.paths.len() < notes.paths.len() {
            true => self.paths.iter().any(|((_, digest), mentions)| {
                notes.paths.get(digest).is_some_and(|time| any_before(Some(mentions), *time))
            }),
            false => notes.paths.iter().any(|(digest, time)| any_before(self.paths.get(&(home, *digest)), *time)),
        };
        let has_value = || {
            let mut found = values.batches.iter().flat_map(|batch| batch.find(&notes.text, privacy));
            found.any(|found| any_before(self.values.get(&(home, found.id)), notes.text_time))
        };
        (notes.lost_until > reader.since && any_before(Some(&self.mentions), notes.lost_until))
            || has_path()
            || (!self.values.is_empty() && any_before(Some(&self.mentions), notes.text_time) && has_value())
    }
}
