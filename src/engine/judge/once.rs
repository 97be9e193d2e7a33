//! Rules with `once_per_session`, which report only their first match in a session.

use super::Judge;
use crate::engine::facts::ownership::mark;
use crate::engine::rules::{Rule, Subject, Value};

impl Judge<'_> {
    /// Whether `rule` reports once, and has done so for this session and these values.
    pub(super) fn has_reported_once(&self, rule: &Rule, subject: &dyn Subject) -> bool {
        self.once_digest(rule, subject).is_some_and(|digest| self.marks(digest) & mark::REPORTED != 0)
    }

    /// Notes that `rule` is reported. History that a fork copied is never reported, so it does not count.
    pub(super) fn note_reported_once(&mut self, rule: &Rule, subject: &dyn Subject) {
        if let Some(digest) = self.once_digest(rule, subject).filter(|_| !self.record.replayed) {
            self.set_mark(digest, mark::REPORTED);
        }
    }

    fn once_digest(&self, rule: &Rule, subject: &dyn Subject) -> Option<u64> {
        let values: Vec<String> = rule.once_per.as_ref()?.iter().map(|field| Value::joined(subject, field)).collect();
        let parts = ["once", &self.record.session.id, &rule.id].into_iter().chain(values.iter().map(String::as_str));
        Some(self.key().digest(&Vec::from_iter(parts.map(str::as_bytes))))
    }
}
