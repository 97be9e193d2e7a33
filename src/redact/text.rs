//! Text that is safe to show.

use std::borrow::Cow;
use std::fmt::{self, Write as _};
use std::ops::Deref;

use serde::{Deserialize, Serialize};

use crate::model::event::EventId;

/// Text without secrets.
///
/// There are three ways to make one: pass text through a [`super::Redactor`] or a function such as
/// [`super::redact_alone`]; write a literal with [`Self::own_words`]; or put safe parts together with [`Self::format`]
/// and [`Self::join`]. Deserializing is only for text that Telltale itself stored.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Redacted(String);

/// A value that cannot hold a secret, and so may go into [`Redacted::format`].
pub trait SafePart: sealed::Append {}

impl<T: sealed::Append> SafePart for T {}

/// Private, so that no other module can declare a type safe.
mod sealed {
    pub trait Append {
        fn append_to(&self, out: &mut String);
    }
}

impl sealed::Append for Redacted {
    fn append_to(&self, out: &mut String) {
        out.push_str(&self.0);
    }
}

macro_rules! safe_to_display {
    ($($type:ty),*) => {$(
        impl sealed::Append for $type {
            fn append_to(&self, out: &mut String) {
                let _ = write!(out, "{self}");
            }
        }
    )*};
}
safe_to_display!(&'static str, u32, u64, usize, EventId);

impl Redacted {
    /// For text that the redactor has just masked.
    pub(super) fn from_masked(text: String) -> Self {
        Self(text)
    }

    /// Text that is written in Telltale's source code. Any other text must pass a redactor.
    pub fn own_words(text: &'static str) -> Self {
        Self(text.to_owned())
    }

    /// Fills each `{}` of `template` with the next part: redacted text, a literal, a number or an event id.
    pub fn format(template: &'static str, parts: &[&dyn SafePart]) -> Self {
        debug_assert_eq!(template.matches("{}").count(), parts.len(), "{template}");
        let (mut text, mut parts) = (String::new(), parts.iter());
        for literal in template.split("{}") {
            text.push_str(literal);
            if let Some(part) = parts.next() {
                part.append_to(&mut text);
            }
        }
        Self(text)
    }

    /// The parts, with `separator` between them.
    pub fn join<'a>(parts: impl IntoIterator<Item = &'a Self>, separator: &'static str) -> Self {
        Self(parts.into_iter().map(Self::as_str).collect::<Vec<_>>().join(separator))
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
