//! Values: text as far as it is known, with the taint that travels with it.

use super::{Taint, budget};

/// Stands for text that only running the command would show.
pub const UNKNOWN: &str = "${?}";
/// Separates the items of a list.
pub const ITEM: char = '\0';

/// A word, a variable's value, a file's content or a program's output.
///
/// Each one charges the [`budget`]. Text that does not fit becomes unknown, and keeps its taint.
#[derive(Debug, Default)]
pub struct Value {
    pub text: String,
    /// Some of the text is a placeholder.
    pub partial: bool,
    pub taint: Taint,
    /// It is a file that a program has open for writing, and the text is its path.
    pub is_open_file: bool,
    /// It is a file as it was committed, without the changes since.
    pub is_old_version: bool,
}

impl Clone for Value {
    fn clone(&self) -> Self {
        self.with_text(&self.text)
    }
}

impl Value {
    /// Text that is fully known.
    pub fn exact(text: impl Into<String> + AsRef<str>) -> Self {
        Self::default().with_text(text)
    }

    /// Text of which only the taint is known.
    pub fn unknown(taint: Taint) -> Self {
        Self { text: UNKNOWN.into(), partial: true, taint, ..Self::default() }
    }

    /// Text with a placeholder in it, such as `$NAME`.
    pub fn placeholder(text: impl Into<String> + AsRef<str>, taint: Taint) -> Self {
        Self { partial: true, taint, ..Self::exact(text) }
    }

    /// What a program prints, when nothing more is known.
    pub fn output() -> Self {
        Self::unknown(Taint { output: true, ..Taint::default() })
    }

    /// All environment variables.
    pub fn environment() -> Self {
        Self::unknown(Taint::of_secret("environment", "environment"))
    }

    /// Other text with the same taint.
    pub fn with_text(&self, text: impl Into<String> + AsRef<str>) -> Self {
        if !budget::charge(budget::ITEM + text.as_ref().len()) {
            return Self::unknown(self.taint.clone());
        }
        Self { text: text.into(), taint: self.taint.clone(), ..*self }
    }

    pub fn joined<'v>(values: impl IntoIterator<Item = &'v Self>, separator: &str) -> Self {
        let mut joined = Self::default();
        for (position, value) in values.into_iter().enumerate() {
            joined.push_text(if position == 0 { "" } else { separator });
            joined.push(value);
        }
        joined
    }

    /// Appends the text of `more`, and takes on its taint.
    pub fn push(&mut self, more: &Self) {
        self.is_open_file |= more.is_open_file && self.text.is_empty();
        self.push_text(&more.text);
        self.partial |= more.partial;
        self.taint.join(&more.taint);
    }

    pub fn push_text(&mut self, text: &str) {
        if !budget::charge(text.len()) {
            self.partial = true;
            return;
        }
        // Most values are one piece, and one exact allocation is faster than growing an empty string.
        if self.text.capacity() == 0 {
            self.text = text.to_owned();
        } else {
            self.text.push_str(text);
        }
    }

    /// The items of a list, or the value itself.
    pub fn items(&self) -> impl Iterator<Item = Self> {
        budget::metered(self.text.split(ITEM)).map(|item| self.with_text(item))
    }

    /// Whether the text starts with an unknown part, so that running it could run any program.
    pub fn is_opaque(&self) -> bool {
        self.partial && self.text.trim_start().starts_with('$')
    }
}
