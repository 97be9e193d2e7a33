//! Finds words that look like passwords shortly after a word such as `password` or `login`.
//!
//! This is the safety net for every syntax that has no rule of its own: a call's arguments, a fallback value, a table
//! or a sentence. Its guesses are masked, but never reported or remembered as secrets.

use std::ops::Range;

use super::names::{Words, is_secret_name, is_setting_name, name_around, stems_in};
use super::{Secret, shapes};
use crate::util::word_list::is_one_of;

/// How far after a keyword a password may start.
const REACH: usize = 120;
const PASSWORD_LEN: Range<usize> = 7..129;
/// A longer run of name characters is data, not a name.
const MAX_KEYWORD_LEN: usize = 96;

/// Adds each word that looks like a password and follows a keyword in the same statement.
pub(super) fn find(text: &str, found: &mut Vec<Secret>) {
    let bytes = text.as_bytes();
    // No byte is scanned twice, however many keywords stand close together.
    let (mut at, mut scanned) = (0, 0);
    for stem in stems_in(text) {
        if stem < at {
            continue;
        }
        let Range { start, end } = name_around(bytes, stem, at);
        at = end;
        if at - start <= MAX_KEYWORD_LEN && is_keyword(&text[start..at], bytes.get(at).copied()) {
            scanned = scan(text, at.max(scanned)..at + REACH, found);
        }
    }
}

/// Whether a credential is likely to follow `name`. `next` is the byte after it.
fn is_keyword(name: &str, next: Option<u8>) -> bool {
    const ENDINGS: [&str; 11] = [
        "password",
        "passwords",
        "passwd",
        "passphrase",
        "passwort",
        "passe",
        "secret",
        "secrets",
        "credential",
        "credentials",
        "pw",
    ];
    const WORDS: &str = "pass pwd token auth authenticate login logon salt jwt hmac contrase kennwort senha";
    /// These are common in prose, so they count only as the name of a function.
    const CALLS: &str = "connect connection bcrypt crypt encrypt decrypt pdo";
    let is_match = |word: &str| {
        ENDINGS.iter().any(|ending| word.ends_with(ending))
            || is_one_of(word, WORDS)
            || (next == Some(b'(') && is_one_of(word, CALLS))
            || (next == Some(b'=') && (word.ends_with("pass") || word == "key"))
    };
    Words::of(name).iter().any(is_match) || is_secret_name(name)
}

/// Looks at the words that start within `reach`, up to the end of the statement. Returns where it stopped.
fn scan(text: &str, reach: Range<usize>, found: &mut Vec<Secret>) -> usize {
    let bytes = text.as_bytes();
    let (mut at, mut is_setting) = (reach.start, false);
    while at < reach.end.min(bytes.len()) && !ends_statement(bytes, at) {
        let skipped = separator_len(&bytes[at..]);
        if skipped > 0 {
            is_setting &= !b",(".contains(&bytes[at]);
            at += skipped;
            continue;
        }
        let (end, is_quoted) = word_at(bytes, at);
        let word = text.get(at..end).unwrap_or_default().trim_end_matches('.');
        if !is_setting && bytes.get(end) != Some(&b'(') && looks_like_password(word, is_quoted) {
            found.push(Secret::new(at..at + word.len(), "password"));
        }
        is_setting = word.len() <= MAX_KEYWORD_LEN && is_setting_name(word);
        at = end;
    }
    at
}

/// At `&&`, or at the end of a line that does not go on in the next.
fn ends_statement(bytes: &[u8], at: usize) -> bool {
    match bytes[at..] {
        [b'&', b'&', ..] => true,
        [b'\n', ..] | [b'\\', b'n', ..] => {
            let last = bytes[..at].iter().rev().take(8).find(|byte| !b" \t\r".contains(byte));
            !last.is_some_and(|byte| b":=,\\([{>".contains(byte))
        }
        _ => false,
    }
}

/// The length of the separator at the start of `rest`, or 0. It may be escaped or percent-encoded.
fn separator_len(rest: &[u8]) -> usize {
    match rest {
        [b'\\', b'n' | b'r' | b't', ..] => 2,
        [b'%', b'2', b'0' | b'2' | b'6' | b'7' | b'C', ..] | [b'%', b'3', b'A' | b'D', ..] => 3,
        [byte, ..] => usize::from(byte.is_ascii_whitespace() || b"\"'`()[]{}<>,;=:|&\\".contains(byte)),
        [] => 0,
    }
}

/// The end of the word at `start`, and whether it fills a pair of quotes. A URL is one word.
fn word_at(bytes: &[u8], start: usize) -> (usize, bool) {
    let ends_string = |byte: &u8| byte.is_ascii_whitespace() || b"\"'`\\".contains(byte);
    let string_end =
        |limit: usize| start + bytes[start..].iter().take(limit).take_while(|byte| !ends_string(byte)).count();
    if let Some(quote @ (b'"' | b'\'' | b'`')) = bytes[..start].last() {
        let end = string_end(PASSWORD_LEN.end);
        let closing = bytes[end..].iter().take(8).find(|byte| **byte != b'\\');
        // The text between two strings, as in `"a"+b+"c"`, does not start with a letter or digit.
        if closing == Some(quote) && bytes[start].is_ascii_alphanumeric() {
            return (end, true);
        }
    }
    let end = (start..bytes.len()).find(|at| separator_len(&bytes[*at..]) > 0).unwrap_or(bytes.len());
    (if bytes[end..].starts_with(b"://") { string_end(usize::MAX) } else { end }, false)
}

/// Whether a word is more like a password than a name, path, host, version or id. A quoted one is surely a value, so
/// less is asked of it.
pub(super) fn looks_like_password(word: &str, is_quoted: bool) -> bool {
    /// Numbers that are part of ordinary names, such as `utf8` or `Base64`.
    const TECHNICAL: [&str; 11] = ["1", "2", "8", "16", "32", "64", "86", "256", "509", "512", "25519"];
    let has = |class: fn(&u8) -> bool| word.as_bytes().iter().any(class);
    let is_file_or_host = word
        .rsplit_once('.')
        .is_some_and(|(_, last)| last.starts_with(|c: char| c.is_ascii_lowercase() || c.is_ascii_digit()));
    if !PASSWORD_LEN.contains(&word.len())
        || word.contains(['/', '\\', ' '])
        || word.starts_with(['-', '.', '~', '#'])
        || is_file_or_host
        || shapes::is_reference(word)
        || word.bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'-')
        || word.bytes().filter(u8::is_ascii_alphabetic).count() < 3
    {
        return false;
    }
    // A lone zero between letters stands for an `o`, which is as telling as a longer number.
    let numbers = word.split(|c: char| !c.is_ascii_digit()).filter(|number| !TECHNICAL.contains(number));
    let digits: usize = numbers.map(|number| if number == "0" { 2 } else { number.len() }).sum();
    match (has(u8::is_ascii_lowercase), has(u8::is_ascii_uppercase)) {
        _ if has(|byte| b"!@#$%^*".contains(byte)) && has(u8::is_ascii_digit) => true,
        (true, true) => digits >= 2,
        (true, false) if is_quoted => digits >= 2,
        (true, false) => digits >= 3 && !word.contains(['-', '_']),
        (false, _) => false,
    }
}
