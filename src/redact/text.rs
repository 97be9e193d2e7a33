//! Text that is safe to show.

use std::borrow::Cow;
use std::fmt;
use std::ops::Deref;

use serde::{Deserialize, Serialize};

/// Text without secrets: it came through a [`super::Redactor`], or Telltale wrote it.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Redacted(String);

impl Redacted {
    /// For text that the redactor has just masked.
    pub(super) fn from_masked(text: String) -> Self {
        Self(text)
    }

    /// For words of Telltale's own, of a rule or of the settings, and for text put together from redacted parts.
    /// Never for transcript text.
    pub fn own_words(text: impl Into<String>) -> Self {
        Self(text.into())
    }

    /// What replaces text in hash-only mode.
    pub fn withheld() -> Self {
        Self("[withheld]".into())
    }

    /// The text as it is, with control characters unescaped.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Shortens to about `bytes`, marking the cut.
    pub fn cut(mut self, bytes: usize) -> Self {
        if self.0.len() > bytes {
            self.0.truncate(self.0.floor_char_boundary(bytes));
            self.0.push('…');
        }
        self
    }
}

impl Deref for Redacted {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

/// Shows the text as [`printable`] does, so that formatting it for a terminal is always safe.
impl fmt::Display for Redacted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&printable(&self.0))
    }
}

/// Characters that break lines, reorder text or show nothing.
pub fn is_invisible(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{061C}' | '\u{200B}'..='\u{200F}' | '\u{2028}'..='\u{202E}' | '\u{2060}'..='\u{2069}' | '\u{FEFF}')
        || matches!(c, '\u{E0000}'..='\u{E01EF}')
}

/// One line that a terminal shows as it is: control and invisible characters are spelled out.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.chars().any(is_invisible) {
        return Cow::Borrowed(text);
    }
    let mut shown = String::with_capacity(text.len() + 16);
    for c in text.chars() {
        if is_invisible(c) {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    Cow::Owned(shown)
}
