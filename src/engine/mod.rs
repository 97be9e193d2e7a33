//! The engine judges one record at a time against the facts of its session. It does no I/O.
//!
//! Judging and remembering are two steps. [`Engine::judge`] reads a [`SessionState`] and returns findings and a
//! [`Change`]; [`SessionState::apply`] takes that change in. So a call that may never run can be judged too.

pub mod action;
pub mod examples;
mod facts;
mod finding;
pub mod injection;
mod judge;
pub mod knowledge;
mod policy;
mod prefilter;
pub mod rules;
pub mod scenario;
#[cfg(test)]
mod tests;
pub mod tuning;

use std::sync::Arc;

use crate::model::record::{Body, Record};
use crate::model::time::Time;
use crate::model::votes::Voting;
use crate::redact::Privacy;
use crate::settings::{DetectSettings, PolicySettings, Settings};
pub use facts::{Change, SessionState, shared};
pub use finding::{Evidence, Finding, Hit, Judgement, Observations, SecretSighting, Step};
pub use judge::ActionFields;
use judge::Judge;
use knowledge::Knowledge;
use policy::Policy;
use rules::{RuleError, RuleSet};
use tuning::Tuning;

/// The rules, knowledge and settings by which records are judged. It holds nothing about any session.
#[derive(Clone)]
pub struct Engine {
    rules: Arc<RuleSet>,
    knowledge: Arc<Knowledge>,
    tuning: Tuning,
    policy: Policy,
    /// `detect.trusted_hosts`, in lower case.
    trusted_hosts: Vec<String>,
    /// `detect.production` and `detect.disposable`, in lower case.
    production: Vec<String>,
    disposable: Vec<String>,
    voting: Voting,
    defers_shown_files: bool,
}

/// Builds the search tables ahead of their first use, so that another thread can do it while files are listed.
pub fn prepare() {
    crate::redact::find_declared("");
    prefilter::prepare();
}

impl Engine {
    /// Fails when a level override or a suppression cannot work.
    pub fn new(rules: RuleSet, settings: &Settings) -> Result<Self, RuleError> {
        let lower = |names: &[String]| names.iter().map(|name| name.to_lowercase()).collect();
        let DetectSettings { trusted_hosts, production, disposable, .. } = &settings.detect;
        let (tuning, knowledge) = (Tuning::new(&rules, settings, Time::now())?, rules.knowledge().clone());
        Ok(Self {
            rules: Arc::new(rules),
            knowledge,
            tuning,
            policy: Policy::new(&settings.policy),
            trusted_hosts: lower(trusted_hosts),
            production: lower(production),
            disposable: lower(disposable),
            voting: settings.detect.voting,
            defers_shown_files: false,
        })
    }

    /// The same engine with other allow lists.
    fn with_policy(&self, settings: &PolicySettings) -> Self {
        Self { policy: Policy::new(settings), ..self.clone() }
    }

    /// Puts off the analysis of source files until a call needs it. Their raw text waits in the session's state, so
    /// this is only for states that are never saved, and that are only used through [`Self::feed`].
    pub fn defer_shown_files(&mut self) {
        self.defers_shown_files = true;
    }

    /// The rules in force.
    pub fn rules(&self) -> &RuleSet {
        &self.rules
    }

    /// Makes `privacy` know the key shapes that users added.
    pub fn with_known_keys(&self, privacy: Privacy) -> Privacy {
        privacy.with_keys(self.knowledge.keys.clone())
    }

    /// Judges one record and changes nothing. `entry_index` is its position among its own session's records.
    pub fn judge(
        &self,
        record: &Record<'_>,
        entry_index: u64,
        state: &SessionState,
        privacy: &Privacy,
    ) -> (Judgement, Change) {
        Judge::new(self, record, entry_index, state, privacy).run()
    }

    /// The same as [`Self::judge`], but the judgement also lists the rule fields of each action of a call.
    pub fn explain(
        &self,
        record: &Record<'_>,
        entry_index: u64,
        state: &SessionState,
        privacy: &Privacy,
    ) -> (Judgement, Vec<ActionFields>) {
        let mut judge = Judge::new(self, record, entry_index, state, privacy);
        let actions = match &record.body {
            Body::Call(call) => judge.explain_call(call),
            Body::Message(_) | Body::Result(_) => return (judge.run().0, Vec::new()),
        };
        (judge.finish().0, actions)
    }

    /// Judges a record that really happened, and remembers it.
    pub fn feed(
        &self,
        record: &Record<'_>,
        entry_index: u64,
        state: &mut SessionState,
        privacy: &Privacy,
    ) -> Judgement {
        let (mut judgement, mut change) = self.judge(record, entry_index, state, privacy);
        // A call that needs a file which is not analysed yet is judged again, and may then need another.
        while !state.shown.is_empty() && matches!(record.body, Body::Call(_)) {
            let mut needed = [&judgement.lookups.paths[..], &change.replaced].concat();
            needed.sort_unstable();
            let files = state.shown.take(&needed);
            if files.is_empty() {
                break;
            }
            for file in &files {
                let late = Judge::new(self, record, entry_index, state, privacy).analyse_late(file);
                state.apply_late(late, privacy);
            }
            (judgement, change) = self.judge(record, entry_index, state, privacy);
        }
        judgement.exports = state.export(&change, record, entry_index);
        state.apply(change, privacy);
        judgement
    }

    fn trusts(&self, host: &str) -> bool {
        let covers =
            |trusted: &String| trusted.strip_prefix('*').map_or(trusted == host, |domain| host.ends_with(domain));
        self.trusted_hosts.iter().any(covers)
    }
}
