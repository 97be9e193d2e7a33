//! What programs do with their arguments. Each family is a table of models.

mod cloud;
mod container;
mod database;
mod disk;
mod git;
mod http;
mod launch;
mod package;
mod remote;
mod system;
mod text;

use std::sync::LazyLock;

use foldhash::HashMap;

use super::args::{Args, Style};
use super::flow::Value;
use super::is_one_of;
use super::path::glob_matches;
use super::walk::Walker;
use crate::parse::shell::{Language, is_cmdlet};
pub use cloud::reveal;
pub use database::note_statements;
pub use git::is_main_branch;
pub use launch::language;
pub use system::note_setting;
pub use text::{Encoding, decoded};

/// How some programs read their command line, and what they then do. The value is their output.
#[derive(Clone, Copy)]
pub struct Model {
    names: &'static str,
    pub style: Style,
    /// The options that take a value.
    pub valued: &'static str,
    pub run: fn(&mut Walker<'_>, &Args<'_>) -> Value,
}

/// PowerShell's short names for its cmdlets, where other shells have programs of those names.
const ALIASES: &[(&str, &str)] = &[
    ("cat type", "get-content"),
    ("rm del erase rd rmdir", "remove-item"),
    ("cp copy mv move", "copy-item"),
    ("ls dir", "get-childitem"),
    ("curl wget", "invoke-webrequest"),
    ("tee", "tee-object"),
    ("start", "start-process"),
];

const FAMILIES: [&[Model]; 11] = [
    cloud::MODELS,
    container::MODELS,
    database::MODELS,
    disk::MODELS,
    git::MODELS,
    http::MODELS,
    launch::MODELS,
    package::MODELS,
    remote::MODELS,
    system::MODELS,
    text::MODELS,
];

static MODELS: LazyLock<HashMap<&'static str, Model>> = LazyLock::new(|| {
    let models = FAMILIES.into_iter().flatten();
    models.flat_map(|model| model.names.split_whitespace().map(|name| (name, *model))).collect()
});

impl Model {
    pub fn is_known(&self) -> bool {
        !self.names.is_empty()
    }
}

const fn model(
    names: &'static str,
    style: Style,
    valued: &'static str,
    run: fn(&mut Walker<'_>, &Args<'_>) -> Value,
) -> Model {
    Model { names, style, valued, run }
}

pub fn find(program: &str, arguments: &[Value], language: Language) -> Model {
    let is_parameter = |word: &Value| {
        let name = word.text.strip_prefix('-').unwrap_or_default();
        matches!(name.as_bytes(), [b'A'..=b'Z', b'a'..=b'z', _, ..])
            || is_one_of(name, "recurse force uri outfile method body infile path")
    };
    let is_alias =
        language == Language::PowerShell && (arguments.iter().any(is_parameter) || matches!(program, "ls" | "dir"));
    let alias = ALIASES.iter().find(|(names, _)| is_alias && is_one_of(program, names)).map(|(_, cmdlet)| *cmdlet);
    // `python3.12` and `mkfs.ext4` are told by their stems.
    let stem =
        || program.split('.').next().filter(|stem| stem.starts_with("python") || is_one_of(stem, "mkfs pip3 nc"));
    let known = MODELS.get(alias.unwrap_or(program)).or_else(|| MODELS.get(stem()?));
    known
        .copied()
        .unwrap_or_else(|| model("", if is_cmdlet(program) { Style::Cmdlet } else { Style::Unix }, "", filter))
}

/// The known program that a name with wildcards, such as `cu?l`, stands for.
pub fn spelled_out(name: String) -> String {
    let is_pattern = name.len() > 2 && name.contains(['?', '*']) && !name.contains('$');
    let mut known = FAMILIES.into_iter().flatten().flat_map(|model| model.names.split_whitespace());
    is_pattern.then(|| known.find(|known| glob_matches(&name, known))).flatten().map_or(name, str::to_owned)
}

/// An unknown program may print what it is given.
fn filter(_: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let mut output = Value::output();
    if let Some(input) = args.input {
        output.flow.join(&input.flow);
    }
    output
}

/// The program shows nothing of what it is given.
fn opaque(_: &mut Walker<'_>, _: &Args<'_>) -> Value {
    Value::output()
}

/// Whether the operands start with `words`.
fn starts_with(args: &Args<'_>, words: &str) -> bool {
    words.split(' ').enumerate().all(|(position, word)| args.operand(position).eq_ignore_ascii_case(word))
}

fn cloned(values: &[&Value]) -> Vec<Value> {
    values.iter().copied().cloned().collect()
}
