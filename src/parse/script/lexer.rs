//! JavaScript text to tokens.

/// Longest first. Those that the evaluator does not follow are still needed to split the text.
const PUNCTUATION: [&str; 52] = [
    "===", "!==", "...", "??=", "||=", "&&=", ">>>", "=>", "==", "!=", "<=", ">=", "&&", "||", "??", "?.", "++", "--",
    "+=", "-=", "*=", "/=", "%=", "|=", "&=", "**", "<<", ">>", "{", "}", "(", ")", "[", "]", ";", ",", "<", ">", "+",
    "-", "*", "/", "%", "&", "|", "^", "!", "~", "?", ":", "=", ".",
];

/// One token of a script.
#[derive(Clone, Debug, PartialEq)]
pub enum Token<'a> {
    Word(&'a str),
    Punctuation(&'static str),
    Number(f64),
    Text(String),
    /// A piece of a template as written, and whether `${` follows it.
    Template {
        raw: &'a str,
        opens: bool,
        continues: bool,
    },
    Pattern,
}

/// Splits a script into tokens. `None` if it is not valid.
pub fn tokens(script: &str) -> Option<Vec<Token<'_>>> {
    let (mut tokens, mut rest) = (Vec::new(), script);
    // For each open brace, whether it is the `${` of a template.
    let mut braces: Vec<bool> = Vec::new();
    loop {
        rest = rest.trim_start();
        let Some(first) = rest.chars().next() else { return Some(tokens) };
        let (token, length) = match first {
            '/' if rest.starts_with("//") => {
                (None, rest.find(['\n', '\r', '\u{2028}', '\u{2029}']).unwrap_or(rest.len()))
            }
            '/' if rest.starts_with("/*") => (None, rest[2..].find("*/")? + 4),
            '/' if expects_value(tokens.last()) => (Some(Token::Pattern), pattern_length(rest)?),
            '"' | '\'' => {
                let end = find_end(rest, |at| rest[at..].starts_with(first))?;
                (Some(Token::Text(unescape(&rest[1..end]))), end + 1)
            }
            '`' | '}' if first == '`' || braces.pop_if(|in_template| *in_template).is_some() => {
                let end = find_end(rest, |at| rest[at..].starts_with('`') || rest[at..].starts_with("${"))?;
                let opens = rest[end..].starts_with('$');
                if opens {
                    braces.push(true);
                }
                (
                    Some(Token::Template { raw: &rest[1..end], opens, continues: first == '}' }),
                    end + 1 + usize::from(opens),
                )
            }
            '0'..='9' => {
                let length =
                    rest.find(|c: char| !c.is_ascii_alphanumeric() && c != '.' && c != '_').unwrap_or(rest.len());
                let digits = rest[..length].replace('_', "");
                let hex = digits.strip_prefix("0x").and_then(|hex| u32::from_str_radix(hex, 16).ok()).map(f64::from);
                (Some(Token::Number(hex.or(digits.parse().ok()).unwrap_or(f64::NAN))), length)
            }
            c if is_word(c) => {
                let length = rest.find(|c: char| !is_word(c)).unwrap_or(rest.len());
                (Some(Token::Word(&rest[..length])), length)
            }
            _ => {
                let mark = PUNCTUATION.into_iter().find(|mark| rest.starts_with(mark))?;
                match mark {
                    "{" => braces.push(false),
                    "}" => drop(braces.pop()),
                    _ => {}
                }
                (Some(Token::Punctuation(mark)), mark.len())
            }
        };
        if let Some(token) = token {
            tokens.push(token);
        }
        rest = &rest[length..];
    }
}

fn is_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_' || c == '$'
}

/// Tells a regular expression from a division.
fn expects_value(previous: Option<&Token<'_>>) -> bool {
    match previous {
        None | Some(Token::Word("return" | "typeof" | "await") | Token::Template { opens: true, .. }) => true,
        Some(Token::Punctuation(mark)) => !matches!(*mark, ")" | "]" | "}" | "++" | "--"),
        Some(_) => false,
    }
}

/// The first place after the opening character, and outside an escape, that `ends`.
fn find_end(text: &str, mut ends: impl FnMut(usize) -> bool) -> Option<usize> {
    let mut chars = text.char_indices().skip(1);
    loop {
        match chars.next()? {
            (_, '\\') => drop(chars.next()),
            (at, _) if ends(at) => return Some(at),
            _ => {}
        }
    }
}

fn pattern_length(text: &str) -> Option<usize> {
    let mut in_class = false;
    let end = find_end(text, |at| {
        in_class = text.as_bytes()[at] == b'[' || (in_class && text.as_bytes()[at] != b']');
        !in_class && text.as_bytes()[at] == b'/'
    })?;
    Some(end + 1 + text[end + 1..].bytes().take_while(u8::is_ascii_lowercase).count())
}

/// The string that the inside of a literal stands for.
pub fn unescape(raw: &str) -> String {
    let (mut units, mut rest): (Vec<u16>, &str) = (Vec::with_capacity(raw.len()), raw);
    while let Some((plain, escaped)) = rest.split_once('\\') {
        units.extend(plain.encode_utf16());
        let mut chars = escaped.chars();
        let Some(first) = chars.next() else { break };
        rest = chars.as_str();
        let digits = match (first, rest.strip_prefix('{')) {
            ('u', Some(braced)) => {
                braced.bytes().take(8).position(|byte| byte == b'}').map(|end| (&braced[..end], &braced[end + 1..]))
            }
            ('u', None) => rest.split_at_checked(4),
            ('x', _) => rest.split_at_checked(2),
            _ => None,
        };
        let code = match digits.and_then(|(hex, after)| Some((u32::from_str_radix(hex, 16).ok()?, after))) {
            Some((code, after)) => {
                rest = after;
                code
            }
            None => match first {
                '\n' => continue,
                'n' => 0x0a,
                't' => 0x09,
                'r' => 0x0d,
                '0' => 0,
                other => other.into(),
            },
        };
        match char::from_u32(code) {
            Some(c) => units.extend_from_slice(c.encode_utf16(&mut [0; 2])),
            None => units.push(code as u16),
        }
    }
    units.extend(rest.encode_utf16());
    String::from_utf16_lossy(&units)
}
