//! Finds secrets and masks them. [`Redacted`] is the only way for transcript text to reach an output.

mod assignment;
mod excerpt;
mod flags;
mod key;
mod key_shape;
mod known;
mod names;
mod nearby;
mod personal;
mod random;
mod shapes;
mod structured;
mod text;

use std::ops::Range;
use std::sync::{Arc, LazyLock};

use crate::settings::{Mask, PrivacyMode, PrivacySettings};
pub use key::{Key, plain_hash, public_digest};
pub use key_shape::KeyShape;
pub use known::{KnownValues, MAX_KNOWN_VALUES, MIN_VALUE_BYTES, ValueId, is_memorable};
pub use names::is_secret_name;
use shapes::KeyFinder;
pub use shapes::Marker;
pub use structured::scrub_json;
pub use text::{Redacted, is_invisible, printable};

const MAX_LABEL_LEN: usize = 256;

/// Where a secret is in a text, and its kind.
#[derive(Clone, Debug, PartialEq)]
pub struct Secret {
    pub range: Range<usize>,
    pub kind: &'static str,
    /// The position of the variable or key that holds it.
    pub name: Option<Range<usize>>,
}

impl Secret {
    fn new(range: Range<usize>, kind: &'static str) -> Self {
        Self { range, kind, name: None }
    }
}

/// Credentials that their shape gives away: vendors' tokens, private keys and passwords in URLs. Placeholders and
/// documentation examples are left out. One pass behind a literal prefilter, so it can run on every result.
pub fn find_credentials(text: &str) -> Vec<Secret> {
    let mut found = Vec::new();
    shapes::find(text, &mut found);
    found.retain(|secret| shapes::looks_real(text, secret));
    found
}

/// Credentials, and the values of secret-sounding keys, headers and flags.
pub fn find_declared(text: &str) -> Vec<Secret> {
    let mut found = Vec::new();
    shapes::find(text, &mut found);
    assignment::find(text, &mut found);
    flags::find(text, &mut found);
    merge(found)
}

/// The secrets typed into a prompt or a command: those of [`find_declared`] that are neither code nor plain words.
pub fn find_typed(text: &str) -> Vec<Secret> {
    let mut found = find_declared(text);
    found.retain(|secret| {
        let value = &text[secret.range.clone()];
        let is_mixed = value.contains(|c: char| c.is_ascii_digit()) && value.contains(char::is_alphabetic);
        let is_code = value.starts_with(['/', '.', '~']) || value.contains(['$', '(', '[', '{', '<', '`', ' ']);
        let is_local = secret.kind == "url-password" && !shapes::looks_real(text, secret);
        let is_test_report = secret.name.as_ref().is_some_and(|name| text[name.start..].starts_with("PASS: "));
        value.len() >= 8 && is_mixed && !is_code && !is_local && !is_test_report && known::is_memorable(value)
    });
    found
}

/// The values worth remembering in the content of a secret file or store. Settings such as `PORT=3000` are not.
pub fn find_in_secret_file(text: &str) -> Vec<Secret> {
    let mut found = find_declared(text);
    random::find(text, &mut found);
    assignment::find_password_like(text, &mut found);
    let mut found = merge(found);
    found.retain(|secret| known::is_memorable(&text[secret.range.clone()]));
    found
}

/// Sorts by position and joins overlaps. If two start together, the one found first gives the kind.
fn merge(mut found: Vec<Secret>) -> Vec<Secret> {
    found.sort_by_key(|secret| secret.range.start);
    found.dedup_by(|next, kept| {
        let overlaps = next.range.start < kept.range.end;
        if overlaps {
            kept.range.end = kept.range.end.max(next.range.end);
            kept.name = kept.name.take().or(next.name.take());
        }
        overlaps
    });
    found
}

/// The keys and settings that decide what outputs reveal.
#[derive(Clone, Debug)]
pub struct Privacy {
    /// The key for hashes in the engine's state. A scan makes a new one each time.
    pub memory_key: Key,
    /// The key for fingerprints in events, which are left out without one.
    pub fingerprint_key: Option<Key>,
    /// Whether outputs withhold all transcript text.
    pub hash_only: bool,
    mask: Mask,
    mask_personal_data: bool,
    /// The shapes that the user added to the built-in ones.
    extra_keys: Option<Arc<KeyFinder>>,
}

impl Privacy {
    /// Combines the `privacy` settings with the run's keys.
    pub fn new(settings: &PrivacySettings, memory_key: Key, fingerprint_key: Option<Key>) -> Self {
        Self {
            memory_key,
            fingerprint_key,
            hash_only: settings.mode == PrivacyMode::HashOnly,
            mask: settings.mask,
            mask_personal_data: settings.mask_personal_data,
            extra_keys: None,
        }
    }

    /// Makes every [`Redactor`] mask these shapes too. Check each with [`KeyShape::validate`] first.
    pub fn with_keys(self, keys: Arc<[KeyShape]>) -> Self {
        Self { extra_keys: (!keys.is_empty()).then(|| Arc::new(KeyFinder::new(keys))), ..self }
    }

    /// Whether any shape was added.
    pub fn has_extra_keys(&self) -> bool {
        self.extra_keys.is_some()
    }

    /// The credentials of the added shapes, in order. Placeholders are left out, as in [`find_credentials`].
    pub fn find_extra_keys(&self, text: &str) -> Vec<Secret> {
        let mut found = self.match_extra_keys(text);
        found.retain(|secret| !shapes::is_placeholder(&text[secret.range.clone()]));
        found
    }

    fn match_extra_keys(&self, text: &str) -> Vec<Secret> {
        let mut found = Vec::new();
        if let Some(finder) = &self.extra_keys {
            finder.find(text, &mut found);
        }
        found
    }

    /// The `evidence.hash` of a secret.
    pub fn fingerprint(&self, secret: &[u8]) -> Option<String> {
        self.fingerprint_key.as_ref().map(|key| key.fingerprint(secret))
    }

    /// A redactor that also masks the values in `known`.
    pub fn redactor<'a>(&'a self, known: &'a KnownValues) -> Redactor<'a> {
        Redactor { privacy: self, known, known_elsewhere: &[] }
    }
}

impl Default for Privacy {
    fn default() -> Self {
        Self::new(&PrivacySettings::default(), Key::passing(), None)
    }
}

/// Masks secrets by their shape, by their context, and because the session saw them before.
#[derive(Clone, Copy)]
pub struct Redactor<'a> {
    privacy: &'a Privacy,
    known: &'a KnownValues,
    known_elsewhere: &'a [KnownValues],
}

impl<'a> Redactor<'a> {
    /// Also masks values that later records or other sessions reveal.
    pub fn also_knowing(self, known_elsewhere: &'a [KnownValues]) -> Self {
        Self { known_elsewhere, ..self }
    }

    /// The whole text, with its secrets masked.
    pub fn redact(&self, text: &str) -> Redacted {
        self.render_all(text, self.find(text))
    }

    /// For paths, and messages that hold them. Like [`Self::redact`], but random-looking file names, hashes and
    /// session ids stay readable.
    pub fn redact_keeping_ids(&self, text: &str) -> Redacted {
        let mut secrets = self.find_marked(text);
        let mut random = Vec::new();
        random::find(text, &mut random);
        secrets.extend(random.into_iter().filter(|secret| !random::is_id(text, secret.range.clone())));
        self.render_all(text, secrets)
    }

    /// Masks the known values in text that was redacted before they were known. All else stays as it is.
    pub fn mask_known(&self, text: &mut Redacted) {
        let secrets: Vec<Secret> = self.find_known(text).collect();
        if !secrets.is_empty() {
            *text = self.render_all(text, secrets);
        }
    }

    /// Redacts and shortens a field that holds one name, path or host.
    pub fn label(&self, text: &str) -> Redacted {
        self.redact(Self::label_source(text)).cut(MAX_LABEL_LEN)
    }

    /// The part of `text` that its label depends on.
    pub fn label_source(text: &str) -> &str {
        &text[..text.floor_char_boundary(16 * MAX_LABEL_LEN)]
    }

    /// The hash of a source record: keyed, or absent, when the record holds a secret.
    pub fn record_hash(&self, raw: &[u8]) -> Option<String> {
        let text = String::from_utf8_lossy(raw);
        // Random strings cannot be guessed from a hash, and nearly every record has one as its id.
        let mut near = Vec::new();
        nearby::find(&text, &mut near);
        let guessable = near.iter().any(|secret| !random::is_random(&text[secret.range.clone()]))
            || !find_declared(&text).is_empty()
            || !self.privacy.match_extra_keys(&text).is_empty()
            || !self.known.find(&text, self.privacy).is_empty();
        if guessable { self.privacy.fingerprint(raw) } else { Some(plain_hash(raw)) }
    }

    fn find(&self, text: &str) -> Vec<Secret> {
        let mut found = self.find_marked(text);
        random::find(text, &mut found);
        nearby::find(text, &mut found);
        merge(found)
    }

    /// The secrets that something marks as such: a shape, a name, or having been seen before.
    fn find_marked(&self, text: &str) -> Vec<Secret> {
        // Fast path: a short word, such as a tool's name, cannot hold a built-in shape or an assignment.
        let is_name = text.len() < 20 && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
        let mut found = self.privacy.match_extra_keys(text);
        if !is_name {
            found.append(&mut find_declared(text));
        }
        found.extend(self.find_known(text));
        found
    }

    fn find_known(&self, text: &str) -> impl Iterator<Item = Secret> {
        let all = std::iter::once(self.known).chain(self.known_elsewhere);
        all.flat_map(|known| known.find(text, self.privacy)).map(|found| Secret::new(found.range, "secret"))
    }

    fn render_all(&self, text: &str, secrets: Vec<Secret>) -> Redacted {
        let mut masked = String::with_capacity(text.len());
        self.render(text, 0..text.len(), &merge(secrets), &mut masked);
        Redacted::from_masked(masked)
    }

    /// Appends `part` of `text`. A secret that only reaches into the part is masked too.
    fn render(&self, text: &str, part: Range<usize>, secrets: &[Secret], out: &mut String) {
        let mut at = part.start;
        for secret in secrets.iter().filter(|secret| secret.range.start < part.end && secret.range.end > part.start) {
            out.push_str(&text[at..secret.range.start.max(at)]);
            out.push_str(&self.mask(secret.kind, &text[secret.range.clone()]));
            at = secret.range.end.min(part.end);
        }
        out.push_str(&text[at..part.end]);
    }

    fn mask(&self, kind: &str, value: &str) -> String {
        const SHOWN_DIGITS: Range<usize> = "blake3:".len().."blake3:".len() + 12;
        let detail = match self.privacy.mask {
            Mask::Full => None,
            Mask::Partial => Some(hint(value)),
            Mask::Fingerprint => self.privacy.fingerprint(value.as_bytes()).map(|hash| hash[SHOWN_DIGITS].to_owned()),
        };
        match detail {
            Some(detail) => format!("[REDACTED:{kind}:{detail}]"),
            None => format!("[REDACTED:{kind}]"),
        }
    }
}

/// Enough of a secret for its owner to tell it from others: the last four characters of a long one, else nothing.
pub fn hint(value: &str) -> String {
    const MIN_HINTED_LEN: usize = 20;
    let value = value.trim_end();
    let tail = &value[value.ceil_char_boundary(value.len().saturating_sub(4))..];
    format!("…{}", if value.len() >= MIN_HINTED_LEN { tail } else { "" })
}

/// Redacts text that belongs to no session, such as a server's answer.
pub fn redact_alone(text: &str) -> Redacted {
    without_session(|redactor| redactor.redact(text))
}

/// Redacts a path that belongs to no session, or a message that holds one. Ids stay readable.
pub fn redact_path(text: &str) -> Redacted {
    without_session(|redactor| redactor.redact_keeping_ids(text))
}

/// For names that must stay whole, such as a machine's, a session's id or a rule's title. It masks only the
/// credentials that their shape gives away.
pub fn redact_name(text: &str) -> Redacted {
    without_session(|redactor| redactor.render_all(text, find_credentials(text)))
}

fn without_session(redact: impl FnOnce(Redactor<'_>) -> Redacted) -> Redacted {
    static PRIVACY: LazyLock<Privacy> =
        LazyLock::new(|| Privacy::new(&PrivacySettings::default(), Key::derive(b""), None));
    redact(PRIVACY.redactor(&KnownValues::default()))
}

#[cfg(test)]
mod tests;
