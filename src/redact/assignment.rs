//! Finds the values of secret-sounding names in assignments, headers, long flags, JSON, YAML and XML.

use std::ops::Range;
use std::sync::LazyLock;

use aho_corasick::AhoCorasick;

use super::{Secret, random, shapes};

const MAX_NAME_LEN: usize = 96;
const MAX_VALUE_LEN: usize = 4096;

/// Every secret-sounding name holds one of these.
static HINTS: LazyLock<AhoCorasick> = LazyLock::new(|| {
    let hints = [
        "pass", "pw", "secret", "token", "key", "auth", "cred", "cookie", "sig", "_pat", "sid", "session", "bearer",
        "jwt",
    ];
    AhoCorasick::builder().ascii_case_insensitive(true).build(hints).expect("the hints are few and short")
});

/// Whether a variable, key, header or flag of this name holds a secret.
pub fn is_secret_name(name: &str) -> bool {
    const ENDINGS: &[&str] = &[
        "password",
        "passwd",
        "passphrase",
        "passcode",
        "secret",
        "token",
        "apikey",
        "secretkey",
        "accesskey",
        "privatekey",
        "storepass",
        "keypass",
        "sshpass",
        "authorization",
        "cookie",
        "credential",
        "credentials",
    ];
    const LAST_WORDS: &[&str] =
        &["pass", "pwd", "pw", "auth", "pat", "sig", "signature", "sid", "jwt", "bearer", "creds", "sessid"];
    const PLAIN_KEYS: &[&str] = &[
        "public",
        "pub",
        "primary",
        "foreign",
        "sort",
        "partition",
        "cache",
        "idempotency",
        "hot",
        "ctrl",
        "meta",
        "shift",
        "alt",
        "object",
        "row",
        "query",
        "unique",
        "host",
        "post",
        "by",
        "map",
        "config",
        "group",
    ];
    const QUALIFIERS: &[&str] = &[
        "value",
        "string",
        "hash",
        "base",
        "b64",
        "base64",
        "data",
        "prod",
        "production",
        "dev",
        "staging",
        "old",
        "new",
        "confirmation",
        "plain",
        "hex",
        "live",
    ];
    let words = words(name);
    let mut words = words.iter().map(String::as_str).rev().peekable();
    while words.next_if(|word| QUALIFIERS.contains(word) || word.bytes().all(|byte| byte.is_ascii_digit())).is_some() {}
    match words.next().map(|word| word.trim_end_matches(|c: char| c.is_ascii_digit())) {
        Some("key") => words.next().is_some_and(|before| !PLAIN_KEYS.contains(&before)),
        Some(last) => LAST_WORDS.contains(&last) || ENDINGS.iter().any(|ending| last.ends_with(ending)),
        None => false,
    }
}

/// The lower-case words of a snake, kebab, dotted or camel-case name.
fn words(name: &str) -> Vec<String> {
    let mut words: Vec<String> = Vec::new();
    let mut previous = '_';
    for c in name.chars() {
        if c.is_ascii_alphanumeric() {
            let starts_word =
                !previous.is_ascii_alphanumeric() || (previous.is_ascii_lowercase() && c.is_ascii_uppercase());
            match words.last_mut() {
                Some(word) if !starts_word => word.push(c.to_ascii_lowercase()),
                _ => words.push(c.to_ascii_lowercase().into()),
            }
        }
        previous = c;
    }
    words
}

fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.')
}

/// Adds the value of each secret-sounding name in `text`.
pub(super) fn find(text: &str, found: &mut Vec<Secret>) {
    let bytes = text.as_bytes();
    let mut at = 0;
    while let Some(hint) = HINTS.find(aho_corasick::Input::new(text).range(at..)) {
        let mut start =
            hint.start() - bytes[at..hint.start()].iter().rev().take_while(|byte| is_name_byte(**byte)).count();
        at = hint.end() + bytes[hint.end()..].iter().take_while(|byte| is_name_byte(**byte)).count();
        // In escaped text, the `n` of `\n` is no part of the name.
        if start < hint.start() && bytes[..=start].ends_with(b"\\n") {
            start += 1;
        }
        let name = &text[start..at];
        let is_query_key = matches!(bytes[..start].last(), Some(b'?' | b'&')) && matches!(name, "key" | "session");
        if name.len() <= MAX_NAME_LEN
            && (is_query_key || is_secret_name(name))
            && let Some(range) = value_of(text, start..at)
        {
            let kind = if name.to_ascii_lowercase().contains("pass") { "password" } else { "secret" };
            found.push(Secret { range: range.clone(), kind, name: Some(start..at) });
            at = range.end;
        }
    }
}

/// How far an unquoted value reaches.
#[derive(Clone, Copy, PartialEq)]
enum Reach {
    Word,
    /// A phrase, to the end of its line or of the enclosing quotes.
    Line,
    Until(u8),
}

fn value_of(text: &str, name_at: Range<usize>) -> Option<Range<usize>> {
    let (before, name) = (&text[..name_at.start], text[name_at.clone()].to_ascii_lowercase());
    let after_name = &text[name_at.end..text.floor_char_boundary(name_at.end + MAX_VALUE_LEN)];
    let place = |rest: &str| name_at.end + after_name.len() - rest.len();
    let rest = after_name.trim_start_matches(['\\', '"', '\'', ']', '`', '*']).trim_start_matches([' ', '\t']);

    let (rest, reach, is_declared) = if let Some(rest) = separate_value(rest) {
        (rest, Reach::Word, true)
    } else if let Some(rest) = rest.strip_prefix('>') {
        if before.ends_with('/') || !rest.contains("</") {
            return None;
        }
        (rest.trim_start().trim_start_matches("<![CDATA["), Reach::Until(b'<'), true)
    } else if rest.starts_with("==") || rest.starts_with("::") || rest.starts_with("://") {
        return None;
    } else if let Some(value) = ["=>", ":=", "=", ":", "%3D"].iter().find_map(|sign| rest.strip_prefix(sign)) {
        let starts_line = before.trim_end_matches([' ', '\t']).bytes().last().is_none_or(|byte| byte == b'\n');
        let reach = match before.bytes().last() {
            Some(b'?' | b'&') => Reach::Until(b'&'),
            Some(b';') => Reach::Until(b';'),
            _ if name.ends_with("cookie") || name.ends_with("authorization") => Reach::Line,
            _ if starts_line && value.starts_with(' ') => Reach::Line,
            _ => Reach::Word,
        };
        (block_scalar(value.trim_start_matches([' ', '\t'])), reach, true)
    } else if after_name.starts_with([' ', '\t']) {
        let rest = after_name.trim_start_matches([' ', '\t']);
        let rest = ["is: ", "is ", "to "].iter().find_map(|filler| rest.strip_prefix(filler)).unwrap_or(rest);
        let is_flag = name.starts_with('-')
            && !name.starts_with("--no-")
            && !name.starts_with("--with")
            && !rest.starts_with('-');
        let previous_words = before[before.floor_char_boundary(before.len().saturating_sub(80))..].split_whitespace();
        let is_netrc = name == "password" && previous_words.rev().nth(1) == Some("login");
        (rest, Reach::Word, is_flag || is_netrc || (name == "password" && rest.starts_with('\'')))
    } else {
        return None;
    };

    // Check the start before reading the value, so that a long run of references stays linear.
    if is_template_or_path(rest) {
        return None;
    }
    let mut range = read_value(text, place(rest)..name_at.end + after_name.len(), reach)?;
    if name.ends_with("authorization") {
        range.start += text[range.clone()].find(' ').filter(|length| *length <= 16).map_or(0, |length| length + 1);
    }
    let value = &text[range.clone()];
    (!is_not_secret(value) && (is_declared || is_password_like(value))).then_some(range)
}

/// Handles a name that is itself a value: `key="password" value="…"`, or `name: PASSWORD` above `value: …`.
fn separate_value(rest: &str) -> Option<&str> {
    let rest = rest.trim_start_matches(|c: char| c.is_whitespace() || matches!(c, ',' | '"' | '\\'));
    let rest = rest.strip_prefix("value").or_else(|| rest.strip_prefix("Value"))?;
    Some(rest.trim_start_matches(['\\', '"']).strip_prefix([':', '='])?.trim_start_matches(' '))
}

/// Skips YAML's `|` or `>`, which put the value on the next line.
fn block_scalar(value: &str) -> &str {
    let next_line = value.strip_prefix(['|', '>']).map(|rest| rest.trim_start_matches(['-', '+', '\r']));
    next_line.filter(|rest| rest.starts_with('\n')).map_or(value, str::trim_start)
}

/// Reads a quoted or bare value at the start of `within`. Quotes may be escaped, as in JSON inside a command.
fn read_value(text: &str, within: Range<usize>, reach: Reach) -> Option<Range<usize>> {
    let rest = &text[within.clone()];
    let escapes = rest.bytes().take_while(|byte| *byte == b'\\').count();
    if let Some(b'"' | b'\'' | b'`') = rest.as_bytes().get(escapes) {
        let (quote, body) = rest.split_at(escapes + 1);
        let line = body.split('\n').next().unwrap_or(body);
        let closing = line
            .match_indices(quote)
            .map(|(at, _)| at)
            .find(|at| !line[..*at].ends_with('\\') || line[..*at].ends_with("\\\\"));
        let start = within.start + quote.len();
        // A quote that never closes ends the enclosing string instead, unless the text was cut.
        let length = closing.unwrap_or_else(|| line.find(char::is_whitespace).unwrap_or(line.len()));
        return (length > 0).then_some(start..start + length);
    }
    let bytes = rest.as_bytes();
    let ends_at = |at: usize| match (&bytes[at..], reach) {
        ([b'\n' | b'\r', ..] | [b'\\', b'n' | b'r' | b'"' | b'\\', ..], _) => true,
        // A quote inside a word is part of a password.
        ([b'"' | b'\'' | b'`', rest @ ..], _) => !rest.first().is_some_and(u8::is_ascii_alphanumeric),
        ([b' ' | b'\t', ..], Reach::Word | Reach::Until(b'&')) => true,
        ([b' ', b'#' | b'&' | b'|' | b'-', ..], _) => true,
        ([byte, ..], Reach::Until(end)) => *byte == end,
        _ => false,
    };
    let length = (0..bytes.len()).find(|at| ends_at(*at)).unwrap_or(bytes.len());
    let value = rest[..length].trim_end().trim_end_matches([',', ';']);
    (!value.is_empty()).then_some(within.start..within.start + value.len())
}

/// A template, or the path of the file that holds the secret.
fn is_template_or_path(value: &str) -> bool {
    const PATHS: [&str; 8] = ["~/", "./", "../", "/home/", "/Users/", "/etc/", "/tmp/", "/run/"];
    shapes::starts_reference(value) || PATHS.iter().any(|start| value.starts_with(start))
}

fn is_not_secret(value: &str) -> bool {
    const WORDS: [&str; 10] = ["true", "false", "null", "none", "nil", "undefined", "string", "str", "{", "["];
    let is_file =
        value.strip_prefix('@').is_some_and(|file| file == "-" || file.contains('/') || file.starts_with('.'));
    is_template_or_path(value)
        || shapes::is_reference(value)
        || is_file
        || WORDS.iter().any(|word| value.eq_ignore_ascii_case(word))
}

/// For values that nothing declares secret: long enough, with letters and digits, and no address or version.
fn is_password_like(value: &str) -> bool {
    let has = |class: fn(&u8) -> bool| value.as_bytes().iter().any(class);
    let is_address =
        value.contains("://") || value.starts_with('/') || (value.contains('.') && !has(u8::is_ascii_uppercase));
    let is_mixed = has(u8::is_ascii_alphabetic) && has(u8::is_ascii_digit);
    !is_address
        && !value.contains(' ')
        && ((value.len() >= 7 && is_mixed) || (value.len() >= 16 && random::is_unlike_words(value)))
}

/// In a secret file, a password-like value counts under any name, and so does a line that holds nothing else.
pub(super) fn find_password_like(text: &str, found: &mut Vec<Secret>) {
    const SETTINGS: [&str; 20] = [
        "host", "hostname", "name", "user", "username", "region", "model", "version", "bucket", "env", "url", "path",
        "dir", "lang", "term", "id", "database", "db", "project", "image",
    ];
    let mut line_start = 0;
    for line in text.split_inclusive('\n') {
        let place = |part: &str| {
            let start = line_start + (part.as_ptr() as usize - line.as_ptr() as usize);
            start..start + part.len()
        };
        // `.pgpass` has five fields, and the password is the last.
        let is_pgpass = line.split(':').count() == 5
            && line.split(':').nth(1).is_some_and(|port| port == "*" || port.parse::<u16>().is_ok());
        let (name, value) =
            if is_pgpass { line.rsplit_once(':') } else { line.split_once('=').or_else(|| line.split_once(": ")) }
                .unwrap_or((&line[..0], line));
        let name = name.trim().rsplit(|c: char| !c.is_ascii() || !is_name_byte(c as u8)).find(|part| !part.is_empty());
        let value = value.trim().trim_matches([',', '"', '\'']);
        let is_setting =
            !is_pgpass && name.and_then(|name| words(name).pop()).is_some_and(|last| SETTINGS.contains(&last.as_str()));
        let stands_alone = name.is_some() || text.trim().len() == value.len();
        if is_pgpass || (!is_setting && stands_alone && value.len() >= 10 && is_password_like(value)) {
            found.push(Secret { range: place(value), kind: "secret", name: name.filter(|_| !is_pgpass).map(place) });
        }
        line_start += line.len();
    }
}
