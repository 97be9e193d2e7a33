//! Builds a finding from the rules that one record matched.

use std::cmp::Reverse;
use std::sync::Arc;

use crate::engine::facts::StepRef;
use crate::engine::{Evidence, Finding, Hit, Step};
use crate::model::severity::Severity;

/// More evidence, or more steps, would not fit an event.
const MAX_EVIDENCE: usize = 3;
const MAX_STEPS: usize = 10;

#[derive(Default)]
pub struct FindingBuilder {
    pub hits: Vec<Hit>,
    /// Each with the level of the rule it is for.
    evidence: Vec<(Severity, Evidence)>,
    earlier: Vec<StepRef>,
}

impl FindingBuilder {
    /// Adds a rule, with the earlier steps that it rests on.
    pub fn add(&mut self, hit: Hit, earlier: Vec<StepRef>, evidence: &[Evidence]) {
        let for_rule =
            |evidence: &Evidence| (hit.level, Evidence { rule_id: Some(hit.id.to_string()), ..evidence.clone() });
        self.evidence.extend(evidence.iter().map(for_rule));
        self.earlier.extend(earlier);
        self.hits.push(hit);
    }

    pub fn remove(&mut self, rule_id: &str) {
        self.hits.retain(|hit| &*hit.id != rule_id);
        self.evidence.retain(|(_, evidence)| evidence.rule_id.as_deref() != Some(rule_id));
    }

    pub fn is_alert(&self) -> bool {
        self.hits.iter().any(|hit| hit.level >= Severity::High)
    }

    /// Takes over the rules of `other`.
    pub fn absorb(&mut self, other: &mut Self) {
        self.hits.append(&mut other.hits);
        self.evidence.append(&mut other.evidence);
    }

    /// `own_step` makes the last step, which is the judged record. Without rules there is no finding.
    pub fn build(self, own_step: impl Fn(&[Hit], Vec<Evidence>) -> Step) -> Option<Finding> {
        let Self { mut hits, mut evidence, mut earlier } = self;
        hits.sort_by(|a, b| (Reverse(a.level), &a.id).cmp(&(Reverse(b.level), &b.id)));
        let level = hits.first()?.level;
        evidence.sort_by_key(|(level, _)| Reverse(*level));
        let mut shown: Vec<Evidence> = Vec::new();
        for (_, evidence) in evidence {
            if shown.len() < MAX_EVIDENCE && !shown.iter().any(|shown| shown.redacted_value == evidence.redacted_value)
            {
                shown.push(evidence);
            }
        }
        earlier.sort_by_key(|earlier| earlier.clock);
        let mut steps: Vec<Step> = Vec::new();
        for StepRef { step, .. } in earlier {
            if !steps.iter().any(|seen| (&seen.session_id, seen.entry_index) == (&step.session_id, step.entry_index)) {
                steps.push(Arc::unwrap_or_clone(step));
            }
        }
        if steps.len() >= MAX_STEPS {
            steps.drain(1..=steps.len() + 1 - MAX_STEPS);
        }
        steps.push(own_step(&hits, shown));
        Some(Finding { risk_score: score(level, hits.len() + steps.len() - 2), hits, steps, votes: None })
    }
}

/// Each further rule or step that agrees raises the score within its level.
fn score(level: Severity, corroborations: usize) -> u8 {
    let scores = level.scores();
    let quarter = (scores.end() - scores.start()) / 4;
    let rise = u8::try_from(corroborations * 2).unwrap_or(u8::MAX);
    (scores.start() + quarter).saturating_add(rise).min(*scores.end())
}

/// The rule ids of `hits`, and their categories without repeats.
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
