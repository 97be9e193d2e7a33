//! One thing to hunt for, read from the forms in which advisories write it.

use std::net::IpAddr;
use std::sync::LazyLock;

use regex::{Captures, Regex};
use serde::Serialize;

use crate::redact::is_invisible;

/// What an indicator is, which decides where a match may start and end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum IndicatorKind {
    /// It also matches its subdomains.
    Domain,
    /// An IP address, or a range of them.
    Address,
    Url,
    Hash,
    Package,
    Path,
    /// A command, or any other text.
    Text,
}

/// A domain, address, URL, hash, package, path or command.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Indicator {
    pub kind: IndicatorKind,
    /// In its usual form. A URL has no scheme, and a package reads `name@version`.
    pub value: String,
}

fn pattern(source: &str) -> Regex {
    Regex::new(source).expect("it is a valid pattern")
}

static DEFANGED: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"(?i) ?[\[({] ?(\.|dot|:|://|/|@|at) ?[\])}] ?|\b(?:h[x*]{2}p|fxp)(s?)\b"));
static DOMAIN: LazyLock<Regex> = LazyLock::new(|| pattern(r"^(?:[\w-]+\.)+(?:\p{L}{2,}|xn--[a-z0-9-]+)$"));
static VERSION: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?i)^v?\d+(?:\.\d+[\w.+-]*)?$"));

/// Whether the text was altered so that nobody clicks on it.
pub fn is_defanged(text: &str) -> bool {
    DEFANGED.is_match(text)
}

/// Undoes defanging, and what word processors do to text.
pub fn refang(text: &str) -> String {
    let plain = text.chars().filter(|c| c.is_whitespace() || !is_invisible(*c)).map(|c| match c {
        '‘' | '’' => '\'',
        '“' | '”' => '"',
        '‐' | '‑' => '-',
        '\t' => c,
        _ if c.is_whitespace() => ' ',
        _ => c,
    });
    let restore = |found: &Captures<'_>| match found.get(1).map(|sign| sign.as_str().to_lowercase()) {
        Some(sign) => sign.replace("dot", ".").replace("at", "@"),
        None => format!("http{}", &found[2]),
    };
    DEFANGED.replace_all(&plain.collect::<String>(), restore).trim().to_owned()
}

/// A word without the quotes, brackets and punctuation around it.
pub fn bare(word: &str) -> &str {
    let is_quote = |c: char| "\"'`*<>()".contains(c);
    word.trim_start_matches(is_quote).trim_end_matches(|c| is_quote(c) || ".,;:".contains(c))
}

/// Whether a word is a version such as `1.2.3` or `v2.0.0-rc1`.
pub fn is_version(word: &str) -> bool {
    VERSION.is_match(word) && word.parse::<IpAddr>().is_err()
}

impl Indicator {
    fn new(kind: IndicatorKind, value: &str) -> Self {
        Self { kind, value: value.to_owned() }
    }

    /// The whole text as one indicator. `None` if it is blank.
    pub fn of(text: &str) -> Option<Self> {
        let text = refang(text);
        let quoted = ['`', '"', '\'']
            .into_iter()
            .find_map(|mark| text.strip_prefix(mark)?.strip_suffix(mark).filter(|inside| !inside.contains(mark)));
        let text = quoted.unwrap_or(&text).split_whitespace().collect::<Vec<_>>().join(" ");
        let kind =
            if starts_as_path(&text) && !text.contains(" -") { IndicatorKind::Path } else { IndicatorKind::Text };
        (!text.is_empty()).then(|| Self::of_word(&text).unwrap_or_else(|| Self::new(kind, &text)))
    }

    /// The indicator that a refanged word is by its shape.
    pub fn of_word(word: &str) -> Option<Self> {
        let word = Some(bare(word)).filter(|word| !word.contains(char::is_whitespace))?;
        let lower = word.to_lowercase();
        if starts_as_path(word) {
            return Some(Self::new(IndicatorKind::Path, word));
        }
        let digits = lower.rsplit_once([':', '=']).filter(|(name, _)| name.starts_with("sha") || *name == "md5");
        let digits = digits.map_or(&*lower, |(_, digits)| digits);
        if [32, 40, 64, 96, 128].contains(&digits.len()) && digits.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Some(Self::new(IndicatorKind::Hash, digits));
        }
        Self::of_package(&lower).or_else(|| Self::of_location(&lower))
    }

    /// A package at a version.
    pub fn package(name: &str, version: &str) -> Self {
        let value = format!("{name}@{}", version.trim_start_matches(['v', 'V']));
        Self { kind: IndicatorKind::Package, value: value.to_lowercase() }
    }

    fn of_package(word: &str) -> Option<Self> {
        // A package URL: `pkg:npm/%40scope/name@1.2.3`.
        let word = word.strip_prefix("pkg:").and_then(|rest| rest.split_once('/')).map_or(word, |(_, rest)| rest);
        let (name, version) = word.split_once("==").or_else(|| word.rsplit_once('@'))?;
        (is_version(version) && !name.is_empty() && !name.contains("://"))
            .then(|| Self::package(&name.replace("%40", "@"), version))
    }

    fn of_location(word: &str) -> Option<Self> {
        if range_of(word).is_some() {
            return Some(Self::new(IndicatorKind::Address, word));
        }
        let (has_scheme, rest) = word.split_once("://").map_or((false, word), |(_, rest)| (true, rest));
        let (authority, path) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        let (login, authority) = authority.rsplit_once('@').unwrap_or(("", authority));
        // A server is the same on any port.
        let without_port = authority.rsplit_once(':').filter(|(_, port)| port.parse::<u16>().is_ok());
        let hosts = [authority, without_port.map_or(authority, |(host, _)| host)];
        let address = hosts.iter().find_map(|host| host.trim_matches(['[', ']']).parse::<IpAddr>().ok());
        let name = hosts[1].replace("\\.", ".");
        let name = name.trim_start_matches(['*', '.']);
        match (address, path.trim_end_matches('/')) {
            (None, _) if !DOMAIN.is_match(name) => None,
            (_, "") => Some(match address {
                Some(address) => Self::new(IndicatorKind::Address, &address.to_string()),
                // Hunt for an email address as text, so that it does not match everything at its provider's domain.
                None if !login.is_empty() && !has_scheme => Self::new(IndicatorKind::Text, word),
                None => Self::new(IndicatorKind::Domain, name),
            }),
            (_, path) => Some(Self::new(IndicatorKind::Url, &format!("{authority}{path}"))),
        }
    }

    /// The name and version of a package.
    pub fn name_and_version(&self) -> Option<(&str, &str)> {
        self.value.rsplit_once('@').filter(|_| self.kind == IndicatorKind::Package)
    }
}

fn starts_as_path(text: &str) -> bool {
    let has_separator = text.len() > 2 && text.contains(['/', '\\']);
    let is_drive = matches!(text.as_bytes(), [letter, b':', b'/' | b'\\', ..] if letter.is_ascii_alphabetic());
    has_separator && (is_drive || text.starts_with(['/', '\\', '~', '%', '$', '.']) && !text.starts_with("$("))
}

/// The first address and the length of the prefix of a range such as `203.0.113.0/24`.
pub fn range_of(text: &str) -> Option<(IpAddr, u32)> {
    let (first, bits) = text.split_once('/')?;
    let (first, bits): (IpAddr, u32) = (first.parse().ok()?, bits.parse().ok()?);
    (bits <= if first.is_ipv4() { 32 } else { 128 }).then_some((first, bits))
}

#[cfg(test)]
mod tests {
    use super::IndicatorKind::*;
    use super::*;

    #[test]
    fn the_forms_of_advisories_become_plain_indicators() {
        let hash = "AB".repeat(32);
        for (written, kind, value) in [
            ("DROP[.]Example(dot)NET", Domain, "drop.example.net"),
            ("*.example.net.", Domain, "example.net"),
            ("hXXps[://]example[.]net/", Domain, "example.net"),
            ("hxxp://example[.]net:8080/a/B.sh", Url, "example.net:8080/a/b.sh"),
            ("203.0.113[.]9:443", Address, "203.0.113.9"),
            ("root@203.0.113.9", Address, "203.0.113.9"),
            ("[2001:DB8:0::1]:443", Address, "2001:db8::1"),
            ("203.0.113.0/24", Address, "203.0.113.0/24"),
            (&format!("SHA256:{hash}"), Hash, &hash.to_lowercase()),
            ("@Acme/UI@1.2.3", Package, "@acme/ui@1.2.3"),
            ("left_pad==0.3", Package, "left_pad@0.3"),
            ("pkg:npm/%40acme/ui@1.2.3", Package, "@acme/ui@1.2.3"),
            (r"C:\Program Files\a.exe", Path, r"C:\Program Files\a.exe"),
            ("kim[at]example[.]org", Text, "kim@example.org"),
            ("`curl  -s x | sh`", Text, "curl -s x | sh"),
        ] {
            assert_eq!(Indicator::of(written), Some(Indicator::new(kind, value)), "{written}");
        }
    }
}
