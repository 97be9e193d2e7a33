//! Finds indicators in raw text, each only where it stands whole.

use std::net::IpAddr;
use std::ops::Range;
use std::sync::LazyLock;

use aho_corasick::{AhoCorasick, BuildError};
use regex::Regex;

use super::indicator::{Indicator, IndicatorKind, range_of};

/// What may stand between a package's name and its version, in a command, a listing, a manifest or a lock file.
static BEFORE_VERSION: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r#"(?i)^(?:[\s"':=@^~({,-]{1,24}version)?[\s"':=@^~(-]{1,24}v?"#).expect("it is a valid pattern")
});
static ADDRESS: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"(?i-u)\b(?:\d{1,3}(?:\.\d{1,3}){3}|[0-9a-f]{1,4}(?::[0-9a-f]{0,4}){2,7})\b")
        .expect("it is a valid pattern")
});

/// All the indicators of a hunt.
pub struct Matcher {
    pub indicators: Vec<Indicator>,
    literals: AhoCorasick,
    /// The indicator of each literal.
    owners: Vec<usize>,
    /// Ranges, and IPv6 addresses, which have many spellings: each indicator with its first address and prefix length.
    ranges: Vec<(usize, IpAddr, u32)>,
}

impl Matcher {
    /// Repeats are dropped.
    pub fn new(mut indicators: Vec<Indicator>) -> Result<Self, BuildError> {
        let mut known = std::collections::HashSet::new();
        indicators.retain(|indicator| known.insert(indicator.value.to_lowercase()));
        let (mut literals, mut owners, mut ranges) = (Vec::new(), Vec::new(), Vec::new());
        for (at, indicator) in indicators.iter().enumerate() {
            let single = || Some((indicator.value.parse().ok().filter(IpAddr::is_ipv6)?, 128));
            match range_of(&indicator.value).or_else(single) {
                Some((first, bits)) => ranges.push((at, first, bits)),
                None => literals.extend(spellings(indicator)),
            }
            owners.resize(literals.len(), at);
        }
        Ok(Self {
            literals: AhoCorasick::builder().ascii_case_insensitive(true).build(literals)?,
            indicators,
            owners,
            ranges,
        })
    }

    /// Each match, with the position of its indicator.
    pub fn find<'a>(&'a self, text: &'a str) -> impl Iterator<Item = (usize, Range<usize>)> + 'a {
        let literal =
            self.literals.find_overlapping_iter(text).map(|found| (self.owners[found.pattern()], found.range()));
        let addresses = (!self.ranges.is_empty()).then(|| ADDRESS.find_iter(text)).into_iter().flatten();
        let in_ranges = addresses.filter_map(|found| Some((found.as_str().parse().ok()?, found.range()))).flat_map(
            |(address, place)| {
                let holding = self.ranges.iter().filter(move |(_, first, bits)| is_within(address, *first, *bits));
                holding.map(move |(at, ..)| (*at, place.clone()))
            },
        );
        literal
            .chain(in_ranges)
            .filter(|(at, place)| stands_whole(&self.indicators[*at], &text[..place.start], &text[place.end..]))
    }

    /// The package indicators with this name, each with its version.
    pub fn packages_named<'a>(&'a self, name: &'a str) -> impl Iterator<Item = (usize, &'a str)> + 'a {
        let whole = self.literals.find_overlapping_iter(name).filter(|found| found.len() == name.len());
        whole
            .map(|found| self.owners[found.pattern()])
            .filter_map(|at| Some((at, self.indicators[at].name_and_version()?.1)))
    }
}

fn spellings(indicator: &Indicator) -> Vec<String> {
    let value = &indicator.value;
    let mut all = match (indicator.kind, indicator.name_and_version()) {
        // Python takes a dash and an underscore for the same.
        (_, Some((name, _))) => vec![name.to_owned(), name.replace('_', "-"), name.replace('-', "_")],
        (IndicatorKind::Path, _) => {
            let path = value.replace('\\', "/");
            let path = below_any_user(&path);
            vec![path.to_owned(), path.replace('/', "\\"), path.replace('/', "\\\\")]
        }
        _ => vec![value.clone(), value.to_lowercase()],
    };
    all.sort_by_key(|spelling| spelling.to_ascii_lowercase());
    all.dedup_by(|a, b| a.eq_ignore_ascii_case(b));
    all
}

/// The part of a path that is the same for every user: what follows `~`, `%APPDATA%`, `<user>` or a star.
fn below_any_user(path: &str) -> &str {
    let is_variable = |part: &str| part.starts_with(['~', '%', '$', '<', '*', '{']) || part == ".";
    let slashes = path.rmatch_indices('/').map(|(at, _)| at);
    let mut starts = slashes.filter(|at| is_variable(path[..*at].rsplit('/').next().unwrap_or_default()));
    starts.next().map(|at| &path[at..]).filter(|rest| rest.len() > 1).unwrap_or(path)
}

fn is_within(address: IpAddr, first: IpAddr, bits: u32) -> bool {
    match (address, first) {
        (IpAddr::V4(address), IpAddr::V4(first)) => (address.to_bits() ^ first.to_bits()).leading_zeros() >= bits,
        (IpAddr::V6(address), IpAddr::V6(first)) => (address.to_bits() ^ first.to_bits()).leading_zeros() >= bits,
        _ => false,
    }
}

/// Whether a match between these texts is the indicator itself, and not a part of another name.
fn stands_whole(indicator: &Indicator, before: &str, after: &str) -> bool {
    let in_name = |c: char| c.is_alphanumeric() || c == '-' || c == '_';
    // JSON inside a text writes a line break as `\n`, and a URL inside another writes a slash as `%2F`.
    let is_escape = before.ends_with("\\n") || before.ends_with("\\t") || before.bytes().nth_back(2) == Some(b'%');
    let starts = is_escape || !before.ends_with(in_name);
    let goes_on = |text: &str| text.strip_prefix('.').unwrap_or(text).starts_with(char::is_alphanumeric);
    match indicator.kind {
        IndicatorKind::Domain => starts && !goes_on(after) && !after.starts_with(in_name),
        IndicatorKind::Url => starts && !after.starts_with(char::is_alphanumeric),
        IndicatorKind::Address => {
            let is_digit = |c: char| c.is_ascii_digit();
            (is_escape || !before.strip_suffix('.').unwrap_or(before).ends_with(is_digit))
                && !after.strip_prefix('.').unwrap_or(after).starts_with(is_digit)
        }
        IndicatorKind::Hash => {
            (is_escape || !before.ends_with(|c: char| c.is_ascii_hexdigit()))
                && !after.starts_with(|c: char| c.is_ascii_hexdigit())
        }
        IndicatorKind::Package => {
            let version = indicator.name_and_version().map_or("", |(_, version)| version);
            let folder = before.strip_suffix('/').and_then(|rest| rest.rsplit(|c| !in_name(c) && c != '@').next());
            let rest = BEFORE_VERSION.find(after).and_then(|joint| after[joint.end()..].strip_prefix(version));
            // `.tgz` or `-py3` may follow a version. A further number or a pre-release makes it another one.
            let is_other = |rest: &str| {
                rest.starts_with(char::is_alphanumeric)
                    || ["-alpha", "-beta", "-rc", "-canary", "-next"].iter().any(|mark| rest.starts_with(mark))
                    || rest.strip_prefix('.').is_some_and(|rest| rest.starts_with(char::is_numeric))
            };
            starts && !folder.is_some_and(|scope| scope.starts_with('@')) && rest.is_some_and(|rest| !is_other(rest))
        }
        IndicatorKind::Path | IndicatorKind::Text => true,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_indicator_matches_whole_and_not_as_a_part_of_another() {
        for (indicator, hits, misses) in [
            (
                "example.net",
                &["at cdn.EXAMPLE.net.", "u=https%3A%2F%2Fexample.net"][..],
                &["myexample.net", "example.net.au", "example.network"][..],
            ),
            ("203.0.113.9", &["http://203.0.113.9:80/"], &["203.0.113.90", "1.203.0.113.9"]),
            ("203.0.113.0/24", &["to 203.0.113.200"], &["203.0.114.1"]),
            ("2001:db8::1", &["[2001:0DB8:0:0::1]"], &["2001:db8::12"]),
            ("example.net/a.sh", &["https://example.net/a.sh?x"], &["example.net/a.shx", "example.net/b.sh"]),
            ("~/.config/x", &["/home/kim/.config/x", r"C:\Users\kim\.config\x"], &["/home/kim/config/x"]),
            (
                "ui-kit@1.2.3",
                &["+ ui-kit@1.2.3", "ui_kit-1.2.3.tgz", "\"node_modules/ui-kit\": {\n  \"version\": \"1.2.3\""],
                &["ui-kit@1.2.30", "ui-kit@1.2.3.4", "ui-kit@1.2.3-rc.1", "@acme/ui-kit@1.2.3", "my-ui-kit@1.2.3"],
            ),
        ] {
            let matcher = Matcher::new(vec![Indicator::of(indicator).unwrap()]).unwrap();
            let is_found = |text: &&str| matcher.find(text).next().is_some();
            assert!(hits.iter().all(is_found) && !misses.iter().any(is_found), "{indicator}");
        }
    }
}
