//! Tells whether a tree looked for something that another tree had left behind.

use foldhash::{HashMap, HashSet};

use super::contribution::Notes;
use super::{EntryKey, HomeId, MemberId};
use crate::engine::shared::{SharedFacts, mere_read};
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

/// Records that a session tree changed a fact, and when.
#[derive(Clone, Copy, PartialEq)]
pub struct Mention {
    pub member: MemberId,
    pub time: Time,
    /// False where a taint was cleared or taken back.
    pub is_added: bool,
}

/// The session trees that changed each location and each secret value.
#[derive(Default)]
pub struct Index {
    paths: HashMap<(HomeId, u64), Vec<Mention>>,
    values: HashMap<(HomeId, ValueId), Vec<Mention>>,
    /// One for each record.
    pub mentions: Vec<Mention>,
}

/// The facts that make a session tree worth judging again if it looked them up.
///
/// Agents write many scripts, and most are harmless. A harmless script is "dormant": it becomes a trigger only once a
/// file that it runs is one.
#[derive(Default)]
pub struct Triggers {
    /// Every taint that was added.
    pub all: Index,
    /// What has changed since the trees were last checked.
    pub fresh: Index,
    /// The dormant scripts, by each file that they run.
    dormant: HashMap<(HomeId, u64), Vec<(u64, Mention)>>,
}

/// The session tree whose look-ups are being checked against the index.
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

impl Triggers {
    pub fn add(&mut self, key: &EntryKey, facts: &SharedFacts, privacy: &Privacy) {
        let (mention, home) = (Mention::of(key, true), key.member.home);
        for (digest, path) in facts.paths.iter().chain(&facts.suites) {
            if path.taint.is_more_than_script() {
                self.wake(mere_read(*digest), mention);
            }
            if !path.is_harmless || path.files_run(&privacy.memory_key).any(|file| self.all.has_path(home, file)) {
                self.wake(*digest, mention);
                continue;
            }
            self.note_loss(key, *digest);
            for file in path.files_run(&privacy.memory_key) {
                self.dormant.entry((home, file)).or_default().push((*digest, mention));
            }
        }
        for digest in &facts.cleared {
            self.note_loss(key, *digest);
        }
        for id in facts.followed_values() {
            self.all.add_value(id, mention);
            self.fresh.add_value(id, mention);
        }
    }

    /// Notes that `facts` no longer hold.
    pub fn take_back(&mut self, key: &EntryKey, facts: &SharedFacts) {
        for (digest, _) in &facts.paths {
            self.note_loss(key, *digest);
        }
        for id in facts.followed_values() {
            self.fresh.add_value(id, Mention::of(key, false));
        }
    }

    /// Makes a location a trigger, and with it the scripts that run it.
    fn wake(&mut self, digest: u64, mention: Mention) {
        let mut woken = vec![(digest, mention)];
        while let Some((digest, mention)) = woken.pop() {
            self.all.add_path(digest, mention);
            self.fresh.add_path(digest, mention);
            woken.extend(self.dormant.remove(&(mention.member.home, digest)).unwrap_or_default());
        }
    }

    fn note_loss(&mut self, key: &EntryKey, digest: u64) {
        for digest in
            [digest, mere_read(digest)].into_iter().filter(|digest| self.all.has_path(key.member.home, *digest))
        {
            self.fresh.add_path(digest, Mention::of(key, false));
        }
    }
}

impl Mention {
    fn of(key: &EntryKey, is_added: bool) -> Self {
        Self { member: key.member, time: key.moment.time, is_added }
    }
}

impl Index {
    fn add_path(&mut self, digest: u64, mention: Mention) {
        self.paths.entry((mention.member.home, digest)).or_default().push(mention);
        self.note(mention);
    }

    fn add_value(&mut self, id: ValueId, mention: Mention) {
        self.values.entry((mention.member.home, id)).or_default().push(mention);
        self.note(mention);
    }

    fn note(&mut self, mention: Mention) {
        if self.mentions.last() != Some(&mention) {
            self.mentions.push(mention);
        }
    }

    fn has_path(&self, home: HomeId, digest: u64) -> bool {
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
