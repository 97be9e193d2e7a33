//! What a report does not cover. Every report leads with it, so that "no findings" never says more than is known.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::model::severity::Severity;
use crate::redact::Redacted;
use crate::util::humanize::counted;

/// What was not read, and what the flags left out.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Coverage {
    /// No session was read, or none passed the filters.
    pub is_empty: bool,
    pub problem_count: u64,
    /// The first of them.
    pub problems: Vec<Redacted>,
    /// The agents that are installed, but whose sessions cannot be read.
    pub unsupported_agents: Vec<&'static str>,
    /// What to try, when nothing was read.
    pub hint: Option<&'static str>,
    /// Each flag that narrows the report, with its value.
    pub narrowed_by: Vec<Redacted>,
    /// The findings that those flags left out, by level.
    pub outside: BTreeMap<Severity, u64>,
}

impl Coverage {
    /// Whether a report without findings means that there are none.
    pub fn is_whole(&self) -> bool {
        self.warning().is_none() && self.narrowed_by.is_empty()
    }

    /// The sentence about what could not be read.
    pub fn warning(&self) -> Option<String> {
        let problems = counted(self.problem_count, "problem");
        match (self.is_empty, self.problem_count) {
            (false, 0) if self.unsupported_agents.is_empty() => None,
            (false, 0) => Some(format!(
                "Not covered: Telltale cannot read the sessions of {}.",
                self.unsupported_agents.join(", ")
            )),
            (false, _) => Some(format!("Incomplete: some input was not read ({problems}).")),
            (true, _) if self.narrowed_by.is_empty() => Some("Nothing was read.".to_owned()),
            (true, _) => Some("Nothing was read that passes the filters.".to_owned()),
        }
    }

    /// The sentence about the flags that narrow the report.
    pub fn narrowing(&self) -> Option<String> {
        let outside = match self.outside.values().sum() {
            0 => String::new(),
            total => format!(" That leaves out {}: {}.", counted(total, "finding"), by_level(&self.outside)),
        };
        (!self.narrowed_by.is_empty())
            .then(|| format!("Narrowed by {}.{outside}", Redacted::join(&self.narrowed_by, ", ")))
    }

    /// Says that nothing was found, such as "No findings", and within what limits.
    pub fn qualify(&self, nothing: &str) -> String {
        match (self.is_empty, self.problem_count, self.narrowed_by.is_empty()) {
            (true, ..) => "Nothing was checked, so this is no all-clear".to_owned(),
            (false, 1.., _) => format!("Not an all-clear. {nothing} in the part that could be read"),
            (false, 0, false) => format!("{nothing} within these filters"),
            (false, 0, true) if !self.is_whole() => format!("{nothing} in the agents that can be read"),
            (false, 0, true) => nothing.to_owned(),
        }
    }
}

/// `1 critical, 4 medium`.
pub fn by_level<'a>(
    counts: impl IntoIterator<Item = (&'a Severity, &'a u64), IntoIter: DoubleEndedIterator>,
) -> String {
    counts.into_iter().rev().map(|(severity, count)| format!("{count} {severity}")).collect::<Vec<_>>().join(", ")
}
