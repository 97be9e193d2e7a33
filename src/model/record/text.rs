//! The text of a result, decoded lazily. Results are most of a transcript, and few of them need to be decoded.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::ops::Deref;

/// Text that may still have its JSON escapes. Dereferencing it decodes it, once.
#[derive(Clone, Debug)]
pub enum Text<'a> {
    Plain(Cow<'a, str>),
    Escaped { written: &'a str, decode: fn(&[u8]) -> String, decoded: OnceCell<String> },
}

impl Text<'_> {
    /// The text with its JSON escapes, where it still has them.
    pub fn escaped(&self) -> Option<&str> {
        match self {
            Self::Plain(_) => None,
            Self::Escaped { written, .. } => Some(written),
        }
    }
}

impl Default for Text<'_> {
    fn default() -> Self {
        Self::Plain(Cow::Borrowed(""))
    }
}

impl Deref for Text<'_> {
    type Target = str;

    fn deref(&self) -> &str {
        match self {
            Self::Plain(text) => text,
            Self::Escaped { written, decode, decoded } => decoded.get_or_init(|| decode(written.as_bytes())),
        }
    }
}
