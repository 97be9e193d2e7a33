//! Sigma correlations, checked and tied to the rules that they name. The engine evaluates them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use rsigma_parser::{ConditionOperator, CorrelationCondition, CorrelationRule, CorrelationType, WindowMode};

use super::document::Diagnostic;
use super::rule::Logic;
use super::{Rule, RuleError, compile};
use crate::model::severity::Severity;

/// The time of each counted event is remembered.
const MAX_COUNT: u64 = 1000;
const MAX_PARTS: usize = 16;
/// How deep correlations of correlations may go.
const MAX_DEPTH: usize = 4;
/// Fields that one session tree has one value of, so that grouping by them changes nothing.
const CONSTANT_FIELDS: [&str; 7] =
    ["Computer", "ComputerName", "Hostname", "User", "user", "LogonId", "root_session_id"];

/// A rule that fires when other rules have matched within a time span.
pub struct Correlation {
    pub goal: Goal,
    pub parts: Vec<Part>,
    pub timespan: Duration,
}

/// What must match for a correlation to fire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Goal {
    /// `temporal_ordered`: every part, one after the other.
    InOrder,
    /// `temporal`: this many different parts.
    Different(usize),
    /// `event_count`: this many records that match any part.
    Count(usize),
}

/// One of the rules that a correlation names.
pub struct Part {
    pub rule_id: Arc<str>,
    /// The `group-by` fields, by the names that this rule's subjects have for them.
    pub group_by: Vec<String>,
}

/// Resolves every correlation, and silences the rules that only serve as their steps.
pub fn link(rules: &mut [Rule]) -> Result<Vec<(usize, Correlation)>, RuleError> {
    let (mut linked, mut errors) = (Vec::new(), Vec::new());
    let mut generated: BTreeMap<Arc<str>, bool> = BTreeMap::new();
    for (position, rule) in rules.iter().enumerate() {
        let Logic::Correlation(sigma) = &rule.logic else { continue };
        match resolve(sigma, rules) {
            Ok(correlation) => {
                for part in &correlation.parts {
                    *generated.entry(part.rule_id.clone()).or_default() |= sigma.generate;
                }
                linked.push((position, correlation));
            }
            Err(diagnostic) => errors.push(rule.error(&diagnostic.near, diagnostic.problem)),
        }
    }
    RuleError::join(errors)?;
    for rule in rules {
        rule.reports = rule.always_reports || generated.get(&rule.id) != Some(&false);
        // Otherwise the built-in chains would take a mere step for a risky action.
        if !rule.reports {
            rule.level = Severity::Informational;
        }
    }
    Ok(linked)
}

fn resolve(sigma: &CorrelationRule, rules: &[Rule]) -> Result<Correlation, Diagnostic> {
    let goal = goal(sigma)?;
    if sigma.window != WindowMode::Sliding {
        return Err(Diagnostic::new("window:", "only a sliding window is supported"));
    }
    let mut parts = Vec::new();
    for reference in &sigma.rules {
        let rule = find(reference, rules)?;
        let mut group_by = Vec::new();
        for field in sigma.group_by.iter().filter(|field| !CONSTANT_FIELDS.contains(&field.as_str())) {
            let alias = sigma.aliases.iter().find(|alias| alias.alias == *field);
            group_by.push(alias.and_then(|alias| alias.mapping.get(reference)).unwrap_or(field).clone());
        }
        check_part(rule, &group_by, rules, 1)?;
        parts.push(Part { rule_id: rule.id.clone(), group_by });
    }
    let different: BTreeSet<_> = parts.iter().map(|part| &part.rule_id).collect();
    if goal != Goal::InOrder && different.len() < parts.len() {
        return Err(Diagnostic::new("rules:", "a rule is named twice"));
    }
    Ok(Correlation { goal, parts, timespan: Duration::from_secs(sigma.timespan.seconds) })
}

fn find<'a>(reference: &str, rules: &'a [Rule]) -> Result<&'a Rule, Diagnostic> {
    let mut named = rules.iter().filter(|rule| *rule.id == *reference || rule.name.as_deref() == Some(reference));
    match (named.next(), named.next()) {
        (Some(rule), None) => Ok(rule),
        (None, _) => Err(Diagnostic::new(reference, format_args!("no rule has the id or name `{reference}`"))),
        _ => Err(Diagnostic::new(reference, format_args!("several rules have the name `{reference}`"))),
    }
}

/// Every subject that can complete `rule` must have the `group_by` fields.
fn check_part(rule: &Rule, group_by: &[String], rules: &[Rule], depth: usize) -> Result<(), Diagnostic> {
    match &rule.logic {
        Logic::Detection(category, _) => {
            let mut fields = group_by.iter().filter(|field| *field != "session_id");
            fields.try_for_each(|field| compile::check_field(*category, field))
        }
        Logic::Correlation(_) if depth == MAX_DEPTH => Err(Diagnostic::new(
            "rules:",
            format_args!("correlations name each other in a circle, or over {MAX_DEPTH} deep"),
        )),
        Logic::Correlation(inner) => {
            // A dangling reference is reported with the correlation that makes it.
            let mut parts = inner.rules.iter().take(MAX_PARTS).filter_map(|reference| find(reference, rules).ok());
            parts.try_for_each(|part| check_part(part, group_by, rules, depth + 1))
        }
    }
}

fn goal(sigma: &CorrelationRule) -> Result<Goal, Diagnostic> {
    use CorrelationType::{EventCount, Temporal, TemporalOrdered};
    let (kind, parts) = (sigma.correlation_type, sigma.rules.len());
    if !matches!(kind, EventCount | Temporal | TemporalOrdered) {
        let problem = format!("`{}` is not supported; use temporal_ordered, temporal or event_count", kind.as_str());
        return Err(Diagnostic::new("type:", problem));
    }
    if !(1..=MAX_PARTS).contains(&parts) {
        return Err(Diagnostic::new("rules:", format_args!("a correlation names from 1 to {MAX_PARTS} `rules`")));
    }
    match (kind, threshold(&sigma.condition)?) {
        (EventCount, count) => Ok(Goal::Count(count)),
        // The parser gives a missing condition as a threshold of 1.
        (Temporal, 1) => Ok(Goal::Different(parts)),
        (Temporal, count) if count <= parts => Ok(Goal::Different(count)),
        (TemporalOrdered, count) if count == 1 || count == parts => Ok(Goal::InOrder),
        _ => Err(Diagnostic::new("condition:", "the condition does not fit the number of `rules`")),
    }
}

/// The count at which the correlation fires. A finding is made at once, so no condition can wait for too few events.
fn threshold(condition: &CorrelationCondition) -> Result<usize, Diagnostic> {
    let diagnostic =
        || Diagnostic::new("condition:", format_args!("use one of gte, gt or eq, with a count up to {MAX_COUNT}"));
    let CorrelationCondition::Threshold { predicates, .. } = condition else { return Err(diagnostic()) };
    let count = match predicates[..] {
        [(ConditionOperator::Gte | ConditionOperator::Eq, count)] => count,
        [(ConditionOperator::Gt, count)] => count.saturating_add(1),
        _ => return Err(diagnostic()),
    };
    if (1..=MAX_COUNT).contains(&count) { Ok(count as usize) } else { Err(diagnostic()) }
}
