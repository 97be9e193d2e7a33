//! The `detect` and `suppress` tables.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::Deserialize;

use crate::model::severity::Severity;
use crate::model::time::Time;
use crate::model::votes::Voting;

/// The `detect` table.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DetectSettings {
    pub preset: Preset,
    /// How readily a passage counts as an injection.
    pub voting: Voting,
    /// Folders of Sigma rules.
    pub rules: Vec<PathBuf>,
    /// Load those folders without the rules that cannot work, where one of those would otherwise be an error.
    pub skip_unusable_rules: bool,
    /// Hosts that do not count as external. `*.example.org` covers subdomains.
    pub trusted_hosts: Vec<String>,
    /// Patterns for the hosts, contexts, profiles and databases that are production.
    pub production: Vec<String>,
    /// The same for those that are made to be thrown away.
    pub disposable: Vec<String>,
    /// Levels by rule id.
    pub levels: BTreeMap<String, Severity>,
}

/// From which level a finding asks for a security review.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Preset {
    /// Never.
    Monitor,
    /// From high.
    #[default]
    Balanced,
    /// From medium.
    Strict,
}

/// One `[[suppress]]`. It silences the matches that fit all of its selectors.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Suppression {
    pub rule: Option<String>,
    pub workspace: Option<String>,
    pub pattern: Option<String>,
    pub reason: String,
    pub expires: Option<Time>,
}
