//! Splits a rule file into YAML documents, parses them, and traces each fault to its line.

use std::fmt::Display;
use std::ops::Range;
use std::slice;

use rsigma_parser::{SigmaDocument, parse_sigma_yaml};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// What is wrong with a document, and where.
#[derive(Serialize, Deserialize)]
pub struct Diagnostic {
    place: Place,
    pub problem: String,
}

#[derive(Serialize, Deserialize)]
enum Place {
    /// Text from the line concerned, by which its number is found.
    Near(String),
    /// Counted from 0, within the document.
    Line(usize),
}

impl Diagnostic {
    /// A problem at the line that starts with `near`, or holds it.
    pub fn new(near: impl Into<String>, problem: impl Display) -> Self {
        Self { place: Place::Near(near.into()), problem: problem.to_string() }
    }

    fn at_line(line: usize, problem: impl Display) -> Self {
        Self { place: Place::Line(line), problem: problem.to_string() }
    }

    /// Its line in the document's `text`, counted from 0. It is the first line if no better one is found.
    pub fn line_in(&self, text: &str) -> usize {
        let near = match &self.place {
            Place::Line(line) => return *line,
            Place::Near(near) => near,
        };
        let lines = || text.lines().map(|line| line.trim_start_matches([' ', '-', '\'', '"']));
        let starts_logic = |line: &str| ["detection:", "correlation:"].iter().any(|key| line.starts_with(key));
        let logic = lines().position(starts_logic).unwrap_or(0);
        let holding = || lines().skip(logic).position(|line| line.contains(near)).map(|index| index + logic);
        lines().position(|line| line.starts_with(near)).or_else(holding).unwrap_or(0)
    }
}

/// Where a document stands in its file.
#[derive(Serialize, Deserialize)]
pub struct Span {
    pub range: Range<usize>,
    /// Counted from 1.
    pub first_line: usize,
}

/// The documents of a file that hold more than comments.
pub fn split(text: &str) -> Vec<Span> {
    let mut spans = Vec::new();
    let (mut open, mut offset) = (None::<Span>, 0);
    for (index, line) in text.split_inclusive('\n').enumerate() {
        let end = offset + line.len();
        let marker = line.strip_prefix("---").or_else(|| line.strip_prefix("..."));
        if marker.is_some_and(is_blank) {
            spans.extend(open.take());
        } else if let Some(span) = &mut open {
            span.range.end = end;
        } else if !is_blank(line) && !line.starts_with('%') {
            open = Some(Span { range: offset..end, first_line: index + 1 });
        }
        offset = end;
    }
    spans.extend(open);
    spans
}

fn is_blank(line: &str) -> bool {
    matches!(line.trim_start().chars().next(), None | Some('#'))
}

/// Reads a document into any type.
pub fn deserialize<T: DeserializeOwned>(text: &str) -> Result<T, Diagnostic> {
    yaml_serde::from_str(text).map_err(|error| {
        let line = error.location().map_or(0, |location| location.line().saturating_sub(1));
        // The message counts lines from the document's start, not the file's.
        let message = error.to_string();
        Diagnostic::at_line(line, message.split(" at line ").next().unwrap_or(&message))
    })
}

/// Parses a document as Sigma.
pub fn parse(text: &str) -> Result<SigmaDocument, Diagnostic> {
    check_condition_size(text)?;
    let mut parsed = parse_sigma_yaml(text).map_err(|error| Diagnostic::at_line(0, error))?;
    // A bad `status` or `related` key does not stop a rule from working.
    let harmless = |error: &str| ["invalid status", "related[", "'related'"].iter().any(|s| error.starts_with(s));
    if let Some(error) = parsed.errors.iter().find(|error| !harmless(error)) {
        deserialize::<yaml_serde::Value>(text)?;
        return Err(explain(error));
    }
    (parsed.rules.pop().map(|rule| SigmaDocument::Rule(rule.into())))
        .or_else(|| parsed.correlations.pop().map(SigmaDocument::Correlation))
        .or_else(|| parsed.filters.pop().map(SigmaDocument::Filter))
        .ok_or_else(|| Diagnostic::new("action:", "`action` is not supported; write each rule in full"))
}

/// The Sigma parser recurses once for each operator. Few documents are long enough to need this second look.
fn check_condition_size(text: &str) -> Result<(), Diagnostic> {
    let operators = |text: &str| {
        let words = text.split(|c: char| !c.is_alphanumeric() && c != '_');
        text.matches('(').count() + words.filter(|word| matches!(*word, "and" | "or" | "not")).count()
    };
    if operators(text) <= MAX_OPERATORS {
        return Ok(());
    }
    let yaml: yaml_serde::Value = deserialize(text)?;
    let conditions = ["detection", "correlation", "filter"].map(|key| &yaml[key]["condition"]);
    let texts = conditions.iter().flat_map(|one| one.as_sequence().map_or(slice::from_ref(*one), Vec::as_slice));
    if texts.filter_map(yaml_serde::Value::as_str).any(|condition| operators(condition) > MAX_OPERATORS) {
        let problem = format!("the condition has over {MAX_OPERATORS} operators and brackets; use `1 of` or `all of`");
        return Err(Diagnostic::new("condition:", problem));
    }
    Ok(())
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
