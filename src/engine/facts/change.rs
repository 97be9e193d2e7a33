//! What one record adds to a session's facts. This is the only code that changes them.

use std::sync::Arc;

use super::consent::Prompt;
use super::correlation::Progress;
use super::origin::{Followed, OriginUpdate, Passage};
use super::ownership::Situation;
use super::refusal::Refusal;
use super::shown::ShownFile;
use super::taint::PathTaint;
use super::{Disclosure, PendingCall, SessionState, StepRef, push_bounded};
use crate::engine::action::PathContext;
use crate::model::record::Outcome;
use crate::redact::{KnownValues, Privacy};

/// Clients run a few calls at once. One whose result never comes is pushed out.
const MAX_PENDING_CALLS: usize = 256;
/// Past this, the oldest [`Disclosure`] is dropped. Its values are still followed, but findings no longer cite the step
/// that showed them.
const MAX_DISCLOSURES: usize = 1024;
const MAX_SESSIONS: usize = 256;
const MAX_FOLDERS: usize = 4;

/// What judging a record found worth remembering. Dropping it leaves the session as it was.
#[derive(Debug, Default)]
#[must_use = "a record is only remembered once its change is applied"]
pub struct Change {
    /// The secret values that the record shows.
    pub(in crate::engine) values: KnownValues,
    /// In the order in which they are applied.
    pub(in crate::engine) updates: Vec<Update>,
    /// The correlations' progress, if the record moved it.
    pub(in crate::engine) progress: Option<Progress>,
    /// The new flags of each path or name that the record marks. They replace the old flags.
    pub(in crate::engine) marks: foldhash::HashMap<u64, u8>,
    /// The new [`Situation`], if the record changed it.
    pub(in crate::engine) situation: Option<Situation>,
    /// The digests of the locations that the record replaces or deletes. Only filled while some file awaits its
    /// analysis.
    pub(in crate::engine) replaced: Vec<u64>,
    /// The injection that the record follows, if any.
    pub(in crate::engine) followed: Option<Followed>,
}

/// One thing to remember.
#[derive(Debug)]
pub enum Update {
    /// The user spoke.
    Prompt,
    /// What the user asked for and forbade.
    Directives(Prompt),
    /// These terms name one thing.
    SameObject(Vec<u64>),
    /// The user, or a secret file, named these hosts and names.
    Named(Vec<u64>),
    /// The agent contacted this host.
    Visited(u64),
    /// Third-party text named these hosts before anyone else did.
    Mentioned(Passage),
    /// What a prompt, an injection or a request for data says.
    Origin(OriginUpdate),
    Disclosure(Disclosure),
    /// A result showed these files.
    Taints(Vec<(u64, Option<PathTaint>)>),
    /// A result showed this source file, whose analysis is put off.
    Shown(ShownFile),
    /// A call ended in this folder.
    Folder(String),
    /// Whether something is forgotten and not yet reported.
    Forgotten(bool),
    /// A call sets or clears the taints of these paths. `pending` is absent if no result will come.
    Call {
        taints: Vec<(u64, Option<PathTaint>)>,
        pending: Option<Box<PendingCall>>,
        /// It cites the call, if that reads the user's credentials.
        credential_read: Option<StepRef>,
    },
    /// The pending call with this digest has ended. `refusal` cites it if it was denied.
    Result {
        call: u64,
        outcome: Outcome,
        refusal: Option<Refusal>,
    },
    /// This session runs without approvals, and that has been reported.
    Unguarded(String),
    /// The context of a workspace, kept for the next call.
    Workspace(Option<String>, Arc<PathContext>),
}

impl SessionState {
    /// Takes in the analysis of a file that an earlier record showed. It is no record, so the clock stands still.
    pub(in crate::engine) fn apply_late(&mut self, change: Change, privacy: &Privacy) {
        self.apply(change, privacy);
        self.clock -= 1;
    }

    /// Takes in the change that came from judging the next record against this state.
    pub fn apply(&mut self, change: Change, privacy: &Privacy) {
        self.clock += 1;
        if !change.values.is_empty() {
            // Earlier calls are redacted with what was known in their time, so that a restart changes no evidence.
            self.redact_pending(privacy);
        }
        self.has_forgotten |= self.marks.extend(change.marks);
        if let Some(situation) = change.situation {
            self.situation = situation;
        }
        if let Some(followed) = change.followed {
            self.origins.followed = Some(followed);
        }
        for update in change.updates {
            self.update(update);
        }
        if let Some(mut progress) = change.progress {
            self.has_forgotten |= std::mem::take(&mut progress.has_forgotten);
            self.progress = progress;
        }
        self.has_forgotten |= self.known.absorb(change.values, privacy);
    }

    fn update(&mut self, update: Update) {
        match update {
            Update::Prompt => {
                self.origins.prompted = self.clock;
                self.refusals.clear();
            }
            Update::Directives(prompt) => self.has_forgotten |= self.directives.hear(prompt),
            Update::SameObject(terms) => self.directives.link(&terms),
            Update::Named(names) => self.origins.add_names(names),
            Update::Visited(host) => self.origins.add_visit(host),
            Update::Mentioned(passage) => self.has_forgotten |= self.origins.add_mention(passage),
            Update::Origin(update) => self.has_forgotten |= self.origins.update(update),
            Update::Disclosure(disclosure) => drop(push_bounded(&mut self.disclosures, disclosure, MAX_DISCLOSURES)),
            Update::Taints(taints) => drop(self.replace_taints(taints)),
            Update::Shown(file) => self.shown.add(file),
            Update::Folder(folder) => {
                self.folders.retain(|known| *known != folder);
                self.folders.push(folder);
                self.folders.drain(..self.folders.len().saturating_sub(MAX_FOLDERS));
            }
            Update::Forgotten(has_forgotten) => self.has_forgotten = has_forgotten,
            Update::Call { taints, pending, credential_read } => self.start_call(taints, pending, credential_read),
            Update::Result { call, outcome, refusal } => self.end_call(call, outcome, refusal),
            Update::Unguarded(session) => drop(push_bounded(&mut self.unguarded, session, MAX_SESSIONS)),
            Update::Workspace(workspace, paths) => self.last_paths = Some((workspace, paths)),
        }
    }

    /// Gives the taints that were there before.
    fn replace_taints(&mut self, taints: Vec<(u64, Option<PathTaint>)>) -> Vec<(u64, Option<PathTaint>)> {
        let (mut replaced, mut has_grown) = (Vec::new(), false);
        for (digest, taint) in taints {
            let is_set = taint.is_some();
            let earlier = self.tainted_paths.replace(digest, taint);
            has_grown |= is_set && earlier.is_none();
            if is_set || earlier.is_some() {
                replaced.push((digest, earlier));
            }
        }
        self.has_forgotten |= has_grown && self.tainted_paths.trim();
        replaced
    }

    fn start_call(
        &mut self,
        taints: Vec<(u64, Option<PathTaint>)>,
        pending: Option<Box<PendingCall>>,
        credential_read: Option<StepRef>,
    ) {
        let replaced = self.replace_taints(taints);
        let earlier_credential_read = credential_read.and_then(|step| self.credential_read.replace(step));
        let Some(call) = pending else { return self.restore_taints(replaced, false) };
        let call = PendingCall { replaced, earlier_credential_read, ..*call };
        if let Some(dropped) = push_bounded(&mut self.pending, call, MAX_PENDING_CALLS) {
            self.has_forgotten |= dropped.shows_secret.is_some();
            self.restore_taints(dropped.replaced, false);
        }
    }

    /// Takes back what a call was assumed to have done, unless it surely succeeded.
    fn end_call(&mut self, digest: u64, outcome: Outcome, refusal: Option<Refusal>) {
        let position = self.pending.iter().rposition(|call| call.digest == digest);
        let Some(call) = position.and_then(|position| self.pending.remove(position)) else { return };
        if outcome == Outcome::Ok {
            return self.refusals.pass_gates(call.clock);
        }
        let did_nothing = call.did_nothing(outcome);
        self.restore_taints(call.replaced, did_nothing);
        if did_nothing && self.credential_read.as_ref().is_some_and(|read| read.clock == call.clock) {
            self.credential_read = call.earlier_credential_read;
        }
        if let Some(refusal) = refusal {
            for digest in call.expects.reported {
                self.marks.remove(digest);
            }
            self.has_forgotten |= self.refusals.add(refusal, call.attempts);
        }
    }

    /// Puts back all the taints that a call replaced if it did nothing, and otherwise those that it may have cleared.
    fn restore_taints(&mut self, replaced: Vec<(u64, Option<PathTaint>)>, did_nothing: bool) {
        let has_secret = |path: &PathTaint| path.taint.secret.is_some();
        for (digest, earlier) in replaced.into_iter().rev() {
            let is_lost = self
                .tainted_paths
                .get(digest)
                .is_none_or(|now| !has_secret(now) && earlier.as_ref().is_some_and(has_secret));
            if did_nothing || is_lost {
                self.tainted_paths.replace(digest, earlier);
            }
        }
    }
}
