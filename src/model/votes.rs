//! How a passage was judged to be an injection: the `votes` field of a finding.

use std::fmt;

use serde::{Deserialize, Serialize};

/// How readily a passage counts as an injection: the setting `detect.voting`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Voting {
    /// One vote for `threat` is enough, and so are two weak votes.
    #[default]
    Balanced,
    /// The classifier needs less confidence.
    HighSecurity,
    /// The classifier needs more confidence, and the patterns need its support.
    LowFp,
}

/// One voter's opinion.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Vote {
    Safe,
    /// A weak vote: the voter is unsure, or the agent has not acted on the passage.
    Abstain,
    Threat,
}

/// What the votes come to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Decision {
    Safe,
    /// The passage is only suspected (a "weak mark"). It counts once the agent acts on it.
    Review,
    Threat,
}

/// How much harm an injection aims at.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Harm {
    Moderate,
    Severe,
}

/// The votes on one passage, and what the classifier made of it. It holds no text of a transcript.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Votes {
    pub decision: Decision,
    pub preset: Voting,
    pub patterns: Vote,
    pub classifier: Vote,
    pub behaviour: Vote,
    /// The classifier's probability that the passage is an injection.
    pub probability: f64,
    /// The probability from which the classifier votes `threat` on such a text.
    pub threshold: f64,
    /// The likeliest family, if the passage is an injection.
    pub family: String,
    pub family_probability: f64,
    /// The likelier severity, if the passage is an injection.
    pub severity: Harm,
    pub severity_probability: f64,
    pub model_version: String,
}

impl Vote {
    fn name(self) -> &'static str {
        match self {
            Self::Safe => "safe",
            Self::Abstain => "abstain",
            Self::Threat => "threat",
        }
    }
}

impl Decision {
    /// The name that events and rules use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Safe => "safe",
            Self::Review => "review",
            Self::Threat => "threat",
        }
    }
}

impl Votes {
    /// The votes once the agent has acted on the passage.
    pub fn followed(&self) -> Self {
        Self { behaviour: Vote::Threat, decision: Decision::Threat, ..self.clone() }
    }
}

impl fmt::Display for Votes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [patterns, classifier, behaviour] = [self.patterns, self.classifier, self.behaviour].map(Vote::name);
        let Self { probability, family, model_version, .. } = self;
        write!(
            f,
            "patterns {patterns}, classifier {classifier} ({probability:.2}, {family}, {model_version}), behaviour {behaviour}"
        )
    }
}
