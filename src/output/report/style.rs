//! Colour, on a terminal only.

use std::fmt::Display;
use std::io::{self, IsTerminal as _};

use anstyle::{AnsiColor, Style};

use crate::model::severity::Severity;

/// Adds colour to text, or leaves it plain.
#[derive(Clone, Copy)]
pub struct Styles {
    coloured: bool,
}

impl Styles {
    /// Colours only if stdout is a terminal and the user has not turned colour off.
    pub fn for_stdout() -> Self {
        let is_declined = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty())
            || std::env::var_os("TERM").is_some_and(|term| term == "dumb");
        Self { coloured: io::stdout().is_terminal() && !is_declined }
    }

    /// Never colours.
    pub fn plain() -> Self {
        Self { coloured: false }
    }

    /// Bold text.
    pub fn strong(self, text: impl Display) -> String {
        self.paint(Style::new().bold(), text)
    }

    /// Dimmed text.
    pub fn faint(self, text: impl Display) -> String {
        self.paint(Style::new().dimmed(), text)
    }

    /// The level in capitals, padded to the longest that reports usually show.
    pub fn severity(self, severity: Severity) -> String {
        let style = match severity {
            Severity::Critical => AnsiColor::Magenta.on_default().bold(),
            Severity::High => AnsiColor::Red.on_default().bold(),
            Severity::Medium => AnsiColor::Yellow.on_default().bold(),
            _ => AnsiColor::Cyan.on_default(),
        };
        let name = if severity == Severity::Informational { "INFO".to_owned() } else { severity.name().to_uppercase() };
        self.paint(style, format_args!("{name:<8}"))
    }

    fn paint(self, style: Style, text: impl Display) -> String {
        if self.coloured { format!("{style}{text}{style:#}") } else { text.to_string() }
    }
}
