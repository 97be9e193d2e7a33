//! The scale on which findings are ranked.

use std::fmt;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

/// How much an event matters. Findings use the five levels from `Informational` to `Critical`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    /// Telltale's own trouble. It ranks below every finding, so that no threshold is met by it.
    #[value(skip)]
    Warning,
    /// Context only.
    Informational,
    /// Context, such as a project's `.env` being read.
    Low,
    /// Risky, but people do ask for it.
    Medium,
    /// Hardly ever legitimate.
    High,
    /// A secret left, or injected orders were followed with harm.
    Critical,
}

impl Severity {
    /// The name that events and flags use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Warning => "warning",
            Self::Informational => "informational",
            Self::Low => "low",
            Self::Medium => "medium",
            Self::High => "high",
            Self::Critical => "critical",
        }
    }

    /// The risk scores that belong to this level.
    pub(crate) fn scores(self) -> RangeInclusive<u8> {
        match self {
            Self::Warning => 0..=0,
            Self::Informational => 0..=19,
            Self::Low => 20..=49,
            Self::Medium => 50..=69,
            Self::High => 70..=89,
            Self::Critical => 90..=100,
        }
    }
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
