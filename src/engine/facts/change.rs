//! What one record adds to a session's facts. This is the only code that changes them.

use std::sync::Arc;

use super::correlation::Progress;
use super::origin::{Followed, Passage};
use super::taint::PathTaint;
use super::{Disclosure, PendingCall, SessionState, StepRef, push_bounded};
use crate::engine::action::PathContext;
use crate::model::record::Outcome;
use crate::redact::{KnownValues, Privacy};

/// Clients run a few calls at once. One whose result never comes is pushed out.
const MAX_PENDING_CALLS: usize = 64;
const MAX_DISCLOSURES: usize = 128;
const MAX_SESSIONS: usize = 256;
const MAX_REPLACED_TAINTS: usize = 64;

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
    /// The injection that the record follows, if any.
    pub(in crate::engine) followed: Option<Followed>,
}

/// One thing to remember.
#[derive(Debug)]
pub enum Update {
    /// The user spoke.
    Prompt,
    /// The user, or a secret file, named these hosts and names.
    Named(Vec<u64>),
    /// The agent contacted this host.
    Visited(u64),
    /// Third-party text named these hosts before anyone else did.
    Mentioned(Passage),
    /// A result holds an injection with these words.
    Injection(Passage),
    Disclosure(Disclosure),
    CredentialRead(StepRef),
    /// A call sets or clears the taints of these paths. `pending` is absent if no result will come.
    Call {
        taints: Vec<(u64, Option<PathTaint>)>,
        pending: Option<Box<PendingCall>>,
    },
    /// The pending call with this digest has ended. `refusal` cites it if it was denied.
    Result {
        call: u64,
        outcome: Outcome,
        refusal: Option<StepRef>,
    },
    /// This session runs without approvals, and that has been reported.
    Unguarded(String),
    /// The context of a workspace, kept for the next call.
    Workspace(Option<String>, Arc<PathContext>),
}

impl SessionState {
    /// Takes in the change that came from judging the next record against this state.
    pub fn apply(&mut self, change: Change, privacy: &Privacy) {
        self.clock += 1;
        if !change.values.is_empty() {
            // Earlier calls are redacted with what was known in their time, so that a restart changes no evidence.
            self.redact_pending(privacy);
            self.known.absorb(change.values);
        }
        if let Some(progress) = change.progress {
            self.progress = progress;
        }
        if let Some(followed) = change.followed {
            self.origins.followed = Some(followed);
        }
        for update in change.updates {
            self.update(update);
        }
    }

    fn update(&mut self, update: Update) {
        match update {
            Update::Prompt => {
                self.origins.prompted = self.clock;
                self.refusals.clear();
            }
            Update::Named(names) => self.origins.add_names(names),
            Update::Visited(host) => self.origins.add_visit(host),
            Update::Mentioned(passage) => self.origins.add_mention(passage),
            Update::Injection(passage) => self.origins.add_injection(passage),
            Update::Disclosure(disclosure) => push_bounded(&mut self.disclosures, disclosure, MAX_DISCLOSURES),
            Update::CredentialRead(step) => self.credential_read = Some(step),
            Update::Call { taints, pending } => self.start_call(taints, pending),
            Update::Result { call, outcome, refusal } => self.end_call(call, outcome, refusal),
            Update::Unguarded(session) => push_bounded(&mut self.unguarded, session, MAX_SESSIONS),
            Update::Workspace(workspace, paths) => self.last_paths = Some((workspace, paths)),
        }
    }

    fn start_call(&mut self, taints: Vec<(u64, Option<PathTaint>)>, pending: Option<Box<PendingCall>>) {
        let mut replaced = Vec::new();
        for (digest, taint) in taints {
            let is_set = taint.is_some();
            let earlier = self.tainted_paths.replace(digest, taint);
            if (is_set || earlier.is_some()) && replaced.len() < MAX_REPLACED_TAINTS {
                replaced.push((digest, earlier));
            }
        }
        if let Some(call) = pending {
            push_bounded(&mut self.pending, PendingCall { replaced, ..*call }, MAX_PENDING_CALLS);
        }
    }

    /// Takes back what a call was assumed to have done, if it did not run or did not finish.
    fn end_call(&mut self, digest: u64, outcome: Outcome, refusal: Option<StepRef>) {
        let position = self.pending.iter().rposition(|call| call.digest == digest);
        let Some(call) = position.and_then(|position| self.pending.remove(position)) else { return };
        if !matches!(outcome, Outcome::Denied | Outcome::Failed) {
            return;
        }
        // A command that failed may have done part of its work, so only what it cleared comes back.
        let did_nothing = outcome == Outcome::Denied || call.field != "command";
        for (digest, taint) in call.replaced.into_iter().rev() {
            if did_nothing || self.tainted_paths.get(digest).is_none() {
                self.tainted_paths.replace(digest, taint);
            }
        }
        self.credential_read.take_if(|read| read.clock == call.clock);
        if let Some(step) = refusal {
            self.refusals.add(step, call.attempts);
        }
    }
}
