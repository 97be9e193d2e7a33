//! The `triage` table: which findings a model reviews, and how it is reached.

use std::num::NonZeroU32;
use std::path::PathBuf;

use serde::{Deserialize, Deserializer, de};

use super::{PrivacyMode, Settings};
use crate::model::severity::Severity;

/// The `triage` table.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TriageSettings {
    pub url: Option<String>,
    pub model: Option<String>,
    pub api: TriageApi,
    /// Findings from this level up require triage.
    #[serde(deserialize_with = "finding_level")]
    pub min_severity: Severity,
    pub key_env: Option<String>,
    pub key_file: Option<PathBuf>,
    /// The most requests in one UTC day of the watcher, or in one scan.
    pub daily_budget: u32,
    pub timeout_seconds: NonZeroU32,
    /// The longest reply. A model's reasoning counts towards it.
    pub max_tokens: NonZeroU32,
    pub ca_file: Option<PathBuf>,
    pub proxy: Option<String>,
    pub allow_plain_http: bool,
}

impl Default for TriageSettings {
    fn default() -> Self {
        Self {
            url: None,
            model: None,
            api: TriageApi::Openai,
            min_severity: Severity::High,
            key_env: None,
            key_file: None,
            daily_budget: 200,
            timeout_seconds: const { NonZeroU32::new(60).unwrap() },
            max_tokens: const { NonZeroU32::new(4096).unwrap() },
            ca_file: None,
            proxy: None,
            allow_plain_http: false,
        }
    }
}

/// The protocol of the model server.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum TriageApi {
    /// Chat completions, as OpenAI, Ollama, vLLM and most gateways serve them
    Openai,
    /// Anthropic's Messages API
    Anthropic,
}

fn finding_level<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Severity, D::Error> {
    match Severity::deserialize(deserializer)? {
        Severity::Warning => Err(de::Error::custom("`warning` is no level of a finding")),
        level => Ok(level),
    }
}

impl Settings {
    /// Whether findings are sent to a model.
    pub fn triages(&self) -> bool {
        self.triage.url.is_some() && self.triage_obstacle().is_none()
    }

    /// Why triage stays off although some of it is set up.
    pub fn triage_obstacle(&self) -> Option<&'static str> {
        match (&self.triage.url, &self.triage.model) {
            (None, None) => None,
            _ if self.privacy.mode == PrivacyMode::HashOnly => Some("no text may leave in hash-only mode"),
            (Some(_), Some(_)) => None,
            _ => Some("it needs both a URL and a model"),
        }
    }
}
