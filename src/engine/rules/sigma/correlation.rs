//! A Sigma correlation, before it is tied to the rules that it names.

use rsigma_parser::{ConditionOperator, CorrelationCondition, CorrelationRule, CorrelationType, WindowMode};
use serde::{Deserialize, Serialize};

use super::yaml::{self, Diagnostic};

/// The time of each counted event is remembered.
const MAX_COUNT: u64 = 1000;
/// How many rules one correlation may name.
pub const MAX_PARTS: usize = 16;
/// Fields that one session tree has one value of, so that grouping by them changes nothing.
const CONSTANT_FIELDS: [&str; 7] =
    ["Computer", "ComputerName", "Hostname", "User", "user", "LogonId", "root_session_id"];

/// The `correlation` key of a rule.
#[derive(Serialize, Deserialize)]
pub struct CorrelationDefinition {
    pub goal: Goal,
    /// The id or name of each rule, and the `group-by` fields by the names that its subjects have for them.
    pub parts: Vec<(String, Vec<String>)>,
    pub seconds: u64,
    /// The named rules also report on their own.
    pub generate: bool,
}

/// A correlation fires when its count within the timespan comes to lie between `least` and `most`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Goal {
    pub counted: Counted,
    pub least: usize,
    pub most: Option<usize>,
}

/// What a correlation counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Counted {
    /// `temporal_ordered`: the rules that matched in the order of the list.
    RulesInOrder,
    /// `temporal`: the different rules that matched.
    Rules,
    /// `event_count`: the records that matched any of the rules.
    Records,
}

impl CorrelationDefinition {
    /// `text` is the document that `sigma` was parsed from.
    pub(super) fn new(sigma: &CorrelationRule, text: &str) -> Result<Self, Diagnostic> {
        let goal = goal(sigma, text)?;
        if sigma.window != WindowMode::Sliding {
            return Err(Diagnostic::new("window:", "only a sliding window is supported"));
        }
        let part = |reference: &String| {
            let fields = sigma.group_by.iter().filter(|field| !CONSTANT_FIELDS.contains(&field.as_str()));
            let own_name = |field: &String| {
                let alias = sigma.aliases.iter().find(|alias| alias.alias == *field);
                alias.and_then(|alias| alias.mapping.get(reference)).unwrap_or(field).clone()
            };
            (reference.clone(), fields.map(own_name).collect())
        };
        let parts = sigma.rules.iter().map(part).collect();
        Ok(Self { goal, parts, seconds: sigma.timespan.seconds, generate: sigma.generate })
    }
}

fn goal(sigma: &CorrelationRule, text: &str) -> Result<Goal, Diagnostic> {
    let counted = match sigma.correlation_type {
        CorrelationType::EventCount => Counted::Records,
        CorrelationType::Temporal => Counted::Rules,
        CorrelationType::TemporalOrdered => Counted::RulesInOrder,
        other => {
            let problem =
                format!("`{}` is not supported; use temporal_ordered, temporal or event_count", other.as_str());
            return Err(Diagnostic::new("type:", problem));
        }
    };
    let parts = sigma.rules.len();
    if !(1..=MAX_PARTS).contains(&parts) {
        return Err(Diagnostic::new("rules:", format_args!("a correlation names from 1 to {MAX_PARTS} `rules`")));
    }
    let (least, most) = bounds(&sigma.condition)?;
    if counted == Counted::Records {
        return Ok(Goal { counted, least, most });
    }
    // The parser gives a missing condition as `gte: 1`, but it means every rule.
    if yaml::deserialize::<yaml_serde::Value>(text)?["correlation"]["condition"].is_null() {
        return Ok(Goal { counted, least: parts, most: None });
    }
    if least > parts {
        return Err(Diagnostic::new("condition:", "the condition does not fit the number of `rules`"));
    }
    Ok(Goal { counted, least, most: most.filter(|most| *most < parts) })
}

/// The lowest and highest count that meet a condition. A finding is made at once, so no condition can wait to see
/// that too few events came.
fn bounds(condition: &CorrelationCondition) -> Result<(usize, Option<usize>), Diagnostic> {
    let diagnostic = || {
        let problem = format!("use gte, gt or eq, with a count up to {MAX_COUNT}; lte or lt may end a range");
        Diagnostic::new("condition:", problem)
    };
    let CorrelationCondition::Threshold { predicates, .. } = condition else { return Err(diagnostic()) };
    let (mut least, mut most) = (0, u64::MAX);
    for &(operator, count) in predicates {
        let (from, to) = match operator {
            ConditionOperator::Gt => (count.saturating_add(1), u64::MAX),
            ConditionOperator::Gte => (count, u64::MAX),
            ConditionOperator::Eq => (count, count),
            ConditionOperator::Lte => (0, count),
            ConditionOperator::Lt => (0, count.saturating_sub(1)),
            ConditionOperator::Neq => return Err(diagnostic()),
        };
        (least, most) = (least.max(from), most.min(to));
    }
    let most = Some(most).filter(|most| *most != u64::MAX);
    if !(1..=MAX_COUNT).contains(&least) || most.is_some_and(|most| !(least..=MAX_COUNT).contains(&most)) {
        return Err(diagnostic());
    }
    Ok((least as usize, most.map(|most| most as usize)))
}
