//! Judges one record: matches its subjects against the rules, and notes what to remember of it.

mod assessment;
mod call;
mod consent;
mod environment;
mod explain;
mod findings;
mod history;
mod injection_source;
mod leak;
mod once;
mod origin;
mod ownership;
mod policy;
mod remember;
mod results;
mod secret_values;
mod session;
mod shell;
mod subject;
mod taints;
mod text;
mod typed;

use std::slice;
use std::sync::Arc;

use super::facts::correlation::MatchedSubject;
use super::facts::{Change, SessionState, StepRef, Update};
use super::rules::{Category, Rule, Subject};
use super::tuning::{MatchContext, Verdict};
use super::{Engine, Evidence, Hit, Judgement, Step};
use crate::model::record::{Body, Record};
use crate::model::votes::Votes;
use crate::redact::{Key, Privacy, Redacted, Redactor};
use assessment::Weighing;
pub use explain::ActionFields;
use findings::{FindingBuilder, ids_and_categories};
use subject::TextSubject;
pub use subject::field_names;

/// The work on one record. It only reads the session's state, and collects what it would change in `change`.
pub struct Judge<'a> {
    engine: &'a Engine,
    record: &'a Record<'a>,
    entry_index: u64,
    state: &'a SessionState,
    privacy: &'a Privacy,
    /// What the state's clock will read once this record is applied.
    clock: u64,
    judgement: Judgement,
    change: Change,
    /// The digests of the findings that are reported for the first time, and so are not repeats.
    reported: Vec<u64>,
    /// The votes on the injection that this record holds or follows.
    votes: Option<Votes>,
    /// The rules that this record matches by itself.
    detection: FindingBuilder,
    /// The rules that also need earlier records.
    correlation: FindingBuilder,
}

impl<'a> Judge<'a> {
    pub fn new(
        engine: &'a Engine,
        record: &'a Record<'a>,
        entry_index: u64,
        state: &'a SessionState,
        privacy: &'a Privacy,
    ) -> Self {
        let (judgement, change, reported, votes, detection, correlation) = Default::default();
        let clock = state.clock + 1;
        Self {
            engine,
            record,
            entry_index,
            state,
            privacy,
            clock,
            judgement,
            change,
            reported,
            votes,
            detection,
            correlation,
        }
    }

    /// Judges the record.
    pub fn run(mut self) -> (Judgement, Change) {
        match &self.record.body {
            Body::Message(message) => self.message(message),
            Body::Call(call) => self.call(call, &mut |_| ()),
            Body::Result(result) => {
                self.result(result);
                self.note_injection_source(&result.call_id);
            }
        }
        self.approval_mode();
        self.allow_lists();
        self.finish()
    }

    fn remember(&mut self, update: Update) {
        self.change.updates.push(update);
    }

    fn key(&self) -> &'a Key {
        &self.privacy.memory_key
    }

    /// It masks the values that the session knows, and those that this record has shown so far.
    fn redactor(&self) -> Redactor<'_> {
        self.privacy.redactor(&self.state.known).also_knowing(slice::from_ref(&self.change.values))
    }

    fn hits(&self) -> impl Iterator<Item = &Hit> {
        self.detection.hits.iter().chain(&self.correlation.hits)
    }

    /// This record as a step, with the rules that it has matched so far.
    fn as_step(&self, evidence: Vec<Evidence>) -> StepRef {
        StepRef { clock: self.clock, step: Arc::new(self.step(self.hits(), evidence)) }
    }

    fn step<'h>(&self, hits: impl Iterator<Item = &'h Hit>, evidence: Vec<Evidence>) -> Step {
        let (rule_ids, categories) = ids_and_categories(hits);
        let (session_id, call_id) = (self.record.session.id.clone(), self.record.call_id().map(str::to_owned));
        Step { session_id, entry_index: self.entry_index, call_id, rule_ids, categories, evidence }
    }

    /// Takes the rules that one subject matched. `earlier` gives the steps that a rule needed besides this record.
    fn report(
        &mut self,
        subject: &dyn Subject,
        matched: &[&Rule],
        weighing: Weighing,
        earlier: &dyn Fn(&Rule) -> Vec<StepRef>,
        evidence: &dyn Fn(&Self) -> Vec<Evidence>,
    ) {
        if matched.is_empty() {
            return;
        }
        let is_new = |rule: &&Rule| {
            (weighing.raises_from.is_some() || !self.has_full_hit(rule)) && !self.has_reported_once(rule, subject)
        };
        let has_correlations = self.engine.rules.correlations().next().is_some();
        if !has_correlations && !matched.iter().any(is_new) {
            return;
        }
        let evidence = evidence(self);
        for rule in matched {
            self.add(rule, subject, weighing, &|| earlier(rule), &evidence);
        }
        if has_correlations {
            self.advance_correlations(subject, matched, &evidence);
        }
    }

    fn advance_correlations(&mut self, subject: &dyn Subject, matched: &[&Rule], evidence: &[Evidence]) {
        let plain = self.step(std::iter::empty(), evidence.to_vec());
        let step = |rule: &Rule| Step {
            rule_ids: vec![rule.id.to_string()],
            categories: vec![rule.category.to_string()],
            ..plain.clone()
        };
        let matched_subject = MatchedSubject { record: self.record, subject, matched, step: &step };
        let key = self.key();
        let progress = self.change.progress.get_or_insert_with(|| self.state.progress.clone());
        for mut completed in progress.advance(&self.engine.rules, &matched_subject, key) {
            completed.steps.pop();
            // The steps are in order already. Their clocks are unknown, so they sort before all others.
            let earlier: Vec<StepRef> =
                completed.steps.into_iter().map(|step| StepRef { clock: 0, step: Arc::new(step) }).collect();
            self.add(completed.rule, subject, Weighing::default(), &|| Vec::clone(&earlier), evidence);
        }
    }

    /// Whether the rule is among the hits at its full level, so that no other action can add to it.
    fn has_full_hit(&self, rule: &Rule) -> bool {
        self.hits().any(|hit| hit.id == rule.id && hit.level >= self.engine.tuning.level(rule))
    }

    fn add(
        &mut self,
        rule: &Rule,
        subject: &dyn Subject,
        weighing: Weighing,
        earlier: &dyn Fn() -> Vec<StepRef>,
        evidence: &[Evidence],
    ) {
        if (weighing.raises_from.is_none() && self.has_full_hit(rule)) || self.judgement.suppressed.contains(&rule.id) {
            return;
        }
        if self.has_reported_once(rule, subject) {
            return;
        }
        let text = match &self.record.body {
            Body::Call(call) => call.operation.target(),
            Body::Message(message) => (&*message.text).into(),
            Body::Result(result) => (&*result.text).into(),
        };
        let context =
            MatchContext { workspace: self.record.session.workspace.as_deref(), text: &text, time: self.record.time };
        let hit = match self.engine.tuning.judge(rule, context) {
            Verdict::Report(hit) => hit,
            Verdict::Suppressed => return self.judgement.suppressed.push(rule.id.clone()),
            Verdict::StepOnly => return,
        };
        self.note_reported_once(rule, subject);
        let hit = self.weigh(hit, rule.yields_to_consent, weighing);
        // Keep the highest level for each rule. One action of a call may be lowered by consent or as a repeat while the
        // next is not.
        if self.hits().any(|other| other.id == hit.id && other.level >= hit.level) {
            return;
        }
        self.detection.remove(&hit.id);
        self.correlation.remove(&hit.id);
        let earlier = earlier();
        let builder = if earlier.is_empty() { &mut self.detection } else { &mut self.correlation };
        builder.add(hit, earlier, evidence);
    }

    /// A session that runs without approvals is reported once, with the first record that shows it.
    fn approval_mode(&mut self) {
        let session = self.record.session;
        if session.approvals_off != Some(true) || self.record.replayed {
            return;
        }
        if !self.state.is_known_unguarded(&session.id) {
            self.remember(Update::Unguarded(session.id.clone()));
            let subject = TextSubject { approvals_off: true, ..TextSubject::new(self.record, None) };
            let matched = self.engine.rules.matching(Category::Message, &subject);
            let evidence = |_: &Self| vec![Evidence::new("approval_mode", Redacted::own_words("approvals off"))];
            self.report(&subject, &matched, Weighing::default(), &|_| Vec::new(), &evidence);
        }
    }

    /// Gathers the rules that matched into at most one detection and one correlation.
    pub fn finish(mut self) -> (Judgement, Change) {
        if self.hits().next().is_some() {
            let (mut detection, mut correlation) =
                (std::mem::take(&mut self.detection), std::mem::take(&mut self.correlation));
            // Merge two alerts on one record, so that nobody is paged twice.
            if detection.is_alert() && correlation.is_alert() {
                correlation.absorb(&mut detection);
            }
            let own_step = |hits: &[Hit], evidence: Vec<Evidence>| self.step(hits.iter(), evidence);
            (self.judgement.detection, self.judgement.correlation) =
                (detection.build(own_step), correlation.build(own_step));
            if let Some(finding) = self.judgement.correlation.as_mut().or(self.judgement.detection.as_mut()) {
                finding.votes = self.votes;
            }
        }
        (self.judgement, self.change)
    }
}
