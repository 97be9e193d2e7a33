//! The `drift` table: when a session counts as unusual.

use std::num::NonZeroU8;

use serde::{Deserialize, Deserializer, de};

/// The `drift` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DriftSettings {
    pub enabled: bool,
    /// A user's sessions get a score once this many have gone before.
    pub learning_sessions: NonZeroU8,
    /// The score from which a session is a finding.
    #[serde(deserialize_with = "score")]
    pub threshold: f64,
    /// A session with more calls gives an alert, whether or not drift is enabled.
    pub call_budget: Option<u64>,
}

impl Default for DriftSettings {
    fn default() -> Self {
        let learning_sessions = const { NonZeroU8::new(10).unwrap() };
        Self { enabled: false, learning_sessions, threshold: 0.7, call_budget: None }
    }
}

fn score<'de, D: Deserializer<'de>>(deserializer: D) -> Result<f64, D::Error> {
    Some(f64::deserialize(deserializer)?)
        .filter(|score| *score > 0.0 && *score <= 1.0)
        .ok_or_else(|| de::Error::custom("expected a score above 0 and at most 1"))
}
