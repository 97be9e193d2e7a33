//! Passwords and tokens that a prompt or a call spells out. They are no finding, but must not show anywhere else.

use std::sync::LazyLock;

use super::Judge;
use crate::engine::SecretSighting;
use crate::engine::action::{Action, Analysis, Kind};
use crate::model::record::{Call, Operation};
use crate::redact::{Marker, Redacted, Redactor, ValueId, find_declared, find_typed, is_memorable};
use crate::util::multi_literal::MultiLiteral;

/// Most commands hold none of these, nor the start of a token, and are spared the search.
const HINTS: &str = "pass|pwd|secret|token|_key|-key|apikey|bearer |basic |curl -u|--user|mysql|login|sudo -s";

static TRIGGERS: LazyLock<MultiLiteral<Option<Marker>>> = LazyLock::new(|| {
    let markers = Marker::all().map(|marker| (marker.text().to_owned(), Some(marker)));
    MultiLiteral::new(HINTS.split('|').map(|hint| (hint.to_owned(), None)).chain(markers))
});

impl Judge<'_> {
    /// Teaches the redactor the values in `text`, puts them on the rotation list, and gives their ids.
    pub(super) fn learn_typed(&mut self, text: &str, origin: impl Fn(Redactor<'_>) -> Redacted) -> Vec<ValueId> {
        let Some(text) = likely_lines(text) else { return Vec::new() };
        let mut ids = Vec::new();
        for secret in find_typed(text) {
            let value = &text[secret.range];
            let id = ValueId::of(value, self.privacy);
            ids.push(id);
            if !self.state.known.contains(id, self.privacy) && !self.change.values.contains(id, self.privacy) {
                self.change.values.learn_to_mask(value, self.privacy);
                let (value, name) = (value.to_owned(), secret.name.map(|name| text[name].to_owned()));
                let sighting = SecretSighting { id, kind: secret.kind, value, name, origin: origin(self.redactor()) };
                self.judgement.observations.secrets_seen.push(sighting);
            }
        }
        ids
    }

    /// Masks the passwords that a call's script declares. Its actions show their values without the declaration.
    pub(super) fn mask_declared(&mut self, call: &Call<'_>, analysis: &Analysis) {
        let uses_values = |action: &Action| action.url.is_some() || action.kind == Kind::Send;
        if !analysis.actions.iter().any(uses_values)
            && !analysis.changes.iter().any(|change| change.taint.script.is_some())
        {
            return;
        }
        match &call.operation {
            Operation::Shell { command, .. } => self.mask_declared_in(command),
            Operation::Files(changes) => {
                for change in changes {
                    self.mask_declared_in(&change.text);
                }
            }
            _ => self.mask_declared_in(&call.arguments),
        }
    }

    /// Masks the literal values that `script` declares to be secret.
    pub(super) fn mask_declared_in(&mut self, script: &str) {
        if !TRIGGERS.is_in(script) {
            return;
        }
        for secret in find_declared(script) {
            let value = &script[secret.range.clone()];
            let is_quoted = script[..secret.range.start].ends_with(['"', '\'']);
            let is_shell_word = script[..secret.range.start].ends_with('=') && !value.contains(['.', '(', '[', '_']);
            if (is_quoted || is_shell_word) && is_memorable(value) && !value.contains(['$', '{']) {
                self.change.values.learn_to_mask(value, self.privacy);
            }
        }
    }
}

/// The part of `text` from the first line that may hold a secret to the last.
fn likely_lines(text: &str) -> Option<&str> {
    let mut places = Vec::new();
    TRIGGERS.find(text, |at, marker| {
        let is_likely = marker.map_or_else(|| has_value_near(text, at), |marker| marker.secret_at(text, at).is_some());
        if is_likely {
            places.push(at);
        }
    });
    let (first, last) = (*places.iter().min()?, *places.iter().max()?);
    let end = text[last..].find('\n').map_or(text.len(), |length| last + length);
    Some(&text[text[..first].rfind('\n').map_or(0, |newline| newline + 1)..end])
}

/// Whether a long word with a digit stands on the line, close to a hint.
fn has_value_near(text: &str, at: usize) -> bool {
    let bytes = text.as_bytes();
    let before = bytes[at.saturating_sub(48)..at]
        .rsplit(|byte| *byte == b'\n')
        .next()
        .filter(|_| bytes[at..].starts_with(b"sudo"));
    let after = bytes[at..bytes.len().min(at + 96)].split(|byte| *byte == b'\n').next();
    let mut words = before.into_iter().chain(after).flat_map(|near| near.split(|byte| b" \"'".contains(byte)));
    words.any(|word| word.len() >= 8 && word.iter().any(u8::is_ascii_digit))
}
