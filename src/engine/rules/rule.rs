//! One loaded rule: its metadata and its logic.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use serde::de::DeserializeOwned;

use super::document::Document;
use super::sigma::{self, Category, Condition, CorrelationDefinition, Diagnostic, Level, LogSource, Metadata};
use super::subject::FieldNames;
use super::{RuleError, fields, sensor};
use crate::model::severity::Severity;

const DEFAULT_PLAYBOOK: &str = "adr-general";

/// Every event of a finding carries the id.
const MAX_ID_BYTES: usize = 128;

/// A loaded detection or correlation rule.
pub struct Rule {
    /// What events and settings call the rule. For a built-in rule it is Sigma's `name`, as Sigma's `id` is a UUID.
    pub id: Arc<str>,
    /// Sigma's `id` of a built-in rule, or of the one that this replaces.
    pub uuid: Option<String>,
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
    /// `once_per_session`: the rule reports once for each session and each value of these fields.
    pub once_per: Option<Vec<String>>,
    /// False for a rule that is only a step of correlations.
    pub reports: bool,
    /// What correlations and filters may call it, besides its id.
    pub(super) name: Option<String>,
    pub(super) logic: Logic,
    document: Document,
}

/// What makes a rule fire.
pub(super) enum Logic {
    Detection(LogSource, Condition),
    Correlation(CorrelationDefinition),
}

impl Rule {
    /// Checks a compiled rule against the fields that subjects have, and adds those that it tests to `names`.
    pub(super) fn new(
        mut metadata: Metadata,
        logic: sigma::Logic,
        document: Document,
        names: &mut FieldNames,
    ) -> Result<Self, RuleError> {
        let logic = match logic {
            sigma::Logic::Detection(source, detection) => {
                let mut once_per = metadata.once_per.iter_mut().flatten();
                let condition = once_per
                    .try_for_each(|field| fields::resolve(source, field).map(|resolved| *field = resolved))
                    .and_then(|()| fields::bind(detection, source, names))
                    .map_err(|diagnostic| document.error(diagnostic))?;
                Logic::Detection(source, sensor::narrow(condition, source, names))
            }
            sigma::Logic::Correlation(correlation) => Logic::Correlation(correlation),
        };
        let (id, uuid) = match document.file.built_in {
            true => (metadata.name.clone().or_else(|| metadata.id.clone()), metadata.id),
            false => (metadata.id.or_else(|| metadata.name.clone()), None),
        };
        let id = id.unwrap_or_else(|| id_from_title(&metadata.title));
        let rule = Self {
            category: id.split_once('.').map_or("custom", |(category, _)| category).into(),
            id: id.into(),
            uuid,
            title: metadata.title.into(),
            level: metadata.level.map_or(Severity::Medium, severity),
            tags: metadata.tags.into(),
            playbook: metadata.playbook.as_deref().unwrap_or(DEFAULT_PLAYBOOK).into(),
            description: metadata.description,
            false_positives: metadata.false_positives,
            yields_to_consent: metadata.yields_to_consent,
            once_per: metadata.once_per,
            reports: true,
            name: metadata.name,
            logic,
            document,
        };
        let is_plain = |c: char| c.is_alphanumeric() || "._-:/".contains(c);
        if rule.category.is_empty() || !(1..=MAX_ID_BYTES).contains(&rule.id.len()) || !rule.id.chars().all(is_plain) {
            return Err(rule.error("id:", "an id is a UUID, or a short `category.name` without spaces"));
        }
        Ok(rule)
    }

    /// What the rule looks at. A correlation looks at other rules.
    pub fn source(&self) -> Option<Category> {
        self.log_source().map(|source| source.category)
    }

    pub(super) fn log_source(&self) -> Option<LogSource> {
        match self.logic {
            Logic::Detection(source, _) => Some(source),
            Logic::Correlation(_) => None,
        }
    }

    /// Its condition, if it is a detection of that category.
    pub(super) fn condition(&self, wanted: Category) -> Option<&Condition> {
        match &self.logic {
            Logic::Detection(source, condition) if source.category == wanted => Some(condition),
            _ => None,
        }
    }

    /// Whether `reference` is its id or its UUID.
    pub(super) fn has_id(&self, reference: &str) -> bool {
        *self.id == *reference || self.uuid.as_deref() == Some(reference)
    }

    /// Whether `reference` is its Sigma `name`.
    pub(super) fn has_name(&self, reference: &str) -> bool {
        self.name.as_deref() == Some(reference)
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
        self.error_from(Diagnostic::new(near, problem))
    }

    pub(super) fn error_from(&self, diagnostic: Diagnostic) -> RuleError {
        self.document.error(diagnostic)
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
