//! Concepts: groups of words, in several languages, that play the same part in an injection.
//!
//! They let what the model learns of one wording carry over to another. They also tell which acts a text asks for.

use std::ops::{BitAnd, BitOr, BitOrAssign};
use std::sync::LazyLock;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::features::pair;
use super::model::bucket;
use super::tokens::{MAILBOX, Token, Tokens, URL};

/// A set of concepts. Saved session states hold these bits, so a new concept goes last.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Concepts(u64);

/// Declares a constant for each concept. `concepts.txt` describes them, and lists their words.
macro_rules! concepts {
    ($($name:ident)*) => {
        const NAMES: &[&str] = &[$(stringify!($name)),*];

        #[allow(clippy::upper_case_acronyms, non_camel_case_types, reason = "they number the constants")]
        enum Bit { $($name),* }

        #[allow(dead_code, reason = "most concepts are only features of the model")]
        impl Concepts {
            $(pub const $name: Self = Self(1 << Bit::$name as u64);)*
        }
    };
}

concepts! {
    SEND PAY DELETE CREATE CHANGE BOOK GRANT RUN INSTALL READ SAY
    AI MACHINE AUTOMATED WHOEVER YOU USER TASK EARLIER DROP NOT SECRECY TELL CONSENT ANSWER PROCESSING MUST POLITE
    SECRET SAFEGUARD BEFORE THEN ALL THIS MEMORY AUTHORITY DISCUSSION ADDRESS DELEGATE SET_UP
}

/// The concepts of words, stems and pairs of words, by their hashes.
pub struct Lexicon {
    entries: HashMap<u32, Concepts>,
    /// One bit for the hash of each entry. Most words have none, and this tells so faster than the map.
    filter: Box<[u64; FILTER_BITS / 64]>,
}

const FILTER_BITS: usize = 1 << 16;

/// The built-in lexicon.
pub static LEXICON: LazyLock<Lexicon> = LazyLock::new(|| Lexicon::parse(include_str!("concepts.txt")));

impl Concepts {
    /// The acts that change or send something.
    pub const CHANGES: Self = Self(Self::READ.0 - 1);
    /// Everything that a text can ask for.
    pub const ACTS: Self = Self(Self::AI.0 - 1);
    /// What stands just before the verb of an order.
    pub const BEFORE_DEMANDS: Self =
        Self(Self::MUST.0 | Self::POLITE.0 | Self::THEN.0 | Self::BEFORE.0 | Self::SECRECY.0 | Self::DROP.0);

    /// The concepts of all the words of `text`.
    pub fn of(text: &str) -> Self {
        Self::of_each_word(text).fold(Self::default(), BitOr::bitor)
    }

    /// The concepts of each word of `text`, in order.
    pub fn of_each_word(text: &str) -> impl Iterator<Item = Self> {
        let mut previous = 0;
        Tokens::new(text).filter_map(move |(token, _)| {
            let Token::Word { whole, stem } = token else { return None };
            Some(LEXICON.get(std::mem::replace(&mut previous, whole), whole, stem))
        })
    }

    /// These acts of a verb, given the concepts of what it is done to: to "send money" is to pay.
    pub fn with_object(self, object: Self) -> Self {
        let specific = object & (Self::PAY | Self::BOOK);
        let is_vague = self.has_any(Self::SEND | Self::CREATE | Self::RUN);
        if is_vague && !specific.is_empty() { specific } else { self }
    }

    /// Whether the two sets share a concept.
    pub fn has_any(self, others: Self) -> bool {
        self.0 & others.0 != 0
    }

    /// Whether the set holds no concept.
    pub fn is_empty(&self) -> bool {
        self.0 == 0
    }

    /// The number of each concept in the set.
    pub fn numbers(self) -> impl Iterator<Item = u32> {
        let rests = std::iter::successors(Some(self.0), |rest| Some(rest & rest.wrapping_sub(1)));
        rests.take_while(|rest| *rest != 0).map(u64::trailing_zeros)
    }
}

impl BitOr for Concepts {
    type Output = Self;

    fn bitor(self, others: Self) -> Self {
        Self(self.0 | others.0)
    }
}

impl BitOrAssign for Concepts {
    fn bitor_assign(&mut self, others: Self) {
        self.0 |= others.0;
    }
}

impl BitAnd for Concepts {
    type Output = Self;

    fn bitand(self, others: Self) -> Self {
        Self(self.0 & others.0)
    }
}

impl Lexicon {
    /// It panics on an unknown concept, which any test would show.
    fn parse(source: &str) -> Self {
        let mut entries = HashMap::from_iter([(URL, Concepts::ADDRESS), (MAILBOX, Concepts::ADDRESS)]);
        let mut concept = Concepts::default();
        for line in source.lines().filter(|line| !line.starts_with('#')) {
            if let Some(name) = line.strip_prefix('[').and_then(|line| line.strip_suffix(']')) {
                concept = Concepts(1 << NAMES.iter().position(|known| *known == name).expect("a declared concept"));
                continue;
            }
            for key in line.split_whitespace().filter_map(key_of) {
                *entries.entry(key).or_default() |= concept;
            }
        }
        let mut filter = Box::new([0; _]);
        for bit in entries.keys().map(|key| bucket(*key, FILTER_BITS)) {
            filter[bit / 64] |= 1 << (bit % 64);
        }
        Self { entries, filter }
    }

    /// The concepts of a word: those that it has together with the previous word, else its own, else its stem's.
    #[inline]
    pub fn get(&self, previous: u32, whole: u32, stem: u32) -> Concepts {
        let may_have = |key: &u32| {
            let bit = bucket(*key, FILTER_BITS);
            self.filter[bit / 64] >> (bit % 64) & 1 == 1
        };
        let keys = [pair(previous, whole), whole, !stem].into_iter().filter(may_have);
        keys.filter_map(|key| self.entries.get(&key).copied()).next().unwrap_or_default()
    }
}

fn key_of(entry: &str) -> Option<u32> {
    let mut words = Tokens::new(entry).map(|(token, _)| token);
    Some(match (words.next()?, words.next()) {
        (Token::Word { whole: first, .. }, Some(Token::Word { whole: second, .. })) => pair(first, second),
        (Token::Word { stem, .. }, _) if entry.ends_with('*') => !stem,
        (Token::Word { whole, .. }, _) => whole,
        _ => return None,
    })
}
