//! Credentials that can be told by their shape alone.

use std::ops::Range;
use std::sync::LazyLock;

use aho_corasick::{AhoCorasick, MatchKind};

use super::{Secret, random};

const LONGEST_AUTHORITY: usize = 512;

/// What follows a marker.
#[derive(Clone, Copy)]
enum Shape {
    /// At least this many token characters, and the further characters allowed among them.
    Token(usize, &'static str),
    /// Exactly sixteen capitals and digits.
    AwsKeyId,
    /// The rest of a URL's path, which is the secret.
    Webhook,
    PrivateKey,
    UrlPassword,
}
use Shape::{AwsKeyId, PrivateKey, Token, UrlPassword, Webhook};

/// Up to 64 markers of three bytes or more keep the search on its vectorised path.
const MARKERS: &[(&str, &str, Shape)] = &[
    ("://", "url-password", UrlPassword),
    ("PRIVATE KEY", "private-key", PrivateKey),
    ("Private-Lines:", "private-key", PrivateKey),
    ("AKIA", "aws-access-key-id", AwsKeyId),
    ("ASIA", "aws-access-key-id", AwsKeyId),
    ("ghp_", "github-token", Token(20, "")),
    ("gho_", "github-token", Token(20, "")),
    ("ghu_", "github-token", Token(20, "")),
    ("ghs_", "github-token", Token(20, "_.-")),
    ("ghr_", "github-token", Token(20, "")),
    ("github_pat_", "github-token", Token(20, "_")),
    ("glpat-", "gitlab-token", Token(16, "_.-")),
    ("glrt-", "gitlab-token", Token(16, "_.-")),
    ("sk-ant-", "anthropic-key", Token(20, "_-")),
    ("sk-proj-", "openai-key", Token(20, "_-")),
    ("sk-", "api-key", Token(20, "_-")),
    ("sk_live_", "stripe-key", Token(16, "")),
    ("rk_live_", "stripe-key", Token(16, "")),
    ("sk_test_", "stripe-key", Token(16, "")),
    ("whsec_", "webhook-secret", Token(20, "+/=")),
    ("xox", "slack-token", Token(20, ".-")),
    ("xapp-", "slack-token", Token(20, "-")),
    ("npm_", "npm-token", Token(30, "")),
    ("pypi-Ag", "pypi-token", Token(20, "_-")),
    ("rubygems_", "rubygems-token", Token(30, "")),
    ("dckr_pat_", "docker-token", Token(16, "_-")),
    ("hf_", "huggingface-token", Token(24, "")),
    ("gsk_", "groq-key", Token(24, "")),
    ("xai-", "xai-key", Token(40, "")),
    ("AIza", "google-api-key", Token(24, "_-")),
    ("ya29.", "google-token", Token(20, "_.-")),
    ("GOCSPX-", "google-client-secret", Token(20, "_-")),
    ("eyJ", "jwt", Token(24, "_.-")),
    ("SG.", "sendgrid-key", Token(40, "_.-")),
    ("hvs.", "vault-token", Token(20, "_-")),
    ("dop_v1_", "digitalocean-token", Token(32, "")),
    ("shpat_", "shopify-token", Token(24, "")),
    ("lin_api_", "linear-key", Token(24, "")),
    ("ATATT3", "atlassian-token", Token(24, "_=-")),
    ("tskey-", "tailscale-key", Token(20, "-")),
    ("AGE-SECRET-KEY-", "age-key", Token(20, "")),
    ("hooks.slack.com/", "webhook-url", Webhook),
    ("/api/webhooks/", "webhook-url", Webhook),
    ("webhook.office.com/", "webhook-url", Webhook),
    ("api.telegram.org/bot", "telegram-token", Token(30, ":_-")),
];

static SEARCH: LazyLock<AhoCorasick> = LazyLock::new(|| {
    AhoCorasick::builder()
        .match_kind(MatchKind::LeftmostLongest)
        .build(MARKERS.iter().map(|(marker, ..)| marker))
        .expect("the markers are few and short")
});

/// The literal that a kind of credential is told by.
#[derive(Clone, Copy)]
pub struct Marker(usize);

impl Marker {
    pub fn all() -> impl Iterator<Item = Self> {
        (0..MARKERS.len()).map(Self)
    }

    pub fn text(self) -> &'static str {
        MARKERS[self.0].0
    }

    /// The secret that goes with this marker, if both stand at `start`.
    pub fn secret_at(self, text: &str, start: usize) -> Option<Secret> {
        let (marker, kind, shape) = MARKERS[self.0];
        let at = Some(start..start + marker.len()).filter(|at| text.get(at.clone()) == Some(marker))?;
        let range = match shape {
            Token(least, extra) => token(text, at, marker, least, extra),
            AwsKeyId => aws_key_id(text, at),
            Webhook => Some(at.end..run_end(text, at.end, "/_@-")).filter(|path| path.len() >= 24),
            PrivateKey => private_key(text, at),
            UrlPassword => url_password(text, at.end),
        };
        range.map(|range| Secret::new(range, kind))
    }

    /// Whether there may be one once `escaped` is decoded.
    pub fn may_stand_at(self, escaped: &str, start: usize) -> bool {
        match MARKERS[self.0].2 {
            PrivateKey => escaped[start..].starts_with(self.text()),
            UrlPassword => {
                let rest = escaped.as_bytes()[start..].iter().take(LONGEST_AUTHORITY);
                rest.take_while(|byte| !b" \"".contains(byte)).any(|byte| *byte == b'@')
            }
            _ => self.secret_at(escaped, start).is_some(),
        }
    }
}

pub(super) fn find(text: &str, found: &mut Vec<Secret>) {
    // Each byte is looked at once, however many markers a long run holds.
    let mut at = 0;
    while let Some(hit) = SEARCH.find(aho_corasick::Input::new(text).range(at..)) {
        let secret = Marker(hit.pattern().as_usize()).secret_at(text, hit.start());
        at = secret.as_ref().map_or(hit.end(), |secret| secret.range.end);
        found.extend(secret);
    }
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

fn token(text: &str, marker_at: Range<usize>, marker: &str, least: usize, extra: &str) -> Option<Range<usize>> {
    // Short markers turn up inside words and base64.
    if marker.len() < 6 && !starts_word(text, marker_at.start) {
        return None;
    }
    // A look at the start settles most candidates, and keeps a long run of near misses linear.
    let sample = &text[..text.floor_char_boundary(marker_at.end + 96)];
    let start = &text[marker_at.end..run_end(sample, marker_at.end, extra)];
    if start.len() < least || (marker.len() < 6 && !start.split(['-', '_', '.']).any(random::is_unlike_words)) {
        return None;
    }
    let whole = text[marker_at.start..run_end(text, marker_at.end, extra)].trim_end_matches('.');
    Some(marker_at.start..marker_at.start + whole.len())
}

fn aws_key_id(text: &str, marker_at: Range<usize>) -> Option<Range<usize>> {
    let end = marker_at.end + 16;
    let body = text.as_bytes().get(marker_at.end..end)?;
    let fits = body.iter().all(|byte| byte.is_ascii_uppercase() || byte.is_ascii_digit());
    let ends = text.as_bytes().get(end).is_none_or(|byte| !byte.is_ascii_alphanumeric());
    (fits && ends && starts_word(text, marker_at.start)).then_some(marker_at.start..end)
}

/// The body between the armour lines. The closing line may have been cut off.
fn private_key(text: &str, marker_at: Range<usize>) -> Option<Range<usize>> {
    const LONGEST_KEY: usize = 16 << 10;
    let before = &text[text.floor_char_boundary(marker_at.start.saturating_sub(24))..marker_at.start];
    let is_putty = text[marker_at.clone()].ends_with(':');
    if !is_putty && !before.rsplit("---").next()?.trim_start_matches(['-', ' ']).starts_with("BEGIN ") {
        return None;
    }
    let rest = text[marker_at.end..].trim_start_matches(" BLOCK").trim_start_matches('-');
    let rest = rest.trim_start();
    let start = text.len() - rest.len();
    let rest = &rest[..rest.floor_char_boundary(LONGEST_KEY)];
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
    let rest = &rest[..rest.len().min(LONGEST_AUTHORITY)];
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

pub(super) fn starts_reference(value: &str) -> bool {
    const STARTS: [&str; 9] =
        ["${", "$(", "$env:", "{{", "[REDACTED", "process.env", "os.environ", "os.getenv", "env("];
    STARTS.iter().any(|start| value.starts_with(start))
}

/// True for text that stands for a value: a variable, a template or an earlier mask.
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
    const TELLS: [&str; 16] = [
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
    // A Slack token's first numbers are the workspace's, whatever they are.
    let own = if value.starts_with("xox") { value.rsplit('-').next().unwrap_or(value) } else { value };
    let lower = own.to_ascii_lowercase();
    value.starts_with(['<', '{'])
        || is_reference(value)
        || (value.len() < 200 && TELLS.iter().any(|tell| lower.contains(tell)))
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
