//! Labels, chains and scores: from a record and its session's memory to findings. Free of I/O.

pub mod correlate;
mod finding;
pub mod orders;
pub mod scenario;
pub mod tuning;

use serde::{Deserialize, Serialize};

use crate::record::Record;
use crate::redact::{KnownValues, Privacy};
use crate::rules::RuleSet;
use crate::settings::Settings;
pub use finding::{Evidence, Facts, Finding, Hit, Inspection, Step};

/// What is remembered about one session tree. It is bounded, and holds no secret and no raw transcript text.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Memory {
    /// The secret values seen so far, which the redactor masks wherever they turn up.
    pub known: KnownValues,
}

pub struct Detector {
    rules: RuleSet,
}

impl Detector {
    pub fn new(rules: RuleSet, _settings: &Settings) -> Self {
        Self { rules }
    }

    pub fn rules(&self) -> &RuleSet {
        &self.rules
    }

    /// Judges one record. `entry_index` is its position among its own session's records.
    pub fn inspect(
        &self,
        _record: &Record<'_>,
        _entry_index: u64,
        _memory: &mut Memory,
        _privacy: &Privacy,
    ) -> Inspection {
        Inspection::default()
    }
}
