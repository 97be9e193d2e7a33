//! Compiles Sigma's YAML to definitions that can be saved. No other module knows the Sigma parser.
//!
//! `build.rs` includes this module to compile the built-in rules, so that no command parses them when it starts. It
//! may therefore use nothing else of this crate but `util::literals`.

mod condition;
mod correlation;
mod detection;
mod encoding;
mod logsource;
mod pattern;
mod values;
mod yaml;

use std::collections::HashMap;

pub use rsigma_parser::Level;
use rsigma_parser::{FilterRule, FilterRuleTarget, SigmaDocument};
use serde::{Deserialize, Serialize};
use yaml_serde::Value as Yaml;

pub use condition::{Condition, FieldId, Position, Test, TimePart};
pub use correlation::{CorrelationDefinition, Counted, Goal, MAX_PARTS};
pub use detection::Detection;
pub use logsource::{Category, LogSource, SensorEvent};
pub use pattern::Pattern;
pub use yaml::{Diagnostic, Span, deserialize, split};

/// What one YAML document defines.
#[derive(Serialize, Deserialize)]
pub enum Definition {
    Rule(Box<Metadata>, Logic),
    Filter(Filter),
}

/// What a rule says about itself.
#[derive(Serialize, Deserialize)]
pub struct Metadata {
    pub id: Option<String>,
    pub name: Option<String>,
    pub title: String,
    pub level: Option<Level>,
    /// Those of `tags`, then those of `custom_tags`.
    pub tags: Vec<String>,
    pub description: String,
    pub false_positives: Vec<String>,
    pub playbook: Option<String>,
    pub yields_to_consent: bool,
    /// Set by `once_per_session`, to the fields that it lists.
    pub once_per: Option<Vec<String>>,
}

/// What makes a rule fire.
#[derive(Serialize, Deserialize)]
pub enum Logic {
    Detection(LogSource, Detection),
    Correlation(CorrelationDefinition),
}

/// A Sigma filter: a further condition for other rules.
#[derive(Serialize, Deserialize)]
pub struct Filter {
    /// The ids or names of its rules. `None` stands for every rule of its log source.
    pub rules: Option<Vec<String>>,
    pub source: LogSource,
    /// Without a category, it is for every kind of rule about actions.
    pub has_category: bool,
    pub detection: Detection,
}

/// Builds [`Metadata`] from either of the parser's rule types, which have the same keys and no common trait.
macro_rules! metadata {
    ($sigma:expr) => {{
        let (sigma, custom) = (&$sigma, &$sigma.custom_attributes);
        Box::new(Metadata {
            id: sigma.id.clone(),
            name: sigma.name.clone(),
            title: sigma.title.trim().to_owned(),
            level: sigma.level,
            tags: [sigma.tags.clone(), custom_tags(custom)?].concat(),
            description: sigma.description.as_deref().unwrap_or_default().trim().to_owned(),
            false_positives: sigma.falsepositives.clone(),
            playbook: custom.get("playbook").map(|name| name.as_str().unwrap_or_default().to_owned()),
            yields_to_consent: custom.get("consent").and_then(Yaml::as_str) == Some("lowers"),
            once_per: once_per_session(custom)?,
        })
    }};
}

/// Compiles the text of one document.
pub fn compile(text: &str) -> Result<Definition, Diagnostic> {
    let (metadata, logic) = match yaml::parse(text)? {
        SigmaDocument::Rule(rule) => {
            let source = LogSource::new(&rule.logsource)?;
            (metadata!(rule), Logic::Detection(source, Detection::new(&rule.detection, source.category)?))
        }
        SigmaDocument::Correlation(rule) => {
            (metadata!(rule), Logic::Correlation(CorrelationDefinition::new(&rule, text)?))
        }
        SigmaDocument::Filter(filter) => return Filter::new(filter).map(Definition::Filter),
    };
    if metadata.level.is_none() && text.lines().any(|line| line.starts_with("level:")) {
        return Err(Diagnostic::new("level:", format_args!("unknown level; {}", yaml::LEVELS)));
    }
    Ok(Definition::Rule(metadata, logic))
}

impl Filter {
    fn new(filter: FilterRule) -> Result<Self, Diagnostic> {
        let mut written = filter.logsource.ok_or_else(|| Diagnostic::new("filter:", "a filter needs a `logsource`"))?;
        let has_category = written.category.is_some();
        written.category.get_or_insert_with(|| SensorEvent::ProcessCreation.name().to_owned());
        let source = LogSource::new(&written)?;
        let rules = match filter.rules {
            FilterRuleTarget::Any => None,
            FilterRuleTarget::Specific(rules) => Some(rules),
        };
        Ok(Self { rules, source, has_category, detection: Detection::new(&filter.detection, source.category)? })
    }

    /// Whether a rule of that log source lies within the filter's.
    pub fn covers(&self, rule: LogSource) -> bool {
        self.source.category == rule.category
            && (!self.has_category || self.source.event == rule.event)
            && self.source.system.is_none_or(|system| Some(system) == rule.system)
    }
}

/// Sigma's checker allows only its own namespaces under `tags`, so the others have a key of their own.
fn custom_tags(custom: &HashMap<String, Yaml>) -> Result<Vec<String>, Diagnostic> {
    let tags = custom.get("custom_tags").map_or(Ok(Vec::new()), Vec::deserialize);
    tags.map_err(|_| Diagnostic::new("custom_tags:", "`custom_tags` takes a list of tags"))
}

fn once_per_session(custom: &HashMap<String, Yaml>) -> Result<Option<Vec<String>>, Diagnostic> {
    match custom.get("once_per_session") {
        None | Some(Yaml::Bool(false)) => Ok(None),
        Some(Yaml::Bool(true)) => Ok(Some(Vec::new())),
        Some(Yaml::String(field)) => Ok(Some(vec![field.clone()])),
        Some(fields) => Vec::deserialize(fields)
            .map(Some)
            .map_err(|_| Diagnostic::new("once_per_session:", "`once_per_session` takes true, or a list of fields")),
    }
}
