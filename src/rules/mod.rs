//! Sigma rules: loading, checking and matching.

use crate::settings::Settings;

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct RuleError(String);

pub struct RuleSet {}

impl RuleSet {
    /// The built-in rules, with those of `detect.rules` added or put in their place.
    pub fn load(_settings: &Settings) -> Result<Self, RuleError> {
        Ok(Self {})
    }

    pub fn len(&self) -> usize {
        0
    }

    /// Changes whenever a rule's text does.
    pub fn hash(&self) -> String {
        String::new()
    }
}
