//! Short lists of words, written as one string with spaces between them.

/// Whether `word` is in a list that spaces separate.
#[inline]
pub fn is_one_of(word: &str, list: &str) -> bool {
    let (word, list) = (word.as_bytes(), list.as_bytes());
    let Some(last) = word.last() else { return false };
    // Options all start alike, so entries are told apart by their ends.
    let ends = list.iter().enumerate().skip(word.len() - 1).filter(|(_, byte)| *byte == last).map(|(at, _)| at + 1);
    ends.filter(|end| list.get(*end).is_none_or(|byte| *byte == b' '))
        .any(|end| list[..end].strip_suffix(word).is_some_and(|before| before.last().is_none_or(|byte| *byte == b' ')))
        && !word.contains(&b' ')
}

/// Whether `text` holds any entry of such a list.
pub fn holds_any(text: &str, list: &str) -> bool {
    list.split_ascii_whitespace().any(|listed| listed.len() <= text.len() && text.contains(listed))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), cases: 2000, ..Default::default() })]

        #[test]
        fn the_searches_agree_with_the_plain_ones(word in "[ab ]{0,4}", list in "([ab]{1,5} ){0,24}[ab]{1,5}") {
            prop_assert_eq!(is_one_of(&word, &list), list.split(' ').any(|listed| listed == word));
            prop_assert_eq!(holds_any(&list, &word), word.split_whitespace().any(|part| list.contains(part)));
        }
    }
}
