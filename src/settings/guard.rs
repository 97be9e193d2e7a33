//! The `guard` table.

use std::time::Duration;

use serde::Deserialize;

/// The installed hooks give the guard 30 seconds, and it must answer before the client gives up.
const MAX_TIMEOUT: Duration = Duration::from_secs(25);

/// What the guard does besides judging calls by `detect.preset`.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct GuardSettings {
    pub fail: FailMode,
    pub timeout_ms: u64,
    /// Keep a prompt that holds a credential from the model.
    pub block_prompts: bool,
    /// Mask the credentials in results.
    pub mask_results: bool,
    /// Warn the model when a result holds injected orders.
    pub warn_injection: bool,
    /// Restrict a session after a critical finding.
    pub restrict: bool,
    /// The budget of calls for a session and its subagents. Zero means no limit.
    pub max_calls: u64,
}

/// What happens to a call that the guard cannot check.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FailMode {
    /// It passes.
    Open,
    /// It is denied.
    Closed,
}

impl Default for GuardSettings {
    fn default() -> Self {
        Self {
            fail: FailMode::Open,
            timeout_ms: 10_000,
            block_prompts: false,
            mask_results: false,
            warn_injection: true,
            restrict: true,
            max_calls: 0,
        }
    }
}

impl GuardSettings {
    /// How long the guard may take for one call.
    pub fn timeout(&self) -> Duration {
        Duration::from_millis(self.timeout_ms).min(MAX_TIMEOUT)
    }
}
