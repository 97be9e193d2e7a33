//! What reading a session tree adds to the memory of its home.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::MemberId;
use crate::engine::shared::{Export, Lookups};
use crate::model::time::Time;
use crate::runtime::pipeline::{Incidents, Step};

/// What a hash map takes for each path, with its spare room.
const PATH_NOTE_BYTES: usize = 32;
/// A chain from another session that cites an older step than these starts an incident of its own.
pub(super) const MAX_SHARED_STEPS: usize = 128;

/// Collects the contributions of the records that are being read, by root session.
#[derive(Default)]
pub struct Contributions {
    pub(super) by_root: BTreeMap<String, Contribution>,
    bytes: usize,
}

/// What some records of one tree left behind and looked for.
pub(super) struct Contribution {
    pub id: MemberId,
    pub client: &'static str,
    pub first: Time,
    pub last: Time,
    pub exports: Vec<Export>,
    pub notes: Notes,
    pub incidents: Incidents,
}

/// The paths and text that a session tree looked up. The text is not redacted, so notes are never saved.
#[derive(Default)]
pub(super) struct Notes {
    /// When each location was last looked up.
    pub paths: HashMap<u64, Time>,
    pub text: String,
    /// When the last of `text` was searched.
    pub text_time: Time,
    /// The notes up to this time are lost, so the tree may have looked for anything.
    pub lost_until: Time,
}

impl Contributions {
    /// Notes a record. One that lies in no home shares nothing.
    pub fn add(&mut self, step: &Step<'_>) {
        // A gateway's log names a user in each session, and says nothing of the home that it lies in.
        let record = step.record;
        let Some(home) = step.owner.home.filter(|_| record.session.user.is_none()) else { return };
        let (root, time) = (step.root_session_id, record.time);
        let contribution = match self.by_root.get_mut(root) {
            Some(contribution) => contribution,
            None => self.by_root.entry(root.to_owned()).or_insert(Contribution {
                id: MemberId::new(home, record.client, root),
                client: record.client,
                first: time,
                last: time,
                exports: Vec::new(),
                notes: Notes::default(),
                incidents: Incidents::default(),
            }),
        };
        (contribution.first, contribution.last) = (contribution.first.min(time), contribution.last.max(time));
        if !step.findings.is_empty() {
            contribution.incidents.merge(step.incidents.part_about(step.findings));
            contribution.incidents.keep_latest(MAX_SHARED_STEPS);
        }
        let notes_before = contribution.notes.bytes();
        contribution.notes.add(&step.judgement.lookups, time);
        self.bytes += contribution.notes.bytes() - notes_before;
        for export in &step.judgement.exports {
            self.bytes += if let Export::Learned(_, facts) = export { facts.bytes() } else { size_of::<Export>() };
            contribution.exports.push(export.clone());
        }
    }

    /// The trees that had records.
    pub fn members(&self) -> impl Iterator<Item = MemberId> {
        self.by_root.values().map(|contribution| contribution.id)
    }

    /// Roughly what they take in memory.
    pub fn bytes(&self) -> usize {
        self.bytes
    }
}

impl Notes {
    pub fn lost_until(time: Time) -> Self {
        Self { lost_until: time, ..Self::default() }
    }

    pub fn add(&mut self, lookups: &Lookups, time: Time) {
        for digest in &lookups.paths {
            self.add_path(*digest, time);
        }
        if !lookups.text.is_empty() {
            self.text.push_str(&lookups.text);
            self.text_time = self.text_time.max(time);
        }
    }

    fn add_path(&mut self, digest: u64, time: Time) {
        let last = self.paths.entry(digest).or_default();
        *last = time.max(*last);
    }

    pub fn merge(&mut self, other: Self) {
        if self.is_empty() {
            return *self = other;
        }
        for (digest, time) in other.paths {
            self.add_path(digest, time);
        }
        self.text.push_str(&other.text);
        (self.text_time, self.lost_until) =
            (self.text_time.max(other.text_time), self.lost_until.max(other.lost_until));
    }

    pub fn is_empty(&self) -> bool {
        self.bytes() == 0 && self.lost_until == Time::default()
    }

    pub fn bytes(&self) -> usize {
        self.paths.len() * PATH_NOTE_BYTES + self.text.len()
    }
}
