//! Sigma correlations, tied to the rules that they name. The engine evaluates them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use super::rule::Logic;
use super::sigma::{CorrelationDefinition, Counted, Diagnostic, Goal, MAX_PARTS};
use super::{Rule, RuleError, fields};
use crate::model::severity::Severity;

/// How deep correlations of correlations may go.
const MAX_DEPTH: usize = 4;

/// A rule that fires when other rules have matched within a time span.
pub struct Correlation {
    pub goal: Goal,
    pub parts: Vec<Part>,
    pub timespan: Duration,
}

/// One of the rules that a correlation names.
pub struct Part {
    pub rule_id: Arc<str>,
    /// The `group-by` fields, by the names that this rule's subjects have for them.
    pub group_by: Vec<String>,
}

/// Resolves every correlation, and silences the rules that only serve as their steps. A correlation that cannot work is
/// taken out of `rules`, and its fault is added to `faults`.
pub fn link(rules: &mut Vec<Rule>, faults: &mut Vec<RuleError>) -> Vec<(usize, Correlation)> {
    let mut generated: BTreeMap<Arc<str>, bool> = BTreeMap::new();
    let mut linked = Vec::new();
    // Taking one correlation out can break another that names it.
    loop {
        let mut broken = Vec::new();
        for (position, rule) in rules.iter().enumerate() {
            let Logic::Correlation(definition) = &rule.logic else { continue };
            match resolve(rule, definition, rules) {
                Ok(correlation) => {
                    for part in &correlation.parts {
                        *generated.entry(part.rule_id.clone()).or_default() |= definition.generate;
                    }
                    linked.push((position, correlation));
                }
                Err(diagnostic) => {
                    faults.push(rule.error_from(diagnostic));
                    broken.push(rule.id.clone());
                }
            }
        }
        if broken.is_empty() {
            break;
        }
        rules.retain(|rule| !broken.contains(&rule.id));
        generated.clear();
        linked.clear();
    }
    // No correlation may silence a built-in rule, or its replacement.
    for rule in rules.iter_mut().filter(|rule| rule.uuid.is_none() && generated.get(&rule.id) == Some(&false)) {
        rule.reports = false;
        // Otherwise the built-in chains would take a mere step for a risky action.
        rule.level = Severity::Informational;
    }
    linked
}

fn resolve(own: &Rule, definition: &CorrelationDefinition, rules: &[Rule]) -> Result<Correlation, Diagnostic> {
    let mut parts = Vec::new();
    for (reference, group_by) in &definition.parts {
        let rule = find(reference, rules)?;
        check_part(rule, &[group_by, own.once_per.as_deref().unwrap_or_default()].concat(), rules, 1)?;
        let own_name =
            |field: &String| rule.log_source().map_or_else(|| Ok(field.clone()), |it| fields::resolve(it, field));
        parts.push(Part {
            rule_id: rule.id.clone(),
            group_by: group_by.iter().map(own_name).collect::<Result<_, _>>()?,
        });
    }
    let different: BTreeSet<_> = parts.iter().map(|part| &part.rule_id).collect();
    if definition.goal.counted != Counted::RulesInOrder && different.len() < parts.len() {
        return Err(Diagnostic::new("rules:", "a rule is named twice"));
    }
    Ok(Correlation { goal: definition.goal, parts, timespan: Duration::from_secs(definition.seconds) })
}

/// An id comes before a name, because a copy of a built-in rule may keep that rule's name.
fn find<'a>(reference: &str, rules: &'a [Rule]) -> Result<&'a Rule, Diagnostic> {
    if let Some(rule) = rules.iter().find(|rule| rule.has_id(reference)) {
        return Ok(rule);
    }
    let mut named = rules.iter().filter(|rule| rule.has_name(reference));
    match (named.next(), named.next()) {
        (Some(rule), None) => Ok(rule),
        (None, _) => Err(Diagnostic::new(reference, format_args!("no rule has the id or name `{reference}`"))),
        _ => Err(Diagnostic::new(reference, format_args!("several rules have the name `{reference}`"))),
    }
}

/// Every subject that can complete `rule` must have the fields in `needed`.
fn check_part(rule: &Rule, needed: &[String], rules: &[Rule], depth: usize) -> Result<(), Diagnostic> {
    match &rule.logic {
        Logic::Detection(source, _) => needed.iter().try_for_each(|field| fields::resolve(*source, field).map(drop)),
        Logic::Correlation(_) if depth == MAX_DEPTH => Err(Diagnostic::new(
            "rules:",
            format_args!("correlations name each other in a circle, or over {MAX_DEPTH} deep"),
        )),
        Logic::Correlation(inner) => {
            // A dangling reference is reported with the correlation that makes it.
            let references = inner.parts.iter().take(MAX_PARTS);
            let mut parts = references.filter_map(|(reference, _)| find(reference, rules).ok());
            parts.try_for_each(|part| check_part(part, needed, rules, depth + 1))
        }
    }
}
