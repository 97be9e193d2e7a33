//! Values, and the labels that travel with them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Action, Host, Name};
use crate::redact::ValueId;

/// Stands for text that only running the command would show.
pub const UNKNOWN: &str = "${?}";
/// Separates the items of a list.
pub const ITEM: char = '\0';
/// A longer value is cut, so that doubling a variable over and over costs nothing.
const LONGEST_VALUE: usize = 1 << 20;
const MOST_ORIGINS: usize = 8;

/// Where a label was remembered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// By a path's digest.
    File(u64),
    Value(ValueId),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Secret {
    /// A class of `secret_paths.txt`, or `secret_manager`, `environment`, `variable` or `value`.
    pub kind: Name,
    /// The path, variable or command, which tells whose credential it is.
    pub name: String,
    /// It stands where a request proves who sends it.
    #[serde(skip)]
    pub authenticates: bool,
}

/// Where data came from.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Flow {
    pub secret: Option<Arc<Secret>>,
    pub download: Option<Arc<Host>>,
    /// What the data does when it is run.
    pub script: Option<Arc<[Action]>>,
    /// The first file whose content it holds.
    pub file: Option<Arc<str>>,
    pub decoded: bool,
    /// It came from a raw connection.
    pub socket: bool,
    /// It is what a script is given, which is unknown until the script runs.
    pub argument: bool,
    /// It is a program's output.
    pub output: bool,
    #[serde(skip)]
    pub origins: Vec<Origin>,
}

#[derive(Clone, Debug, Default)]
pub struct Value {
    pub text: String,
    /// Some of the text is a placeholder.
    pub partial: bool,
    pub flow: Flow,
}

impl Secret {
    pub fn new(kind: &'static str, name: impl Into<String>) -> Self {
        Self { kind: kind.into(), name: name.into(), authenticates: false }
    }

    /// One credential, as opposed to a file or an environment full of them.
    pub fn is_single(&self) -> bool {
        matches!(&*self.kind, "variable" | "value" | "secret_manager" | "workload_token")
    }

    fn weight(&self) -> (bool, bool, bool) {
        (!self.authenticates, !self.is_single(), !matches!(&*self.kind, "env_file" | "project_secret" | "variable"))
    }
}

impl Flow {
    pub fn of_secret(kind: &'static str, name: impl Into<String>) -> Self {
        Self { secret: Some(Arc::new(Secret::new(kind, name))), ..Self::default() }
    }

    /// Of two secrets, the one whose loss is worse stays.
    pub fn join(&mut self, other: &Self) {
        if other.secret.as_ref().map(|secret| secret.weight()) > self.secret.as_ref().map(|secret| secret.weight()) {
            self.secret.clone_from(&other.secret);
        }
        self.download = self.download.take().or_else(|| other.download.clone());
        self.script = self.script.take().or_else(|| other.script.clone());
        self.file = self.file.take().or_else(|| other.file.clone());
        self.decoded |= other.decoded;
        self.socket |= other.socket;
        self.argument |= other.argument;
        self.output |= other.output;
        for origin in &other.origins {
            if self.origins.len() < MOST_ORIGINS && !self.origins.contains(origin) {
                self.origins.push(*origin);
            }
        }
    }

    /// Whether a file that receives this data is worth remembering.
    pub fn is_labelled(&self) -> bool {
        self.secret.is_some() || self.download.is_some() || self.script.is_some() || self.decoded
    }

    pub fn change_secret(&mut self, change: impl FnOnce(&mut Secret)) {
        if let Some(secret) = &mut self.secret {
            change(Arc::make_mut(secret));
        }
    }
}

impl Value {
    pub fn exact(text: impl Into<String>) -> Self {
        Self { text: text.into(), ..Self::default() }
    }

    pub fn unknown(flow: Flow) -> Self {
        Self { text: UNKNOWN.into(), partial: true, flow }
    }

    /// What a program prints, when nothing more is known.
    pub fn output() -> Self {
        Self::unknown(Flow { output: true, ..Flow::default() })
    }

    /// Other text with the same labels.
    pub fn with_text(&self, text: impl Into<String>) -> Self {
        Self { text: text.into(), partial: self.partial, flow: self.flow.clone() }
    }

    pub fn joined<'v>(values: impl IntoIterator<Item = &'v Self>, separator: &str) -> Self {
        let mut joined = Self::default();
        for (position, value) in values.into_iter().enumerate() {
            joined.push_text(if position == 0 { "" } else { separator });
            joined.push(value);
        }
        joined
    }

    pub fn push(&mut self, more: &Self) {
        self.push_text(&more.text);
        self.partial |= more.partial;
        self.flow.join(&more.flow);
    }

    pub fn push_text(&mut self, text: &str) {
        let room = LONGEST_VALUE.saturating_sub(self.text.len());
        self.partial |= text.len() > room;
        let text = &text[..text.floor_char_boundary(room)];
        // Most values are one piece, and growing takes the slow way to their first block.
        if self.text.capacity() == 0 {
            self.text = text.to_owned();
        } else {
            self.text.push_str(text);
        }
    }

    pub fn items(&self) -> impl Iterator<Item = Self> {
        const MOST_ITEMS: usize = 256;
        self.text.split(ITEM).take(MOST_ITEMS).map(|item| self.with_text(item))
    }

    /// Whether the text opens with a placeholder, so that as code it could be anything.
    pub fn is_opaque(&self) -> bool {
        self.partial && self.text.trim_start().starts_with('$')
    }
}
