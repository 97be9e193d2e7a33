//! Finds the ends of JSON strings and decodes them. Whatever is not valid becomes U+FFFD.

use std::borrow::Cow;

use crate::util::simd::{BLOCK, padded, positions};

/// The quotes of a text that no backslash escapes, in order.
pub(super) struct Quotes<'a> {
    text: &'a [u8],
    /// Where the current block ends.
    end: usize,
    /// A bit for each place in the block that is not yet passed.
    quotes: u64,
    backslashes: u64,
    escapes: Escapes,
}

impl<'a> Quotes<'a> {
    /// Starts at the beginning of `text`.
    pub fn new(text: &'a [u8]) -> Self {
        Self { text, end: 0, quotes: 0, backslashes: 0, escapes: Escapes::default() }
    }

    /// Passes the next string. Gives its end, just past the quote, and whether it has an escape.
    #[inline(always)]
    pub fn string(&mut self) -> Option<(usize, bool)> {
        while self.quotes == 0 {
            self.next_block()?;
        }
        self.quotes &= self.quotes - 1;
        let mut inside = 0;
        while self.quotes == 0 {
            inside |= self.backslashes;
            self.next_block()?;
        }
        let (place, before) = (self.quotes.trailing_zeros() as usize, self.quotes ^ (self.quotes - 1));
        inside |= self.backslashes & before;
        (self.quotes, self.backslashes) = (self.quotes & (self.quotes - 1), self.backslashes & !before);
        Some((self.end - BLOCK + place + 1, inside != 0))
    }

    #[inline(always)]
    fn next_block(&mut self) -> Option<()> {
        let rest = self.text.get(self.end..)?;
        let last;
        let block = match rest.first_chunk() {
            Some(block) => block,
            None => {
                last = padded(rest);
                &last
            }
        };
        self.backslashes = positions(block, b'\\');
        self.quotes = positions(block, b'"') & !self.escapes.escaped(self.backslashes);
        self.end += BLOCK;
        Some(())
    }
}

/// Tells, block after block, which bytes follow a backslash that is not itself escaped.
#[derive(Default)]
struct Escapes {
    first_is_escaped: u64,
}

impl Escapes {
    #[inline(always)]
    fn escaped(&mut self, backslashes: u64) -> u64 {
        const ODD: u64 = 0xaaaa_aaaa_aaaa_aaaa;
        // Subtracting makes a borrow ripple through each run of backslashes, which picks out every second one, starting
        // with the first.
        let openers = backslashes & !self.first_is_escaped;
        let alternating = (openers << 1 | ODD).wrapping_sub(openers) ^ ODD;
        let carried = std::mem::replace(&mut self.first_is_escaped, (alternating & backslashes) >> 63);
        alternating ^ (backslashes | carried)
    }
}

/// The bytes as text, with U+FFFD for any that are not UTF-8.
pub(super) fn lossy(bytes: &[u8]) -> Cow<'_, str> {
    simdutf8::basic::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::Borrowed)
}

/// Decodes what stands between the quotes.
pub(super) fn decode(written: &[u8]) -> String {
    let (mut decoded, mut rest) = (Vec::with_capacity(written.len()), written);
    while let Some(at) = memchr::memchr(b'\\', rest) {
        decoded.extend_from_slice(&rest[..at]);
        rest = &rest[at..];
        let (c, length) = match rest.get(1) {
            Some(b'u') => code_point(rest).unwrap_or((char::REPLACEMENT_CHARACTER, 2)),
            Some(b'n') => ('\n', 2),
            Some(b't') => ('\t', 2),
            Some(b'r') => ('\r', 2),
            Some(b'b') => ('\u{8}', 2),
            Some(b'f') => ('\u{c}', 2),
            Some(byte) if byte.is_ascii() => (char::from(*byte), 2),
            // The backslash is dropped, and what follows it stays as it is.
            _ => {
                rest = &rest[1..];
                continue;
            }
        };
        match c.is_ascii() {
            true => decoded.push(c as u8),
            false => decoded.extend_from_slice(c.encode_utf8(&mut [0; 4]).as_bytes()),
        }
        rest = &rest[length..];
    }
    decoded.extend_from_slice(rest);
    String::from_utf8(decoded).unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned())
}

/// The character that a `\u` escape stands for, and how much of the text that takes.
fn code_point(text: &[u8]) -> Option<(char, usize)> {
    let unit = |at: usize| {
        let digits = text.get(at..at + 6)?.strip_prefix(b"\\u")?;
        digits.iter().try_fold(0, |unit, digit| Some(unit << 4 | char::from(*digit).to_digit(16)? as u16))
    };
    let units = [unit(0)?].into_iter().chain(std::iter::once(6).filter_map(unit));
    Some(char::decode_utf16(units).next()?.map_or((char::REPLACEMENT_CHARACTER, 6), |c| (c, c.len_utf16() * 6)))
}
