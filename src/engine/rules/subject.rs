//! What rules are matched against.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::slice;

use serde_json::Value as Json;

use super::sensor;
use super::sigma::FieldId;
use crate::model::record::Extensions;
use crate::util::literals::fold;

/// An action, message or result, as a set of named fields.
pub trait Subject {
    /// `None` for a field that does not apply.
    fn field(&self, name: &str) -> Option<Value<'_>>;
}

/// The value of a field.
#[derive(Clone, Debug, PartialEq)]
pub enum Value<'a> {
    Text(Cow<'a, str>),
    /// A test holds when it holds for any item. An empty list is an absent field.
    List(Vec<Cow<'a, str>>),
    Flag(bool),
    Number(f64),
}

impl<'a> Value<'a> {
    /// A single text.
    pub fn text(text: impl Into<Cow<'a, str>>) -> Self {
        Self::Text(text.into())
    }

    /// A list of borrowed texts.
    pub fn list<T: AsRef<str> + ?Sized + 'a>(items: impl IntoIterator<Item = &'a T>) -> Self {
        Self::List(items.into_iter().map(|item| item.as_ref().into()).collect())
    }

    /// The value of a field named `ext.<key>`. Further dots lead into nested objects.
    pub fn extension(extensions: Option<&'a Extensions>, field: &str) -> Option<Self> {
        let (extensions, key) = (extensions?, field.strip_prefix("ext.")?);
        let nested = || {
            let (first, rest) = key.split_once('.')?;
            rest.split('.').try_fold(extensions.get(first)?, |value, key| value.get(key))
        };
        let text = |value: &'a Json| value.as_str().map_or_else(|| value.to_string().into(), Cow::Borrowed);
        match extensions.get(key).or_else(nested)? {
            Json::Null => None,
            Json::Array(items) => Some(Self::List(items.iter().map(text).collect())),
            value => Some(Self::Text(text(value))),
        }
    }

    /// A field of `subject`, or one of Sigma's that is made from its fields.
    #[inline]
    pub fn of(subject: &'a dyn Subject, name: &str) -> Option<Self> {
        if name.as_bytes().first().is_some_and(u8::is_ascii_uppercase) {
            sensor::field(subject, name)
        } else {
            subject.field(name)
        }
    }

    /// The texts of a field as one, for telling its values apart. An absent field is empty.
    pub fn joined(subject: &'a dyn Subject, name: &str) -> String {
        Self::of(subject, name).map_or(String::new(), |value| value.into_texts().as_slice().join("\n"))
    }

    /// The value as text tests see it.
    pub fn into_texts(self) -> Texts<'a> {
        match self {
            Self::Text(text) => Texts::One(text),
            Self::List(texts) => Texts::Many(texts),
            Self::Flag(flag) => Texts::One(if flag { "true" } else { "false" }.into()),
            Self::Number(number) => Texts::One(number.to_string().into()),
        }
    }
}

/// A value as tests see it: flags and numbers are their text.
pub enum Texts<'a> {
    One(Cow<'a, str>),
    Many(Vec<Cow<'a, str>>),
}

impl<'a> Texts<'a> {
    /// One text or many, as a slice.
    pub fn as_slice(&self) -> &[Cow<'a, str>] {
        match self {
            Self::One(text) => slice::from_ref(text),
            Self::Many(texts) => texts,
        }
    }
}

/// The fields that the loaded rules name.
#[derive(Default)]
pub struct FieldNames(Vec<String>);

impl FieldNames {
    /// The id of a name, which is added if it is new.
    pub fn id(&mut self, name: &str) -> FieldId {
        self.find(name).unwrap_or_else(|| {
            self.0.push(name.to_owned());
            self.0.len() - 1
        })
    }

    /// The name that has this id.
    pub fn name(&self, id: FieldId) -> &str {
        &self.0[id]
    }

    /// The id of a name that some rule uses.
    pub fn find(&self, name: &str) -> Option<FieldId> {
        self.0.iter().position(|known| known == name)
    }
}

/// A subject during one match. Each field is fetched once and folded once, however many rules test it.
pub struct View<'a> {
    subject: &'a dyn Subject,
    names: &'a FieldNames,
    slots: Vec<Slot<'a>>,
}

#[derive(Default)]
struct Slot<'a> {
    value: OnceCell<Option<Texts<'a>>>,
    /// `None` inside when folding changes nothing.
    folded: OnceCell<Option<Vec<Cow<'a, str>>>>,
}

impl<'a> View<'a> {
    /// A view that has fetched no field yet.
    pub fn new(subject: &'a dyn Subject, names: &'a FieldNames) -> Self {
        Self { subject, names, slots: names.0.iter().map(|_| Slot::default()).collect() }
    }

    /// Empty for an absent field.
    pub fn texts(&self, field: FieldId) -> &[Cow<'a, str>] {
        let fetch = || Value::of(self.subject, self.names.name(field)).map(Value::into_texts);
        self.slots[field].value.get_or_init(fetch).as_ref().map_or(&[], Texts::as_slice)
    }

    /// The texts after [`fold`].
    pub fn folded(&self, field: FieldId) -> &[Cow<'a, str>] {
        let texts = self.texts(field);
        if texts.is_empty() {
            return texts;
        }
        let folded = self.slots[field].folded.get_or_init(|| {
            let changes = texts.iter().any(|text| text.bytes().any(|b| b.is_ascii_uppercase() || !b.is_ascii()));
            changes.then(|| texts.iter().map(|text| fold(text).into()).collect())
        });
        folded.as_deref().unwrap_or(texts)
    }
}
