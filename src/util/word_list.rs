//! Short lists of words, written as one string with spaces between them.

use wide::u8x16;

const LANES: usize = 16;

/// Whether `word` is in the list.
pub fn is_one_of(word: &str, list: &str) -> bool {
    let (word, list) = (word.as_bytes(), list.as_bytes());
    let (Some(first), Some(last), Some(slack)) = (word.first(), word.last(), list.len().checked_sub(word.len())) else {
        return false;
    };
    let is_at = |start: usize| {
        let (before, rest) = list.split_at(start);
        before.last().is_none_or(|byte| *byte == b' ')
            && rest.get(word.len()).is_none_or(|byte| *byte == b' ')
            && rest.starts_with(word)
            && !word.contains(&b' ')
    };
    let Some(last_block) = (slack + 1).checked_sub(LANES) else {
        return (0..=slack).any(|start| list[start] == *first && is_at(start));
    };
    // Sixteen starts are tried at once, by the word's first and last byte.
    let equal = |at: usize, byte: u8| {
        u8x16::from_array(list[at..].first_chunk().copied().unwrap_or_default()).simd_eq(u8x16::splat(byte))
    };
    (0..=slack).step_by(LANES).map(|block| block.min(last_block)).any(|block| {
        let mut starts = (equal(block, *first) & equal(block + word.len() - 1, *last)).to_bitmask();
        while starts != 0 && !is_at(block + starts.trailing_zeros() as usize) {
            starts &= starts - 1;
        }
        starts != 0
    })
}

/// Whether `text` holds any word of the list.
pub fn holds_any(text: &str, list: &str) -> bool {
    list.split_ascii_whitespace().any(|listed| holds(text, listed))
}

/// The same as `str::contains`, which on a short text spends most of its time on setting up.
pub fn holds(text: &str, part: &str) -> bool {
    const SHORT_BYTES: usize = 64;
    match (text.len().checked_sub(part.len()), part.as_bytes()) {
        (None, _) => false,
        (Some(slack @ ..SHORT_BYTES), [first, ..]) => {
            let text = text.as_bytes();
            (0..=slack).any(|start| text[start] == *first && text[start..].starts_with(part.as_bytes()))
        }
        _ => text.contains(part),
    }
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
            prop_assert_eq!(holds(&list, &word), list.contains(&word));
        }
    }
}
