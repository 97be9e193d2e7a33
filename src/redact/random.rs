//! Finds long random-looking strings, which may be secrets of an unknown kind.

use std::ops::Range;
use std::sync::LazyLock;

use super::Secret;

const MIN_LEN: usize = 20;
/// Shorter hex is usually an abbreviated commit or a container id.
const MIN_HEX_LEN: usize = 32;
/// A shorter folder name is too short to be a token.
const MIN_ID_PART_LEN: usize = 12;

/// For each letter from `a`, the letters that commonly follow it in English and in identifiers. They are about a
/// third of all pairs, and make up nine in ten of the pairs in real words.
const FOLLOWERS: [&str; 26] = [
    "bcdgilmnprstuvy",
    "aeiloruy",
    "acehiklortu",
    "aeiorsu",
    "acdflmnpqrstvwx",
    "aefiloru",
    "aehiru",
    "aeiot",
    "acdefglmnoprstvz",
    "eos",
    "eis",
    "adeilostuy",
    "aeimopu",
    "acdefginostu",
    "bcdflmnoprstuvw",
    "aeiloprtu",
    "u",
    "acdeimnorstuvy",
    "acehiopstuy",
    "aehiorstuy",
    "bceilmnprst",
    "aei",
    "aehior",
    "pt",
    "nps",
    "e",
];

static COMMON_PAIRS: LazyLock<[u32; 26]> =
    LazyLock::new(|| FOLLOWERS.map(|letters| letters.bytes().fold(0, |set, letter| set | 1 << (letter - b'a'))));

/// True when few pairs of adjacent characters in `piece` are common in words or numbers.
pub(super) fn is_unlike_words(piece: &str) -> bool {
    let bytes = piece.as_bytes();
    let natural = |&[a, b]: &[u8; 2]| match (a, b) {
        (b'0'..=b'9', b'0'..=b'9') => true,
        (b'a'..=b'z', b'a'..=b'z') | (b'A'..=b'Z', b'a'..=b'z' | b'A'..=b'Z') => {
            COMMON_PAIRS[usize::from(a.to_ascii_lowercase() - b'a')] & 1 << (b.to_ascii_lowercase() - b'a') != 0
        }
        _ => false,
    };
    let natural_pairs = bytes.array_windows::<2>().filter(|pair| natural(pair)).count();
    let distinct = bytes.iter().fold(0u128, |set, byte| set | 1 << (byte % 128)).count_ones() as usize;
    let is_long_hex = bytes.len() >= 16 && is_hex(piece) && !bytes.iter().all(u8::is_ascii_digit);
    bytes.len() >= 4
        && distinct >= (bytes.len() / 2).min(7)
        && (is_long_hex || natural_pairs * 100 < (bytes.len() - 1) * 55)
}

fn is_hex(piece: &str) -> bool {
    piece.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// Finds runs of random pieces. Words in a path or a name, which end a run, stay readable.
pub(super) fn find(text: &str, found: &mut Vec<Secret>) {
    let bytes = text.as_bytes();
    let mut at = 0;
    while at < bytes.len() {
        let length =
            bytes[at..].iter().take_while(|byte| byte.is_ascii_alphanumeric() || b"+/_-".contains(byte)).count();
        if length >= MIN_LEN {
            find_in_word(text, at..at + length, found);
        }
        at += length + 1;
    }
}

fn find_in_word(text: &str, word: Range<usize>, found: &mut Vec<Secret>) {
    let mut close = |run: Option<Range<usize>>| {
        found.extend(run.filter(|run| is_random(&text[run.clone()])).map(|run| Secret::new(run, "random")));
    };
    let (mut run, mut at): (Option<Range<usize>>, usize) = (None, word.start);
    for piece in text[word].split(['+', '/', '_', '-']) {
        let is_lowercase_word = piece.len() <= 12 && piece.bytes().all(|byte| byte.is_ascii_lowercase());
        if !is_lowercase_word && is_unlike_words(piece) {
            run = Some(run.map_or(at, |run| run.start)..at + piece.len());
        } else if piece.len() > 3 && (is_lowercase_word || piece.len() > 7) {
            close(run.take());
        }
        at += piece.len() + 1;
    }
    close(run);
}

/// Whether a run is long and random enough to be masked for that alone.
pub(super) fn is_random(run: &str) -> bool {
    let longest_piece = run.split(['-', '_', '/']).map(str::len).max().unwrap_or(0);
    let has = |class: fn(&u8) -> bool| run.as_bytes().iter().any(class);
    if run.split(['-', '_', '/']).all(is_hex) {
        // UUIDs stay readable, because they name sessions and files. One that is a token is found by its name.
        longest_piece >= MIN_HEX_LEN
    } else if has(u8::is_ascii_uppercase) && has(u8::is_ascii_lowercase) {
        run.len() >= MIN_LEN && (longest_piece >= 13 || !run.contains('-'))
    } else {
        longest_piece >= MIN_LEN
    }
}

/// Whether a random run in a path is more likely an id than a secret: a hash, a client's id such as `ses_…`, or the
/// name of a transcript file.
pub(super) fn is_id(text: &str, run: Range<usize>) -> bool {
    const ID_PREFIXES: [&str; 4] = ["ses_", "msg_", "prt_", "call_"];
    const EXTENSIONS: [&str; 4] = [".json", ".ndjson", ".txt", ".db"];
    let (before, value, after) = (&text[..run.start], &text[run.clone()], &text[run.end..]);
    let is_client_id = |part: &str| ID_PREFIXES.iter().any(|prefix| part.starts_with(prefix));
    // A run can reach over several short folder names.
    let mut parts = value.split('/').enumerate().peekable();
    while let Some((index, part)) = parts.next() {
        let is_file = parts.peek().is_none() && EXTENSIONS.iter().any(|extension| after.starts_with(extension));
        let has_prefix = is_client_id(part) || (index == 0 && ID_PREFIXES.iter().any(|id| before.ends_with(id)));
        if !(is_file || has_prefix || part.len() < MIN_ID_PART_LEN || part.split(['-', '_']).all(is_hex)) {
            return false;
        }
    }
    true
}
