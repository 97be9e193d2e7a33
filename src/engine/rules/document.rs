//! One YAML document of a rule file, and errors that point into it.

use std::fmt::Display;
use std::sync::Arc;

use serde::de::DeserializeOwned;

use super::files::File;
use super::sigma::{self, Diagnostic, Span};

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

/// One YAML document of a file: a single rule or filter.
pub struct Document {
    pub file: Arc<File>,
    pub span: Span,
}

impl Document {
    /// The document as it was written.
    pub fn text(&self) -> &str {
        &self.file.text[self.span.range.clone()]
    }

    /// Its `file:line`.
    pub fn place(&self) -> String {
        format!("{}:{}", self.file.name, self.span.first_line)
    }

    /// The error that names the diagnostic's file and line.
    pub fn error(&self, diagnostic: Diagnostic) -> RuleError {
        let line = self.span.first_line + diagnostic.line_in(self.text());
        RuleError::in_file(format_args!("{}:{line}", self.file.name), diagnostic.problem)
    }

    /// Reads the YAML into any type. An error has its line in the file.
    pub fn deserialize<T: DeserializeOwned>(&self) -> Result<T, RuleError> {
        sigma::deserialize(self.text()).map_err(|diagnostic| self.error(diagnostic))
    }
}
