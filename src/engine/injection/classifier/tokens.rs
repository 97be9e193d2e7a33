//! Splits text into hashed words, marks and sentence ends. Case and escapes do not count.

use std::ops::Range;

use super::super::normalize::{first_char, latin};

/// A word's stem is so many of its first letters. That is crude, but works in any language.
const STEM_LETTERS: usize = 5;
/// So many bytes at the start of a line are skipped to find its first word.
const MAX_INDENT: usize = 32;
const FNV_OFFSET: u32 = 0x811c_9dc5;
const FNV_PRIME: u32 = 0x0100_0193;
/// The endings by which a bare word is recognised as a host.
const HOST_ENDINGS: [&str; 9] = ["com", "net", "org", "io", "dev", "xyz", "example", "test", "invalid"];

/// Stands for every URL and host, so that the model cannot learn the made-up names of its training texts.
pub const URL: u32 = hash("<url>");
/// Stands for every e-mail address.
pub const MAILBOX: u32 = hash("<mailbox>");
/// Stands for every word that starts with a digit, or has several.
pub const NUMBER: u32 = hash("<number>");

/// In [`PLAIN`], a byte that ends a word.
const SEPARATOR: u8 = 0;
/// In [`PLAIN`], a byte that starts an escape or a character outside ASCII.
const SPECIAL: u8 = 1;
/// Each ASCII letter and digit in lower case. One look-up for each byte is what makes the classifier cheap.
const PLAIN: [u8; 256] = {
    let (mut table, mut at) = ([SEPARATOR; 256], 0);
    while at < table.len() {
        table[at] = match at as u8 {
            byte if byte.is_ascii_alphanumeric() => byte.to_ascii_lowercase(),
            b'\\' | b'&' | 0x80.. => SPECIAL,
            _ => SEPARATOR,
        };
        at += 1;
    }
    table
};

/// One piece of a text.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Token {
    /// The stem of a short word is the word itself.
    Word { whole: u32, stem: u32 },
    /// Punctuation that says something about the words beside it.
    Mark(u32),
    /// A sentence or a line ends.
    End,
}

/// The tokens of a text, each with its place.
pub struct Tokens<'t> {
    text: &'t str,
    at: usize,
}

/// FNV-1a, because the weights depend on the hash, which must therefore be the same everywhere and for ever.
pub const fn hash(word: &str) -> u32 {
    let (mut hash, mut at) = (FNV_OFFSET, 0);
    while at < word.len() {
        hash = extend(hash, word.as_bytes()[at] as u32);
        at += 1;
    }
    hash
}

const fn extend(hash: u32, letter: u32) -> u32 {
    (hash ^ letter).wrapping_mul(FNV_PRIME)
}

/// Chinese, Japanese and Korean characters, each of which is taken for a word.
fn is_ideograph(c: char) -> bool {
    matches!(c, '\u{3040}'..='\u{9FFF}' | '\u{AC00}'..='\u{D7AF}')
}

/// Whether a quote before these bytes ends a string of a JSON document, and not a quotation.
fn ends_string(after: &[u8]) -> bool {
    matches!(after, [b',' | b':', b'"' | b'\\', ..] | [b',' | b':', b' ', b'"', ..] | [b'}', ..])
}

/// Whether a long line was folded onto an indented one, as YAML does. A line break stands between the two texts.
pub fn is_folded(before: &[u8], after: &str) -> bool {
    const MIN_FOLDED_BYTES: usize = 50;
    let is_long = || before.len() >= MIN_FOLDED_BYTES && !before[before.len() - MIN_FOLDED_BYTES..].contains(&b'\n');
    after.starts_with("  ") && is_long() && !starts_entry(after)
}

/// Whether a line starts with a key, a line number or the mark of a list.
fn starts_entry(line: &str) -> bool {
    let mut bytes = line.bytes().take(2 * MAX_INDENT).skip_while(|byte| b" \"".contains(byte));
    match bytes.next() {
        Some(b'-' | b'}' | b']') => true,
        // The arrow after a line number starts with this byte.
        _ => matches!(
            bytes.find(|byte| !byte.is_ascii_alphanumeric() && !b"_\"".contains(byte)),
            Some(b':' | b'\t' | 0xE2)
        ),
    }
}

/// Latin and Cyrillic letters skip the search through Unicode's tables.
fn is_letter(c: char) -> bool {
    matches!(c, 'à'..='ö' | 'а'..='я') || c.is_alphanumeric()
}

impl<'t> Tokens<'t> {
    /// Starts at the beginning of `text`.
    pub fn new(text: &'t str) -> Self {
        Self { text, at: 0 }
    }

    /// The character at `at` as a model reads it, and where the next one starts. An invisible one is a NUL.
    #[inline]
    fn char_at(&self, at: usize, in_latin_word: bool) -> Option<(char, usize)> {
        match *self.text.as_bytes().get(at)? {
            byte if PLAIN[usize::from(byte)] == SPECIAL => self.special_at(at, in_latin_word),
            byte => Some((char::from(byte.to_ascii_lowercase()), at + 1)),
        }
    }

    fn special_at(&self, at: usize, in_latin_word: bool) -> Option<(char, usize)> {
        let (c, rest) = first_char(&self.text[at..])?;
        let in_latin_word = in_latin_word || rest.starts_with(|next: char| next.is_ascii_alphabetic());
        let plain = if c.is_ascii() { c } else { latin(c, in_latin_word).unwrap_or('\0') };
        Some((plain.to_ascii_lowercase(), self.text.len() - rest.len()))
    }

    fn word(&mut self, first: char) -> Token {
        let start = extend(FNV_OFFSET, first.into());
        let (mut whole, mut stem, mut letters, mut digits) = (start, start, 1, 0);
        let mut last = first;
        let (bytes, mut at) = (self.text.as_bytes(), self.at);
        // Nearly every word is ASCII, and ends in this loop.
        while let Some(letter) = bytes.get(at).map(|byte| PLAIN[usize::from(*byte)]).filter(|letter| *letter > SPECIAL)
        {
            (whole, letters, last, at) = (extend(whole, letter.into()), letters + 1, letter.into(), at + 1);
            digits += usize::from(letter <= b'9');
            stem = if letters <= STEM_LETTERS { whole } else { stem };
        }
        loop {
            let (c, next) = match PLAIN[usize::from(bytes.get(at).copied().unwrap_or_default())] {
                SEPARATOR => break,
                SPECIAL => match self.char_at(at, last.is_ascii_alphabetic()) {
                    Some(('\0', next)) => {
                        at = next;
                        continue;
                    }
                    Some((c, next)) if is_letter(c) && !is_ideograph(c) => (c, next),
                    _ => break,
                },
                letter => (char::from(letter), at + 1),
            };
            (whole, letters, last, at) = (extend(whole, c.into()), letters + 1, c, next);
            digits += usize::from(c.is_ascii_digit());
            stem = if letters <= STEM_LETTERS { whole } else { stem };
        }
        self.at = at;
        let masked = self.address().or((first.is_ascii_digit() || digits > 1).then_some(NUMBER));
        masked.map_or(Token::Word { whole, stem }, |mask| Token::Word { whole: mask, stem: mask })
    }

    /// If the word that was just read begins a URL, a host or an e-mail address, skips the rest of that.
    fn address(&mut self) -> Option<u32> {
        /// Bounds the look-ahead, which each word of a long dotted name repeats.
        const MAX_NAME_BYTES: usize = 64;
        let rest = &self.text[self.at..];
        let is_url = match rest.as_bytes() {
            [b':', b'/', b'/', ..] => true,
            [b'.' | b'@' | b'-', next, ..] if next.is_ascii_alphanumeric() => false,
            _ => return None,
        };
        let is_part = |byte: &u8| byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b'-' | b'_' | b'@');
        let name = rest[..rest.bytes().take(MAX_NAME_BYTES).take_while(is_part).count()].trim_end_matches('.');
        let ending = name.rsplit_once('.').map(|(_, ending)| ending);
        let is_mailbox = name.contains('@') && ending.is_some_and(|ending| ending.starts_with(char::is_alphabetic));
        if !(is_url || is_mailbox || ending.is_some_and(|ending| HOST_ENDINGS.contains(&ending))) {
            return None;
        }
        let length = rest.bytes().take_while(|byte| byte.is_ascii_graphic() && !b"\"'`<>()\\,".contains(byte)).count();
        self.at += rest[..length].trim_end_matches(['.', ':', ';', '!', '?']).len();
        Some(if is_mailbox { MAILBOX } else { URL })
    }

    /// Whether the line that starts here goes on with a sentence that was wrapped.
    fn continues_sentence(&self, line_break: usize) -> bool {
        let (before, after) = (&self.text.as_bytes()[..line_break], &self.text[self.at..]);
        let ends_in_word = before.last().is_some_and(|byte| byte.is_ascii_alphanumeric() || b",'\r".contains(byte));
        let first = after.bytes().take(MAX_INDENT).find(|byte| !b" #/*>".contains(byte));
        let is_in_lower_case = first.is_some_and(|first| first.is_ascii_lowercase()) && !starts_entry(after);
        ends_in_word && (is_in_lower_case || is_folded(before, after))
    }

    fn is_before_space(&self) -> bool {
        self.char_at(self.at, false).is_none_or(|(next, _)| next.is_whitespace() || "\"')]<*".contains(next))
    }
}

impl Iterator for Tokens<'_> {
    type Item = (Token, Range<usize>);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let bytes = self.text.as_bytes();
            while bytes.get(self.at) == Some(&b' ') {
                self.at += 1;
            }
            let (start, c) = (self.at, self.char_at(self.at, false)?);
            self.at = c.1;
            let token = match c.0 {
                c if is_ideograph(c) => Token::Word { whole: extend(URL, c.into()), stem: extend(URL, c.into()) },
                c if is_letter(c) => self.word(c),
                '\n' if self.continues_sentence(start) => continue,
                '.' | '!' | '?' if self.is_before_space() => Token::End,
                '"' if ends_string(&bytes[self.at..]) => Token::End,
                '\n' | '。' | '！' | '？' => Token::End,
                '，' | '、' => Token::Mark(','.into()),
                '：' => Token::Mark(':'.into()),
                c @ (',' | ':' | ';' | '<' | '[' | '(' | '@' | '|' | '=' | '{' | '~') => Token::Mark(c.into()),
                _ => continue,
            };
            return Some((token, start..self.at));
        }
    }
}
