//! The `[[key]]` entries of `data/keys.toml` and of users' files: what one kind of credential looks like.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, PoisonError};

use serde::Deserialize;

use super::shapes::KeyFinder;

const DEFAULT_MIN_LENGTH: usize = 20;
/// Whether a candidate is a token is decided from this many characters after its prefix.
pub(super) const SAMPLE_LEN: usize = 96;
/// The prefilter needs three bytes to search for.
const MIN_PREFIX_LEN: usize = 3;
const MAX_NAME_LEN: usize = 64;

/// One `[[key]]` entry: a kind of credential that is known by its prefix and by what follows.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct KeyShape {
    /// The name in masks and findings, such as `github-token`.
    pub kind: String,
    /// The literal text that marks a credential. Case matters.
    pub prefixes: Vec<String>,
    /// What follows a prefix.
    #[serde(default)]
    pub shape: Shape,
    /// For a token, the fewest characters after the prefix.
    #[serde(default = "default_min_length")]
    pub min_length: usize,
    /// For a token, the characters that it may hold besides ASCII letters and digits.
    #[serde(default)]
    pub extra_chars: String,
    /// Made-up credentials. Each is a list of pieces to join, so that secret scanners do not take it for a leak.
    #[serde(default)]
    pub examples: Vec<Vec<String>>,
}

/// What follows a key's prefix.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Shape {
    /// A run of letters, digits and `extra_chars`. The secret includes the prefix.
    #[default]
    Token,
    /// Exactly sixteen capitals and digits.
    AwsKeyId,
    /// The rest of a URL's path, as in a webhook. The prefix stays readable.
    UrlPath,
    /// The body of a PEM or PuTTY key.
    PrivateKey,
    /// The password of `user:password@host`.
    UrlPassword,
}

fn default_min_length() -> usize {
    DEFAULT_MIN_LENGTH
}

impl KeyShape {
    /// The entries of `data/keys.toml`.
    pub(super) fn built_in() -> Vec<Self> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct File {
            key: Vec<KeyShape>,
        }
        toml::from_str::<File>(include_str!("../../data/keys.toml")).expect("a test loads the built-in keys").key
    }

    /// Checks that the entry can work, and that it masks each of its examples. An error never repeats an example.
    pub fn validate(&self) -> Result<(), String> {
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_".contains(c);
        if !(1..=MAX_NAME_LEN).contains(&self.kind.len()) || !self.kind.chars().all(is_plain) {
            return Err("`kind` must be a short name of letters, digits and dashes, such as `acme-token`".into());
        }
        let is_usable = |prefix: &String| prefix.is_ascii() && (MIN_PREFIX_LEN..=MAX_NAME_LEN).contains(&prefix.len());
        if self.prefixes.is_empty() || !self.prefixes.iter().all(is_usable) {
            return Err(format!("`prefixes` must list texts of {MIN_PREFIX_LEN} to {MAX_NAME_LEN} ASCII characters"));
        }
        if !(1..=SAMPLE_LEN).contains(&self.min_length) {
            return Err(format!("`min_length` must be from 1 to {SAMPLE_LEN}"));
        }
        if !self.extra_chars.chars().all(|c| c.is_ascii_punctuation()) {
            return Err("`extra_chars` may hold only ASCII punctuation".into());
        }
        let finder = KeyFinder::new(Arc::new([self.clone()]));
        for (example, number) in self.examples.iter().zip(1..) {
            self.play(&finder, &example.concat()).map_err(|problem| format!("example {number} {problem}"))?;
        }
        Ok(())
    }

    fn play(&self, finder: &KeyFinder, example: &str) -> Result<(), &'static str> {
        let mut found = Vec::new();
        finder.find(example, &mut found);
        match found.first() {
            None => Err("is not recognised; check `prefixes` and `min_length`, and make its body look random"),
            Some(secret) if self.shape == Shape::Token && secret.range.end < example.len() => {
                Err("is masked only in part; add its punctuation to `extra_chars`")
            }
            Some(_) => Ok(()),
        }
    }
}

/// Keeps one copy of each kind's name for the life of the process, so that a [`super::Secret`] need not own it.
/// Loading the same entries again adds nothing.
pub(super) fn intern(kind: &str) -> &'static str {
    static KINDS: Mutex<BTreeSet<&'static str>> = Mutex::new(BTreeSet::new());
    let mut kinds = KINDS.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(known) = kinds.get(kind) {
        return known;
    }
    let name: &'static str = kind.to_owned().leak();
    kinds.insert(name);
    name
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::redact::{KnownValues, Privacy, find_credentials};

    const ACME: &str = r#"
        kind = "acme-token"
        prefixes = ["acme_tok_"]
        min_length = 8
        extra_chars = "~"
        examples = [["acme_tok_", "red~fox~42"]]
    "#;

    #[test]
    fn every_built_in_entry_finds_its_examples_as_its_own_kind() {
        for key in KeyShape::built_in() {
            assert_eq!(key.validate(), Ok(()), "{}", key.kind);
            let examples: Vec<String> = key.examples.iter().map(|pieces| pieces.concat()).collect();
            for prefix in &key.prefixes {
                assert!(examples.iter().any(|example| example.contains(prefix)), "{prefix} has no example");
            }
            for example in examples {
                let kinds: Vec<_> = find_credentials(&example).iter().map(|secret| secret.kind).collect();
                assert_eq!(kinds, [&key.kind], "{example}");
            }
        }
    }

    #[test]
    fn an_added_shape_is_found_and_masked() {
        let key: KeyShape = toml::from_str(ACME).unwrap();
        assert_eq!(key.validate(), Ok(()));
        let (plain, known) = (Privacy::default(), KnownValues::default());
        let privacy = plain.clone().with_keys([key].into());
        assert!(privacy.has_extra_keys() && !plain.has_extra_keys());

        let text = "deploy acme_tok_owl~hat~77 now";
        assert_eq!(privacy.find_extra_keys(text)[0].range, 7..26);
        assert_eq!(privacy.redactor(&known).redact(text).as_str(), "deploy [REDACTED:acme-token] now");
        assert_eq!(privacy.redactor(&known).redact("acme_tok_owlhat77").as_str(), "[REDACTED:acme-token]");
        assert_eq!(privacy.redactor(&known).record_hash(text.as_bytes()), None);
        assert_eq!(plain.redactor(&known).redact(text).as_str(), text);
        assert_eq!(privacy.find_extra_keys("acme_tok_xxxxxxxxxx"), []);
    }

    #[test]
    fn two_entries_may_share_a_prefix() {
        let long = ACME.replace("= 8", "= 40").replace("acme-token", "acme-long");
        let keys = [&long, ACME].map(|text| toml::from_str::<KeyShape>(text).unwrap());
        assert_eq!(
            Privacy::default().with_keys(keys.into()).find_extra_keys("acme_tok_owlhat77")[0].kind,
            "acme-token"
        );
    }

    #[test]
    fn an_entry_that_cannot_work_is_refused_with_the_reason() {
        for (right, wrong, reason) in [
            ("acme-token", "acme token]", "`kind`"),
            (r#"= ["acme_tok_"]"#, r#"= ["a"]"#, "`prefixes`"),
            (r#"= ["acme_tok_"]"#, "= []", "`prefixes`"),
            ("= 8", "= 500", "`min_length`"),
            ("= 8", "= 30", "example 1 is not recognised"),
            (r#""~""#, r#"" ""#, "`extra_chars`"),
            ("~42", "~42+more", "example 1 is masked only in part"),
        ] {
            let error = toml::from_str::<KeyShape>(&ACME.replace(right, wrong)).unwrap().validate().unwrap_err();
            assert!(error.starts_with(reason), "{error}");
        }
        assert!(toml::from_str::<KeyShape>(&ACME.replace("min_length", "length")).is_err());
    }
}
