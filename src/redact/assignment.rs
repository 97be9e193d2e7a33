//! Finds the values of secret-sounding names in assignments, headers, long flags, JSON, YAML and XML.

use std::ops::Range;
use std::sync::LazyLock;

use regex::bytes::{Regex, RegexBuilder};

use super::names::{Words, is_name_byte, is_qualified_secret_name, is_secret_name, name_around, stems_in};
use super::{Secret, nearby, random, shapes};

/// Of a longer name, only the end counts.
const MAX_NAME_LEN: usize = 96;
/// A value must start within this many bytes of its name. It may end anywhere.
pub(super) const MAX_VALUE_DISTANCE: usize = 4096;

/// What code puts between a name and its quoted value, beyond a plain `=` or `:`. It matches up to the quote.
static CODE_ASSIGNMENT: LazyLock<Regex> = LazyLock::new(|| {
    let after_name = r#"(?:\\*["']\]?|\[\d*\]|\?)?"#;
    let type_name = r"(?:: *&?(?:'static )?[\w.\[\]<>]+\??(?: \| \w+)? | [Ss]tring )?";
    let operator = r"[ \t]*(?:(?:\?\?|\|\||[?:])?=>?|<-|:|\|\||\?\?)[ \t]*";
    let wrapper = r"(?:(?:new )?(?:\w*[Ss]tr(?:ing)?|Secret)(?:::\w+)?\(|[bfruLN@$]{1,2})?";
    let pattern = format!(r#"^({after_name}{type_name}{operator}{wrapper})\\*["'`]"#);
    RegexBuilder::new(&pattern).unicode(false).build().expect("the pattern is fixed")
});

/// Adds the value of each secret-sounding name in `text`.
pub(super) fn find(text: &str, found: &mut Vec<Secret>) {
    let bytes = text.as_bytes();
    let mut at = 0;
    for stem in stems_in(text) {
        if stem < at {
            continue;
        }
        let Range { mut start, end } = name_around(bytes, stem, at);
        at = end;
        // In escaped text, the `n` of `\n` is no part of the name.
        if start < stem && bytes[..=start].ends_with(b"\\n") {
            start += 1;
        }
        start = start.max(at.saturating_sub(MAX_NAME_LEN));
        let name = &text[start..at];
        let is_query_key = matches!(bytes[..start].last(), Some(b'?' | b'&')) && matches!(name, "key" | "session");
        let is_secret = is_query_key || is_secret_name(name);
        if (is_secret || is_qualified_secret_name(name))
            && let Some(range) = value_of(text, start..at, is_secret)
        {
            let kind = if name.to_ascii_lowercase().contains("pass") { "password" } else { "secret" };
            found.push(Secret { range: range.clone(), kind, name: Some(start..at) });
            at = range.end;
        }
    }
}

/// Whether a line of `text` may give a name a value that goes on for many lines, as a YAML block or triple quotes do.
pub(super) fn may_open_long_value(text: &str) -> bool {
    let bytes = text.as_bytes();
    let opens_block = |end: &usize| {
        let mut before = bytes[..*end].iter().rev().skip_while(|byte| b"-+\r".contains(byte));
        matches!(before.next(), Some(b'|' | b'>')) && matches!(before.next(), Some(b' ' | b'\t' | b':' | b'=' | b'D'))
    };
    let quotes = ["\"\"\"", "'''", "<![CDATA["].into_iter().flat_map(|mark| memchr::memmem::find_iter(bytes, mark));
    memchr::memchr_iter(b'\n', bytes).filter(opens_block).chain(quotes).any(|at| {
        // The name may stand on the line before, as in `name: PASSWORD` above `value: |`.
        !stems_in(&text[text.floor_char_boundary(at.saturating_sub(2 * MAX_NAME_LEN))..at]).is_empty()
    })
}

/// How far an unquoted value reaches.
#[derive(Clone, Copy, PartialEq)]
enum Reach {
    Word,
    /// A phrase, to the end of its line or of the enclosing quotes.
    Line,
    Until(u8),
}

/// The value that the name is given. Unless the name `is_secret` for sure, the value must look like a password.
fn value_of(text: &str, name_at: Range<usize>, is_secret: bool) -> Option<Range<usize>> {
    let (before, name) = (&text[..name_at.start], text[name_at.clone()].to_ascii_lowercase());
    let after_name = &text[name_at.end..text.floor_char_boundary(name_at.end + MAX_VALUE_DISTANCE)];
    let place = |rest: &str| name_at.end + after_name.len() - rest.len();
    let rest = after_name.trim_start_matches(['\\', '"', '\'', ']', '`', '*']).trim_start_matches([' ', '\t']);

    let (rest, reach, is_declared) = if let Some(rest) =
        separate_value(rest).or_else(|| literal_in_code(before, &text[name_at.clone()], after_name))
    {
        (rest, Reach::Word, true)
    } else if let Some(rest) = rest.strip_prefix('>') {
        if before.ends_with('/') || !rest.contains("</") {
            return None;
        }
        (rest.trim_start().trim_start_matches("<![CDATA["), Reach::Until(b'<'), true)
    } else if rest.starts_with("==") || rest.starts_with("::") || rest.starts_with("://") {
        return None;
    } else if let Some(value) =
        ["=>", ":=", "?=", "=", ":** ", ":", "%3D"].iter().find_map(|sign| rest.strip_prefix(sign))
    {
        let starts_line = before.trim_end_matches([' ', '\t']).bytes().last().is_none_or(|byte| byte == b'\n');
        let reach = match before.bytes().last() {
            Some(b'?' | b'&') => Reach::Until(b'&'),
            Some(b';') => Reach::Until(b';'),
            _ if name.ends_with("cookie") || name.ends_with("authorization") => Reach::Line,
            _ if starts_line && value.starts_with(' ') => Reach::Line,
            _ => Reach::Word,
        };
        let value = value.trim_start_matches([' ', '\t']);
        if let Some(block) = is_secret.then(|| block_scalar(text, place(value))).flatten() {
            // A block of several lines is always taken, or each name in it would have the rest read again.
            let value = &text[block.clone()];
            return (value.contains('\n') || !is_not_secret(value)).then_some(block);
        }
        (value, reach, true)
    } else if after_name.starts_with([' ', '\t']) {
        let rest = after_name.trim_start_matches([' ', '\t']);
        let rest = ["is: ", "is ", "to "].iter().find_map(|filler| rest.strip_prefix(filler)).unwrap_or(rest);
        let is_flag = name.starts_with('-')
            && !name.starts_with("--no-")
            && !name.starts_with("--with")
            && !rest.starts_with('-');
        (rest, Reach::Word, is_flag || takes_next_word(before, &name, rest))
    } else {
        return None;
    };

    // Check the start before reading the value, so that a long run of references stays linear.
    if is_template_or_path(rest) {
        return None;
    }
    // A value that may yet be refused is read only as far as a password goes, for the same reason.
    let is_certain = is_secret && is_declared;
    let limit = if is_certain { name_at.end + after_name.len() } else { text.floor_char_boundary(place(rest) + 256) };
    let mut range = read_value(text, place(rest)..limit, reach)?;
    if is_certain && range.end == limit {
        range.end += text[limit..].find(|c: char| c.is_whitespace() || "\"'".contains(c)).unwrap_or(text.len() - limit);
    }
    if name.ends_with("authorization") {
        range.start += text[range.clone()].find(' ').filter(|length| *length <= 16).map_or(0, |length| length + 1);
    }
    let value = &text[range.clone()];
    let fits = match is_secret {
        true => is_declared || is_password_like(value),
        // `PASSWORD_ADMIN=…` is a password even without a digit.
        false if text[name_at].contains("PASSWORD") && after_name.starts_with('=') => {
            value.len() >= 6 && value.contains(char::is_alphabetic)
        }
        false => !value.contains('"') && nearby::looks_like_password(value, true),
    };
    (fits && !is_not_secret(value)).then_some(range)
}

/// Whether the syntax around a lower-case name gives it the next word as its value, with only a space between them.
fn takes_next_word(before: &str, name: &str, rest: &str) -> bool {
    const DIRECTIVES: [&str; 5] = ["requirepass", "masterauth", "rootpw", "bindpw", "auth_pass"];
    const SETTERS: [&str; 8] = ["ENV", "#define", "setx", "setenv", "set", "-x", "-gx", "config"];
    let line = before[before.floor_char_boundary(before.len().saturating_sub(80))..].split_whitespace();
    let mut previous = line.rev();
    let (last, second_last) = (previous.next().unwrap_or_default(), previous.next());
    let is_netrc_or_sql = name == "password" && (second_last == Some("login") || rest.starts_with('\''));
    let is_setting = name.contains(['_', '.']) && SETTERS.contains(&last) && !rest.starts_with(['-', '|', '&', '>']);
    is_netrc_or_sql || is_setting || DIRECTIVES.contains(&name)
}

/// Skips to the string literal that code gives to a name: `password: str = b"…"`, `define("PASSWORD", "…")` or
/// `setPassword("…")`.
fn literal_in_code<'a>(before: &str, name: &str, after_name: &'a str) -> Option<&'a str> {
    const QUOTES: [char; 2] = ['"', '\''];
    let is_literal = |rest: &&str| rest.trim_start_matches('\\').starts_with(QUOTES);
    if let Some(argument) = after_name.strip_prefix('(') {
        let function = name.rsplit('.').next().unwrap_or(name);
        let is_setter = function == "PASSWORD"
            || Words::of(function).iter().next().is_some_and(|verb| verb == "set" || verb == "with");
        return Some(argument).filter(|argument| is_setter && !function.ends_with("Auth") && is_literal(argument));
    }
    let is_first_argument = before.strip_suffix(QUOTES).is_some_and(|open| open.trim_end_matches('\\').ends_with('('));
    if is_first_argument && let Some(rest) = after_name.trim_start_matches('\\').strip_prefix(QUOTES) {
        return rest.strip_prefix(',').map(str::trim_start).filter(is_literal);
    }
    // Most names have no quote near them, and are spared the pattern.
    let near = &after_name.as_bytes()[..after_name.len().min(64)];
    memchr::memchr3(b'"', b'\'', b'`', near)?;
    let skipped = CODE_ASSIGNMENT.captures(near)?.get(1)?.end();
    // In `password: abc'def`, a quote is part of a bare value and no string starts.
    let is_inside_word =
        near[skipped - 1].is_ascii_alphabetic() && after_name[skipped..].lines().next()?.matches(QUOTES).count() < 2;
    (!is_inside_word).then(|| &after_name[skipped..])
}

/// Handles a name that is itself a value: `key="password" value="…"`, or `name: PASSWORD` above `value: …`.
fn separate_value(rest: &str) -> Option<&str> {
    let rest = rest.trim_start_matches(|c: char| c.is_whitespace() || matches!(c, ',' | '"' | '\\'));
    let rest = rest.strip_prefix("value").or_else(|| rest.strip_prefix("Value"))?;
    Some(rest.trim_start_matches(['\\', '"']).strip_prefix([':', '='])?.trim_start_matches(' '))
}

/// The indented lines after YAML's `|` or `>` at `start`.
fn block_scalar(text: &str, start: usize) -> Option<Range<usize>> {
    let body = text[start..].strip_prefix(['|', '>'])?.trim_start_matches(['-', '+', '\r']).strip_prefix('\n')?;
    let indent = |line: &str| line.bytes().take_while(|byte| b" \t".contains(byte)).count();
    let (first, mut lines) = (indent(body), body.split_inclusive('\n'));
    let first_len = lines.next()?.len();
    let length = first_len + lines.take_while(|line| first > 0 && indent(line) >= first).map(str::len).sum::<usize>();
    let (start, value) = (text.len() - body.len() + first, body[first..length].trim_end());
    (!value.is_empty()).then_some(start..start + value.len())
}

/// The length of the further quoted pieces at the start of `rest`, as in the shell's `'ab'"cd"` or YAML's `'it''s'`.
/// `rest` follows a closing quote. The last closing quote is not counted.
fn joined_pieces_len(rest: &str) -> usize {
    let mut length = 0;
    loop {
        let Some(after) = rest.get(length..) else { return length };
        let piece = after.strip_prefix("\\'").unwrap_or(after);
        let [quote @ (b'"' | b'\''), first, ..] = *piece.as_bytes() else { return length };
        let Some(end) = piece[1..].find(char::from(quote)).filter(|_| first.is_ascii_alphanumeric()) else {
            return length;
        };
        length += after.len() - piece.len() + end + 2;
    }
}

/// Reads a quoted or bare value at the start of `within`. Quotes may be escaped, as in JSON inside a command.
fn read_value(text: &str, within: Range<usize>, reach: Reach) -> Option<Range<usize>> {
    let rest = &text[within.clone()];
    for quotes in ["\"\"\"", "'''"] {
        if let Some((body, _)) = rest.strip_prefix(quotes).and_then(|body| body.split_once(quotes)) {
            let start = within.start + quotes.len() + body.len() - body.trim_start().len();
            return Some(start..start + body.trim().len()).filter(|range| !range.is_empty());
        }
    }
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
        let closing = closing.map(|at| at + joined_pieces_len(&line[at + quote.len()..]));
        let length = closing.unwrap_or_else(|| line.find(char::is_whitespace).unwrap_or(line.len()));
        return (length > 0).then_some(start..start + length);
    }
    let bytes = rest.as_bytes();
    let ends_at = |at: usize| match (&bytes[at..], reach) {
        ([b'\n' | b'\r', ..] | [b'\\', b'n' | b'r' | b'"' | b'\\', ..], _) => true,
        // A quote inside a word is part of a password.
        ([b'"' | b'\'' | b'`', rest @ ..], _) => !rest.first().is_some_and(u8::is_ascii_alphanumeric),
        ([b' ', ..], _) if bytes[..at].ends_with(b"\\") => false,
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
        let is_setting = !is_pgpass
            && name.is_some_and(|name| Words::of(name).iter().next_back().is_some_and(|last| SETTINGS.contains(&last)));
        let stands_alone = name.is_some() || text.trim().len() == value.len();
        if is_pgpass || (!is_setting && stands_alone && value.len() >= 10 && is_password_like(value)) {
            found.push(Secret { range: place(value), kind: "secret", name: name.filter(|_| !is_pgpass).map(place) });
        }
        line_start += line.len();
    }
}
