//! What the settings make of a rule that matched: another level, or a suppression.

use std::collections::BTreeMap;

use regex::Regex;

use super::Hit;
use crate::engine::rules::{Rule, RuleError, RuleSet};
use crate::model::severity::Severity;
use crate::model::time::Time;
use crate::settings::{Settings, Suppression};

/// What `~` stands for in a workspace. A scanned disk holds other people's home folders.
const ANY_HOME: &str = r"(?:/root|/home/[^/]+|(?:[A-Za-z]:)?/Users/[^/]+)";

/// The level overrides and suppressions of the settings.
#[derive(Clone, Debug, Default)]
pub struct Tuning {
    levels: BTreeMap<String, Severity>,
    suppressions: Vec<Selector>,
}

/// Where and when a rule matched.
#[derive(Clone, Copy, Debug)]
pub struct MatchContext<'a> {
    pub workspace: Option<&'a str>,
    /// What a suppression's `pattern` is looked for in: a call's target, or the text of a message or result.
    pub text: &'a str,
    pub time: Time,
}

#[derive(Debug)]
pub enum Verdict {
    Report(Hit),
    /// The rule's id belongs in [`super::Judgement::suppressed`].
    Suppressed,
    /// The rule is only a step of correlations.
    StepOnly,
}

/// A suppression. Every part that it has must fit.
#[derive(Clone, Debug)]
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

    pub fn judge(&self, rule: &Rule, context: MatchContext<'_>) -> Verdict {
        if !rule.reports {
            return Verdict::StepOnly;
        }
        if self.suppressions.iter().any(|selector| selector.covers(&rule.id, context)) {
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

    fn covers(&self, rule_id: &str, context: MatchContext<'_>) -> bool {
        let in_workspace =
            |folder: &Regex| context.workspace.is_some_and(|path| folder.is_match(&path.replace('\\', "/")));
        !self.has_expired(context.time)
            && self.rule.as_ref().is_none_or(|glob| glob.is_match(rule_id))
            && self.workspace.as_ref().is_none_or(in_workspace)
            && self.pattern.as_ref().is_none_or(|pattern| pattern.is_match(context.text))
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

#[cfg(test)]
mod tests {
    use super::*;

    const RULE: &str =
        "{title: T, id: test.rule, logsource: {category: action}, detection: {s: {program: a}, condition: s}}";

    fn day(date: &str) -> Time {
        Time::parse(date).unwrap()
    }

    fn judged(toml: &str, workspace: &str, date: &str) -> Result<Verdict, RuleError> {
        let rules = RuleSet::with_yaml(RULE)?;
        let tuning = Tuning::new(&rules, &toml::from_str(toml).unwrap(), day("2026-06-01"))?;
        let context = MatchContext { workspace: Some(workspace), text: "npm publish --tag next", time: day(date) };
        Ok(tuning.judge(rules.get("test.rule").unwrap(), context))
    }

    fn suppresses(keys: &str, workspace: &str, date: &str) -> bool {
        let toml = format!("suppress = [{{reason = 'agreed', {keys}}}]");
        matches!(judged(&toml, workspace, date).unwrap(), Verdict::Suppressed)
    }

    #[test]
    fn every_selector_of_a_suppression_must_fit() {
        let fits = |keys| suppresses(keys, "/srv/app", "2026-01-01");
        assert!(fits("rule = 'test.*'") && fits("rule = 'test.rule', pattern = 'publish.*next', workspace = '/srv'"));
        assert!(!fits("rule = 'test.rule', pattern = '^publish'") && !fits("rule = 'test.rule', workspace = '/opt'"));
    }

    #[test]
    fn a_workspace_covers_the_folders_below_it_and_not_its_neighbours() {
        let covers = |folder: &str, workspace| suppresses(&format!("workspace = '{folder}'"), workspace, "2026-01-01");
        assert!(covers("/srv/app/", "/srv/app/api") && !covers("/srv/app", "/srv/app-2"));
        assert!(
            covers("~/lab", "/Users/kim/lab") && covers("~/lab", r"C:\Users\kim\lab") && !covers("~/lab", "/tmp/lab")
        );
        assert!(covers(r"c:\src", r"C:\Src\api") && covers("*/lab-*", "/a/b/lab-1") && !covers("/a/*/c", "/a/b/b/c"));
    }

    #[test]
    fn a_suppression_ends_at_its_expiry_also_while_it_is_loaded() {
        assert!(!suppresses("rule = 'test.rule', expires = '2026-05-01'", "/", "2026-01-01"));
        assert!(suppresses("rule = 'test.rule', expires = '2026-07-01'", "/", "2026-06-30"));
        assert!(!suppresses("rule = 'test.rule', expires = '2026-07-01'", "/", "2026-07-01"));
    }

    #[test]
    fn an_override_sets_the_level_of_the_hit() {
        let verdict = judged("detect.levels = {'test.rule' = 'critical'}", "/", "2026-01-01").unwrap();
        assert!(matches!(verdict, Verdict::Report(Hit { level: Severity::Critical, .. })));
    }

    #[test]
    fn tuning_that_cannot_work_is_an_error() {
        for (toml, reason) in [
            ("detect.levels = {'test.rlue' = 'low'}", "no rule has the id `test.rlue`"),
            ("detect.levels = {'test.rule' = 'warning'}", "no level"),
            ("suppress = [{reason = 'x', rule = 'test.rlue'}]", "suppress #1: no rule"),
            ("suppress = [{reason = 'x', pattern = '('}]", "bad `pattern`"),
            ("suppress = [{reason = 'x', pattern = ''}]", "empty"),
            ("suppress = [{reason = 'x', workspace = 'lab'}]", "full path"),
            ("suppress = [{reason = 'x'}]", "give a `rule`"),
            ("suppress = [{reason = ' ', rule = 'test.rule'}]", "give a `reason`"),
        ] {
            let error = judged(toml, "/", "2026-01-01").unwrap_err().to_string();
            assert!(error.contains(reason), "{toml}: {error}");
        }
    }
}
