//! JavaScript text to tokens.

/// Longest first. Those that the evaluator does not follow are still needed to split the text.
const PUNCTUATION: [&str; 52] = [
    "===", "!==", "...", "??=", "||=", "&&=", ">>>", "=>", "==", "!=", "<=", ">=", "&&", "||", "??", "?.", "++", "--",
    "+=", "-=", "*=", "/=", "%=", "|=", "&=", "**", "<<", ">>", "{", "}", "(", ")", "[", "]", ";", ",", "<", ">", "+",
    "-", "*", "/", "%", "&", "|", "^", "!", "~", "?", ":", "=", ".",
];

/// One token of a script.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Token<'a> {
    Word(&'a str),
    Punctuation(&'static str),
    Number(f64),
    /// What stands between the quotes of a string, with its escapes.
    Text(&'a str),
    /// A piece of a template as written, and whether `${` follows it.
    Template {
        raw: &'a str,
        opens: bool,
        continues: bool,
    },
    Pattern,
    /// Text that is no token. The parser skips the statement that holds it.
    Invalid,
}

/// Splits a script into tokens, lazily.
pub fn tokens(script: &str) -> impl Iterator<Item = Token<'_>> {
    let (mut rest, mut previous) = (script, None);
    // For each open brace, whether it is the `${` of a template.
    let mut braces: Vec<bool> = Vec::new();
    std::iter::from_fn(move || {
        loop {
            rest = rest.trim_start();
            let first = rest.chars().next()?;
            // A string or a comment that never ends takes the rest of the script.
            let (token, length) =
                first_token(rest, first, previous, &mut braces).unwrap_or((Some(Token::Invalid), rest.len()));
            rest = &rest[length..];
            if token.is_some() {
                previous = token;
                return token;
            }
        }
    })
}

/// The token at the start of `rest`, which is `None` for a comment, and its length.
fn first_token<'a>(
    rest: &'a str,
    first: char,
    previous: Option<Token<'_>>,
    braces: &mut Vec<bool>,
) -> Option<(Option<Token<'a>>, usize)> {
    let (token, length) = match first {
        '/' if rest.starts_with("//") => {
            return Some((None, rest.find(['\n', '\r', '\u{2028}', '\u{2029}']).unwrap_or(rest.len())));
        }
        '/' if rest.starts_with("/*") => return Some((None, rest[2..].find("*/")? + 4)),
        '/' if expects_value(previous) => (Token::Pattern, pattern_length(rest)?),
        '"' | '\'' => {
            let end = find_end(rest, |at| rest[at..].starts_with(first))?;
            (Token::Text(&rest[1..end]), end + 1)
        }
        '`' | '}' if first == '`' || braces.pop_if(|in_template| *in_template).is_some() => {
            let end = find_end(rest, |at| rest[at..].starts_with('`') || rest[at..].starts_with("${"))?;
            let opens = rest[end..].starts_with('$');
            if opens {
                braces.push(true);
            }
            (Token::Template { raw: &rest[1..end], opens, continues: first == '}' }, end + 1 + usize::from(opens))
        }
        '0'..='9' => {
            let length = rest.find(|c: char| !c.is_ascii_alphanumeric() && c != '.' && c != '_').unwrap_or(rest.len());
            let digits = rest[..length].replace('_', "");
            let hex = digits.strip_prefix("0x").and_then(|hex| u32::from_str_radix(hex, 16).ok()).map(f64::from);
            (Token::Number(hex.or(digits.parse().ok()).unwrap_or(f64::NAN)), length)
        }
        c if is_word(c) => {
            let length = rest.find(|c: char| !is_word(c)).unwrap_or(rest.len());
            (Token::Word(&rest[..length]), length)
        }
        _ => {
            let Some(mark) = PUNCTUATION.into_iter().find(|mark| rest.starts_with(mark)) else {
                return Some((Some(Token::Invalid), first.len_utf8()));
            };
            match mark {
                "{" => braces.push(false),
                "}" => drop(braces.pop()),
                _ => {}
            }
            (Token::Punctuation(mark), mark.len())
        }
    };
    Some((Some(token), length))
}

impl Token<'_> {
    /// Whether the token closes a bracket, and whether it opens one. The middle of a template does both.
    pub fn brackets(self) -> (bool, bool) {
        match self {
            Self::Punctuation(mark) => (matches!(mark, ")" | "]" | "}"), matches!(mark, "(" | "[" | "{")),
            Self::Template { opens, continues, .. } => (continues, opens),
            _ => (false, false),
        }
    }

    /// The length of a string's or a template's text.
    pub fn text_length(self) -> usize {
        match self {
            Self::Text(raw) | Self::Template { raw, .. } => raw.len(),
            _ => 0,
        }
    }
}

fn is_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_' || c == '$'
}

/// Tells a regular expression from a division.
fn expects_value(previous: Option<Token<'_>>) -> bool {
    match previous {
        None | Some(Token::Word("return" | "typeof" | "await") | Token::Template { opens: true, .. }) => true,
        Some(Token::Punctuation(mark)) => !matches!(mark, ")" | "]" | "}" | "++" | "--"),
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
