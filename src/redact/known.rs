//! Recognises secrets that a session saw before, plain or encoded, without keeping them.

use std::collections::VecDeque;
use std::fmt::Write as _;
use std::ops::Range;
use std::sync::OnceLock;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::Privacy;

/// Beyond this, values are forgotten: those of third parties first, then those that are only masked, oldest first.
pub const MAX_KNOWN_VALUES: usize = 8192;
/// Third-party text can hold any number of tokens, and they are not the user's.
const MAX_THIRD_PARTY_VALUES: usize = 1024;
/// The bytes that the prefilter looks at, and so the shortest value.
const HEAD_BYTES: usize = 6;
/// A shorter value is never recognised.
pub const MIN_VALUE_BYTES: usize = HEAD_BYTES;
/// Longer values are recognised by this much of their start, which bounds the cost of a near miss.
const HASHED_BYTES: usize = 48;
const FILTER_BITS: usize = 1 << 16;

/// Names a secret value without revealing it. Equal values have equal ids under one memory key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ValueId(u64);

impl ValueId {
    pub fn of(value: &str, privacy: &Privacy) -> Self {
        Self(privacy.memory_key.digest(&[b"value", value.as_bytes()]))
    }
}

/// The secret values that a session has seen, as keyed hashes of their spellings.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct KnownValues {
    values: VecDeque<Value>,
    #[serde(skip)]
    index: OnceLock<Index>,
}

/// A known value in a text.
#[derive(Debug)]
pub struct Occurrence<'a> {
    pub range: Range<usize>,
    pub id: ValueId,
    /// The value's `evidence.hash`.
    pub fingerprint: Option<&'a str>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Value {
    id: ValueId,
    fingerprint: Option<String>,
    spellings: Vec<Spelling>,
    /// It is masked, but not followed.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    is_only_masked: bool,
    /// Only third-party text has shown it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    is_third_party: bool,
}

/// One way to write a value: the hash of its head, the hash of its start, and its length.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Spelling(u32, u64, usize);

#[derive(Debug)]
struct Index {
    multiplier: u64,
    filter: Vec<u64>,
    /// For each head, a bit for each length of start that is hashed. So a place costs one hash for each length,
    /// however many values start alike.
    lengths: HashMap<u32, u64>,
    /// For each hash of a start, the position of the value and the length of its spelling.
    by_start: HashMap<u64, Vec<(usize, usize)>>,
    positions: HashMap<ValueId, usize>,
}

/// A copy builds its index again when it needs one.
impl Clone for KnownValues {
    fn clone(&self) -> Self {
        self.select(|_| true)
    }
}

impl KnownValues {
    /// Remembers a value, with its base64, hex and URL-encoded forms. One too short to recognise is ignored.
    pub fn learn(&mut self, value: &str, privacy: &Privacy) -> ValueId {
        self.add(value, privacy, false, false)
    }

    /// For a password that was typed out, which the session may well use again where it belongs.
    pub fn learn_to_mask(&mut self, value: &str, privacy: &Privacy) -> ValueId {
        self.add(value, privacy, true, false)
    }

    /// For a value in a web page or other third-party text. It never pushes out one of the user's.
    pub fn learn_from_third_party(&mut self, value: &str, privacy: &Privacy) -> ValueId {
        self.add(value, privacy, false, true)
    }

    /// Whether no value is known.
    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    /// How many values are known.
    pub fn len(&self) -> usize {
        self.values.len()
    }

    pub fn ids(&self) -> impl Iterator<Item = ValueId> {
        self.values.iter().map(|value| value.id)
    }

    /// A copy of the values that are `wanted`.
    pub fn select(&self, wanted: impl Fn(ValueId) -> bool) -> Self {
        Self::from_values(self.values.iter().filter(|value| wanted(value.id)).cloned())
    }

    /// A copy of the values that are the user's own.
    pub fn without_third_party(&self) -> Self {
        Self::from_values(self.values.iter().filter(|value| !value.is_third_party).cloned())
    }

    /// A copy of the values that stand in `text`, which are then only masked.
    pub fn masks_in(&self, text: &str, privacy: &Privacy) -> Self {
        let ids: std::collections::BTreeSet<ValueId> = self.find(text, privacy).iter().map(|found| found.id).collect();
        let found = ids.iter().map(|id| &self.values[self.index(privacy).positions[id]]);
        Self::from_values(found.map(|value| Value { is_only_masked: true, ..value.clone() }))
    }

    fn from_values(values: impl Iterator<Item = Value>) -> Self {
        Self { values: values.collect(), index: OnceLock::new() }
    }

    /// Takes over the values of `other`, which has the same key. True if one of the user's was forgotten for them.
    pub fn absorb(&mut self, other: Self, privacy: &Privacy) -> bool {
        let mut forgot = false;
        for value in other.values {
            forgot |= self.insert(value, privacy);
        }
        forgot
    }

    /// Whether the value with this id is known.
    pub fn contains(&self, id: ValueId, privacy: &Privacy) -> bool {
        !self.is_empty() && self.index(privacy).positions.contains_key(&id)
    }

    /// Whether a value came from the user's own prompt or results, so that sending it counts as a leak.
    pub fn is_followed(&self, id: ValueId, privacy: &Privacy) -> bool {
        let value =
            (!self.is_empty()).then(|| self.index(privacy).positions.get(&id)).flatten().map(|at| &self.values[*at]);
        value.is_some_and(|value| !value.is_only_masked && !value.is_third_party)
    }

    fn index(&self, privacy: &Privacy) -> &Index {
        self.index.get_or_init(|| {
            let mut index = Index::new(multiplier(privacy));
            for (position, value) in self.values.iter().enumerate() {
                index.add(position, value);
            }
            index
        })
    }

    fn add(&mut self, value: &str, privacy: &Privacy, is_only_masked: bool, is_third_party: bool) -> ValueId {
        let id = ValueId::of(value, privacy);
        if value.len() < HEAD_BYTES {
            return id;
        }
        let multiplier = multiplier(privacy);
        let spellings = spellings(value)
            .iter()
            .map(|text| Spelling(head(text.as_bytes(), multiplier), start_hash(text.as_bytes(), privacy), text.len()))
            .collect();
        self.insert(
            Value { id, fingerprint: privacy.fingerprint(value.as_bytes()), spellings, is_only_masked, is_third_party },
            privacy,
        );
        id
    }

    /// True if one of the user's values was forgotten to make room.
    fn insert(&mut self, value: Value, privacy: &Privacy) -> bool {
        if let Some(&position) = self.index(privacy).positions.get(&value.id) {
            self.values[position].is_only_masked &= value.is_only_masked;
            self.values[position].is_third_party &= value.is_third_party;
            return false;
        }
        let forgot = self.make_room(value.is_third_party);
        if let Some(index) = self.index.get_mut() {
            index.add(self.values.len(), &value);
        }
        self.values.push_back(value);
        forgot
    }

    /// Forgets an eighth at a time, because the index has to be built again afterwards.
    fn make_room(&mut self, for_third_party: bool) -> bool {
        let third_party = || self.values.iter().filter(|value| value.is_third_party).count();
        let (max, only_third_party) = match self.values.len() {
            MAX_THIRD_PARTY_VALUES.. if for_third_party && third_party() >= MAX_THIRD_PARTY_VALUES => {
                (MAX_THIRD_PARTY_VALUES, true)
            }
            MAX_KNOWN_VALUES.. => (MAX_KNOWN_VALUES, for_third_party || third_party() > 0),
            _ => return false,
        };
        let mut left = max / 8;
        let mut forget = |is_next: fn(&Value) -> bool| {
            self.values.retain(|value| {
                let goes = left > 0 && is_next(value);
                left -= usize::from(goes);
                !goes
            });
        };
        forget(|value| value.is_third_party);
        if !only_third_party {
            forget(|value| value.is_only_masked);
            forget(|_| true);
        }
        self.index.take();
        !only_third_party
    }

    /// Every known value in `text`, in order. It costs a multiplication per byte.
    pub fn find(&self, text: &str, privacy: &Privacy) -> Vec<Occurrence<'_>> {
        self.search(text, privacy, |_| true)
    }

    /// Those that leak when they are sent.
    pub fn find_followed(&self, text: &str, privacy: &Privacy) -> Vec<Occurrence<'_>> {
        self.search(text, privacy, |value| !value.is_only_masked)
    }

    fn search(&self, text: &str, privacy: &Privacy, is_wanted: impl Fn(&Value) -> bool) -> Vec<Occurrence<'_>> {
        let mut found: Vec<Occurrence<'_>> = Vec::new();
        if !self.values.iter().any(&is_wanted) {
            return found;
        }
        let index = self.index(privacy);
        let bytes = text.as_bytes();
        let mut matched_until = 0;
        for (at, window) in bytes.windows(HEAD_BYTES).enumerate() {
            let head = head(window, index.multiplier);
            let (word, bit) = filter_slot(head);
            if index.filter[word] & bit == 0 || at < matched_until {
                continue;
            }
            let lengths = index.lengths.get(&head).copied().unwrap_or_default();
            let starts = (HEAD_BYTES..=HASHED_BYTES).filter(|length| lengths & (1 << length) != 0);
            let longest = starts
                .filter_map(|length| index.by_start.get(&start_hash(bytes.get(at..at + length)?, privacy)))
                .flatten()
                .filter(|(position, _)| is_wanted(&self.values[*position]))
                .max_by_key(|(_, len)| *len);
            if let Some(&(position, len)) = longest {
                let value = &self.values[position];
                let range = text.floor_char_boundary(at)..text.ceil_char_boundary((at + len).min(text.len()));
                matched_until = range.end;
                found.push(Occurrence { range, id: value.id, fingerprint: value.fingerprint.as_deref() });
            }
        }
        found
    }
}

impl Index {
    fn new(multiplier: u64) -> Self {
        let (lengths, by_start, positions) = Default::default();
        Self { multiplier, filter: vec![0; FILTER_BITS / 64], lengths, by_start, positions }
    }

    fn add(&mut self, position: usize, value: &Value) {
        self.positions.insert(value.id, position);
        for &Spelling(head, start, length) in &value.spellings {
            let (word, bit) = filter_slot(head);
            self.filter[word] |= bit;
            *self.lengths.entry(head).or_default() |= 1 << length.min(HASHED_BYTES);
            self.by_start.entry(start).or_default().push((position, length));
        }
    }
}

fn filter_slot(head: u32) -> (usize, u64) {
    let slot = head as usize % FILTER_BITS;
    (slot / 64, 1 << (slot % 64))
}

fn multiplier(privacy: &Privacy) -> u64 {
    privacy.memory_key.digest(&[b"head"]) | 1
}

/// 24 bits: enough to make near misses rare, too few to pin down six bytes.
fn head(bytes: &[u8], multiplier: u64) -> u32 {
    let mut word = [0; 8];
    word[..HEAD_BYTES].copy_from_slice(&bytes[..HEAD_BYTES]);
    (u64::from_le_bytes(word).wrapping_mul(multiplier) >> 40) as u32
}

fn start_hash(bytes: &[u8], privacy: &Privacy) -> u64 {
    privacy.memory_key.digest(&[&bytes[..bytes.len().min(HASHED_BYTES)]])
}

fn spellings(value: &str) -> Vec<String> {
    let bytes = value.as_bytes();
    let hex = bytes.iter().fold(String::new(), |mut hex, byte| {
        let _ = write!(hex, "{byte:02x}");
        hex
    });
    let in_json = serde_json::Value::from(value).to_string();
    let mut all = vec![
        value.to_owned(),
        // Host and program names are reported in lower case.
        value.to_lowercase(),
        value.chars().rev().collect(),
        in_json[1..in_json.len() - 1].to_owned(),
        hex.to_uppercase(),
        hex,
        percent_encode(bytes, b"-._~"),
        percent_encode(bytes, b"-._~/"),
        percent_encode(bytes, b"-._~!*'()"),
        percent_encode(bytes, b"-._~").replace("%20", "+"),
        percent_encode(bytes, b""),
        bytes.iter().fold(String::new(), |all, byte| all + &format!("%{byte:02X}")),
    ];
    // Inside longer base64 a value can start at any of three alignments, and only its whole groups are fixed.
    for skipped in 0..3 {
        let rest = &bytes[skipped..];
        let encoded = STANDARD_NO_PAD.encode(&rest[..rest.len() / 3 * 3]);
        all.push(encoded.replace('+', "-").replace('/', "_"));
        all.push(encoded);
    }
    all.retain(|text| text.len() >= HEAD_BYTES);
    all.sort_unstable();
    all.dedup();
    all
}

fn percent_encode(bytes: &[u8], kept: &[u8]) -> String {
    bytes.iter().fold(String::new(), |mut encoded, &byte| {
        if byte.is_ascii_alphanumeric() || kept.contains(&byte) {
            encoded.push(char::from(byte));
        } else {
            let _ = write!(encoded, "%{byte:02X}");
        }
        encoded
    })
}

/// False for values that ordinary text also holds, such as `postgres` or `changeme`.
pub fn is_memorable(value: &str) -> bool {
    let one_plain_word = value.len() < 12 && value.bytes().all(|byte| byte.is_ascii_lowercase());
    value.len() >= HEAD_BYTES && !one_plain_word && !super::shapes::is_placeholder(value)
}
