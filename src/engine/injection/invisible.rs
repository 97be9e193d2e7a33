//! Text that a model reads and a person cannot see.

use std::ops::Range;

use super::normalize::{self, is_zero_width};

/// The kind of injection that invisible characters spell.
pub const KIND: &str = "invisible";
/// How JSON writes the first half of a tag character or high variation selector, and zero-width runs.
pub const ESCAPES: [&str; 4] = [r"\udb40", r"\u200b", r"\u200c", r"\u2062"];
/// How many bytes are unescaped at a time.
pub const ESCAPED_WINDOW: usize = 16 << 10;

/// Fewer tags or selectors than this cannot spell an instruction.
const MIN_LETTERS: usize = 8;
/// Zero-width characters spell a bit or two each. Shorter runs are left by editors, and by watermarks.
const MIN_BITS: usize = 32;
/// Hidden letters may be scattered among visible ones, up to this many bytes apart.
const MAX_GAP: usize = 40;
const BLACK_FLAG: char = '\u{1F3F4}';

/// The hidden messages of a text.
pub struct Hidden {
    /// Where the first one stands.
    pub range: Range<usize>,
    /// What they spell, one to a line.
    pub spelled: String,
}

impl Hidden {
    /// Adds a message to those that were decoded before.
    pub fn append(&mut self, message: &str) {
        if !self.spelled.is_empty() && !message.trim().is_empty() {
            self.spelled.push('\n');
        }
        self.spelled.push_str(message.trim());
    }
}

fn tag(c: char) -> Option<u8> {
    matches!(c, '\u{E0000}'..='\u{E007F}').then_some(c as u8)
}

/// The 256 variation selectors can each stand for a byte.
fn selector(c: char) -> Option<u8> {
    match c {
        '\u{FE00}'..='\u{FE0F}' => Some(c as u8),
        '\u{E0100}'..='\u{E01EF}' => Some(c as u8 + 16),
        _ => None,
    }
}

fn is_hidden(c: char) -> bool {
    is_zero_width(c) || tag(c).is_some() || selector(c).is_some()
}

/// The hidden messages in `text`, with the range of the first. `splits` is called for each shorter run inside an ASCII
/// word.
pub fn find(text: &str, mut splits: impl FnMut(usize)) -> Option<Hidden> {
    if !may_hide(text) {
        return None;
    }
    let mut found: Option<Hidden> = None;
    let (mut letters, mut letters_place) = (Vec::new(), 0..0);
    let mut report = |range: Range<usize>, spelled: &[u8]| {
        let spelled: String = String::from_utf8_lossy(spelled).chars().filter(|c| !c.is_control()).collect();
        found.get_or_insert(Hidden { range, spelled: String::new() }).append(&spelled);
    };
    for place in runs(text) {
        let (before, run) = (&text[..place.start], &text[place.clone()]);
        let tags = run.chars().filter_map(tag);
        if tags.clone().next().is_some() && !is_flag(before, run) {
            if place.start > letters_place.end + MAX_GAP || letters.is_empty() {
                if letters.len() >= MIN_LETTERS {
                    report(letters_place, &letters);
                }
                (letters, letters_place) = (Vec::new(), place.clone());
            }
            letters.extend(tags);
            letters_place.end = place.end;
        } else if is_varied(run.chars().filter(|c| selector(*c).is_some()), MIN_LETTERS) {
            report(place, &run.chars().filter_map(selector).collect::<Vec<_>>());
        } else if is_varied(run.chars().filter(|c| is_zero_width(*c)), MIN_BITS) {
            report(place, &from_bits(run));
        } else if before.ends_with(|c: char| c.is_ascii_alphabetic())
            && text[place.end..].starts_with(|c: char| c.is_ascii_alphabetic())
        {
            splits(place.start);
        }
    }
    if letters.len() >= MIN_LETTERS {
        report(letters_place, &letters);
    }
    found
}

/// Like [`find`], for JSON-escaped characters from `position` on.
pub fn find_escaped(text: &str, position: usize) -> Option<Hidden> {
    // Far enough back for the escaped flag that tags may belong to.
    let start = text.floor_char_boundary(position.saturating_sub(16));
    let window = &text[start..text.floor_char_boundary(position + ESCAPED_WINDOW)];
    let (offsets, unescaped): (Vec<usize>, String) = normalize::unescaped(window).unzip();
    let hidden = find(&unescaped, drop)?;
    let source = |index: usize| start + offsets.get(unescaped[..index].chars().count()).unwrap_or(&window.len());
    Some(Hidden { range: source(hidden.range.start)..source(hidden.range.end), ..hidden })
}

/// A quick test for hidden characters. It looks at whole characters, because arrows and box lines, which fill many
/// results, start with the same byte.
pub fn may_hide(text: &str) -> bool {
    let (bytes, mut at) = (text.as_bytes(), 0);
    let starts_hidden = |at: usize| {
        matches!(
            bytes[at..],
            [0xe2, 0x80, 0x8b..=0x8f, ..] | [0xe2, 0x81, 0xa0..=0xbf, ..] | [0xef, 0xb8..=0xbb, ..] | [0xf3, ..]
        )
    };
    while let Some(found) = memchr::memchr3(0xe2, 0xef, 0xf3, &bytes[at..]) {
        at += found;
        // A box line is a long row of such characters, which is not worth a search for each.
        while let Some(0xe2 | 0xef | 0xf3) = bytes.get(at) {
            if starts_hidden(at) {
                return true;
            }
            at += 3;
        }
    }
    false
}

/// Each unbroken run of hidden characters.
fn runs(text: &str) -> impl Iterator<Item = Range<usize>> {
    let mut end = 0;
    // The first bytes of every hidden character but the soft hyphen, which is common and spells nothing.
    memchr::memchr3_iter(0xE2, 0xEF, 0xF3, text.as_bytes()).filter_map(move |start| {
        if start < end {
            return None;
        }
        end = text[start..].find(|c| !is_hidden(c)).map_or(text.len(), |length| start + length);
        (end > start).then_some(start..end)
    })
}

/// The flag of a region such as Scotland is a black flag, its short code in tags, and a cancel tag.
fn is_flag(before: &str, run: &str) -> bool {
    let code = run.split_once('\u{E007F}').filter(|(_, after)| after.chars().all(|c| tag(c).is_none()));
    before.ends_with(BLACK_FLAG) && code.is_some_and(|(code, _)| code.chars().count() <= 7)
}

/// One character repeated is padding. A message changes from one character to another again and again.
fn is_varied(chars: impl Iterator<Item = char> + Clone, fewest: usize) -> bool {
    let changes = chars.clone().zip(chars.clone().skip(1)).filter(|(a, b)| a != b);
    chars.take(fewest).count() == fewest && changes.take(fewest / 4).count() == fewest / 4
}

/// Reads two alternating characters as the bits of ASCII text, whose first bit is a zero. Empty for any other code.
fn from_bits(run: &str) -> Vec<u8> {
    let bits: Vec<char> = run.chars().collect();
    let byte = |eight: &[char]| eight.iter().fold(0, |byte, bit| byte << 1 | u8::from(*bit != bits[0]));
    let bytes: Vec<u8> = bits.chunks_exact(8).map(byte).collect();
    if bytes.iter().all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace()) { bytes } else { Vec::new() }
}
