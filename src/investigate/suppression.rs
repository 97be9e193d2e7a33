//! The narrowest suppression that silences one finding.

use std::sync::LazyLock;

use regex::Regex;
use toml::Value;

use super::masking::GlobalSecrets;
use crate::model::event::{Event, EventId};
use crate::model::record::Body;
use crate::model::time::Time;
use crate::runtime::pipeline::Step;
use crate::runtime::scan::Collector;

/// Settings are for people to read.
const MAX_PATTERN_BYTES: usize = 4096;
/// A shorter passage would silence other texts too.
const MIN_PASSAGE_BYTES: usize = 12;

static MASK: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"\[REDACTED:[^\]]*\]").expect("it is a valid pattern"));

/// What selects a finding. It holds no secret.
pub struct NarrowSuppression {
    event: EventId,
    rule_ids: Vec<String>,
    workspace: Option<String>,
    pattern: String,
}

impl NarrowSuppression {
    /// One `[[suppress]]` table for each of the finding's rules.
    pub fn to_toml(&self, reason: &str, expires: Option<Time>) -> String {
        let expires = expires.map(|time| time.to_string());
        let table = |rule: &String| {
            let keys = [
                ("rule", Some(rule.as_str())),
                ("workspace", self.workspace.as_deref()),
                ("pattern", Some(&self.pattern)),
                ("reason", Some(reason)),
                ("expires", expires.as_deref()),
            ];
            let lines = keys.into_iter().filter_map(|(key, text)| Some(format!("{key} = {}\n", Value::from(text?))));
            format!("[[suppress]]\n{}", lines.collect::<String>())
        };
        format!("# Event {}\n{}", self.event, self.rule_ids.iter().map(table).collect::<Vec<_>>().join("\n"))
    }
}

/// Looks for the record of one finding.
pub struct SuppressionCollector<'a> {
    pub id: EventId,
    pub secrets: &'a GlobalSecrets<'a>,
}

impl Collector for SuppressionCollector<'_> {
    /// The error says why no narrow suppression can be written.
    type Item = Result<NarrowSuppression, &'static str>;

    fn step(&mut self, step: &Step<'_>, emit: &mut dyn FnMut(Self::Item, usize)) {
        let Some(finding) = step.findings.iter().find(|finding| finding.event_id == self.id) else { return };
        let redactor = self.secrets.redactor(step).redactor;
        let pattern = match &step.record.body {
            Body::Call(call) => whole_text(&call.operation.target(), &redactor.redact(&call.operation.target())),
            Body::Message(message) => self.passage(finding, &message.text),
            Body::Result(result) => self.passage(finding, &result.text),
        };
        // A star would be read as a wildcard, and a relative path is no valid setting.
        let is_usable = |folder: &&String| {
            (folder.starts_with('/') || folder.get(1..2) == Some(":"))
                && !folder.contains('*')
                && redactor.redact_keeping_ids(folder).as_str() == *folder
        };
        let workspace = step.record.session.workspace.as_ref().filter(is_usable).cloned();
        let narrow = pattern.map(|pattern| NarrowSuppression {
            event: self.id,
            rule_ids: finding.finding.rule_ids.clone(),
            workspace,
            pattern,
        });
        emit(narrow.ok_or("no short pattern picks out this finding alone; write a [[suppress]] table by hand"), 512);
    }
}

impl SuppressionCollector<'_> {
    /// A pattern for the part of a message or result that the finding quotes. A long excerpt ends with its match.
    fn passage(&self, finding: &Event, text: &str) -> Option<String> {
        let mut quoted =
            finding.finding.evidence.iter().rev().filter(|piece| matches!(&*piece.field, "result" | "content"));
        let mut excerpt = quoted.next()?.redacted_value.clone();
        self.secrets.mask(&mut excerpt);
        let part = excerpt.rsplit('…').map(str::trim).find(|part| !part.is_empty())?;
        let is_telling = MASK.replace_all(part, "").len() >= MIN_PASSAGE_BYTES;
        fitting(part, text, ("", "")).filter(|_| is_telling)
    }
}

fn whole_text(text: &str, redacted: &str) -> Option<String> {
    fitting(redacted, text, ("^", "$")).filter(|_| !text.is_empty())
}

/// A pattern for `redacted` that matches `text`. Each mask becomes the narrowest wildcard that fits, so that a further
/// command cannot hide in its place.
fn fitting(redacted: &str, text: &str, (start, end): (&str, &str)) -> Option<String> {
    let literals: Vec<String> = MASK.split(redacted).map(escape).collect();
    let patterns = [r"[\w+/=.@-]+", r"\S+"].into_iter().map(|secret| format!("{start}{}{end}", literals.join(secret)));
    patterns
        .filter(|pattern| pattern.len() <= MAX_PATTERN_BYTES)
        .find(|pattern| Regex::new(pattern).is_ok_and(|regex| regex.is_match(text)))
}

/// Escapes for a pattern that stays on one line and shows every character.
fn escape(text: &str) -> String {
    let spell =
        |c: char| if crate::redact::is_invisible(c) { format!("\\x{{{:X}}}", u32::from(c)) } else { c.to_string() };
    regex::escape(text).chars().map(spell).collect()
}
