//! What the settings make of a rule that matched: another level, or a suppression.

use std::collections::BTreeMap;

use regex::Regex;

use super::Hit;
use crate::rules::{Rule, RuleError, RuleSet};
use crate::settings::{Settings, Suppression};
use crate::severity::Severity;
use crate::time::Time;

/// What `~` stands for in a workspace. A scanned disk holds other people's home folders.
const ANY_HOME: &str = r"(?:/root|/home/[^/]+|(?:[A-Za-z]:)?/Users/[^/]+)";

/// The level overrides and suppressions of the settings.
#[derive(Debug, Default)]
pub struct Tuning {
    levels: BTreeMap<String, Severity>,
    suppressions: Vec<Selector>,
}

/// Where and when a rule matched.
#[derive(Clone, Copy, Debug)]
pub struct Occasion<'a> {
    pub workspace: Option<&'a str>,
    /// What a suppression's `pattern` is looked for in: a call's target, or the text of a message or result.
    pub text: &'a str,
    pub time: Time,
}

#[derive(Debug)]
pub enum Verdict {
    Report(Hit),
    /// The rule's id belongs in [`super::Inspection::suppressed`].
    Suppressed,
    /// The rule is only a step of correlations.
    StepOnly,
}

/// A suppression. Every part that it has must fit.
#[derive(Debug)]
struct Selector {
    rule: Option<Regex>,
    workspace: Option<Regex>,
    pattern: Option<Regex>,
    expires: Option<Time>,
}

impl Tuning {
    /// Refuses whatever cannot work. A suppression that has expired by `now` is dropped, also for older records.
    pub fn new(rules: &RuleSet, settings: &Settings, now: Time) -> Result<Self, RuleError> {
        let mut errors = Vec::new();
        for (id, level) in &settings.detect.levels {
            if rules.get(id).is_none() {
                errors.push(RuleError::in_setting("detect.levels", no_such_rule(id)));
            } else if *level == Severity::Warning {
                errors.push(RuleError::in_setting("detect.levels", format!("`warning` is no level for `{id}`")));
            }
        }
        let mut suppressions = Vec::new();
        for (index, suppression) in settings.suppress.iter().enumerate() {
            match Selector::new(suppression, rules) {
                Ok(selector) if selector.has_expired(now) => {}
                Ok(selector) => suppressions.push(selector),
                Err(problem) => errors.push(RuleError::in_setting(format_args!("suppress #{}", index + 1), problem)),
            }
        }
        RuleError::join(errors)?;
        Ok(Self { levels: settings.detect.levels.clone(), suppressions })
    }

    pub fn level(&self, rule: &Rule) -> Severity {
        self.levels.get(&*rule.id).copied().unwrap_or(rule.level)
    }

    pub fn judge(&self, rule: &Rule, occasion: Occasion<'_>) -> Verdict {
        if !rule.reports {
            return Verdict::StepOnly;
        }
        if self.suppressions.iter().any(|selector| selector.covers(&rule.id, occasion)) {
            return Verdict::Suppressed;
        }
        Verdict::Report(Hit {
            id: rule.id.clone(),
            title: rule.title.clone(),
            level: self.level(rule),
            category: rule.category.clone(),
            tags: rule.tags.clone(),
            playbook: rule.playbook.clone(),
        })
    }
}

impl Selector {
    fn new(suppression: &Suppression, rules: &RuleSet) -> Result<Self, String> {
        let Suppression { rule, workspace, pattern, reason, expires } = suppression;
        let given: Vec<&String> = [rule, workspace, pattern].into_iter().flatten().collect();
        if given.is_empty() || given.iter().any(|text| text.is_empty()) {
            return Err("give a `rule`, a `workspace` or a `pattern`, and leave none of them empty".into());
        }
        if reason.trim().is_empty() {
            return Err("give a `reason`".into());
        }
        let compile = |source: Option<String>| {
            source.map(|source| Regex::new(&source)).transpose().map_err(|error| format!("bad `pattern`: {error}"))
        };
        let selector = Self {
            rule: compile(rule.as_deref().map(|glob| format!("^{}$", wildcards(glob, ".*"))))?,
            workspace: compile(workspace.as_deref().map(folder_pattern).transpose()?)?,
            pattern: compile(pattern.clone())?,
            expires: *expires,
        };
        match (rule, &selector.rule) {
            (Some(id), Some(glob)) if !rules.iter().any(|rule| glob.is_match(&rule.id)) => Err(no_such_rule(id)),
            _ => Ok(selector),
        }
    }

    fn has_expired(&self, time: Time) -> bool {
        self.expires.is_some_and(|expires| time >= expires)
    }

    fn covers(&self, rule_id: &str, occasion: Occasion<'_>) -> bool {
        let in_workspace =
            |folder: &Regex| occasion.workspace.is_some_and(|path| folder.is_match(&path.replace('\\', "/")));
        !self.has_expired(occasion.time)
            && self.rule.as_ref().is_none_or(|glob| glob.is_match(rule_id))
            && self.workspace.as_ref().is_none_or(in_workspace)
            && self.pattern.as_ref().is_none_or(|pattern| pattern.is_match(occasion.text))
    }
}

fn no_such_rule(id: &str) -> String {
    format!("no rule has the id `{id}`; `telltale rules list` shows them")
}

fn wildcards(glob: &str, star: &str) -> String {
    glob.split('*').map(regex::escape).collect::<Vec<_>>().join(star)
}

/// A pattern for a folder and all below it, on paths with `/`.
fn folder_pattern(written: &str) -> Result<String, String> {
    let folder = written.replace('\\', "/");
    let (start, rest) = match folder.as_bytes() {
        [b'~'] | [b'~', b'/', ..] => (ANY_HOME, &folder[1..]),
        [_, b':', ..] => ("(?i)", &*folder),
        [b'*', ..] => (".*", &*folder),
        [b'/', ..] => ("", &*folder),
        _ => return Err(format!("the workspace `{written}` must be a full path, or start with `~/` or `*/`")),
    };
    let parts: Vec<String> = rest.trim_end_matches('/').split("**").map(|part| wildcards(part, "[^/]*")).collect();
    Ok(format!("^{start}{}(?:/|$)", parts.join(".*")))
}
