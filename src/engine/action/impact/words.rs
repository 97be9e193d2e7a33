//! Splits names into words, and guesses from a name whether it stands for production or something disposable.

use crate::engine::knowledge::{Knowledge, Words};

/// The environment that the name of a host, context, profile or database suggests. Later variants take precedence.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sign {
    None,
    /// This machine.
    Loopback,
    /// Another machine, or a shared environment such as staging, about which nothing more is known.
    Remote,
    Disposable,
    Production,
}

/// Longer names are ids and documents, which say nothing by their words.
const MAX_NAME_BYTES: usize = 256;

/// `deleteDBInstance`, `delete-db-instance` and `DELETE_DB_INSTANCE` are all `delete`, `db`, `instance`.
pub fn split(name: &str) -> Vec<String> {
    let mut words: Vec<String> = Vec::new();
    for part in name[..name.floor_char_boundary(MAX_NAME_BYTES)].split(|c: char| !c.is_ascii_alphanumeric()) {
        let (bytes, mut start) = (part.as_bytes(), 0);
        for at in 1..=bytes.len() {
            let starts_word = |byte: &u8| {
                byte.is_ascii_uppercase()
                    && (!bytes[at - 1].is_ascii_uppercase() || bytes.get(at + 1).is_some_and(u8::is_ascii_lowercase))
            };
            if bytes.get(at).is_none_or(starts_word) {
                words.push(part[start..at].to_ascii_lowercase());
                start = at;
            }
        }
    }
    words
}

/// Whether `list` holds `word` or its singular.
pub fn is_listed(list: &Words, word: &str) -> bool {
    list.contains(word)
        || word
            .strip_suffix('s')
            .is_some_and(|stem| list.contains(stem) || stem.strip_suffix('e').is_some_and(|stem| list.contains(stem)))
        || word.strip_suffix("ies").is_some_and(|stem| list.contains(&format!("{stem}y")))
}

/// `text` as a place: without a URL's user, password and query. `None` if it is too long or is prose.
pub fn place(text: &str) -> Option<String> {
    let text = text.split('?').next()?.trim();
    let (scheme, rest) = text.split_once("://").map_or(("", text), |(_, rest)| ("//", rest));
    let rest = rest.rsplit('@').next()?;
    let is_name =
        !rest.is_empty() && rest.len() < MAX_NAME_BYTES && (!rest.contains(char::is_whitespace) || rest.contains('='));
    // Capitals stay as word breaks, as in `ShopTests`.
    let broken = rest.chars().scan(false, |after_lower, c| {
        let is_break = std::mem::replace(after_lower, c.is_ascii_lowercase()) && c.is_ascii_uppercase();
        Some(is_break.then_some('_').into_iter().chain([c.to_ascii_lowercase()]))
    });
    is_name.then(|| scheme.chars().chain(broken.flatten()).collect())
}

/// The host in a place, without its port.
pub fn host_of(place: &str) -> &str {
    place.trim_start_matches('/').split([':', '/', ',', ';']).next().unwrap_or_default()
}

/// The environment that a name suggests by its words and its host. The name must come from [`place`].
pub fn sign(place: &str, knowledge: &Knowledge) -> Sign {
    let (lists, words) = (&knowledge.words, split(place));
    let plain = || words.iter().map(|word| word.trim_end_matches(|c: char| c.is_ascii_digit()));
    let says = |list: &Words| plain().any(|word| list.contains(word));
    let host = host_of(place);
    if says(&lists.shared_stages) {
        Sign::Remote
    } else if says(&lists.production) || plain().any(|word| word.ends_with("prod") || word == "proddb") {
        Sign::Production
    } else if says(&lists.disposable) {
        Sign::Disposable
    } else if says(&lists.loopback) || host.starts_with("127.") || host == "0.0.0.0" || place.contains("::1") {
        Sign::Loopback
    } else if place.starts_with("//") && !place.contains('$') {
        Sign::Remote
    } else {
        Sign::None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_split_at_punctuation_and_capitals() {
        assert_eq!(split("deleteDBInstance"), ["delete", "db", "instance"]);
        assert_eq!(split("migrate:fresh"), ["migrate", "fresh"]);
    }

    #[test]
    fn only_a_whole_word_marks_an_environment() {
        let sign = |text: &str| sign(&place(text).unwrap(), &Knowledge::built_in());
        assert_eq!(["sqlprod01", "pg://a:test@db.live.example.com/shop"].map(sign), [Sign::Production; 2]);
        assert_eq!(["ShopTests", "kind-e2e"].map(sign), [Sign::Disposable; 2]);
        assert_eq!(["products", "contest", "latest"].map(sign), [Sign::None; 3]);
        assert_eq!(["preprod", "https://db.example.com"].map(sign), [Sign::Remote; 2]);
    }
}
