//! Finds the credentials in a prompt or a result, and hides those of a result from the model.

use std::ops::Range;

use serde_json::Value;

use crate::redact::{KnownValues, Privacy, find_credentials, find_typed};

/// The credentials that their shape gives away, and the secret values that the session knows, in order.
fn find(text: &str, known: &KnownValues, privacy: &Privacy) -> Vec<(Range<usize>, &'static str)> {
    let shaped = find_credentials(text).into_iter().chain(privacy.find_extra_keys(text));
    let known = known.find(text, privacy).into_iter().map(|found| (found.range, "secret"));
    let mut found: Vec<_> = shaped.map(|secret| (secret.range, secret.kind)).chain(known).collect();
    found.sort_by_key(|(range, _)| range.start);
    found
}

/// The kind of each credential in a prompt.
pub fn kinds_in_prompt(text: &str, known: &KnownValues, privacy: &Privacy) -> Vec<&'static str> {
    let kinds: Vec<_> = find(text, known, privacy).into_iter().map(|(_, kind)| kind).collect();
    if kinds.is_empty() { find_typed(text).into_iter().map(|secret| secret.kind).collect() } else { kinds }
}

/// Masks the credentials in every string of `value`, and adds the kind of each to `kinds`. Unlike the redaction of
/// events it leaves random-looking text alone, because the model needs hashes and ids for its work.
///
/// The JSON reader bounds the depth of `value`.
pub fn mask(value: &mut Value, known: &KnownValues, privacy: &Privacy, kinds: &mut Vec<&'static str>) {
    match value {
        Value::String(text) => {
            let (mut masked, mut at) = (String::new(), 0);
            for (range, kind) in find(text, known, privacy) {
                if range.start >= at {
                    masked.extend([&text[at..range.start], "[REDACTED:", kind, "]"]);
                    kinds.push(kind);
                }
                at = at.max(range.end);
            }
            if at > 0 {
                *text = masked + &text[at..];
            }
        }
        Value::Array(items) => items.iter_mut().for_each(|item| mask(item, known, privacy, kinds)),
        Value::Object(fields) => fields.values_mut().for_each(|field| mask(field, known, privacy, kinds)),
        Value::Null | Value::Bool(_) | Value::Number(_) => {}
    }
}
