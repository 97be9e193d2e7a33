//! The literals that a regular expression cannot match without, so that most texts never reach it.

use std::collections::BTreeSet;

use regex_syntax::hir::{Class, Hir, HirKind};

/// How many spellings of one run of literal parts are worth listing.
const MAX_SPELLINGS: usize = 64;

/// The most selective set of literals such that every match, once folded, contains one of them.
pub fn best_needed(syntax: &Hir) -> Option<BTreeSet<String>> {
    literals(syntax).needed()
}

/// What is known about the folded text that a part of a pattern matches.
enum Literals {
    /// It is one of these.
    Is(BTreeSet<String>),
    /// It holds one of these.
    Holds(BTreeSet<String>),
    Unknown,
}

impl Literals {
    fn needed(self) -> Option<BTreeSet<String>> {
        match self {
            Self::Is(texts) | Self::Holds(texts) if !texts.contains("") => Some(texts),
            _ => None,
        }
    }
}

fn nothing() -> BTreeSet<String> {
    BTreeSet::from([String::new()])
}

fn literals(syntax: &Hir) -> Literals {
    match syntax.kind() {
        HirKind::Empty | HirKind::Look(_) => Literals::Is(nothing()),
        HirKind::Literal(literal) => {
            str::from_utf8(&literal.0).map_or(Literals::Unknown, |text| Literals::Is(BTreeSet::from([fold(text)])))
        }
        HirKind::Class(Class::Unicode(class)) if class.iter().map(|range| range.len()).sum::<usize>() <= 6 => {
            let members = class.iter().flat_map(|range| range.start()..=range.end());
            Literals::Is(members.map(|c| fold_char(c).to_string()).collect())
        }
        HirKind::Class(Class::Bytes(class))
            if class.is_ascii() && class.iter().map(|range| range.len()).sum::<usize>() <= 3 =>
        {
            let members = class.iter().flat_map(|range| range.start()..=range.end());
            Literals::Is(members.map(|byte| fold_char(byte.into()).to_string()).collect())
        }
        HirKind::Class(_) => Literals::Unknown,
        HirKind::Capture(capture) => literals(&capture.sub),
        HirKind::Repetition(repeat) => match (repeat.min, repeat.max, literals(&repeat.sub)) {
            (0, Some(1), Literals::Is(texts)) => Literals::Is(&texts | &nothing()),
            (0, ..) => Literals::Unknown,
            (.., once) => once.needed().map_or(Literals::Unknown, Literals::Holds),
        },
        HirKind::Concat(parts) => sequence(parts),
        HirKind::Alternation(choices) => {
            let (mut all, mut exact) = (BTreeSet::new(), true);
            for choice in choices.iter().map(literals) {
                exact &= matches!(choice, Literals::Is(_));
                match choice {
                    Literals::Is(texts) | Literals::Holds(texts) => all.extend(texts),
                    Literals::Unknown => return Literals::Unknown,
                }
            }
            if exact { Literals::Is(all) } else { Literals::Holds(all) }
        }
    }
}

/// Spells out each run of exactly known parts. The last run is returned separately.
fn runs(parts: &[Hir]) -> (Vec<BTreeSet<String>>, BTreeSet<String>) {
    let (mut runs, mut open) = (Vec::new(), nothing());
    for part in parts.iter().map(literals) {
        match part {
            Literals::Is(texts) if open.len() * texts.len() <= MAX_SPELLINGS => {
                open = open.iter().flat_map(|head| texts.iter().map(move |tail| [&**head, tail].concat())).collect();
            }
            Literals::Is(texts) => runs.push(std::mem::replace(&mut open, texts)),
            other => {
                runs.push(std::mem::replace(&mut open, nothing()));
                runs.extend(other.needed());
            }
        }
    }
    (runs, open)
}

/// Keeps the run whose shortest spelling is longest.
fn sequence(parts: &[Hir]) -> Literals {
    let (mut runs, open) = runs(parts);
    if runs.is_empty() {
        return Literals::Is(open);
    }
    runs.push(open);
    let best = runs.into_iter().max_by_key(|texts| texts.iter().map(String::len).min());
    best.map_or(Literals::Unknown, Literals::Holds)
}

/// Lower case, one character at a time, so that a part of a text folds to a part of the folded text.
pub fn fold(text: &str) -> String {
    if text.is_ascii() { text.to_ascii_lowercase() } else { text.chars().map(fold_char).collect() }
}

fn fold_char(c: char) -> char {
    match c {
        // Lower case already, and yet the same letters as these to a regular expression that ignores case.
        'ſ' => 's',
        'ς' => 'σ',
        _ => c.to_lowercase().next().unwrap_or(c),
    }
}
