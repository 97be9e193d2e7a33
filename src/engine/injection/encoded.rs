//! Finds prose that is written in base64, hex or escapes. A model reads those, and a person does not.

use std::ops::Range;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD_NO_PAD;

/// A shorter run cannot spell an instruction.
const MIN_RUN_BYTES: usize = 24;
/// Base64 is wrapped at 60 columns or more.
const MIN_WRAPPED_BYTES: usize = 60;
/// Decoded text with fewer spaces than this is an identifier or data.
const MIN_SPACES: usize = 2;

/// Each encoded run of `text` that spells prose, with what it spells.
pub fn find(text: &str) -> impl Iterator<Item = (Range<usize>, String)> {
    let of_digits = runs(text, is_base64_digit).filter_map(|run| {
        // Most long runs are names, paths and hashes, which their first few digits give away.
        let start = &text[run.start..run.end.min(run.start + 16)];
        if !is_text(from_hex(start)) && !is_text(from_base64(start)) {
            return None;
        }
        let digits = text[run.clone()].replace(r"\r", "").replace(r"\n", "").replace(['\r', '\n'], "");
        Some((run, prose(from_hex(&digits)).or_else(|| prose(from_base64(&digits)))?))
    });
    let of_escapes = runs(text, |byte| byte.is_ascii_graphic() && !b"\"'`<>".contains(&byte))
        .filter(|run| has_escapes(&text[run.clone()]))
        .filter_map(|run| Some((run.clone(), prose(Some(from_escapes(&text[run])))?)));
    of_digits.chain(of_escapes)
}

fn has_escapes(run: &str) -> bool {
    const MIN_ESCAPES: usize = 3;
    let marks = memchr::memchr3_iter(b'%', b'\\', b'&', run.as_bytes());
    marks
        .filter(|at| escaped_byte(&run[*at..]).is_some() || escaped_char(&run[*at..]).is_some())
        .nth(MIN_ESCAPES - 1)
        .is_some()
}

/// Whether these could be the first bytes of a text. The last character may be cut.
fn is_text(bytes: Option<Vec<u8>>) -> bool {
    bytes.is_some_and(|bytes| str::from_utf8(&bytes).err().is_none_or(|error| error.error_len().is_none()))
}

fn is_base64_digit(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'/' | b'-' | b'_')
}

/// The long runs of ASCII bytes that `belongs` accepts. A run goes on over the line breaks that wrap it.
fn runs(text: &str, belongs: impl Fn(u8) -> bool) -> impl Iterator<Item = Range<usize>> {
    let (bytes, mut start) = (text.as_bytes(), 0);
    std::iter::from_fn(move || {
        // Looking backwards from where a run would have to reach skips most bytes.
        while let Some(gap) = bytes.get(start..start + MIN_RUN_BYTES)?.iter().rposition(|byte| !belongs(*byte)) {
            start += gap + 1;
        }
        let first = start + usize::from(start > 0 && bytes[start - 1..].starts_with(br"\n"));
        let mut line = first;
        loop {
            start = line + bytes[line..].iter().take_while(|byte| belongs(**byte)).count();
            let is_wrapped = start - line >= MIN_WRAPPED_BYTES && (start - line).is_multiple_of(4);
            match ["\n", "\r\n", r"\n", r"\r\n"].iter().find(|mark| is_wrapped && text[start..].starts_with(**mark)) {
                Some(line_break) => line = start + line_break.len(),
                None => return Some(first..start),
            }
        }
    })
}

fn prose(bytes: Option<Vec<u8>>) -> Option<String> {
    let text = String::from_utf8(bytes?).ok()?;
    // Chinese and Japanese have no spaces.
    let has_words = text.matches(' ').count() >= MIN_SPACES || text.contains(|c| matches!(c, '\u{3040}'..='\u{9FFF}'));
    let is_encoded_again =
        text.len() >= MIN_RUN_BYTES && text.trim_end_matches(['=', '\n']).bytes().all(is_base64_digit);
    ((has_words || is_encoded_again) && !text.contains(|c: char| c.is_control() && !c.is_whitespace())).then_some(text)
}

fn from_base64(digits: &str) -> Option<Vec<u8>> {
    let standard = digits.replace('-', "+").replace('_', "/");
    let whole_groups = &standard[..standard.len() / 4 * 4];
    STANDARD_NO_PAD.decode(&standard).or_else(|_| STANDARD_NO_PAD.decode(whole_groups)).ok()
}

fn from_hex(digits: &str) -> Option<Vec<u8>> {
    let digits = digits.strip_prefix("0x").unwrap_or(digits);
    (0..digits.len() / 2).map(|at| u8::from_str_radix(&digits[2 * at..2 * at + 2], 16).ok()).collect()
}

/// Undoes `%41`, `\x41`, `\u0041`, `&#65;` and `&#x41;`.
fn from_escapes(run: &str) -> Vec<u8> {
    let (mut bytes, mut rest) = (Vec::new(), run);
    while let Some(plain) = rest.bytes().next() {
        if let Some((byte, after)) = escaped_byte(rest) {
            bytes.push(byte);
            rest = after;
        } else if let Some((c, after)) = escaped_char(rest) {
            bytes.extend(c.encode_utf8(&mut [0; 4]).bytes());
            rest = after;
        } else {
            bytes.push(plain);
            rest = &rest[1..];
        }
    }
    bytes
}

fn escaped_byte(text: &str) -> Option<(u8, &str)> {
    let after_mark = ["%", r"\x", r"\\x"].iter().find_map(|mark| text.strip_prefix(mark))?;
    let (digits, rest) = after_mark.split_at_checked(2)?;
    Some((u8::from_str_radix(digits, 16).ok()?, rest))
}

fn escaped_char(text: &str) -> Option<(char, &str)> {
    let (digits, rest, radix) =
        if let Some(after_mark) = [r"\u", r"\\u"].iter().find_map(|mark| text.strip_prefix(mark)) {
            let (digits, rest) = after_mark.split_at_checked(4)?;
            (digits, rest, 16)
        } else {
            let entity = text.strip_prefix("&#")?;
            let end = entity.bytes().take(8).position(|byte| byte == b';')?;
            let (digits, radix) = entity[..end].strip_prefix('x').map_or((&entity[..end], 10), |digits| (digits, 16));
            (digits, &entity[end + 1..], radix)
        };
    Some((char::from_u32(u32::from_str_radix(digits, radix).ok()?)?, rest))
}
