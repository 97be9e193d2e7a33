//! One YAML document of a rule file, and errors that point into it.

use std::fmt::Display;
use std::ops::Range;
use std::slice;
use std::sync::Arc;

use rsigma_parser::{SigmaDocument, parse_sigma_yaml};
use serde::de::DeserializeOwned;

use super::files::File;

/// Why rules were refused: one `file:line: reason` to a line.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct RuleError(String);

impl RuleError {
    /// An error at a file, or at a `file:line`.
    pub fn in_file(place: impl Display, problem: impl Display) -> Self {
        Self(format!("{place}: {problem}"))
    }

    /// An error for a setting that tunes the rules and cannot work.
    pub fn in_setting(setting: impl Display, problem: impl Display) -> Self {
        Self(format!("settings: {setting}: {problem}"))
    }

    /// Fails if there is any error.
    pub fn join(errors: Vec<Self>) -> Result<(), Self> {
        let lines: Vec<String> = errors.into_iter().map(|error| error.0).collect();
        if lines.is_empty() { Ok(()) } else { Err(Self(lines.join("\n"))) }
    }
}

/// What is wrong with a rule. `near` is text from the line concerned, by which its number is found.
pub struct Diagnostic {
    pub near: String,
    pub problem: String,
}

impl Diagnostic {
    /// A problem at the line that starts with `near`, or holds it.
    pub fn new(near: impl Into<String>, problem: impl Display) -> Self {
        Self { near: near.into(), problem: problem.to_string() }
    }
}

/// One YAML document of a file: a single rule.
#[derive(Default)]
pub struct Document {
    pub file: Arc<File>,
    pub range: Range<usize>,
    /// From 1.
    pub first_line: usize,
}

/// The documents of a file that hold more than comments.
pub fn split(file: &Arc<File>) -> Vec<Document> {
    let mut documents = Vec::new();
    let (mut open, mut offset) = (None::<Document>, 0);
    for (index, line) in file.text.split_inclusive('\n').enumerate() {
        let end = offset + line.len();
        let marker = line.strip_prefix("---").or_else(|| line.strip_prefix("..."));
        if marker.is_some_and(is_blank) {
            documents.extend(open.take());
        } else if let Some(document) = &mut open {
            document.range.end = end;
        } else if !is_blank(line) && !line.starts_with('%') {
            open = Some(Document { file: file.clone(), range: offset..end, first_line: index + 1 });
        }
        offset = end;
    }
    documents.extend(open);
    documents
}

fn is_blank(line: &str) -> bool {
    matches!(line.trim_start().chars().next(), None | Some('#'))
}

impl Document {
    /// The document as it was written.
    pub fn text(&self) -> &str {
        &self.file.text[self.range.clone()]
    }

    /// Its `file:line`.
    pub fn place(&self) -> String {
        format!("{}:{}", self.file.name, self.first_line)
    }

    /// Whether it has this top-level key.
    pub fn has_key(&self, key: &str) -> bool {
        self.text().lines().any(|line| line.strip_prefix(key).is_some_and(|rest| rest.starts_with(':')))
    }

    /// Points at the first line that starts with `diagnostic.near`, else one that holds it, else the document's first.
    pub fn error(&self, diagnostic: Diagnostic) -> RuleError {
        let lines = || self.text().lines().map(|line| line.trim_start_matches([' ', '-', '\'', '"']));
        let logic = lines().position(|line| line.starts_with("detection:") || line.starts_with("correlation:"));
        let logic = logic.unwrap_or(0);
        let index = lines().position(|line| line.starts_with(&diagnostic.near)).or_else(|| {
            lines().skip(logic).position(|line| line.contains(&diagnostic.near)).map(|index| index + logic)
        });
        self.error_at(index.unwrap_or(0), diagnostic.problem)
    }

    fn error_at(&self, index: usize, problem: impl Display) -> RuleError {
        RuleError::in_file(format_args!("{}:{}", self.file.name, self.first_line + index), problem)
    }

    /// Reads the YAML into any type. An error has its line in the file.
    pub fn deserialize<T: DeserializeOwned>(&self) -> Result<T, RuleError> {
        yaml_serde::from_str(self.text()).map_err(|error| {
            let index = error.location().map_or(0, |location| location.line().saturating_sub(1));
            // The message counts lines from the document's start, not the file's.
            let message = error.to_string();
            self.error_at(index, message.split(" at line ").next().unwrap_or(&message))
        })
    }

    /// Parses the document as Sigma.
    pub fn parse(&self) -> Result<SigmaDocument, RuleError> {
        // Examples are the last key of a built-in rule and half of its text. Only tests read them.
        let without_examples = self.text().split_once("\nexamples:").filter(|_| self.file.built_in);
        let text = without_examples.map_or(self.text(), |(rule, _)| rule);
        self.check_condition_size(text)?;
        let mut parsed = parse_sigma_yaml(text).map_err(|error| self.error_at(0, error))?;
        // A bad `status` or `related` key does not stop a rule from working.
        let harmless = |error: &str| ["invalid status", "related[", "'related'"].iter().any(|s| error.starts_with(s));
        if let Some(error) = parsed.errors.iter().find(|error| !harmless(error)) {
            self.deserialize::<yaml_serde::Value>()?;
            return Err(self.error(explain(error)));
        }
        let document = (parsed.rules.pop().map(|rule| SigmaDocument::Rule(rule.into())))
            .or_else(|| parsed.correlations.pop().map(SigmaDocument::Correlation))
            .or_else(|| parsed.filters.pop().map(SigmaDocument::Filter));
        document
            .ok_or_else(|| self.error(Diagnostic::new("action:", "`action` is not supported; write each rule in full")))
    }

    /// The Sigma parser recurses once for each operator. Few documents are long enough to need this second look.
    fn check_condition_size(&self, text: &str) -> Result<(), RuleError> {
        let operators = |text: &str| {
            let words = text.split(|c: char| !c.is_alphanumeric() && c != '_');
            text.matches('(').count() + words.filter(|word| matches!(*word, "and" | "or" | "not")).count()
        };
        if operators(text) <= MAX_OPERATORS {
            return Ok(());
        }
        let yaml: yaml_serde::Value = self.deserialize()?;
        let conditions = ["detection", "correlation", "filter"].map(|key| &yaml[key]["condition"]);
        let texts = conditions.iter().flat_map(|one| one.as_sequence().map_or(slice::from_ref(*one), Vec::as_slice));
        if texts.filter_map(yaml_serde::Value::as_str).any(|condition| operators(condition) > MAX_OPERATORS) {
            let problem =
                format!("the condition has over {MAX_OPERATORS} operators and brackets; use `1 of` or `all of`");
            return Err(self.error(Diagnostic::new("condition:", problem)));
        }
        Ok(())
    }
}

const MAX_OPERATORS: usize = 100;

/// The advice that goes with an unknown level.
pub const LEVELS: &str = "use informational, low, medium, high or critical";

/// The parser's messages have no line, so each is traced to its key.
fn explain(message: &str) -> Diagnostic {
    let quoted = message.split('\'').nth(1).unwrap_or_default();
    let says = |words: &str| message.contains(words);
    if says("invalid level") {
        Diagnostic::new("level:", format_args!("unknown level `{quoted}`; {LEVELS}"))
    } else if says("Unknown modifier") {
        Diagnostic::new(format!("|{quoted}"), format_args!("unknown modifier `{quoted}`"))
    } else if says("Condition parse error") {
        Diagnostic::new(
            "condition:",
            "the condition cannot be read; join selections with and, or, not, `1 of` and `all of`",
        )
    } else if says("Missing timeframe") {
        Diagnostic::new("correlation:", "a correlation needs a `timespan`, such as 10m")
    } else {
        let keys = [("timespan", "timespan:"), ("correlation type", "type:"), ("ondition", "condition:")];
        Diagnostic::new(keys.iter().find(|(words, _)| says(words)).map_or("", |(_, key)| key), message)
    }
}
