//! Matches paths against a few hundred patterns, through an index so that most paths are compared with none.

use foldhash::HashMap;

use crate::engine::action::glob_matches;
use crate::engine::action::path::parts as split;

const WILDCARDS: [char; 3] = ['*', '?', '['];

/// Patterns in order, each with its class. The first that matches wins, and the class `none` means no class.
pub struct Table {
    patterns: Vec<Pattern>,
    /// By the last part of a pattern that has no wildcard.
    by_part: HashMap<String, Vec<usize>>,
    /// For each first byte, a bit for each length that those parts have. It spares most parts the look-up.
    part_lengths: [u64; 256],
    /// The patterns that have a wildcard in every part, with the [`letters`] that they need.
    wild: Vec<(usize, u64)>,
}

struct Pattern {
    class: String,
    /// The first is `~` or empty where the pattern is anchored.
    parts: Vec<String>,
    names_file: bool,
}

impl Table {
    /// Takes pairs of a class and a pattern.
    pub fn new<'p>(patterns: impl Iterator<Item = (&'p str, &'p str)>) -> Self {
        let mut table =
            Self { patterns: Vec::new(), by_part: HashMap::default(), part_lengths: [0; _], wild: Vec::new() };
        for (class, pattern) in patterns {
            let parts: Vec<String> = pattern.trim_end_matches('/').split('/').map(str::to_owned).collect();
            match parts.iter().rfind(|part| !part.contains(WILDCARDS)) {
                Some(part) => {
                    let (first, length) = first_and_length(part);
                    table.part_lengths[first] |= length;
                    table.by_part.entry(part.clone()).or_default().push(table.patterns.len());
                }
                None => table.wild.push((table.patterns.len(), letters(&pattern.replace(['*', '?'], "")))),
            }
            table.patterns.push(Pattern { class: class.to_owned(), parts, names_file: !pattern.contains('/') });
        }
        table
    }

    /// The class of a path in lower case.
    pub fn class(&self, path: &str) -> Option<&str> {
        let mut parts = Vec::with_capacity(16);
        parts.extend(split(path));
        let matches = |position: &usize| self.patterns[*position].matches(&parts);
        let first = if memchr::memchr3(b'*', b'?', b'[', path.as_bytes()).is_some() {
            (0..self.patterns.len()).find(matches)
        } else {
            let may_be_listed = |(first, length): (usize, u64)| self.part_lengths[first] & length != 0;
            let listed = parts.iter().filter(|part| may_be_listed(first_and_length(part)));
            let indexed = listed.filter_map(|part| self.by_part.get(*part)).flatten();
            let lacking = !letters(parts.last().copied().unwrap_or_default());
            let wild = self.wild.iter().filter(|(_, needed)| needed & lacking == 0);
            indexed.copied().chain(wild.map(|(position, ..)| *position)).filter(matches).min()
        };
        first.map(|position| &*self.patterns[position].class).filter(|class| *class != "none")
    }

    /// The class of the first pattern that lies beneath `folder`, in the home folder.
    pub fn class_beneath(&self, folder: &str) -> Option<&str> {
        let parts: Vec<&str> = folder.split('/').collect();
        let lies_beneath = |pattern: &&Pattern| {
            pattern.parts[0] == "~" && pattern.parts.get(..parts.len()).is_some_and(|start| start == parts)
        };
        self.patterns.iter().filter(|pattern| pattern.class != "none").find(lies_beneath).map(|pattern| &*pattern.class)
    }
}

/// The first byte of `part`, and a bit for its length.
fn first_and_length(part: &str) -> (usize, u64) {
    (part.bytes().next().unwrap_or(0).into(), 1 << (part.len() % 64))
}

/// A bit for each byte in `name`. Some bytes share one.
fn letters(name: &str) -> u64 {
    name.bytes().fold(0, |letters, byte| letters | 1 << (byte.wrapping_add(byte >> 6 << 5) % 64))
}

impl Pattern {
    fn matches(&self, path: &[&str]) -> bool {
        let anchored = matches!(&*self.parts[0], "" | "~");
        let matches_at = |start: usize| {
            path.len() >= start + self.parts.len()
                && self.parts.iter().zip(&path[start..]).all(|(wanted, part)| self.part_matches(wanted, part, anchored))
        };
        match (anchored, self.names_file) {
            (true, _) => matches_at(0),
            (_, true) => matches_at(path.len() - 1),
            _ => (0..path.len()).any(matches_at),
        }
    }

    fn part_matches(&self, wanted: &str, part: &str, anchored: bool) -> bool {
        // Few comparisons get past the first byte.
        if let (Some(a), Some(b)) = (wanted.bytes().next(), part.bytes().next())
            && a != b
            && ![a, b].iter().any(|byte| WILDCARDS.contains(&char::from(*byte)))
        {
            return false;
        }
        if let Some(ending) = wanted.strip_prefix('*').filter(|ending| !ending.contains('*')) {
            return part.ends_with(ending);
        }
        if glob_matches(wanted, part) {
            return true;
        }
        // A wildcard in the path reaches a listed name only when it is aimed at it: `cat *` is not after `id_rsa`.
        let Some(spelled) = part.bytes().position(|byte| matches!(byte, b'*' | b'?' | b'[')) else { return false };
        let is_aimed = spelled >= 2 || (anchored && (spelled > 0 || !wanted.starts_with('.')) && self.parts.len() > 2);
        self.class != "none" && is_aimed && glob_matches(part, wanted.trim_end_matches('*'))
    }
}
