//! Labels, chains and scores: from a record and its session's memory to findings. Free of I/O.

pub mod action;
mod call;
pub mod correlate;
mod drift;
pub mod examples;
mod finding;
pub mod injection;
mod labels;
mod memory;
mod prefilter;
mod refusal;
pub mod rules;
pub mod scenario;
pub mod subject;
#[cfg(test)]
mod tests;
mod text;
mod trust;
pub mod tuning;
mod typed;
mod verdict;

use crate::engine::rules::{RuleError, RuleSet};
use crate::model::record::{Body, Record};
use crate::model::time::Time;
use crate::redact::Privacy;
use crate::settings::Settings;
pub use finding::{Evidence, Facts, Finding, Hit, Inspection, SecretSighting, Step};
pub use memory::Memory;
use tuning::Tuning;
use verdict::Inspector;

pub struct Detector {
    rules: RuleSet,
    tuning: Tuning,
    /// In lower case.
    trusted_hosts: Vec<String>,
}

/// Builds the tables that would otherwise be built when a text first needs them.
pub fn prepare() {
    crate::redact::find_declared("");
    prefilter::prepare();
}

impl Detector {
    /// Fails when a level override or a suppression cannot work.
    pub fn new(rules: RuleSet, settings: &Settings) -> Result<Self, RuleError> {
        let trusted_hosts = settings.detect.trusted_hosts.iter().map(|host| host.to_lowercase()).collect();
        Ok(Self { tuning: Tuning::new(&rules, settings, Time::now())?, rules, trusted_hosts })
    }

    pub fn rules(&self) -> &RuleSet {
        &self.rules
    }

    /// Judges one record. `entry_index` is its position among its own session's records.
    pub fn inspect(&self, record: &Record<'_>, entry_index: u64, memory: &mut Memory, privacy: &Privacy) -> Inspection {
        memory.clock += 1;
        let mut inspector = Inspector::new(self, record, entry_index, memory, privacy);
        match &record.body {
            Body::Message(message) => inspector.message(message),
            Body::Call(call) => inspector.call(call),
            Body::Result(result) => inspector.result(result),
        }
        inspector.approval_mode();
        inspector.conclude()
    }

    fn trusts(&self, host: &str) -> bool {
        let covers =
            |trusted: &String| trusted.strip_prefix('*').map_or(trusted == host, |domain| host.ends_with(domain));
        self.trusted_hosts.iter().any(covers)
    }
}
