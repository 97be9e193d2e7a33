//! Gathers the rules that one record matches into at most one detection and one correlation.

use std::cmp::Reverse;
use std::sync::Arc;

use super::correlate::Sighting;
use super::memory::{Cited, Memory};
use super::subject::TextSubject;
use super::tuning::{Occasion, Verdict};
use super::{Detector, Evidence, Finding, Hit, Inspection, Step};
use crate::engine::rules::{Category, Rule, Subject};
use crate::model::record::{Body, Record};
use crate::model::severity::Severity;
use crate::redact::{Key, Privacy, Redacted, Redactor};

/// More would not fit an event.
const MOST_EVIDENCE: usize = 3;
const MOST_STEPS: usize = 10;

/// The work on one record.
pub struct Inspector<'a> {
    pub detector: &'a Detector,
    pub record: &'a Record<'a>,
    pub entry_index: u64,
    pub memory: &'a mut Memory,
    pub privacy: &'a Privacy,
    pub inspection: Inspection,
    alone: Draft,
    chained: Draft,
}

#[derive(Default)]
struct Draft {
    hits: Vec<Hit>,
    /// Each with the level of the rule it is for.
    evidence: Vec<(Severity, Evidence)>,
    earlier: Vec<Cited>,
}

impl<'a> Inspector<'a> {
    pub fn new(
        detector: &'a Detector,
        record: &'a Record<'a>,
        entry_index: u64,
        memory: &'a mut Memory,
        privacy: &'a Privacy,
    ) -> Self {
        let (inspection, alone, chained) = Default::default();
        Self { detector, record, entry_index, memory, privacy, inspection, alone, chained }
    }

    pub fn key(&self) -> &'a Key {
        &self.privacy.memory_key
    }

    pub fn redactor(&self) -> Redactor<'_> {
        self.privacy.redactor(&self.memory.known)
    }

    pub fn hits(&self) -> impl Iterator<Item = &Hit> {
        self.alone.hits.iter().chain(&self.chained.hits)
    }

    /// This record as a step, with the rules that it has matched so far.
    pub fn cite(&self, evidence: Vec<Evidence>) -> Cited {
        Cited { clock: self.memory.clock, step: Arc::new(self.step(self.hits(), evidence)) }
    }

    fn step<'h>(&self, hits: impl Iterator<Item = &'h Hit>, evidence: Vec<Evidence>) -> Step {
        let (rule_ids, categories) = ids_and_categories(hits);
        let (session_id, call_id) = (self.record.session.id.clone(), self.record.call_id().map(str::to_owned));
        Step { session_id, entry_index: self.entry_index, call_id, rule_ids, categories, evidence }
    }

    /// Takes the rules that one subject matched. `earlier` gives the steps that a rule needed besides this record.
    pub fn report(
        &mut self,
        subject: &dyn Subject,
        matched: &[&Rule],
        earlier: &dyn Fn(&Rule) -> Vec<Cited>,
        evidence: &dyn Fn(&Self) -> Vec<Evidence>,
    ) {
        if matched.is_empty() {
            return;
        }
        let is_news = |rule: &&Rule| !self.hits().any(|hit| hit.id == rule.id);
        let has_correlations = self.detector.rules.correlations().next().is_some();
        if !has_correlations && !matched.iter().any(is_news) {
            return;
        }
        let evidence = evidence(self);
        for rule in matched {
            self.add(rule, earlier(rule), &evidence);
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
        let sighting = Sighting { record: self.record, subject, matched, step: &step };
        let key = self.key();
        for mut completed in self.memory.progress.advance(&self.detector.rules, &sighting, key) {
            completed.steps.pop();
            // Their own order is right, and no other step's time is known in relation to them.
            let earlier = completed.steps.into_iter().map(|step| Cited { clock: 0, step: Arc::new(step) }).collect();
            self.add(completed.rule, earlier, evidence);
        }
    }

    fn add(&mut self, rule: &Rule, earlier: Vec<Cited>, evidence: &[Evidence]) {
        if self.hits().any(|hit| hit.id == rule.id) || self.inspection.suppressed.contains(&rule.id) {
            return;
        }
        let text = match &self.record.body {
            Body::Call(call) => call.operation.target(),
            Body::Message(message) => (&*message.text).into(),
            Body::Result(result) => (&*result.text).into(),
        };
        let occasion =
            Occasion { workspace: self.record.session.workspace.as_deref(), text: &text, time: self.record.time };
        let hit = match self.detector.tuning.judge(rule, occasion) {
            Verdict::Report(hit) => hit,
            Verdict::Suppressed => return self.inspection.suppressed.push(rule.id.clone()),
            Verdict::StepOnly => return,
        };
        let draft = if earlier.is_empty() { &mut self.alone } else { &mut self.chained };
        let for_rule =
            |evidence: &Evidence| (hit.level, Evidence { rule_id: Some(hit.id.to_string()), ..evidence.clone() });
        draft.evidence.extend(evidence.iter().map(for_rule));
        draft.earlier.extend(earlier);
        draft.hits.push(hit);
    }

    /// A session that runs without approvals is reported once, with the first record that shows it.
    pub fn approval_mode(&mut self) {
        let session = self.record.session;
        if session.approvals_off != Some(true) || self.record.replayed {
            return;
        }
        if self.memory.note_unguarded(&session.id) {
            let subject = TextSubject { approvals_off: true, ..TextSubject::new(self.record, None) };
            let matched = self.detector.rules.matching(Category::Message, &subject);
            let evidence = |_: &Self| vec![Evidence::new("approval_mode", Redacted::own_words("approvals off"))];
            self.report(&subject, &matched, &|_| Vec::new(), &evidence);
        }
    }

    pub fn conclude(mut self) -> Inspection {
        if self.hits().next().is_none() {
            return self.inspection;
        }
        let (mut alone, mut chained) = (std::mem::take(&mut self.alone), std::mem::take(&mut self.chained));
        // One incident pages once.
        let pages = |draft: &Draft| draft.hits.iter().any(|hit| hit.level >= Severity::High);
        if pages(&alone) && pages(&chained) {
            chained.hits.append(&mut alone.hits);
            chained.evidence.append(&mut alone.evidence);
        }
        self.inspection.detection = self.finding(alone);
        self.inspection.correlation = self.finding(chained);
        self.inspection
    }

    fn finding(&self, Draft { mut hits, mut evidence, mut earlier }: Draft) -> Option<Finding> {
        hits.sort_by(|a, b| (Reverse(a.level), &a.id).cmp(&(Reverse(b.level), &b.id)));
        let level = hits.first()?.level;
        evidence.sort_by_key(|(level, _)| Reverse(*level));
        let mut shown: Vec<Evidence> = Vec::new();
        for (_, evidence) in evidence {
            if shown.len() < MOST_EVIDENCE && !shown.iter().any(|shown| shown.redacted_value == evidence.redacted_value)
            {
                shown.push(evidence);
            }
        }
        earlier.sort_by_key(|cited| cited.clock);
        let mut steps: Vec<Step> = Vec::new();
        for Cited { step, .. } in earlier {
            if !steps.iter().any(|seen| (&seen.session_id, seen.entry_index) == (&step.session_id, step.entry_index)) {
                steps.push(Arc::unwrap_or_clone(step));
            }
        }
        if steps.len() >= MOST_STEPS {
            steps.drain(1..=steps.len() + 1 - MOST_STEPS);
        }
        steps.push(self.step(hits.iter(), shown));
        Some(Finding { risk_score: score(level, hits.len() + steps.len() - 2), hits, steps })
    }
}

/// Each further rule or step that agrees raises the score within its level.
fn score(level: Severity, corroborations: usize) -> u8 {
    let scores = level.scores();
    let quarter = (scores.end() - scores.start()) / 4;
    let rise = u8::try_from(corroborations * 2).unwrap_or(u8::MAX);
    (scores.start() + quarter).saturating_add(rise).min(*scores.end())
}

pub fn ids_and_categories<'h>(hits: impl Iterator<Item = &'h Hit>) -> (Vec<String>, Vec<String>) {
    let (mut ids, mut categories) = (Vec::new(), Vec::<String>::new());
    for hit in hits {
        ids.push(hit.id.to_string());
        if !categories.iter().any(|category| **category == *hit.category) {
            categories.push(hit.category.to_string());
        }
    }
    (ids, categories)
}
