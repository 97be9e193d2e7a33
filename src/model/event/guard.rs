//! The `guard` field of an event about one of the guard's decisions.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// What the guard decided, and why.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GuardFields {
    pub decision: GuardDecision,
    pub cause: GuardCause,
    /// The preset is `monitor`, so the decision was only logged.
    pub dry_run: bool,
    /// The time from the start of the hook to the decision.
    pub duration_ms: u64,
}

/// What the guard did.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum GuardDecision {
    /// It refused a call or a prompt.
    Deny,
    /// It had the client ask a person.
    Ask,
    /// It hid credentials in a result.
    Mask,
    /// It let a call pass that a person had allowed.
    AllowOnce,
    /// It restricted the session.
    Restrict,
}

/// What led to a decision.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum GuardCause {
    /// The level of a finding.
    Finding,
    /// The call was aimed at Telltale itself.
    Tampering,
    /// The session is restricted.
    Restriction,
    /// The session has used its budget of calls.
    Budget,
    /// A prompt or a result holds a credential.
    Credential,
    /// The guard failed, and `guard.fail` is `closed`.
    Failure,
}

impl GuardFields {
    /// The fields of a decision that took `duration`.
    pub fn new(decision: GuardDecision, cause: GuardCause, dry_run: bool, duration: Duration) -> Self {
        Self { decision, cause, dry_run, duration_ms: u64::try_from(duration.as_millis()).unwrap_or(u64::MAX) }
    }
}
