//! Labels, chains and scores: from a record and its session's memory to findings. Free of I/O.

pub mod correlate;
pub mod examples;
mod finding;
pub mod orders;
pub mod scenario;
pub mod tuning;

use serde::{Deserialize, Serialize};

use crate::record::Record;
use crate::redact::{KnownValues, Privacy};
use crate::rules::{RuleError, RuleSet};
use crate::settings::Settings;
use crate::time::Time;
pub use finding::{Evidence, Facts, Finding, Hit, Inspection, Step};
use tuning::Tuning;

/// What is remembered about one session tree. It is bounded, and holds no secret and no raw transcript text.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Memory {
    /// The secret values seen so far, which the redactor masks wherever they turn up.
    pub known: KnownValues,
}

pub struct Detector {
    rules: RuleSet,
    tuning: Tuning,
}

impl Detector {
    /// Fails when a level override or a suppression cannot work.
    pub fn new(rules: RuleSet, settings: &Settings) -> Result<Self, RuleError> {
        Ok(Self { tuning: Tuning::new(&rules, settings, Time::now())?, rules })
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
