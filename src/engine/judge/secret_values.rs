//! Finds the secret values in what a secret file, store or environment printed.

use std::ops::Range;

use crate::engine::action::{self, is_one_of};
use crate::engine::knowledge::Knowledge;
use crate::redact::{Secret, find_in_secret_file, is_secret_name};

/// Of a longer result, only this much is searched for values that no shape gives away.
pub const MAX_SECRET_FILE_BYTES: usize = 4 << 20;

/// The values in `text`, which `source` printed. A command may print other things beside it.
pub fn values_of_secret(text: &str, source: &action::Secret, knowledge: &Knowledge) -> Vec<Secret> {
    let head = &text[..text.floor_char_boundary(MAX_SECRET_FILE_BYTES)];
    let mut found = find_in_secret_file(head);
    let is_mixed = is_one_of(&source.kind, "environment shell_history variable seen");
    found.retain(|secret| {
        let near = head.ceil_char_boundary(secret.range.start.saturating_sub(256));
        let line = head[near..secret.range.start].rsplit('\n').next().unwrap_or_default();
        let name =
            secret.name.clone().map(|name| &head[name]).or_else(|| line.split_once('=').map(|(name, _)| name.trim()));
        let is_public = |name: &str| {
            let last_word = name.rsplit(['_', '-']).next().unwrap_or_default();
            knowledge.words.public_settings.contains(&last_word.to_ascii_lowercase())
        };
        match name {
            Some(name) => is_secret_name(name) || secret.kind == "url-password" || !(is_mixed || is_public(name)),
            None => !is_one_of(&source.kind, "env_file environment shell_history seen"),
        }
    });
    // A secret manager prints the value and nothing else.
    let alone = head.trim();
    if found.is_empty() && source.is_single() && (8..256).contains(&alone.len()) && !alone.contains(char::is_whitespace)
    {
        let start = head.len() - head.trim_start().len();
        found.push(Secret { range: start..start + alone.len(), kind: "secret", name: None });
    }
    found
}

/// The values on lines such as `./.env:3:NAME=value`, which a search of a whole project prints.
pub fn values_in_matches(text: &str, env_files: &[usize], knowledge: &Knowledge) -> Vec<Secret> {
    const MAX_LINE_BYTES: usize = 8192;
    let mut found = Vec::new();
    for &start in env_files {
        let line = text[start..text.floor_char_boundary(start + MAX_LINE_BYTES)].lines().next().unwrap_or_default();
        let Some((file, _)) = line
            .split_once(':')
            .filter(|(file, _)| !file.contains(' ') && knowledge.paths.place(file).secret().is_some())
        else {
            continue;
        };
        let setting = line[file.len()..].trim_start_matches(|c: char| c == ':' || c.is_ascii_digit());
        let offset = start + line.len() - setting.len();
        let moved = |range: Range<usize>| range.start + offset..range.end + offset;
        let values = values_of_secret(setting, &action::Secret::new("env_file", file), knowledge).into_iter();
        found.extend(values.map(|secret| Secret {
            range: moved(secret.range),
            name: secret.name.map(moved),
            ..secret
        }));
    }
    found
}
