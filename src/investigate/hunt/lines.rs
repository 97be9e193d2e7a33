//! Reads the indicators in a line of an advisory: a list item, a labelled value, a command or a sentence.

use super::indicator::{Indicator, IndicatorKind, bare, is_defanged, is_version, refang};
use super::table::{Column, is_filler};

/// The indicators in one line. In a document that `is_mixed` with other text, a plain name in a sentence is more
/// likely its author's or a product's, so only what is marked as an indicator counts there.
pub fn read_line(line: &str, is_mixed: bool) -> Vec<Indicator> {
    let refanged = refang(line);
    let (label, text) = without_label(without_bullet(without_comment(&refanged)));
    let words: Vec<&str> = text.split([' ', '\t', ',', ';']).filter(|word| !word.is_empty()).collect();
    let shaped = || words.iter().filter_map(|word| Indicator::of_word(word)).collect::<Vec<_>>();
    let whole = || Vec::from_iter(Indicator::of(text));
    let packages = packages_in(&words);
    let is_command = words.iter().any(|word| is_shell_syntax(word));
    let Some(first) = words.first().filter(|_| !is_filler(text) && Column::named(text).is_none()) else {
        return Vec::new();
    };
    match Indicator::of_word(first).map(|indicator| indicator.kind) {
        _ if label == Some(Column::Command) => whole(),
        _ if !packages.is_empty() => packages,
        _ if text.matches('`').count() >= 2 => {
            let parts = text.split('`').zip([false, true].into_iter().cycle());
            parts
                .flat_map(
                    |(part, is_code)| if is_code { Vec::from_iter(Indicator::of(part)) } else { marked_in(part, line) },
                )
                .collect()
        }
        Some(IndicatorKind::Path) if is_command || has_spaces_inside(text) => whole(),
        Some(_) => shaped(),
        None if text.ends_with(':') => Vec::new(),
        None if words.len() == 1 => Vec::from_iter(Indicator::of(first)),
        None if is_command => whole(),
        None if first.starts_with(char::is_lowercase) && !text.contains([',', '\t', ';']) => {
            [whole(), shaped()].concat()
        }
        None if is_mixed && label.is_none() => marked_in(text, line),
        None => shaped(),
    }
}

/// The indicators in a sentence that cannot be anything else: all but the domains and URLs that `line` does not defang.
fn marked_in(text: &str, line: &str) -> Vec<Indicator> {
    let defanged: Vec<Indicator> =
        line.split([' ', '\t', ',', ';']).filter(|word| is_defanged(word)).filter_map(Indicator::of).collect();
    let is_marked = |found: &Indicator| {
        !matches!(found.kind, IndicatorKind::Domain | IndicatorKind::Url | IndicatorKind::Text)
            || defanged.contains(found)
    };
    text.split([' ', '\t', ',', ';']).filter_map(Indicator::of_word).filter(is_marked).collect()
}

fn without_comment(line: &str) -> &str {
    let starts = [" #", "\t#", " // "].into_iter().filter_map(|mark| line.find(mark));
    line[..starts.min().unwrap_or(line.len())].trim_end()
}

fn without_bullet(line: &str) -> &str {
    let is_bullet = |mark: &str| {
        let is_number = mark.strip_suffix(['.', ')']).is_some_and(|number| number.parse::<u16>().is_ok());
        is_number || ["-", "*", "+", "•", "–", ">", "$"].contains(&mark)
    };
    line.split_once([' ', '\t']).filter(|(mark, _)| is_bullet(mark)).map_or(line, |(_, rest)| rest.trim_start())
}

/// Takes off a start such as `SHA256:` or `domain,`.
fn without_label(line: &str) -> (Option<Column>, &str) {
    let labelled = line.split_once([':', ',', ';', '\t', '=']).filter(|(_, rest)| !rest.starts_with("//"));
    match labelled.and_then(|(label, rest)| Some((Column::named(label)?, rest.trim_start_matches('*').trim()))) {
        Some((column, rest)) => (Some(column), rest),
        None => (None, line),
    }
}

fn is_shell_syntax(word: &str) -> bool {
    let is_option = word.trim_start_matches('-').starts_with(char::is_alphabetic) && word.starts_with('-');
    is_option || ["|", "&&", ">", ">>"].contains(&word) || word.contains("$(")
}

/// Whether the words after the first go on with its path, as in `C:\Program Files\a.exe`. Otherwise they describe it.
fn has_spaces_inside(text: &str) -> bool {
    let mut rest = text.split(' ').skip(1);
    !text.contains([',', '\t', ';'])
        && rest.any(|word| word.contains(['/', '\\']) && Indicator::of_word(word).is_none())
}

/// `name 1.2.3`, `name (1.2.3, 1.2.4)` or `name@1.2.3, 1.2.4`.
fn packages_in(words: &[&str]) -> Vec<Indicator> {
    let Some((first, rest)) = words.split_first() else { return Vec::new() };
    let is_joint =
        |word: &&str| ["", "-", "–", "=", "==", "@", "||", "and", "or", "version", "versions"].contains(word);
    let rest = rest.iter().map(|word| bare(word)).filter(|word| !is_joint(word));
    let versions: Vec<&str> = rest.take_while(|word| is_version(word) && word.contains('.')).collect();
    let own = Indicator::of_word(first);
    let name = match &own {
        _ if versions.is_empty() => return Vec::new(),
        Some(own) if own.kind != IndicatorKind::Domain => own.name_and_version().map(|(name, _)| name),
        // "Version 1.2" and the like start a sentence.
        _ => Some(bare(first)).filter(|name| Column::named(name).is_none()),
    };
    let listed =
        name.into_iter().flat_map(|name| versions.iter().map(move |version| Indicator::package(name, version)));
    own.clone().filter(|own| own.kind == IndicatorKind::Package).into_iter().chain(listed).collect()
}
