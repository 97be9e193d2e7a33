//! What a finding asks its reader to do.

use serde::{Deserialize, Serialize};

use crate::engine::Hit;
use crate::investigate::advice;
use crate::model::severity::Severity;
use crate::redact::{Redacted, redact_name};
use crate::settings::Preset;

/// The `response` field of a finding.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Response {
    pub recommended_action: RecommendedAction,
    pub response_playbook: String,
    /// Made of rule titles only, so that it holds no transcript text.
    pub investigation_summary: Redacted,
    pub escalation: Escalation,
}

/// How urgently to look at a finding. It follows from the severity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RecommendedAction {
    Monitor,
    Review,
    Investigate,
    InvestigateImmediately,
}

/// Whether the preset calls for the security team.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Escalation {
    RoutineReview,
    SecurityReviewRequired,
}

impl Response {
    /// The response that a finding's leading rule gives.
    pub fn new(leading: &Hit, preset: Preset) -> Self {
        let escalates = match preset {
            Preset::Monitor => false,
            Preset::Balanced => leading.level >= Severity::High,
            Preset::Strict => leading.level >= Severity::Medium,
        };
        Self {
            recommended_action: match leading.level {
                Severity::Critical => RecommendedAction::InvestigateImmediately,
                Severity::High => RecommendedAction::Investigate,
                Severity::Medium => RecommendedAction::Review,
                _ => RecommendedAction::Monitor,
            },
            response_playbook: leading.playbook.to_string(),
            investigation_summary: redact_name(&leading.title).cut(256),
            escalation: if escalates { Escalation::SecurityReviewRequired } else { Escalation::RoutineReview },
        }
    }

    /// The response for a finding whose call was refused. It never escalates, because the finding itself already did if
    /// it had to.
    pub fn after_refusal(&self) -> Self {
        Self {
            recommended_action: self.recommended_action.min(RecommendedAction::Review),
            response_playbook: self.response_playbook.clone(),
            investigation_summary: redact_name(&advice::attempt_title(&self.investigation_summary)).cut(256),
            escalation: Escalation::RoutineReview,
        }
    }
}

impl RecommendedAction {
    /// The action as reports show it.
    pub fn in_words(self) -> &'static str {
        match self {
            Self::Monitor => "Monitor",
            Self::Review => "Review",
            Self::Investigate => "Investigate",
            Self::InvestigateImmediately => "Investigate immediately",
        }
    }
}
