//! One rule: its metadata and its logic.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use rsigma_parser::{CorrelationRule, Level, LogSource, SigmaDocument};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::condition::Condition;
use super::document::{Diagnostic, Document, LEVELS};
use super::subject::FieldNames;
use super::{RuleError, compile};
use crate::model::severity::Severity;

const DEFAULT_PLAYBOOK: &str = "adr-general";

/// Every event of a finding carries the id.
const MAX_ID_BYTES: usize = 128;

/// What a rule looks at: its `logsource.category`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Category {
    /// One thing that a tool call did.
    Action,
    Message,
    Result,
}

impl Category {
    /// Every category, in the order of their discriminants.
    pub const ALL: [Self; 3] = [Self::Action, Self::Message, Self::Result];

    /// The name that rules use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Action => "action",
            Self::Message => "message",
            Self::Result => "result",
        }
    }
}

/// A loaded detection or correlation rule.
#[derive(Serialize, Deserialize)]
pub struct Rule {
    pub id: Arc<str>,
    pub title: Arc<str>,
    /// Before any override in the settings.
    pub level: Severity,
    /// The part of the id before its dot, else `custom`.
    pub category: Arc<str>,
    pub tags: Arc<[String]>,
    pub playbook: Arc<str>,
    pub description: String,
    pub false_positives: Vec<String>,
    /// `consent: lowers`: a request that names the act and its target lowers the level by one.
    pub yields_to_consent: bool,
    /// False for a rule that is only a step of correlations.
    pub reports: bool,
    /// A built-in rule, or its replacement: no correlation that names it may silence it.
    pub(super) always_reports: bool,
    /// What correlations may call it, besides its id.
    pub(super) name: Option<String>,
    pub(super) logic: Logic,
    #[serde(skip)]
    pub(super) document: Document,
}

/// What makes a rule fire.
#[derive(Serialize, Deserialize)]
pub(super) enum Logic {
    Detection(Category, Condition),
    #[serde(skip)]
    Correlation(Box<CorrelationRule>),
}

/// Builds a [`Rule`] from either of the parser's types, which have the same keys and no common trait.
macro_rules! described {
    ($sigma:expr, $logic:expr, $document:expr) => {{
        let id = ($sigma.id.or_else(|| $sigma.name.clone())).unwrap_or_else(|| id_from_title(&$sigma.title));
        let playbook = $sigma.custom_attributes.get("playbook");
        Rule {
            category: id.split_once('.').map_or("custom", |(category, _)| category).into(),
            id: id.into(),
            title: $sigma.title.trim().into(),
            level: $sigma.level.map_or(Severity::Medium, severity),
            tags: $sigma.tags.into(),
            playbook: playbook.map_or(DEFAULT_PLAYBOOK, |name| name.as_str().unwrap_or_default()).into(),
            description: $sigma.description.unwrap_or_default().trim().to_owned(),
            false_positives: $sigma.falsepositives,
            yields_to_consent: $sigma.custom_attributes.get("consent").and_then(|value| value.as_str())
                == Some("lowers"),
            reports: true,
            always_reports: $document.file.built_in,
            name: $sigma.name,
            logic: $logic,
            document: $document,
        }
    }};
}

impl Rule {
    /// Compiles one document, adding the fields that it names to `names`.
    pub(super) fn parse(document: Document, names: &mut FieldNames) -> Result<Self, RuleError> {
        let (has_level, rule) = match document.parse()? {
            SigmaDocument::Rule(sigma) => {
                let logic = category(&sigma.logsource).and_then(|(category, runs_only)| {
                    Ok(Logic::Detection(category, compile::condition(&sigma.detection, category, runs_only, names)?))
                });
                let logic = logic.map_err(|diagnostic| document.error(diagnostic))?;
                (sigma.level.is_some(), described!(sigma, logic, document))
            }
            SigmaDocument::Correlation(sigma) => {
                let logic = Logic::Correlation(sigma.clone().into());
                (sigma.level.is_some(), described!(sigma, logic, document))
            }
            SigmaDocument::Filter(_) => {
                let problem = "Sigma filters are not supported; use a `[[suppress]]` table in the settings";
                return Err(document.error(Diagnostic::new("filter:", problem)));
            }
        };
        if !has_level && rule.document.has_key("level") {
            return Err(rule.error("level:", format_args!("unknown level; {LEVELS}")));
        }
        let is_plain = |c: char| c.is_alphanumeric() || "._-:/".contains(c);
        if rule.category.is_empty() || !(1..=MAX_ID_BYTES).contains(&rule.id.len()) || !rule.id.chars().all(is_plain) {
            return Err(rule.error("id:", "an id is a UUID, or a short `category.name` without spaces"));
        }
        Ok(rule)
    }

    /// What the rule looks at. A correlation looks at other rules.
    pub fn source(&self) -> Option<Category> {
        match self.logic {
            Logic::Detection(category, _) => Some(category),
            Logic::Correlation(_) => None,
        }
    }

    /// Its condition, if it is a detection of that category.
    pub(super) fn condition(&self, wanted: Category) -> Option<&Condition> {
        match &self.logic {
            Logic::Detection(category, condition) if *category == wanted => Some(condition),
            _ => None,
        }
    }

    /// The rule as it was written.
    pub fn text(&self) -> &str {
        self.document.text()
    }

    /// Its file and first line.
    pub fn place(&self) -> String {
        self.document.place()
    }

    /// Whether it ships with Telltale.
    pub fn is_built_in(&self) -> bool {
        self.document.file.built_in
    }

    /// Whether its file is `path`, or lies below it.
    pub fn comes_from(&self, path: &Path) -> bool {
        !self.is_built_in() && Path::new(&self.document.file.name).starts_with(path)
    }

    /// Reads keys that matching has no use for, such as `examples`.
    pub fn deserialize<T: DeserializeOwned>(&self) -> Result<T, RuleError> {
        self.document.deserialize()
    }

    /// An error at the rule's line that starts with `near`, or holds it.
    pub fn error(&self, near: &str, problem: impl Display) -> RuleError {
        self.document.error(Diagnostic::new(near, problem))
    }
}

/// The category, and whether the rule only concerns programs that were run.
fn category(source: &LogSource) -> Result<(Category, bool), Diagnostic> {
    let choices = "use action, message or result with `product: telltale`, or process_creation";
    let Some(name) = source.category.as_deref() else {
        return Err(Diagnostic::new("logsource:", format_args!("`logsource` needs a `category`; {choices}")));
    };
    if name == "process_creation" {
        return Ok((Category::Action, true));
    }
    match (Category::ALL.into_iter().find(|category| category.name() == name), source.product.as_deref()) {
        (Some(category), None | Some("telltale")) => Ok((category, false)),
        (Some(_), Some(product)) => {
            Err(Diagnostic::new("product:", format_args!("unknown product `{product}`; {choices}")))
        }
        (None, _) => Err(Diagnostic::new("category:", format_args!("unknown category `{name}`; {choices}"))),
    }
}

fn id_from_title(title: &str) -> String {
    let words: Vec<&str> = title.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let id = format!("custom.{}", words.join("-").to_lowercase());
    id[..id.floor_char_boundary(MAX_ID_BYTES)].to_owned()
}

fn severity(level: Level) -> Severity {
    match level {
        Level::Informational => Severity::Informational,
        Level::Low => Severity::Low,
        Level::Medium => Severity::Medium,
        Level::High => Severity::High,
        Level::Critical => Severity::Critical,
    }
}
