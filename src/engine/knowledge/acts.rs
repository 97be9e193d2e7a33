//! The acts that a user can ask for or forbid, and the verbs for each.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::Words;

/// The act of each verb, from the `[acts]` tables.
pub struct Acts(HashMap<String, String>);

impl Acts {
    /// The first table that lists a verb decides its act.
    pub(super) fn new(tables: Vec<BTreeMap<String, Words>>) -> Self {
        let entries = tables.iter().rev().flatten();
        Self(entries.flat_map(|(act, verbs)| verbs.iter().map(|verb| (verb.to_owned(), act.clone()))).collect())
    }

    /// The act of a past participle: `pushed`, `dropped`, `deleted`.
    pub fn of_participle(&self, word: &str) -> Option<&str> {
        self.of(&format!("{}ing", word.strip_suffix("ed").unwrap_or(word)))
    }

    /// The act of a verb in any of its regular forms: `push`, `pushes`, `pushing`, `dropping`, `deleting`.
    pub fn of(&self, word: &str) -> Option<&str> {
        let listed = |verb: &str| self.0.get(verb).map(String::as_str);
        listed(word).or_else(|| match word.strip_suffix("ing") {
            Some(stem) => listed(stem)
                .or_else(|| listed(&format!("{stem}e")))
                .or_else(|| listed(stem.get(..stem.len().checked_sub(1)?)?)),
            None => listed(word.strip_suffix('s')?).or_else(|| listed(word.strip_suffix("es")?)),
        })
    }
}
