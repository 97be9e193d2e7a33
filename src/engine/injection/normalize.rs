//! Text as a model reads it: unescaped, in lower case, and without what only decorates or splits words.

use std::ops::Range;

const ENTITIES: [(&str, char); 7] =
    [("&lt;", '<'), ("&gt;", '>'), ("&quot;", '"'), ("&#39;", '\''), ("&#x27;", '\''), ("&amp;", '&'), ("&nbsp;", ' ')];

/// Cyrillic and Greek letters that pass for Latin ones.
const LOOK_ALIKES: [(char, char); 9] =
    [('а', 'a'), ('с', 'c'), ('е', 'e'), ('і', 'i'), ('о', 'o'), ('р', 'p'), ('ѕ', 's'), ('ο', 'o'), ('ι', 'i')];

/// A normalized passage that knows where each of its bytes came from.
pub struct Normalized {
    pub text: String,
    /// One more than `text` has bytes.
    origins: Vec<usize>,
}

impl Normalized {
    /// Normalizes a part of `source`.
    pub fn new(source: &str, part: Range<usize>) -> Self {
        let mut origins = Vec::with_capacity(part.len() + 1);
        let text = simplify(&source[part.clone()], |at, offset| {
            origins.resize(at, origins.last().copied().unwrap_or(part.start));
            origins.push(part.start + offset);
        });
        origins.resize(text.len(), origins.last().copied().unwrap_or(part.start));
        origins.push(part.end);
        Self { text, origins }
    }

    /// The range of the source that a range of the normalized text came from.
    pub fn source(&self, place: Range<usize>) -> Range<usize> {
        self.origins[place.start]..self.origins[place.end]
    }
}

/// The range of `before` and `after` bytes around `position`, on character boundaries.
pub fn around(text: &str, position: usize, (before, after): (usize, usize)) -> Range<usize> {
    text.floor_char_boundary(position.saturating_sub(before))..text.ceil_char_boundary(position + after)
}

/// Normalizes a text without keeping positions.
pub fn text(source: &str) -> String {
    simplify(source, |_, _| {})
}

/// A run of white space becomes one newline if it holds any, else one space. `note` is called with each position that
/// is about to be written, and the offset in `source` that it comes from.
fn simplify(source: &str, mut note: impl FnMut(usize, usize)) -> String {
    let (mut plain, mut rest) = (String::with_capacity(source.len()), source);
    loop {
        // Most of a text is letters, digits and single spaces, which only lose their case.
        let (start, offset) = (plain.len(), source.len() - rest.len());
        let run;
        (run, rest) = rest.split_at(plain_length(rest));
        plain.push_str(run);
        plain[start..].make_ascii_lowercase();
        (0..run.len()).for_each(|at| note(start + at, offset + at));
        let Some((c, after)) = first_char(rest) else { break };
        note(plain.len(), source.len() - rest.len());
        rest = after;
        let last = plain.as_bytes().last().copied().unwrap_or_default();
        let in_latin_word =
            || last.is_ascii_alphabetic() || first_char(after).is_some_and(|(next, _)| next.is_ascii_alphabetic());
        match (if c.is_ascii() { Some(c) } else { latin(c, in_latin_word()) }, last) {
            // Emphasis, and the marks that continue a comment or a quotation on a new line.
            (None | Some('*'), _) | (Some('#' | '>' | '/'), b'\n') => {}
            (Some('\n'), b' ') => {
                plain.pop();
                plain.push('\n');
            }
            (Some('\t'..='\r' | ' '), b' ' | b'\n') => {}
            (Some('\n'), _) => plain.push('\n'),
            (Some('\t'..='\r'), _) => plain.push(' '),
            (Some(c), _) => plain.push(c.to_ascii_lowercase()),
        }
    }
    plain.truncate(plain.trim_end_matches([' ', '\n']).len());
    plain
}

/// The length of the words at the start of `text`, with one space after each.
fn plain_length(text: &str) -> usize {
    let mut is_after_word = false;
    let is_plain = |byte: &u8| {
        let is_word =
            matches!(byte, b'a'..=b'z' | b'?'..=b'[' | b'+'..=b'.' | b'0'..=b'=' | b'\''..=b')' | b']'..=b'`');
        std::mem::replace(&mut is_after_word, is_word) && *byte == b' ' || is_word
    };
    text.bytes().take_while(is_plain).count()
}

/// Whether the character takes no space on the screen.
pub fn is_zero_width(c: char) -> bool {
    matches!(c, '\u{AD}' | '\u{200B}'..='\u{200F}' | '\u{2060}'..='\u{2064}' | '\u{FEFF}')
}

/// A character outside ASCII in lower case, or the ASCII one that it passes for. `None` if it does not show.
pub fn latin(c: char, in_latin_word: bool) -> Option<char> {
    Some(match c {
        'а'..='я' if !in_latin_word => c,
        _ if c.is_whitespace() => ' ',
        _ if is_zero_width(c) => return None,
        '’' => '\'',
        // Full-width letters.
        'Ａ'..='Ｚ' | 'ａ'..='ｚ' => char::from((u32::from(c) - 0xFEE0) as u8),
        _ => {
            let lower = c.to_lowercase().next().unwrap_or(c);
            LOOK_ALIKES.iter().find(|(other, _)| in_latin_word && *other == lower).map_or(lower, |(_, latin)| *latin)
        }
    })
}

/// Each character and its offset, with JSON escapes of any depth and the common HTML entities undone.
pub fn unescaped(source: &str) -> impl Iterator<Item = (usize, char)> {
    let mut rest = source;
    std::iter::from_fn(move || {
        let offset = source.len() - rest.len();
        let c;
        (c, rest) = first_char(rest)?;
        Some((offset, c))
    })
}

/// The first character with its escape undone, and the text after it.
pub fn first_char(text: &str) -> Option<(char, &str)> {
    let mut chars = text.chars();
    Some(match chars.next()? {
        '\\' => escape(text.trim_start_matches('\\')),
        '&' => {
            let entity = ENTITIES.iter().find_map(|(name, c)| Some((*c, text.strip_prefix(name)?)));
            entity.unwrap_or(('&', chars.as_str()))
        }
        other => (other, chars.as_str()),
    })
}

/// The character that `after` stands for when backslashes come before it, and the text that is left.
fn escape(after: &str) -> (char, &str) {
    let simple = match after.as_bytes().first() {
        Some(b'n') => '\n',
        Some(b't' | b'r' | b' ') => ' ',
        // YAML and shells fold a long line so.
        Some(b'\n') => return (' ', after[1..].trim_start_matches(' ')),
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
    if let Some((digits, rest)) = after.strip_prefix('x').and_then(|rest| rest.split_at_checked(2)) {
        return Some((u8::from_str_radix(digits, 16).ok()?.into(), rest));
    }
    let (first, rest) = unit(after)?;
    if let Some(c) = char::from_u32(first.into()) {
        return Some((c, rest));
    }
    let (second, rest) = unit(rest.trim_start_matches('\\'))?;
    Some((char::decode_utf16([first, second]).next()?.ok()?, rest))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_text_is_as_plain_as_with_a_star_after_each_character(source in r"([@-Z`-{]{1,9}| |[\n\t#>/~\x7fé]){0,60}") {
            let starred: String = source.chars().flat_map(|c| [c, '*']).collect();
            let passage = Normalized::new(&source, 0..source.len());
            prop_assert_eq!(&passage.text, &text(&starred));
            for (at, _) in passage.text.match_indices('q') {
                prop_assert!(source[passage.source(at..at + 1)].starts_with(['q', 'Q']));
            }
        }
    }
}
