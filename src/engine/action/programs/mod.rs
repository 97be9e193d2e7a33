//! What programs do with their arguments.
//!
//! Every known program has an entry in `data/programs/`. A regular one is described there in full, and [`declared`]
//! carries that out. An irregular one names a [`Handler`] from the other files of this folder.

mod compilers;
mod container;
mod database;
mod declared;
mod disk;
mod forge;
mod git;
mod http;
mod launch;
mod package;
mod remote;
mod system;
mod text;
mod unknown;

use serde::Deserialize;

use super::command_line::Args;
use super::interpreter::Interpreter;
use super::{Taint, Value, is_one_of};
use crate::engine::knowledge::{Program, Programs};
use crate::parse::shell::Language;
pub use launch::language;
pub use system::note_setting;
pub use text::{Encoding, decoded};

/// Does what a program would, and gives its output.
type Run = fn(&mut Interpreter<'_>, &Args<'_>) -> Value;

/// The code for an irregular program. Data files give it by name.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub struct Handler(Run);

const HANDLERS: [&[(&str, Run)]; 12] = [
    container::HANDLERS,
    database::HANDLERS,
    disk::HANDLERS,
    forge::HANDLERS,
    git::HANDLERS,
    http::HANDLERS,
    launch::HANDLERS,
    package::HANDLERS,
    remote::HANDLERS,
    compilers::HANDLERS,
    system::HANDLERS,
    text::HANDLERS,
];

/// Lists functions under their own names.
macro_rules! handlers {
    ($($function:ident)*) => {
        pub(super) const HANDLERS: &[(&str, super::Run)] = &[$((stringify!($function), $function)),*];
    };
}
use handlers;

impl Handler {
    /// For the command of a coding agent.
    pub const AGENT: Self = Self(launch::agent);
}

impl TryFrom<String> for Handler {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        let found = HANDLERS.into_iter().flatten().find(|(known, _)| *known == name);
        found.map(|(_, run)| Self(*run)).ok_or_else(|| format!("no handler is called `{name}`"))
    }
}

/// The entry for a program. In PowerShell, `curl -Uri …` is a cmdlet and `curl -s …` is not.
pub fn find<'k>(programs: &'k Programs, name: &str, arguments: &[Value], language: Language) -> Option<&'k Program> {
    let is_parameter = |word: &Value| {
        let name = word.text.strip_prefix('-').unwrap_or_default();
        matches!(name.as_bytes(), [b'A'..=b'Z', b'a'..=b'z', _, ..])
            || is_one_of(name, "recurse force uri outfile method body infile path")
    };
    let may_be_alias =
        language == Language::PowerShell && (arguments.iter().any(is_parameter) || matches!(name, "ls" | "dir"));
    may_be_alias.then(|| programs.powershell_alias(name)).flatten().or_else(|| programs.get(name))
}

/// Does what `program` would with `args`, and gives its output.
pub fn run(interpreter: &mut Interpreter<'_>, program: Option<&Program>, args: &Args<'_>) -> Value {
    let Some(program) = program else { return unknown::run(interpreter, args) };
    if interpreter.knowledge.words.infrastructure_programs.contains(args.program) {
        interpreter.judge_command(args);
    }
    declared::run(interpreter, &program.does, args).unwrap_or_else(|| match program.handler {
        Some(handler) => handler.0(interpreter, args),
        None => run_arguments(interpreter, args).unwrap_or_else(Value::output),
    })
}

/// For a subcommand of which nothing is known: runs the arguments that are commands.
fn run_arguments(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Option<Value> {
    if unknown::takes_text(interpreter, args) { None } else { unknown::run_arguments(interpreter, args) }
}

/// A secret manager's output. `service` tells whose secret it is.
pub fn reveal(service: &str) -> Value {
    Value::unknown(Taint::of_secret("secret_manager", service))
}

/// The output of a program that may print what it is given.
fn pass_through(args: &Args<'_>) -> Value {
    let mut output = Value::output();
    if let Some(input) = args.input {
        output.taint.join(&input.taint);
    }
    output
}

fn cloned(values: &[&Value]) -> Vec<Value> {
    values.iter().copied().cloned().collect()
}
