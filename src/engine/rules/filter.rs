//! Sigma filters. A rule that a filter names matches only where the filter's condition holds too.

use super::document::Document;
use super::rule::Logic;
use super::sigma::{Condition, Diagnostic, Filter};
use super::subject::{FieldNames, View};
use super::{Rule, Subject, Value, fields};

/// A filter that has been added to its rules.
pub struct AppliedFilter {
    pub(super) document: Document,
    /// Its condition has no `not`, so its rules now match nothing but what it selects. That is seldom meant.
    pub keeps_only_its_selection: bool,
}

impl AppliedFilter {
    /// Its file and first line.
    pub fn place(&self) -> String {
        self.document.place()
    }
}

/// A subject without any field.
struct Nothing;

impl Subject for Nothing {
    fn field(&self, _: &str) -> Option<Value<'_>> {
        None
    }
}

/// Adds the filter's condition to each of its rules, and says whether it keeps only what it selects.
pub fn apply(filter: &Filter, rules: &mut [Rule], names: &mut FieldNames) -> Result<bool, Diagnostic> {
    // This finds an unknown field before any rule is changed.
    let own = fields::bind(filter.detection.clone(), filter.source, names)?;
    let mut is_used = false;
    for rule in rules {
        let is_named = |references: &Vec<String>| references.iter().any(|it| rule.has_id(it) || rule.has_name(it));
        if filter.rules.as_ref().is_none_or(is_named)
            && let Logic::Detection(source, condition) = &mut rule.logic
            && filter.covers(*source)
        {
            let further = fields::bind(filter.detection.clone(), *source, names)?;
            match condition {
                Condition::All(parts) => parts.push(further),
                _ => *condition = Condition::All(vec![condition.clone(), further]),
            }
            is_used = true;
        }
    }
    if !is_used && filter.rules.is_some() {
        return Err(Diagnostic::new("rules:", "the filter names no loaded rule that has its `logsource`"));
    }
    Ok(!own.holds(&View::new(&Nothing, names)))
}
