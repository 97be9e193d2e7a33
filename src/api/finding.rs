//! Findings as the library hands them out.

use crate::engine::{self, Judgement};
use crate::model::severity::Severity;

/// The rules that one record matched. Its text is redacted.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Finding {
    /// Whether earlier records were needed.
    pub kind: FindingKind,
    /// The level of the first rule.
    pub severity: Severity,
    /// From 0 to 100, within the range of the severity.
    pub risk_score: u8,
    /// Never empty. The highest level comes first.
    pub rules: Vec<RuleMatch>,
    /// The records that it rests on, in order. The last is the one that was judged.
    pub steps: Vec<Step>,
}

/// Whether a finding rests on one record or on several.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FindingKind {
    /// One record matched by itself.
    Detection,
    /// The record completed a chain.
    Correlation,
}

/// A rule that matched.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct RuleMatch {
    /// Such as `exfiltration.secret`.
    pub id: String,
    /// What happened, in a few words.
    pub title: String,
    /// The rule's level for this record, after the settings' overrides.
    pub severity: Severity,
    /// The id of the playbook that says what to do.
    pub playbook: String,
}

/// One record's part in a finding.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Step {
    /// How many records were fed before it.
    pub entry_index: u64,
    /// The call that it is or answers.
    pub call_id: Option<String>,
    /// Never empty.
    pub evidence: Vec<Evidence>,
}

/// A short excerpt of a record.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Evidence {
    /// What it is an excerpt of, such as `command` or `result`.
    pub field: String,
    /// The excerpt, with its secrets masked. It may hold control characters.
    pub redacted_value: String,
}

impl Finding {
    pub(super) fn all_of(judgement: Judgement) -> Vec<Self> {
        let findings =
            [(FindingKind::Detection, judgement.detection), (FindingKind::Correlation, judgement.correlation)];
        findings.into_iter().filter_map(|(kind, finding)| Self::new(kind, finding?)).collect()
    }

    fn new(kind: FindingKind, finding: engine::Finding) -> Option<Self> {
        let rule = |hit: &engine::Hit| RuleMatch {
            id: hit.id.to_string(),
            title: hit.title.to_string(),
            severity: hit.level,
            playbook: hit.playbook.to_string(),
        };
        let evidence = |evidence: engine::Evidence| Evidence {
            field: evidence.field,
            redacted_value: evidence.redacted_value.as_str().to_owned(),
        };
        let step = |step: engine::Step| Step {
            entry_index: step.entry_index,
            call_id: step.call_id,
            evidence: step.evidence.into_iter().map(evidence).collect(),
        };
        Some(Self {
            kind,
            severity: finding.hits.first()?.level,
            risk_score: finding.risk_score,
            rules: finding.hits.iter().map(rule).collect(),
            steps: finding.steps.into_iter().map(step).collect(),
        })
    }
}
