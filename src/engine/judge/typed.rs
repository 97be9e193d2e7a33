//! Passwords and tokens that a prompt or a call spells out. They are no finding, but must not show anywhere else.

use std::sync::LazyLock;

use super::Judge;
use crate::engine::SecretSighting;
use crate::redact::{Marker, Redacted, Redactor, ValueId, find_typed};
use crate::util::multi_literal::MultiLiteral;

const MAX_VALUES: usize = 16;
const MAX_TEXT_BYTES: usize = 16 << 10;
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
        for secret in find_typed(text).into_iter().take(MAX_VALUES) {
            let value = &text[secret.range];
            let id = ValueId::of(value, self.privacy);
            ids.push(id);
            if !self.state.known.contains(id) && !self.change.values.contains(id) {
                self.change.values.learn_to_mask(value, self.privacy);
                let (value, name) = (value.to_owned(), secret.name.map(|name| text[name].to_owned()));
                let sighting = SecretSighting { id, kind: secret.kind, value, name, origin: origin(self.redactor()) };
                self.judgement.observations.secrets_seen.push(sighting);
            }
        }
        self.judgement.observations.secrets_cut |= ids.len() == MAX_VALUES;
        ids
    }
}

/// The part of `text` from the first line that may hold a secret to the last.
fn likely_lines(text: &str) -> Option<&str> {
    let (text, mut places) = (&text[..text.floor_char_boundary(MAX_TEXT_BYTES)], Vec::new());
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
