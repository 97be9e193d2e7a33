//! Finds credentials by their shape alone. The shapes themselves are listed in `data/keys.toml`.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, LazyLock};

use aho_corasick::{AhoCorasick, MatchKind};

use super::key_shape::{KeyShape, SAMPLE_LEN, Shape, intern};
use super::{Secret, random};

/// The `user:password@host` part of a URL is looked for within this many bytes.
const MAX_AUTHORITY_LEN: usize = 512;
/// A shorter prefix also turns up in words and base64, so its token must start a word and look random.
const DISTINCTIVE_PREFIX_LEN: usize = 6;

static BUILT_IN: LazyLock<KeyFinder> = LazyLock::new(|| KeyFinder::new(KeyShape::built_in().into()));

/// Searches for a list of key shapes in one pass.
#[derive(Debug)]
pub(super) struct KeyFinder {
    keys: Arc<[KeyShape]>,
    /// In the order of the automaton's patterns.
    prefixes: Vec<Prefix>,
    automaton: AhoCorasick,
}

#[derive(Debug)]
struct Prefix {
    text: String,
    /// The position and kind of each key that has this prefix.
    keys: Vec<(usize, &'static str)>,
}

impl KeyFinder {
    /// Builds the search for the prefixes of `keys`.
    pub fn new(keys: Arc<[KeyShape]>) -> Self {
        let mut by_text: BTreeMap<&str, Vec<_>> = BTreeMap::new();
        for (index, key) in keys.iter().enumerate() {
            for prefix in key.prefixes.iter().filter(|prefix| !prefix.is_empty()) {
                by_text.entry(prefix).or_default().push((index, intern(&key.kind)));
            }
        }
        let automaton = AhoCorasick::builder()
            .match_kind(MatchKind::LeftmostLongest)
            .build(by_text.keys())
            .expect("an automaton holds gigabytes of prefixes");
        let prefixes = by_text.into_iter().map(|(text, keys)| Prefix { text: text.to_owned(), keys }).collect();
        Self { keys, prefixes, automaton }
    }

    /// Adds the credentials in `text`, in order.
    pub fn find(&self, text: &str, found: &mut Vec<Secret>) {
        // Continue after each secret, so that a long run with many prefixes in it is read only once.
        let mut at = 0;
        while let Some(hit) = self.automaton.find(aho_corasick::Input::new(text).range(at..)) {
            let secret = self.secret_at(&self.prefixes[hit.pattern().as_usize()], text, hit.start());
            at = secret.as_ref().map_or(hit.end(), |secret| secret.range.end);
            found.extend(secret);
        }
    }

    fn secret_at(&self, prefix: &Prefix, text: &str, start: usize) -> Option<Secret> {
        let at = start..start + prefix.text.len();
        if text.get(at.clone()) != Some(&prefix.text) {
            return None;
        }
        prefix.keys.iter().find_map(|&(index, kind)| {
            let key = &self.keys[index];
            let range = match key.shape {
                Shape::Token => token(text, at.clone(), key),
                Shape::AwsKeyId => aws_key_id(text, at.clone()),
                Shape::UrlPath => Some(at.end..run_end(text, at.end, "/_@-")).filter(|path| path.len() >= 24),
                Shape::PrivateKey => private_key(text, at.clone()),
                Shape::UrlPassword => url_password(text, at.end),
            };
            Some(Secret::new(range?, kind))
        })
    }
}

/// The prefix of a built-in key shape, for callers that search for it in a prefilter of their own.
#[derive(Clone, Copy)]
pub struct Marker(&'static Prefix);

impl Marker {
    /// Every built-in prefix.
    pub fn all() -> impl Iterator<Item = Self> {
        BUILT_IN.prefixes.iter().map(Self)
    }

    /// The literal to search for.
    pub fn text(self) -> &'static str {
        &self.0.text
    }

    /// The secret that goes with this prefix, if the prefix is at `start`.
    pub fn secret_at(self, text: &str, start: usize) -> Option<Secret> {
        BUILT_IN.secret_at(self.0, text, start)
    }

    /// Whether there may be a secret at `start` once the JSON string `escaped` is decoded.
    pub fn may_stand_at(self, escaped: &str, start: usize) -> bool {
        self.0.keys.iter().any(|(index, _)| match BUILT_IN.keys[*index].shape {
            Shape::PrivateKey => escaped[start..].starts_with(self.text()),
            Shape::UrlPassword => {
                let rest = escaped.as_bytes()[start..].iter().take(MAX_AUTHORITY_LEN);
                rest.take_while(|byte| !b" \"".contains(byte)).any(|byte| *byte == b'@')
            }
            _ => self.secret_at(escaped, start).is_some(),
        })
    }
}

/// Adds the credentials of every built-in shape.
pub(super) fn find(text: &str, found: &mut Vec<Secret>) {
    BUILT_IN.find(text, found);
}

/// Whether `text` holds a line that opens or closes a private key, the one built-in shape that spans lines.
pub(super) fn has_key_armour(text: &str) -> bool {
    let keys = BUILT_IN.keys.iter().filter(|key| matches!(key.shape, Shape::PrivateKey));
    keys.flat_map(|key| &key.prefixes).any(|prefix| memchr::memmem::find(text.as_bytes(), prefix.as_bytes()).is_some())
}

fn run_end(text: &str, from: usize, extra: &str) -> usize {
    let allowed = |byte: &u8| byte.is_ascii_alphanumeric() || extra.as_bytes().contains(byte);
    from + text.as_bytes()[from..].iter().take_while(|byte| allowed(byte)).count()
}

/// True after a separator, also one spelled `\n` or `%3D`.
fn starts_word(text: &str, at: usize) -> bool {
    match text.as_bytes()[..at] {
        [] | [.., b'\\', _] | [.., b'%', _, _] | [.., b'\\', b'u', _, _, _, _] => true,
        [.., before] => !before.is_ascii_alphanumeric(),
    }
}

fn token(text: &str, prefix_at: Range<usize>, key: &KeyShape) -> Option<Range<usize>> {
    let (is_short, extra) = (prefix_at.len() < DISTINCTIVE_PREFIX_LEN, key.extra_chars.as_str());
    if is_short && !starts_word(text, prefix_at.start) {
        return None;
    }
    // Judging by the start alone keeps a long run of near misses linear.
    let sample = &text[..text.floor_char_boundary(prefix_at.end + SAMPLE_LEN)];
    let start = &text[prefix_at.end..run_end(sample, prefix_at.end, extra)];
    let is_serial = |piece: &str| {
        random::is_unlike_words(piece)
            || (piece.len() >= key.min_length && piece.bytes().all(|byte| byte.is_ascii_digit()))
    };
    if start.len() < key.min_length || (is_short && !start.split(['-', '_', '.']).any(is_serial)) {
        return None;
    }
    let whole = text[prefix_at.start..run_end(text, prefix_at.end, extra)].trim_end_matches('.');
    Some(prefix_at.start..prefix_at.start + whole.len())
}

fn aws_key_id(text: &str, prefix_at: Range<usize>) -> Option<Range<usize>> {
    let end = prefix_at.end + 16;
    let body = text.as_bytes().get(prefix_at.end..end)?;
    let fits = body.iter().all(|byte| byte.is_ascii_uppercase() || byte.is_ascii_digit());
    let ends = text.as_bytes().get(end).is_none_or(|byte| !byte.is_ascii_alphanumeric());
    (fits && ends && starts_word(text, prefix_at.start)).then_some(prefix_at.start..end)
}

/// The body between the armour lines. The closing line may have been cut off.
fn private_key(text: &str, prefix_at: Range<usize>) -> Option<Range<usize>> {
    const MAX_KEY_LEN: usize = 16 << 10;
    let before = &text[text.floor_char_boundary(prefix_at.start.saturating_sub(24))..prefix_at.start];
    let is_putty = text[prefix_at.clone()].ends_with(':');
    if !is_putty && !before.rsplit("---").next()?.trim_start_matches(['-', ' ']).starts_with("BEGIN ") {
        return None;
    }
    let rest = text[prefix_at.end..].trim_start_matches(" BLOCK").trim_start_matches('-');
    let rest = rest.trim_start();
    let start = text.len() - rest.len();
    let rest = &rest[..rest.floor_char_boundary(MAX_KEY_LEN)];
    let closing = if is_putty { "Private-MAC" } else { "---" };
    let end = match rest.find(closing) {
        Some(end) if is_putty || rest[end..].trim_start_matches(['-', ' ']).starts_with("END") => end,
        _ => rest.bytes().take_while(|byte| byte.is_ascii_alphanumeric() || b"+/=\\\r\n".contains(byte)).count(),
    };
    let body = rest[..end].trim_end();
    (body.len() >= 8).then_some(start..start + body.len())
}

/// The password of `scheme://user:password@host`, or a token that stands in for the user.
fn url_password(text: &str, from: usize) -> Option<Range<usize>> {
    let rest = &text.as_bytes()[from..];
    let rest = &rest[..rest.len().min(MAX_AUTHORITY_LEN)];
    memchr::memchr(b'@', rest)?;
    let word = rest.iter().take_while(|byte| !b" \t\r\n\"'`<>\\".contains(byte)).count();
    let word = &rest[..word];
    let first_at = memchr::memchr(b'@', word)?;
    let path_start =
        |from: usize| word[from..].iter().position(|byte| b"/?#".contains(byte)).map_or(word.len(), |at| from + at);
    // People leave `@`, `/` and `#` unescaped in passwords.
    let mut last_at = memchr::memrchr(b'@', &word[..path_start(first_at)])?;
    if !word[last_at..path_start(last_at)].iter().any(|byte| b".:".contains(byte)) {
        last_at = memchr::memrchr(b'@', word)?;
    }
    let Some(colon) = memchr::memchr(b':', &word[..first_at.min(path_start(0))]) else {
        let user = text.get(from..from + last_at)?;
        let is_token = last_at < path_start(0) && user.len() >= 16 && random::is_unlike_words(user);
        return is_token.then_some(from..from + last_at);
    };
    let is_port = path_start(0) < first_at && word[colon + 1..path_start(0)].iter().all(u8::is_ascii_digit);
    let range = from + colon + 1..from + last_at;
    let is_address = word[0] == b'[';
    (!is_port && !is_address && !range.is_empty() && !is_reference(&text[range.clone()])).then_some(range)
}

/// True for text that starts with a variable, a template or an earlier mask.
pub(super) fn starts_reference(value: &str) -> bool {
    const STARTS: [&str; 9] =
        ["${", "$(", "$env:", "{{", "[REDACTED", "process.env", "os.environ", "os.getenv", "env("];
    STARTS.iter().any(|start| value.starts_with(start))
}

/// True for text that refers to a value without being one: a variable, a template or an earlier mask.
pub(super) fn is_reference(value: &str) -> bool {
    let is_name = |name: &str| {
        let all = |class: fn(&u8) -> bool| name.bytes().all(|byte| class(&byte) || byte == b'_');
        let is_constant = all(|byte| byte.is_ascii_uppercase() || byte.is_ascii_digit());
        !name.is_empty() && (is_constant || all(u8::is_ascii_lowercase))
    };
    let value = value.trim_start_matches('\\');
    starts_reference(value)
        || value.strip_prefix('$').is_some_and(is_name)
        || value.strip_prefix('%').and_then(|rest| rest.strip_suffix('%')).is_some_and(is_name)
}

/// True for the values that documentation, templates and tests use.
pub(super) fn is_placeholder(value: &str) -> bool {
    const WORDS: [&str; 16] = [
        "example",
        "xxxx",
        "your",
        "changeme",
        "change_me",
        "change-me",
        "placeholder",
        "redacted",
        "dummy",
        "fake",
        "****",
        "...",
        "abcdefg",
        "12345678",
        "00000000",
        "replace",
    ];
    // A real Slack token starts with workspace numbers that can look like a placeholder, so only its end is checked.
    let own = if value.starts_with("xox") { value.rsplit('-').next().unwrap_or(value) } else { value };
    let lower = own.to_ascii_lowercase();
    value.starts_with(['<', '{'])
        || is_reference(value)
        || (value.len() < 200 && WORDS.iter().any(|word| lower.contains(word)))
}

/// Whether a match is worth a finding. All of them are masked regardless.
pub(super) fn looks_real(text: &str, secret: &Secret) -> bool {
    let value = &text[secret.range.clone()];
    let fits = match secret.kind {
        "url-password" => {
            let host = text.get(secret.range.end + 1..).unwrap_or_default();
            let is_local = ["localhost", "127.", "0.0.0.0"].iter().any(|name| host.starts_with(name));
            !is_local && value.len() >= 8 && value.bytes().any(|byte| byte.is_ascii_digit())
        }
        "private-key" => {
            value.split(|c: char| !c.is_ascii_alphanumeric() && c != '+' && c != '/').any(|line| line.len() >= 32)
        }
        "jwt" => {
            value.split('.').count() == 3 && value.rsplit('.').next().is_some_and(|signature| signature.len() >= 20)
        }
        _ => value.rsplit(['-', '_', '/']).take(3).any(random::is_unlike_words),
    };
    fits && !is_placeholder(value)
}
