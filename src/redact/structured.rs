//! Redacts JSON values, where a secret's name and its value are separate strings.

use serde_json::Value;

use super::{Redactor, is_secret_name, shapes};

impl Redactor<'_> {
    /// Masks every secret in `value`, keys included. Its depth is bounded by the reader that built it.
    pub fn redact_json(&self, value: &mut Value) {
        match value {
            Value::String(text) => *text = self.redact(text).as_str().to_owned(),
            Value::Array(items) if items.iter().all(Value::is_string) => self.redact_words(items),
            Value::Array(items) => {
                for item in items {
                    self.redact_json(item);
                }
            }
            Value::Object(fields) => {
                let names_secret =
                    ["name", "key"].iter().filter_map(|key| fields.get(*key)?.as_str()).any(is_secret_name);
                for (key, mut item) in std::mem::take(fields) {
                    if is_secret_name(&key) || (names_secret && key == "value") {
                        self.mask_all(&mut item);
                    } else {
                        self.redact_json(&mut item);
                    }
                    let mut key = self.redact(&key).as_str().to_owned();
                    // Two keys can have the same mask, and neither value may be lost.
                    if fields.contains_key(&key) {
                        key = format!("{key} #{}", fields.len() + 1);
                    }
                    fields.insert(key, item);
                }
            }
            Value::Null | Value::Bool(_) | Value::Number(_) => {}
        }
    }

    fn mask_all(&self, value: &mut Value) {
        match value {
            Value::String(text) if !text.is_empty() && !shapes::is_reference(text) => *text = self.mask("secret", text),
            Value::Number(number) => *value = self.mask("secret", &number.to_string()).into(),
            Value::Array(items) => {
                for item in items {
                    self.mask_all(item);
                }
            }
            Value::Object(fields) => {
                if let Some(inner) = fields.get_mut("value") {
                    self.mask_all(inner);
                }
                self.redact_json(value);
            }
            _ => self.redact_json(value),
        }
    }

    /// Reads a list of strings as one command line, so that `["sshpass", "-p", "…"]` is understood.
    fn redact_words(&self, words: &mut [Value]) {
        let line = words.iter().filter_map(Value::as_str).collect::<Vec<_>>().join(" ");
        let secrets = self.find(&line);
        let (mut start, mut first) = (0, 0);
        for word in words {
            let end = start + word.as_str().map_or(0, str::len);
            first += secrets[first..].iter().take_while(|secret| secret.range.end <= start).count();
            let count = secrets[first..].iter().take_while(|secret| secret.range.start < end).count();
            let mut masked = String::new();
            self.render(&line, start..end, &secrets[first..first + count], &mut masked);
            *word = self.redact(&masked).as_str().into();
            start = end + 1;
        }
    }
}

/// For JSON that is about to be stored, and holds names such as a folder's or a model's. It masks the credentials that
/// their shape gives away, and leaves ids whole.
pub fn scrub_json(json: String) -> String {
    fn scrub(value: &mut Value) {
        match value {
            Value::String(text) => {
                for secret in super::find_credentials(text).into_iter().rev() {
                    text.replace_range(secret.range, &format!("[REDACTED:{}]", secret.kind));
                }
            }
            Value::Array(items) => {
                for item in items {
                    scrub(item);
                }
            }
            Value::Object(fields) => {
                for item in fields.values_mut() {
                    scrub(item);
                }
            }
            _ => {}
        }
    }
    let parsed = (!super::find_credentials(&json).is_empty()).then(|| serde_json::from_str(&json).ok()).flatten();
    parsed.map_or(json, |mut value| {
        scrub(&mut value);
        value.to_string()
    })
}
