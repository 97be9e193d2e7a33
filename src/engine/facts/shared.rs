//! The facts that outlive their session: what a record exports to the other sessions of its home, what it looked up
//! that they might have supplied, and how a session imports their facts.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::taint::PathTaint;
use super::{Change, Disclosure, SessionState, StepRef, Update, push_bounded};
use crate::engine::Step;
use crate::engine::action::Action;
use crate::model::record::{Outcome, Record};
use crate::model::time::Time;
use crate::redact::{KnownValues, Privacy, ValueId, public_digest};

/// The clock of a step from another session. It sorts before every step of this one.
const IMPORTED_CLOCK: u64 = 0;
/// A longer text is searched for other sessions' values only in its words that hold a digit.
const MAX_WHOLE_TEXT_BYTES: usize = 1024;
const MIN_WORD_BYTES: usize = 8;
const MAX_UNSETTLED_CALLS: usize = 256;
const MAX_IMPORTED_DISCLOSURES: usize = 4096;
const MAX_EDITED_ACTIONS: usize = 1024;
const MAX_EDITED_STEPS: usize = 6;
const MAX_SUITE_FILES: usize = 4096;

/// How far the taint of a location reaches.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Reach {
    /// A file, which is the same for every session of the home.
    #[default]
    Home,
    /// The list of a suite's files, to which each session adds its own.
    Suite,
    /// A variable, which ends with its shell.
    Session,
}

/// Names a record, and orders it among those of other sessions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Moment {
    pub time: Time,
    pub entry_index: u64,
    /// A digest of the session's id.
    pub session: u64,
}

/// What one record teaches later sessions. Like a session's state, it holds only digests and redacted text.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SharedFacts {
    /// Staged secrets, downloads and scripts, by the digest of their location.
    pub paths: Vec<(u64, PathTaint)>,
    /// The lists of the suites that those scripts belong to.
    pub suites: Vec<(u64, PathTaint)>,
    /// The locations that were overwritten or deleted.
    pub cleared: Vec<u64>,
    /// The secret values that it showed, except those of third parties.
    pub values: KnownValues,
    /// Cites the record, for those of the values that are followed.
    disclosure: Option<Disclosure>,
    /// The hosts that were named beside the values, and to which they may therefore go.
    hosts: Vec<u64>,
}

/// What a record changes for other sessions.
#[derive(Clone, Debug)]
pub enum Export {
    /// A call's taints count at once, because its result may never come.
    Learned(Moment, Arc<SharedFacts>),
    /// The call at that moment succeeded, so these locations lost their taint.
    Cleared(Moment, Vec<u64>),
    /// The call at that moment did nothing after all.
    Undone(Moment),
}

/// What the analysis of a record looked for, and another session might have supplied.
#[derive(Debug, Default)]
pub struct Lookups {
    /// The digests of locations.
    pub paths: Vec<u64>,
    /// The text that was searched for secret values. It is raw, and must never be saved.
    pub text: String,
}

/// The calls whose exports depend on a result that has not come yet.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct UnsettledCalls(VecDeque<UnsettledCall>);

#[derive(Debug, Serialize, Deserialize)]
struct UnsettledCall {
    digest: u64,
    moment: Moment,
    has_exported: bool,
    cleared: Vec<u64>,
}

impl UnsettledCalls {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// The key under which [`Lookups::paths`] lists a location that was read, but neither run nor copied.
pub fn mere_read(digest: u64) -> u64 {
    !digest
}

/// The parts of `text` that are searched for other sessions' values. A scan has to keep them until it has read the
/// whole home, so most of a long text is left out.
pub fn searchable(text: &str) -> Cow<'_, str> {
    if text.len() <= MAX_WHOLE_TEXT_BYTES {
        return text.into();
    }
    // Digits are rare, so it is faster to go from each to its word than to look at every word.
    let (bytes, mut words, mut end) = (text.as_bytes(), Vec::new(), 0);
    while let Some(digit) = bytes[end..].iter().position(u8::is_ascii_digit).map(|at| end + at) {
        let start = bytes[..digit].iter().rposition(u8::is_ascii_whitespace).map_or(0, |space| space + 1);
        end = bytes[digit..].iter().position(u8::is_ascii_whitespace).map_or(bytes.len(), |length| digit + length);
        words.extend(Some(&text[start..end]).filter(|word| word.len() >= MIN_WORD_BYTES));
    }
    words.join(" ").into()
}

impl SharedFacts {
    /// Facts that only say which locations lost their taint.
    pub fn clearing(cleared: Vec<u64>) -> Self {
        Self { cleared, ..Self::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.paths.is_empty() && self.suites.is_empty() && self.cleared.is_empty() && self.values.is_empty()
    }

    /// The values whose sending is a leak. The others are only masked.
    pub fn followed_values(&self) -> impl Iterator<Item = ValueId> {
        self.disclosure.iter().flat_map(|disclosure| &disclosure.values).map(|(id, _)| *id)
    }

    /// Every step that a finding can cite through these facts.
    pub fn steps(&self) -> impl Iterator<Item = &Step> {
        let trails = self.paths.iter().flat_map(|(_, path)| &path.trail);
        trails.chain(self.disclosure.iter().map(|disclosure| &disclosure.step)).map(|cited| &*cited.step)
    }

    /// What these facts add to `local`, which the same record gave when it was judged without other sessions.
    pub fn beyond(&self, local: Option<&Self>, is_imported: impl Fn(&Step) -> bool) -> Self {
        let local_paths: foldhash::HashSet<u64> =
            local.iter().flat_map(|local| &local.paths).map(|(digest, _)| *digest).collect();
        let is_new = |(digest, path): &&(u64, PathTaint)| {
            // Skip a plain edit of a script: a session that imports the edit merges it with the script itself.
            let only_edits_script = path.is_edit && path.taint.file.is_none() && !path.taint.is_more_than_script();
            !only_edits_script
                && (!local_paths.contains(digest) || path.trail.iter().any(|cited| is_imported(&cited.step)))
        };
        let paths = self.paths.iter().filter(is_new).cloned().collect();
        if self.followed_values().count() > local.map_or(0, |local| local.followed_values().count()) {
            Self { paths, suites: Vec::new(), ..self.clone() }
        } else {
            Self { paths, ..Self::default() }
        }
    }

    /// Roughly what it takes in memory.
    pub fn bytes(&self) -> usize {
        const ITEM_BYTES: usize = 512;
        let actions = |path: &PathTaint| path.taint.script.as_ref().map_or(0, |actions| actions.len());
        let paths: usize = self.paths.iter().chain(&self.suites).map(|(_, path)| 1 + actions(path)).sum();
        size_of::<Self>() + (paths + self.values.len()) * ITEM_BYTES + 8 * (self.cleared.len() + self.hosts.len())
    }
}

impl SessionState {
    /// What `change` means for other sessions. Call it just before the change is applied.
    pub(in crate::engine) fn export(&mut self, change: &Change, record: &Record<'_>, entry_index: u64) -> Vec<Export> {
        let moment = || Moment { time: record.time, entry_index, session: public_digest(&[&record.session.id]) };
        let (mut exports, mut facts) = (Vec::new(), shown_values(change));
        for update in &change.updates {
            match update {
                Update::Call { taints, pending, .. } if !taints.is_empty() => {
                    let cleared = sort_taints(taints, &mut facts);
                    let has_exported = !facts.paths.is_empty();
                    if let Some(pending) = pending.as_ref().filter(|_| has_exported || !cleared.is_empty()) {
                        let call = UnsettledCall { digest: pending.digest, moment: moment(), has_exported, cleared };
                        push_bounded(&mut self.unsettled.0, call, MAX_UNSETTLED_CALLS);
                    }
                }
                Update::Result { call, outcome, .. } => exports.extend(self.settle(*call, *outcome)),
                _ => {}
            }
        }
        if !facts.is_empty() {
            exports.push(Export::Learned(moment(), Arc::new(facts)));
        }
        exports
    }

    fn settle(&mut self, digest: u64, outcome: Outcome) -> Option<Export> {
        let position = self.unsettled.0.iter().rposition(|call| call.digest == digest)?;
        let call = self.unsettled.0.remove(position)?;
        if outcome == Outcome::Ok {
            return (!call.cleared.is_empty()).then_some(Export::Cleared(call.moment, call.cleared));
        }
        (call.has_exported && self.pending_call(digest)?.did_nothing(outcome)).then_some(Export::Undone(call.moment))
    }

    /// Takes in what a record of another session did. Call it in order of time.
    pub fn import(&mut self, facts: &SharedFacts, privacy: &Privacy) {
        for digest in &facts.cleared {
            self.tainted_paths.replace(*digest, None);
        }
        for (digest, path) in &facts.paths {
            let mut path = path.clone();
            for cited in &mut path.trail {
                cited.clock = IMPORTED_CLOCK;
            }
            if let Some(earlier) = self.tainted_paths.get(*digest).filter(|_| path.is_edit) {
                path = edited(earlier, path);
            }
            self.tainted_paths.replace(*digest, Some(path));
        }
        for (digest, list) in &facts.suites {
            self.import_suite(*digest, list);
        }
        if !facts.paths.is_empty() {
            self.tainted_paths.trim();
        }
        self.import_values(facts, privacy);
    }

    fn import_suite(&mut self, digest: u64, list: &PathTaint) {
        let lists = [Some(list), self.tainted_paths.get(digest)].into_iter().flatten();
        let mut seen = foldhash::HashSet::default();
        let files = lists.flat_map(|list| list.taint.script.as_deref().unwrap_or_default());
        let files: Arc<[Action]> =
            files.filter(|file| seen.insert(&file.path)).take(MAX_SUITE_FILES).cloned().collect();
        let mut list = list.clone();
        list.taint.script = Some(files);
        self.tainted_paths.replace(digest, Some(list));
    }

    fn import_values(&mut self, facts: &SharedFacts, privacy: &Privacy) {
        self.known.absorb(facts.values.clone(), privacy);
        let Some(disclosure) = &facts.disclosure else { return };
        self.origins.add_names(facts.hosts.clone());
        // A value that several sessions read is cited by the latest, which is the last to expire.
        let again: foldhash::HashSet<ValueId> = facts.followed_values().collect();
        self.disclosures.retain_mut(|earlier| {
            earlier.values.retain(|(id, _)| earlier.step.clock != IMPORTED_CLOCK || !again.contains(id));
            !earlier.values.is_empty()
        });
        let step = StepRef { clock: IMPORTED_CLOCK, step: disclosure.step.step.clone() };
        push_bounded(&mut self.disclosures, Disclosure { step, ..disclosure.clone() }, MAX_IMPORTED_DISCLOSURES);
    }

    /// Removes from `ids` the values from other sessions that stand outside the [`searchable`] parts of `text`. Only
    /// those parts can trigger a replay, and a finding must not depend on what triggered it.
    pub(in crate::engine) fn keep_searchable(&self, ids: &mut Vec<ValueId>, text: &str, privacy: &Privacy) {
        let is_imported = |id: &ValueId| self.disclosure_of(*id).is_some_and(|(step, _)| step.clock == IMPORTED_CLOCK);
        if text.len() > MAX_WHOLE_TEXT_BYTES && ids.iter().any(is_imported) {
            let found = self.known.find_followed(&searchable(text), privacy);
            ids.retain(|id| !is_imported(id) || found.iter().any(|found| found.id == *id));
        }
    }
}

/// What a file holds after another session's `edit`, which knew nothing of what was there.
fn edited(earlier: &PathTaint, mut edit: PathTaint) -> PathTaint {
    let (taint, mut seen) = (&mut edit.taint, foldhash::HashSet::default());
    taint.secret = taint.secret.take().or_else(|| earlier.taint.secret.clone());
    taint.download = taint.download.take().or_else(|| earlier.taint.download.clone());
    taint.decoded |= earlier.taint.decoded;
    let actions = [&earlier.taint.script, &taint.script].into_iter().flatten().flat_map(|actions| actions.iter());
    let is_new = |action: &&Action| seen.insert(serde_json::to_string(action).unwrap_or_default());
    let mut actions: Vec<Action> = actions.filter(is_new).cloned().collect();
    if actions.len() > MAX_EDITED_ACTIONS {
        actions.truncate(MAX_EDITED_ACTIONS - 1);
        actions.push(Action::cut_short());
    }
    taint.script = (!actions.is_empty()).then(|| actions.into());
    let is_left_out = |cited: &&StepRef| edit.trail.iter().all(|other| other.step != cited.step);
    let room = MAX_EDITED_STEPS.saturating_sub(edit.trail.len()).max(1);
    let first_steps: Vec<StepRef> = earlier.trail.iter().filter(is_left_out).take(room).cloned().collect();
    edit.trail.splice(..0, first_steps);
    edit
}

/// The user's own secret values in a change, with the record that showed them.
fn shown_values(change: &Change) -> SharedFacts {
    let mut facts = SharedFacts { values: change.values.without_third_party(), ..SharedFacts::default() };
    if facts.values.is_empty() {
        return facts;
    }
    let own: foldhash::HashSet<ValueId> = facts.values.ids().collect();
    for update in &change.updates {
        match update {
            Update::Disclosure(disclosure) => {
                let values = disclosure.values.iter().filter(|(id, _)| own.contains(id)).cloned().collect();
                facts.disclosure = Some(Disclosure { step: disclosure.step.clone(), file: disclosure.file, values });
            }
            Update::Named(hosts) => facts.hosts.extend(hosts),
            _ => {}
        }
    }
    facts
}

/// Adds to `facts` the taints that a call leaves at its end, and gives the locations that it leaves without one.
fn sort_taints(taints: &[(u64, Option<PathTaint>)], facts: &mut SharedFacts) -> Vec<u64> {
    let (mut cleared, mut seen) = (Vec::new(), foldhash::HashSet::default());
    let replaces = |(_, taint): &&(u64, Option<PathTaint>)| taint.as_ref().is_none_or(|path| !path.is_edit);
    let replaced: foldhash::HashSet<u64> = taints.iter().filter(replaces).map(|(digest, _)| *digest).collect();
    for (digest, taint) in taints.iter().rev().filter(|(digest, _)| seen.insert(*digest)) {
        match taint {
            None => cleared.push(*digest),
            Some(path) if path.reach == Reach::Home => {
                let mut path = path.clone();
                path.is_edit = !replaced.contains(digest);
                facts.paths.push((*digest, path));
            }
            Some(path) if path.reach == Reach::Suite => facts.suites.push((*digest, path.clone())),
            Some(_) => {}
        }
    }
    cleared
}
