//! Personal data: card numbers, national ids and e-mail addresses.

use std::sync::LazyLock;

use regex::bytes::{Regex, RegexBuilder};

use super::Secret;

static PATTERN: LazyLock<Regex> = LazyLock::new(|| {
    let email = r"[A-Za-z0-9._%+-]+@[A-Za-z0-9-]+(?:\.[A-Za-z0-9-]+)*\.[A-Za-z]{2,}";
    let card = r"[2-6]\d{3}(?:[ -]?\d{4}){3}(?:\d{3})?|3\d{3}[ -]?\d{6}[ -]?\d{4,5}";
    // The United States' social security number, and the United Kingdom's national insurance number.
    let national_id = r"\d{3}-\d{2}-\d{4}|[A-CEGHJ-PR-TW-Z]{2} ?\d{2} ?\d{2} ?\d{2} ?[A-D]";
    RegexBuilder::new(&format!(r"\b(?:({email})|({card})|({national_id}))\b"))
        .unicode(false)
        .build()
        .expect("the pattern is fixed")
});

/// An address is left alone where it, or its host, is among `destinations`.
pub(super) fn find(text: &str, destinations: &[&str], found: &mut Vec<Secret>) {
    if !text.contains('@') && text.bytes().filter(u8::is_ascii_digit).count() < 6 {
        return;
    }
    for captures in PATTERN.captures_iter(text.as_bytes()) {
        let range = captures.get_match().range();
        let value = &text[range.clone()];
        let kind = match value.split_once('@') {
            Some((user, host)) => {
                let is_destination =
                    destinations.iter().any(|named| named.eq_ignore_ascii_case(host) || *named == value);
                let is_login =
                    user == "git" || text[range.end..].starts_with(":/") || text[..range.start].ends_with("://");
                (!is_destination && !is_login).then_some("email")
            }
            None if captures.get(2).is_some() => passes_luhn(value).then_some("card-number"),
            None => Some("national-id"),
        };
        found.extend(kind.map(|kind| Secret::new(range, kind)));
    }
}

fn passes_luhn(number: &str) -> bool {
    let digits = number.chars().rev().filter_map(|c| c.to_digit(10));
    let sum: u32 =
        digits.enumerate().map(|(at, digit)| if at % 2 == 1 { digit * 2 % 10 + digit / 5 } else { digit }).sum();
    sum.is_multiple_of(10)
}
