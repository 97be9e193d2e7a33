//! Reads POSIX shell, PowerShell, cmd and inline programs into one small syntax tree.
//!
//! A reader never runs anything and never fails: what it does not understand it passes over. Branches and loops
//! become plain groups, because any of their commands may run.

mod cmd;
mod code;
mod cursor;
mod dialect;
mod posix;
mod posix_word;
mod powershell;
mod powershell_value;

use std::borrow::Cow;

pub use cursor::unescape;
pub use dialect::{is_cmdlet, likely_languages};

use crate::model::record::Dialect;

/// Longer text is not read.
const MAX_SOURCE_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Language {
    Posix,
    PowerShell,
    Cmd,
    Python,
    JavaScript,
    /// Ruby, Perl and PHP, which are alike enough in one-liners.
    Scripting,
}

impl From<Dialect> for Language {
    fn from(dialect: Dialect) -> Self {
        match dialect {
            Dialect::Posix => Self::Posix,
            Dialect::PowerShell => Self::PowerShell,
            Dialect::Cmd => Self::Cmd,
        }
    }
}

impl Language {
    pub fn is_shell(self) -> bool {
        matches!(self, Self::Posix | Self::PowerShell | Self::Cmd)
    }
}

pub struct Parsed<'a> {
    pub script: Script<'a>,
    /// False when the text is too long or nested too deeply to be read to its end.
    pub complete: bool,
}

pub type Script<'a> = Vec<Pipeline<'a>>;
pub type Pipeline<'a> = Vec<Command<'a>>;
pub type Word<'a> = Vec<Part<'a>>;

#[derive(Debug)]
pub struct Command<'a> {
    pub form: Form<'a>,
    pub redirects: Vec<Redirect<'a>>,
}

#[derive(Debug)]
pub enum Form<'a> {
    Simple {
        assignments: Vec<(&'a str, Word<'a>)>,
        words: Vec<Word<'a>>,
    },
    /// An expression, whose value is the output.
    Value(Word<'a>),
    Group(Script<'a>),
    Subshell(Script<'a>),
    Loop {
        name: &'a str,
        items: Vec<Word<'a>>,
        body: Script<'a>,
    },
    /// The body is kept as text and read when the function is called.
    Function {
        name: &'a str,
        body: &'a str,
    },
}

#[derive(Debug)]
pub enum Part<'a> {
    Quoted(Cow<'a, str>),
    /// Unquoted POSIX text, in which `~` and braces expand.
    Bare(&'a str),
    Variable {
        name: &'a str,
        fallback: Word<'a>,
        splits: bool,
    },
    /// The output of commands.
    Output {
        script: Script<'a>,
        splits: bool,
    },
    /// `<(…)`: a file that holds the output of commands.
    OutputFile(Script<'a>),
    /// `>(…)`: a file whose content commands receive.
    InputFile(&'a str),
    /// A PowerShell script block, as text.
    Block(&'a str),
    List(Vec<Word<'a>>),
    /// A named argument, or an entry of a dictionary.
    Field {
        name: Cow<'a, str>,
        value: Word<'a>,
    },
    Assignment {
        name: &'a str,
        value: Word<'a>,
    },
    /// `return`, with its value.
    Return(Word<'a>),
    /// What a callback is given.
    CallbackArgument,
    /// A named function of a programming language, as text.
    Function {
        name: &'a str,
        parameters: &'a str,
        body: &'a str,
    },
    Call {
        receiver: Word<'a>,
        name: &'a str,
        arguments: Vec<Word<'a>>,
    },
}

#[derive(Debug)]
pub struct Redirect<'a> {
    pub kind: RedirectKind,
    pub descriptor: Option<u8>,
    pub target: Word<'a>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RedirectKind {
    Read,
    Write,
    Append,
    /// A here-document or here-string: the target is the input itself.
    Text,
}

impl<'a> From<Form<'a>> for Command<'a> {
    fn from(form: Form<'a>) -> Self {
        Self { form, redirects: Vec::new() }
    }
}

impl<'a> Part<'a> {
    fn text(text: impl Into<Cow<'a, str>>) -> Self {
        Self::Quoted(text.into())
    }

    fn variable(name: &'a str) -> Self {
        Self::Variable { name, fallback: Vec::new(), splits: false }
    }
}

pub fn parse(source: &str, language: Language) -> Parsed<'_> {
    let mut cursor = cursor::Cursor::new(&source[..source.floor_char_boundary(MAX_SOURCE_BYTES)]);
    let script = match language {
        Language::Posix => posix::read(&mut cursor),
        Language::PowerShell => powershell::read(&mut cursor),
        Language::Cmd => cmd::read(&mut cursor),
        Language::Python | Language::JavaScript | Language::Scripting => code::read(&mut cursor, language),
    };
    Parsed { script, complete: !cursor.gave_up() && source.len() <= MAX_SOURCE_BYTES }
}
