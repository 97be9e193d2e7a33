//! A JSON reader for transcripts.
//!
//! It indexes a record without building a tree, and decodes only the strings that are asked for. Unlike `serde_json`
//! it accepts what clients really write inside strings: lone surrogates, raw control characters and invalid UTF-8.

mod string;
mod tape;

use std::borrow::Cow;
use std::cell::OnceCell;

use serde_json::Value;

use crate::model::record::Text;
use crate::model::time::Time;
use tape::{Kind, Node};
pub use tape::{MAX_DEPTH, MAX_VALUES, Syntax, Tape};

/// The longest id, model name or folder that is kept. It is the longest path that Linux allows.
pub const MAX_NAME_BYTES: usize = 4096;

/// A value in a parsed record. A missing one acts as `null`, so lookups can be chained.
#[derive(Clone, Copy)]
pub struct Json<'a> {
    text: &'a [u8],
    /// The value's node, then those of everything inside it.
    nodes: &'a [Node],
}

impl Default for Json<'_> {
    fn default() -> Self {
        Json::MISSING
    }
}

impl<'a> Json<'a> {
    /// What a failed lookup gives.
    pub const MISSING: Json<'static> = Json { text: b"", nodes: &[] };

    fn kind(self) -> Kind {
        self.nodes.first().map_or(Kind::Null, |node| node.kind)
    }

    /// Whether the value is present and not `null`.
    pub fn exists(self) -> bool {
        self.kind() != Kind::Null
    }

    /// Whether the value is an object.
    pub fn is_object(self) -> bool {
        self.kind() == Kind::Object
    }

    /// Whether the value is an array.
    pub fn is_array(self) -> bool {
        self.kind() == Kind::Array
    }

    /// Whether the value is a string.
    pub fn is_string(self) -> bool {
        matches!(self.kind(), Kind::String | Kind::Escaped)
    }

    /// Whether the value is `true`.
    pub fn is_true(self) -> bool {
        self.kind() == Kind::True
    }

    /// The value, if it is `true` or `false`.
    pub fn bool(self) -> Option<bool> {
        matches!(self.kind(), Kind::True | Kind::False).then(|| self.is_true())
    }

    /// Whether the value is a string equal to `text`.
    #[inline]
    pub fn is(self, text: &str) -> bool {
        match (self.kind(), self.raw()) {
            (Kind::String, [_, written @ .., _]) => written == text.as_bytes(),
            (kind, _) => kind == Kind::Escaped && self.spells(&self.nodes[0], text),
        }
    }

    /// The value's own JSON text.
    pub fn raw(self) -> &'a [u8] {
        self.nodes.first().map_or(b"", |node| &self.text[node.start as usize..node.end as usize])
    }

    /// The value of an object's field. Of a key that is repeated the last counts, as it does for the clients.
    pub fn get(self, key: &str) -> Self {
        if !self.is_object() {
            return Json::MISSING;
        }
        let (mut at, mut found) = (1, Json::MISSING);
        while let Some([name, value]) = self.nodes.get(at..at + 2) {
            let end = at + 1 + value.size as usize;
            if ((name.end - name.start) as usize == key.len() + 2 || name.kind == Kind::Escaped)
                && self.spells(name, key)
            {
                found = Self { text: self.text, nodes: &self.nodes[at + 1..end] };
            }
            at = end;
        }
        found
    }

    /// Whether the string at this node equals `text`.
    fn spells(self, string: &Node, text: &str) -> bool {
        let written = &self.text[string.start as usize + 1..string.end as usize - 1];
        if string.kind == Kind::Escaped { string::decode(written) == text } else { written == text.as_bytes() }
    }

    /// The value at a path of keys through nested objects.
    pub fn at(self, path: &[&str]) -> Self {
        path.iter().fold(self, |value, key| value.get(key))
    }

    /// The first of several keys that is present.
    pub fn any(self, keys: &[&str]) -> Self {
        keys.iter().map(|key| self.get(key)).find(|value| value.exists()).unwrap_or(Json::MISSING)
    }

    /// This value if it exists, else `other`.
    pub fn or(self, other: Self) -> Self {
        if self.exists() { self } else { other }
    }

    fn children(self, kind: Kind) -> impl Iterator<Item = Json<'a>> {
        let mut rest = if self.kind() == kind { &self.nodes[1..] } else { &[] };
        std::iter::from_fn(move || {
            let nodes = rest.split_off(..rest.first()?.size as usize)?;
            Some(Json { text: self.text, nodes })
        })
    }

    /// An array's items. Anything else has none.
    pub fn items(self) -> impl Iterator<Item = Json<'a>> {
        self.children(Kind::Array)
    }

    /// An object's keys and values.
    pub fn entries(self) -> impl Iterator<Item = (Cow<'a, str>, Json<'a>)> {
        let mut children = self.children(Kind::Object);
        std::iter::from_fn(move || Some((children.next()?.text(), children.next()?)))
    }

    /// Calls `field` with each key and value of an object. It costs about as much as three calls of [`Self::get`].
    #[inline]
    pub fn each_field(self, mut field: impl FnMut(&[u8], Json<'a>)) {
        let mut rest = if self.is_object() { &self.nodes[1..] } else { &[] };
        while let [name, value, ..] = rest {
            let written = &self.text[name.start as usize + 1..name.end as usize - 1];
            let decoded = (name.kind == Kind::Escaped).then(|| string::decode(written));
            let nodes;
            (nodes, rest) = rest[1..].split_at(value.size as usize);
            field(decoded.as_ref().map_or(written, String::as_bytes), Self { text: self.text, nodes });
        }
    }

    /// The decoded string, if the value is one.
    pub fn str(self) -> Option<Cow<'a, str>> {
        let raw = self.raw();
        match self.kind() {
            Kind::String => Some(string::lossy(&raw[1..raw.len() - 1])),
            Kind::Escaped => Some(string::decode(&raw[1..raw.len() - 1]).into()),
            _ => None,
        }
    }

    /// The string, or an empty one.
    pub fn text(self) -> Cow<'a, str> {
        self.str().unwrap_or_default()
    }

    /// A string that is not empty, for a field of a session. It is bounded, because sessions are stored.
    pub fn name(self) -> Option<String> {
        self.str()
            .filter(|name| !name.is_empty())
            .map(|name| name[..name.floor_char_boundary(MAX_NAME_BYTES)].to_owned())
    }

    /// Replaces `field` if this is a string that is not empty.
    pub fn update(self, field: &mut Option<String>) {
        let raw = self.raw();
        let unchanged =
            field.as_ref().is_some_and(|old| raw.get(1..raw.len().saturating_sub(1)) == Some(old.as_bytes()));
        if !unchanged && let Some(name) = self.name() {
            *field = Some(name);
        }
    }

    /// A string as it is, and any other value as JSON text.
    pub fn text_or_json(self) -> Cow<'a, str> {
        self.str().unwrap_or_else(|| if self.exists() { string::lossy(self.raw()) } else { Cow::Borrowed("") })
    }

    /// The text of a string, or of a list of strings and `{text}` parts, one to a line.
    pub fn joined_text(self) -> Cow<'a, str> {
        let part = |part: Json<'a>| part.str().or_else(|| part.get("text").or(part.at(&["resource", "text"])).str());
        self.str().unwrap_or_else(|| join_lines(self.items().filter_map(part)))
    }

    /// Every string in the value, at any depth, without the keys.
    pub fn strings(self) -> impl Iterator<Item = Cow<'a, str>> {
        // In the text of an object, only a key has a colon after it.
        let is_key = move |node: &Node| self.text[node.end as usize..].trim_ascii_start().starts_with(b":");
        let values = self.nodes.iter().filter(move |node| self.nodes.len() == 1 || !is_key(node));
        values.filter_map(move |node| Self { text: self.text, nodes: std::slice::from_ref(node) }.str())
    }

    /// What stands between the quotes of a string, or of the `text` of a list's only part.
    pub fn written_text(self) -> Option<&'a str> {
        let mut parts = self.items();
        let string = parts.next().filter(|_| parts.next().is_none()).map_or(self, |part| part.get("text"));
        let [_, written @ .., _] = string.raw() else { return None };
        simdutf8::basic::from_utf8(written).ok().filter(|_| string.is_string())
    }

    /// The number, with any fraction dropped.
    pub fn int(self) -> Option<i64> {
        let written = (self.kind() == Kind::Number).then(|| self.raw())?;
        let digits = string::lossy(written);
        digits.parse().ok().or_else(|| digits.parse::<f64>().ok().map(|number| number as i64))
    }

    /// The number if it is not negative, else zero.
    pub fn count(self) -> u64 {
        self.int().and_then(|number| u64::try_from(number).ok()).unwrap_or(0)
    }

    /// An RFC 3339 string, or Unix milliseconds.
    pub fn time(self) -> Option<Time> {
        self.str().map_or_else(|| Time::from_millis(self.int()?), |text| Time::parse(&text))
    }

    /// Copies the value into a `serde_json` tree. Recursion is bounded by [`MAX_DEPTH`].
    pub fn to_value(self) -> Value {
        match self.kind() {
            Kind::Null => Value::Null,
            Kind::True | Kind::False => self.is_true().into(),
            Kind::Number => serde_json::from_slice(self.raw()).unwrap_or(Value::Null),
            Kind::String | Kind::Escaped => self.text().into(),
            Kind::Array => self.items().map(Json::to_value).collect(),
            Kind::Object => self.entries().map(|(key, value)| (key, value.to_value())).collect(),
        }
    }
}

/// A part of [`Json::written_text`] that starts outside an escape, to be decoded when it is needed.
pub fn deferred(written: &str) -> Text<'_> {
    Text::Escaped { written, decode: string::decode, decoded: OnceCell::new() }
}

/// Joins texts with newlines, without copying a lone one.
pub fn join_lines<'a>(texts: impl Iterator<Item = Cow<'a, str>>) -> Cow<'a, str> {
    texts.reduce(|all, next| Cow::Owned(all.into_owned() + "\n" + &next)).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    fn any_value() -> impl Strategy<Value = Value> {
        let leaf = prop_oneof![
            Just(Value::Null),
            any::<bool>().prop_map(Value::from),
            any::<i64>().prop_map(Value::from),
            r#"(\\{1,5}|"|\n|.|[a-z]{30}){0,40}"#.prop_map(Value::from)
        ];
        leaf.prop_recursive(4, 32, 6, |inner| {
            prop_oneof![
                prop::collection::vec(inner.clone(), 0..6).prop_map(Value::from),
                prop::collection::vec((r#"(\\|"|.){0,6}"#, inner), 0..6).prop_map(Value::from_iter),
            ]
        })
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn it_reads_what_serde_json_writes_and_any_start_of_it(value in any_value(), cut in any::<prop::sample::Index>()) {
            let (value, mut tape) = (json!([value]), Tape::default());
            for text in [value.to_string(), format!("{value:#}")] {
                prop_assert_eq!(tape.parse(text.as_bytes()), Ok(text.len()));
                prop_assert_eq!(&tape.root(text.as_bytes()).to_value(), &value);
                let start = &text.as_bytes()[..1 + cut.index(text.len() - 1)];
                prop_assert_eq!(tape.parse(start), Err(Syntax::Truncated));
                prop_assert!(tape.root(start).to_value().is_array());
            }
        }
    }

    #[test]
    fn what_clients_write_inside_strings_is_accepted() {
        let mut tape = Tape::default();
        let record = tape.read(b"{\"\\u0061\":\"x\\ud83d \x01\xff \\ud83d\\ude00\\q\"}");
        assert_eq!(record.get("a").text(), "x\u{fffd} \x01\u{fffd} \u{1f600}q");
        assert!(!record.get("b").get("c").exists());
    }

    #[test]
    fn the_last_of_a_repeated_key_counts() {
        let mut tape = Tape::default();
        let record = tape.read(br#"{"cmd": "ls", "a": {"b": ["c"]}, "\u0063md": "rm"}"#);
        assert_eq!(record.get("cmd").text(), "rm");
        assert_eq!(record.to_value()["cmd"], "rm");
        assert_eq!(record.get("a").strings().collect::<Vec<_>>(), ["c"]);
    }

    #[test]
    fn an_image_with_a_key_for_each_byte_is_one_value() {
        let image: Vec<String> = (0..20_000).map(|at| format!(r#""{at}": 255"#)).collect();
        let (text, mut tape) = (format!(r#"{{"image": {{{}}}, "cmd": "ls"}}"#, image.join(",\n")), Tape::default());
        assert_eq!((tape.parse_within(text.as_bytes(), 50), tape.cut()), (Ok(text.len()), None));
        assert_eq!(tape.root(text.as_bytes()).get("cmd").text(), "ls");
    }

    #[test]
    fn numbers_that_json_lacks_read_as_null() {
        assert_eq!(Tape::default().read(b"[NaN,-Infinity,Infinity,1]").to_value(), json!([null, null, null, 1]));
    }

    #[test]
    fn deep_nesting_that_never_ends_is_refused() {
        assert_eq!(Tape::default().parse(&[b'['; 100_000]), Err(Syntax::TooDeep));
    }

    #[test]
    fn a_value_that_nests_too_deep_becomes_text_and_its_neighbours_are_read() {
        let (open, close) = ("[{\"a\":".repeat(5000), "}]".repeat(5000));
        let (text, mut tape) = (format!(r#"{{"deep": {open}"]\"\u0061"{close}, "cmd": "ls"}}"#), Tape::default());
        assert_eq!(tape.first_fault(text.as_bytes()), Some(Syntax::TooDeep));
        let record = tape.root(text.as_bytes());
        assert_eq!(record.get("cmd").text(), "ls");
        assert!(record.get("deep").to_value().to_string().contains(r#"]\"a"#));
    }

    #[test]
    fn a_list_of_too_many_values_becomes_text_and_its_neighbours_are_read() {
        let (text, mut tape) = (format!(r#"{{"many": [{}0], "cmd": "ls"}}"#, "[0],".repeat(100)), Tape::default());
        assert_eq!(tape.parse_within(text.as_bytes(), 50), Ok(text.len()));
        assert_eq!(tape.cut(), Some(Syntax::TooManyValues));
        assert_eq!(tape.root(text.as_bytes()).get("cmd").text(), "ls");
    }
}
