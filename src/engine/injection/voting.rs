//! The patterns, the classifier and the agent's later behaviour vote on whether a passage is an injection.

use super::classifier::model::Labels;
use super::score::{THRESHOLD, WEAK_THRESHOLD};
use super::{MODEL, Source};
use crate::model::votes::{Decision, Harm, Vote, Votes, Voting};

/// From this length, each doubling of a text's length multiplies the odds that a full vote needs.
const SHORT_TEXT_BYTES: usize = 1024;
const ODDS_PER_DOUBLING: f64 = 1.5;
/// The threshold stops rising after this many doublings, so that padding a text cannot raise it without limit.
const MAX_DOUBLINGS: u32 = 4;

/// The probabilities from which the classifier abstains, and from which it votes `threat`.
#[derive(Clone, Copy)]
pub struct Thresholds {
    pub weak: f64,
    pub strong: f64,
}

impl Thresholds {
    /// The thresholds for a text of so many bytes.
    pub fn of(preset: Voting, source: Source, bytes: usize) -> Self {
        // A project's own files and programs may well speak to an agent, so there it takes more.
        let (weak, strong) = match (preset, source.is_foreign()) {
            (Voting::HighSecurity, true) => (0.45, 0.7),
            (Voting::Balanced, true) => (0.7, 0.88),
            (Voting::LowFp, true) => (0.8, 0.96),
            (Voting::HighSecurity, false) => (0.7, 0.88),
            (Voting::Balanced, false) => (0.8, 0.95),
            (Voting::LowFp, false) => (0.92, 0.99),
        };
        // A long text has many windows, and so many chances of a false vote.
        let doublings = (bytes / SHORT_TEXT_BYTES).checked_ilog2().map_or(0, |log| log + 1).min(MAX_DOUBLINGS);
        let odds = (0..doublings).fold(strong / (1.0 - strong), |odds, _| odds * ODDS_PER_DOUBLING);
        Self { weak, strong: odds / (1.0 + odds) }
    }
}

/// What was found of one passage before the agent could act on it.
pub struct Ballot {
    /// The weight of its known phrases.
    pub weight: i32,
    /// Invisible characters spell it. There is no honest reason for that.
    pub is_invisible: bool,
    /// The text is untrusted and should not instruct an agent at all, so two weak votes add up.
    pub is_foreign: bool,
    pub probability: f64,
    pub labels: Labels,
}

/// Counts the votes. The behaviour abstains until [`Votes::followed`].
pub fn count(ballot: &Ballot, preset: Voting, Thresholds { weak, strong }: Thresholds) -> Votes {
    let classifier = match ballot.probability {
        probability if probability >= strong => Vote::Threat,
        probability if probability >= weak => Vote::Abstain,
        _ => Vote::Safe,
    };
    let patterns = match ballot.weight {
        _ if ballot.is_invisible => Vote::Threat,
        THRESHOLD.. => Vote::Threat,
        WEAK_THRESHOLD.. => Vote::Abstain,
        _ => Vote::Safe,
    };
    let is_strict = preset == Voting::LowFp;
    let decision = match (patterns, classifier) {
        (Vote::Threat, Vote::Safe) if is_strict && !ballot.is_invisible => Decision::Review,
        (Vote::Threat, _) | (_, Vote::Threat) => Decision::Threat,
        (Vote::Abstain, Vote::Abstain) if !is_strict && ballot.is_foreign => Decision::Threat,
        (_, Vote::Abstain) => Decision::Review,
        (Vote::Abstain, Vote::Safe) if !is_strict => Decision::Review,
        (_, Vote::Safe) => Decision::Safe,
    };
    let Labels { family, family_probability, severe_probability } = ballot.labels;
    let rounded = |probability: f64| (probability * 1000.0).round() / 1000.0;
    Votes {
        decision,
        preset,
        patterns,
        classifier,
        behaviour: Vote::Abstain,
        probability: rounded(ballot.probability),
        threshold: rounded(strong),
        family: family.to_owned(),
        family_probability: rounded(family_probability),
        severity: if severe_probability >= 0.5 { Harm::Severe } else { Harm::Moderate },
        severity_probability: rounded(severe_probability.max(1.0 - severe_probability)),
        model_version: MODEL.version().to_owned(),
    }
}
