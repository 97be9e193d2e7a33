//! What the engine says about one record.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::action::Action;
use super::shared::{Export, Lookups};
use crate::model::event::Origin;
use crate::model::severity::Severity;
use crate::model::votes::Votes;
use crate::redact::Redacted;

/// The findings on one record, and what it did.
#[derive(Debug, Default)]
pub struct Judgement {
    /// Every single-record rule that matched.
    pub detection: Option<Finding>,
    /// Every chain that this record completed.
    pub correlation: Option<Finding>,
    /// The ids of rules that matched and were suppressed.
    pub suppressed: Vec<Arc<str>>,
    pub observations: Observations,
    /// What it looked for that another session might have supplied.
    pub lookups: Lookups,
    /// What it changes for other sessions. Only [`super::Engine::feed`] fills this in.
    pub exports: Vec<Export>,
}

/// The rules that one record matched, with their evidence.
#[derive(Debug)]
pub struct Finding {
    /// Never empty. The highest level comes first, then the first id.
    pub hits: Vec<Hit>,
    /// Within the score range of the first hit's level.
    pub risk_score: u8,
    /// In transcript order, ending with the judged record. A detection has that one step.
    pub steps: Vec<Step>,
    /// The votes on the injection that the record holds or follows.
    pub votes: Option<Votes>,
}

/// A rule that matched, at its level after overrides.
#[derive(Clone, Debug)]
pub struct Hit {
    pub id: Arc<str>,
    pub title: Arc<str>,
    pub level: Severity,
    pub category: Arc<str>,
    pub tags: Arc<[String]>,
    pub playbook: Arc<str>,
}

/// One record's part in a finding. It is safe to store.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Step {
    pub session_id: String,
    pub entry_index: u64,
    pub call_id: Option<String>,
    pub rule_ids: Vec<String>,
    pub categories: Vec<String>,
    /// Never empty.
    pub evidence: Vec<Evidence>,
}

/// A redacted excerpt that shows why a rule matched.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Evidence {
    /// The field that matched, such as `command`, `path`, `url`, `arguments`, `content` or `result`.
    pub field: String,
    pub redacted_value: Redacted,
    /// The keyed fingerprint of the secret concerned.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hash: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rule_id: Option<String>,
}

/// What a record did, whether or not a rule matched. The strings are raw transcript text.
#[derive(Debug, Default)]
pub struct Observations {
    /// The outside hosts that a call contacted.
    pub destinations: Vec<String>,
    /// The programs that a call ran, without their folders.
    pub programs: Vec<String>,
    /// The paths outside the workspace that a call read or changed, with the home folder as `~`.
    pub outside_paths: Vec<String>,
    /// What a call did.
    pub actions: Vec<Action>,
    /// The one file whose whole text a call's result shows.
    pub shows_file: Option<String>,
    /// Where the injection in a result came from.
    pub origin: Option<Origin>,
    /// The credentials that this record showed to the model.
    pub secrets_seen: Vec<SecretSighting>,
    /// Whether a limit may have kept some credentials out of `secrets_seen`. `telltale secrets` then says so.
    pub secrets_cut: bool,
    /// The [`crate::redact::ValueId`]s of known credentials that a call sent outside, by value or in their file.
    pub secrets_sent: Vec<crate::redact::ValueId>,
}

/// A credential that a record showed, for the rotation list. `value` is the raw secret.
#[derive(Debug)]
pub struct SecretSighting {
    pub id: crate::redact::ValueId,
    pub kind: &'static str,
    pub value: String,
    /// The variable or key that held it.
    pub name: Option<String>,
    /// The file or command that produced it, or `prompt`.
    pub origin: Redacted,
}

impl Evidence {
    pub fn new(field: &str, redacted_value: Redacted) -> Self {
        Self { field: field.to_owned(), redacted_value, hash: None, rule_id: None }
    }
}
