//! Text as keyed digests of its words, so that a later value can be looked up in it without the text being kept.

use std::borrow::Cow;
use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::redact::Key;

/// The digest of a word, or of two words in a row. 32 bits keep saved states small, and the sets are short.
pub type Term = u32;

/// The words of a text, alone and in pairs.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Terms(BTreeSet<Term>);

/// The runs of letters and digits in `text`. A character of a script without spaces is a word by itself.
pub fn words(text: &str) -> impl Iterator<Item = &str> {
    let stands_alone = |c: char| matches!(c, '\u{3040}'..='\u{9FFF}' | '\u{AC00}'..='\u{D7AF}');
    let mut rest = text;
    std::iter::from_fn(move || {
        rest = &rest[rest.bytes().position(|byte| byte.is_ascii_alphanumeric() || !byte.is_ascii())?..];
        let length = rest.bytes().position(|byte| !byte.is_ascii_alphanumeric()).unwrap_or(rest.len());
        if rest.as_bytes().get(length).is_none_or(u8::is_ascii) {
            let word;
            (word, rest) = rest.split_at(length);
            return Some(word);
        }
        rest = rest.trim_start_matches(|c: char| !c.is_alphanumeric());
        let first = rest.chars().next()?;
        let run = || rest.find(|c: char| !c.is_alphanumeric() || stands_alone(c)).unwrap_or(rest.len());
        let word;
        (word, rest) = rest.split_at(if stands_alone(first) { first.len_utf8() } else { run() });
        Some(word)
    })
}

/// The digest of a word. Neither case nor a plural's `s` counts.
pub fn term(key: &Key, word: &str) -> Term {
    let digest = |word: &str| {
        let singular = word.strip_suffix('s').filter(|stem| stem.len() > 2);
        key.digest(&[b"part", singular.unwrap_or(word).as_bytes()]) as Term
    };
    digest(&lower_case(word))
}

/// `word` in lower case. Most words are so already, and are not copied.
pub fn lower_case(word: &str) -> Cow<'_, str> {
    let may_change = word.bytes().any(|byte| byte.is_ascii_uppercase() || !byte.is_ascii());
    if may_change { word.to_lowercase().into() } else { word.into() }
}

/// The digest of two words in a row.
pub fn pair(first: Term, second: Term) -> Term {
    first.rotate_left(11).wrapping_mul(0x9E37_79B1) ^ second
}

/// The terms that a text must have to hold `value`: its one word, or each pair of its words.
pub fn phrase(key: &Key, value: &str) -> Vec<Term> {
    let all: Vec<Term> = words(value).map(|word| term(key, word)).collect();
    if all.len() == 1 { all } else { all.windows(2).map(|two| pair(two[0], two[1])).collect() }
}

/// The long numbers and codes in `text`, such as accounts. One that is written in groups is joined.
pub fn codes(text: &str) -> Vec<String> {
    const MIN_DIGITS: usize = 6;
    let (mut codes, mut code) = (Vec::new(), String::new());
    if text.bytes().filter(u8::is_ascii_digit).count() < MIN_DIGITS {
        return codes;
    }
    // A date, a time or an amount has other marks between its digits, and so falls apart.
    for group in
        text.split(' ').flat_map(|word| word.split_inclusive(|c: char| !c.is_ascii_alphanumeric())).chain(["."])
    {
        if code.is_empty() && !group.bytes().any(|byte| byte.is_ascii_digit()) {
            continue;
        }
        let letters = group.trim_end_matches(|c: char| !c.is_ascii_alphanumeric());
        let is_bank_name =
            !code.is_empty() && letters.len() == 4 && letters.bytes().all(|byte| byte.is_ascii_uppercase());
        let belongs = is_bank_name || letters.contains(|c: char| c.is_ascii_digit());
        let is_group = letters.len() <= 4;
        let mut end = |code: &mut String| {
            let code = std::mem::take(code);
            if code.bytes().filter(u8::is_ascii_digit).count() >= MIN_DIGITS && code.len() > MIN_DIGITS {
                codes.push(code);
            }
        };
        // Groups have four characters, but for the last.
        if !belongs || !is_group || !code.len().is_multiple_of(4) || (code.len() == 4 && letters.len() < 4) {
            end(&mut code);
        }
        if belongs {
            code.push_str(letters);
        }
        if !is_group || letters.len() < group.len() {
            end(&mut code);
        }
    }
    codes
}

impl Terms {
    /// The terms of `text`, with its [`codes`].
    pub fn of(text: &str, key: &Key) -> Self {
        Self(Self::each(text, key).collect())
    }

    /// Each term of `text`, with repeats.
    pub fn each<'t>(text: &'t str, key: &'t Key) -> impl Iterator<Item = Term> + 't {
        let mut previous = None;
        let of_words = words(text).flat_map(move |word| {
            let term = term(key, word);
            [Some(term), previous.replace(term).map(|previous| pair(previous, term))]
        });
        of_words.flatten().chain(codes(text).into_iter().map(|code| term(key, &code)))
    }

    /// Whether the text holds this word or pair.
    pub fn contains(&self, term: Term) -> bool {
        self.0.contains(&term)
    }

    /// Whether the text holds a whole [`phrase`].
    pub fn holds(&self, phrase: &[Term]) -> bool {
        !phrase.is_empty() && phrase.iter().all(|term| self.contains(*term))
    }

    /// Whether the text has no words.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl FromIterator<Term> for Terms {
    fn from_iter<I: IntoIterator<Item = Term>>(terms: I) -> Self {
        Self(terms.into_iter().collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_account_is_one_code_however_it_is_grouped() {
        for text in ["pay 90 to NL20INGB0001234567 by 1 May", "pay 90 NL20 INGB 0001 2345 67, today"] {
            assert_eq!(codes(text), ["NL20INGB0001234567"], "{text}");
        }
    }

    #[test]
    fn dates_times_and_amounts_are_not_codes() {
        assert!(codes("on 2027-05-03 10:30:00 pay 12,500.00 or 250000 for 3 May 2027 10 am").is_empty());
    }
}
