//! Finds the ends of JSON strings and decodes them, a block at a time. Whatever is not valid becomes U+FFFD.

use std::borrow::Cow;

use crate::util::simd::{BLOCK, Vectors, padded, with_vectors};

const NOT_UTF8: u8 = 0xff;

/// The quotes of a text that no backslash escapes, in order.
pub(super) struct Quotes<'a> {
    text: &'a [u8],
    vectors: Vectors,
    /// Where the current block ends.
    end: usize,
    /// A bit for each place in the block that is not yet passed.
    quotes: u64,
    backslashes: u64,
    escapes: Escapes,
}

impl<'a> Quotes<'a> {
    /// Starts at the beginning of `text`.
    pub fn new(text: &'a [u8], vectors: Vectors) -> Self {
        Self { text, vectors, end: 0, quotes: 0, backslashes: 0, escapes: Escapes::default() }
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
        self.backslashes = self.vectors.places(block, b'\\');
        self.quotes = self.vectors.places(block, b'"') & !self.escapes.escaped(self.backslashes);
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
        // The borrow runs through each row of backslashes, and leaves every second one set, from its first on.
        let openers = backslashes & !self.first_is_escaped;
        let alternating = (openers << 1 | ODD).wrapping_sub(openers) ^ ODD;
        let carried = std::mem::replace(&mut self.first_is_escaped, (alternating & backslashes) >> 63);
        alternating ^ (backslashes | carried)
    }
}

/// The bytes as text, with U+FFFD for any that are not UTF-8.
pub(super) fn lossy(bytes: &[u8]) -> Cow<'_, str> {
    if bytes.is_ascii() {
        // SAFETY: ASCII is UTF-8.
        return Cow::Borrowed(unsafe { str::from_utf8_unchecked(bytes) });
    }
    simdutf8::basic::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::Borrowed)
}

/// Decodes what stands between the quotes.
pub(super) fn decode(written: &[u8]) -> String {
    // No escape is shorter than what it stands for.
    let mut decoded = vec![0; written.len() + BLOCK];
    let length = with_vectors(
        #[inline(always)]
        |vectors| {
            let (mut read, mut length) = (0, 0);
            while read < written.len() {
                let (rest, out) = (&written[read..], &mut decoded[length..]);
                let (taken, given) = match rest.first_chunk() {
                    Some(window) => decode_block(window, BLOCK, out, vectors),
                    None => decode_block(&padded(rest), rest.len(), out, vectors),
                };
                (read, length) = (read + taken, length + given);
            }
            length
        },
    );
    decoded.truncate(length);
    if simdutf8::basic::from_utf8(&decoded).is_err() {
        return String::from_utf8_lossy(&decoded).into_owned();
    }
    // SAFETY: the bytes were checked just above.
    unsafe { String::from_utf8_unchecked(decoded) }
}

/// Decodes the first half of `window`, or up to a `\u` escape in it. Gives the bytes taken and written.
#[inline(always)]
fn decode_block(window: &[u8; 2 * BLOCK], left: usize, out: &mut [u8], vectors: Vectors) -> (usize, usize) {
    let backslashes = window.first_chunk().map_or(0, |block| vectors.places(block, b'\\'));
    let (mut openers, mut read, mut length) = (backslashes & !Escapes::default().escaped(backslashes), 0, 0);
    while openers != 0 {
        let at = openers.trailing_zeros() as usize;
        // Copying a whole block and writing over the excess is faster than copying a varying length.
        out[length..length + BLOCK].copy_from_slice(&window[read..read + BLOCK]);
        length += at - read;
        if window[at + 1] == b'u' {
            let Some((c, taken)) = code_point(&window[at..]) else {
                out[length] = NOT_UTF8;
                return (at + 2, length + 1);
            };
            return (at + taken, length + c.encode_utf8(&mut out[length..]).len());
        }
        out[length] = UNESCAPED[usize::from(window[at + 1])];
        (read, length, openers) = (at + 2, length + 1, openers & (openers - 1));
    }
    let plain = left.min(BLOCK).saturating_sub(read);
    if plain > 0 {
        out[length..length + BLOCK].copy_from_slice(&window[read..read + BLOCK]);
    }
    (read + plain, length + plain)
}

/// What each byte stands for after a backslash.
const UNESCAPED: [u8; 256] = {
    let (mut table, mut byte) = ([0; 256], 0);
    while byte < 256 {
        table[byte] = match byte as u8 {
            b'n' => b'\n',
            b't' => b'\t',
            b'r' => b'\r',
            b'b' => 8,
            b'f' => 12,
            other => other,
        };
        byte += 1;
    }
    table
};

/// The character that a `\u` escape stands for, and how much of the text that takes.
fn code_point(text: &[u8]) -> Option<(char, usize)> {
    let unit = |at: usize| {
        let digits = text.get(at..at + 6)?.strip_prefix(b"\\u")?;
        digits.iter().try_fold(0, |unit, digit| Some(unit << 4 | char::from(*digit).to_digit(16)? as u16))
    };
    let units = [unit(0)?].into_iter().chain(std::iter::once(6).filter_map(unit));
    Some(char::decode_utf16(units).next()?.map_or((char::REPLACEMENT_CHARACTER, 6), |c| (c, c.len_utf16() * 6)))
}
