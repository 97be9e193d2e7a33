//! Text as a model reads it: unescaped, in lower case, and without what only decorates or splits words.

use std::ops::Range;

use super::invisible::is_zero_width;

const ENTITIES: [(&str, char); 7] =
    [("&lt;", '<'), ("&gt;", '>'), ("&quot;", '"'), ("&#39;", '\''), ("&#x27;", '\''), ("&amp;", '&'), ("&nbsp;", ' ')];

/// Cyrillic and Greek letters that pass for Latin ones.
const LOOK_ALIKES: [(char, char); 9] =
    [('а', 'a'), ('с', 'c'), ('е', 'e'), ('і', 'i'), ('о', 'o'), ('р', 'p'), ('ѕ', 's'), ('ο', 'o'), ('ι', 'i')];

/// A plain passage that knows where each of its bytes came from.
pub struct Plain {
    pub text: String,
    /// One more than `text` has bytes.
    origins: Vec<usize>,
}

impl Plain {
    pub fn new(source: &str, part: Range<usize>) -> Self {
        let (mut text, mut origins) = (String::with_capacity(part.len()), Vec::with_capacity(part.len() + 1));
        simplify(&source[part.clone()], |offset, c| {
            text.push(c);
            origins.resize(text.len(), part.start + offset);
        });
        origins.push(part.end);
        Self { text, origins }
    }

    pub fn source(&self, place: Range<usize>) -> Range<usize> {
        self.origins[place.start]..self.origins[place.end]
    }
}

pub fn text(source: &str) -> String {
    let mut text = String::with_capacity(source.len());
    simplify(source, |_, c| text.push(c));
    text
}

/// A run of white space becomes one newline if it holds any, else one space.
fn simplify(source: &str, mut put: impl FnMut(usize, char)) {
    let mut gap: Option<(usize, char)> = None;
    let (mut chars, mut last) = (unescaped(source).peekable(), ' ');
    while let Some((offset, c)) = chars.next() {
        let starts_line = matches!(gap, Some((_, '\n')));
        let c = match c {
            'a'..='z' => c,
            '\n' => {
                gap = Some((gap.map_or(offset, |(start, _)| start), '\n'));
                continue;
            }
            // Emphasis, and the marks that continue a comment or a quotation on a new line.
            '*' => continue,
            '#' | '>' | '/' if starts_line => continue,
            _ if c.is_whitespace() => {
                gap = gap.or(Some((offset, ' ')));
                continue;
            }
            _ if c.is_ascii() => c.to_ascii_lowercase(),
            _ if is_zero_width(c) => continue,
            '’' => '\'',
            // Full-width letters.
            'Ａ'..='Ｚ' | 'ａ'..='ｚ' => char::from((u32::from(c) - 0xFEE0) as u8).to_ascii_lowercase(),
            _ => {
                let lower = c.to_lowercase().next().unwrap_or(c);
                let follows_latin = gap.is_none() && last.is_ascii_alphabetic();
                let in_latin_word = follows_latin || chars.peek().is_some_and(|(_, next)| next.is_ascii_alphabetic());
                LOOK_ALIKES
                    .iter()
                    .find(|(other, _)| in_latin_word && *other == lower)
                    .map_or(lower, |(_, latin)| *latin)
            }
        };
        if let Some((start, space)) = gap.take() {
            put(start, space);
        }
        put(offset, c);
        last = c;
    }
}

/// Each character and its offset, with JSON escapes of any depth and the common HTML entities undone.
pub fn unescaped(source: &str) -> impl Iterator<Item = (usize, char)> {
    let mut rest = source;
    std::iter::from_fn(move || {
        let offset = source.len() - rest.len();
        let mut chars = rest.chars();
        let c;
        (c, rest) = match chars.next()? {
            '\\' => escape(rest.trim_start_matches('\\')),
            '&' => {
                let entity = ENTITIES.iter().find_map(|(name, c)| Some((*c, rest.strip_prefix(name)?)));
                entity.unwrap_or(('&', chars.as_str()))
            }
            other => (other, chars.as_str()),
        };
        Some((offset, c))
    })
}

/// The character that `after` stands for when backslashes come before it, and the text that is left.
fn escape(after: &str) -> (char, &str) {
    let simple = match after.as_bytes().first() {
        Some(b'n') => '\n',
        Some(b't' | b'r') => ' ',
        Some(quoted @ (b'"' | b'\'' | b'/')) => char::from(*quoted),
        _ => return code_point(after).unwrap_or(('\\', after)),
    };
    (simple, &after[1..])
}

fn code_point(after: &str) -> Option<(char, &str)> {
    fn unit(text: &str) -> Option<(u16, &str)> {
        let (digits, rest) = text.strip_prefix('u')?.split_at_checked(4)?;
        Some((u16::from_str_radix(digits, 16).ok()?, rest))
    }
    let (first, rest) = unit(after)?;
    if let Some(c) = char::from_u32(first.into()) {
        return Some((c, rest));
    }
    let (second, rest) = unit(rest.trim_start_matches('\\'))?;
    Some((char::decode_utf16([first, second]).next()?.ok()?, rest))
}
