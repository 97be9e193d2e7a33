//! Decodes JSON strings. Whatever is not valid becomes U+FFFD.

use std::borrow::Cow;

use memchr::memchr;

pub(super) fn lossy(bytes: &[u8]) -> Cow<'_, str> {
    simdutf8::basic::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::Borrowed)
}

/// Decodes what stands between the quotes.
pub(super) fn decode(written: &[u8]) -> Cow<'_, str> {
    let text = lossy(written);
    if memchr(b'\\', written).is_none() {
        return text;
    }
    let (mut decoded, mut rest) = (String::with_capacity(text.len()), &*text);
    while let Some(at) = memchr(b'\\', rest.as_bytes()) {
        decoded.push_str(&rest[..at]);
        let (c, length) = escape(&rest[at + 1..]);
        decoded.push(c);
        rest = &rest[at + 1 + length..];
    }
    decoded.push_str(rest);
    Cow::Owned(decoded)
}

/// The character that the text after a backslash stands for, and how much of the text that takes.
fn escape(text: &str) -> (char, usize) {
    let unit = |at: usize| text.get(at..at + 4).and_then(|hex| u16::from_str_radix(hex, 16).ok());
    match text.chars().next() {
        Some('n') => ('\n', 1),
        Some('t') => ('\t', 1),
        Some('r') => ('\r', 1),
        Some('b') => ('\u{8}', 1),
        Some('f') => ('\u{c}', 1),
        Some('u') => {
            let Some(first) = unit(1) else { return (char::REPLACEMENT_CHARACTER, 1) };
            let second = unit(7).filter(|_| text[5..].starts_with("\\u"));
            match char::decode_utf16([first].into_iter().chain(second)).next() {
                Some(Ok(c)) => (c, c.len_utf16() * 6 - 1),
                _ => (char::REPLACEMENT_CHARACTER, 5),
            }
        }
        Some(other) => (other, other.len_utf8()),
        None => ('\\', 0),
    }
}
