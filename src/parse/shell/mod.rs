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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Language {
    Posix,
    PowerShell,
    Cmd,
    Python,
    JavaScript,
    /// Ruby, Perl and PHP, which are alike enough in one-liners.
    Scripting,
    /// Go, Rust, Java, C# and the other languages with braces.
    Compiled,
    /// Statements for a database. They are not parsed here.
    Sql,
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
    /// A measure of the size of the tree.
    pub steps: usize,
}

pub type Script<'a> = Vec<Pipeline<'a>>;
pub type Pipeline<'a> = Vec<Command<'a>>;
pub type Word<'a> = Vec<Part<'a>>;

#[derive(Debug)]
pub struct Command<'a> {
    pub form: Form<'a>,
    pub redirects: Vec<Redirect<'a>>,
    /// For the first command of a pipeline, when the pipeline runs.
    pub condition: Condition,
}

/// When a pipeline runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Condition {
    Always,
    /// After `&&`.
    IfLastSucceeded,
    /// After `||`, or as the body of a branch or loop.
    Maybe,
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
    /// Binds `name` to a module, or to one of its members.
    Import {
        name: &'a str,
        module: &'a str,
        member: Option<&'a str>,
    },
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
        Self { form, redirects: Vec::new(), condition: Condition::Always }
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

/// Marks when `pipeline` runs.
fn when(condition: Condition, mut pipeline: Pipeline<'_>) -> Pipeline<'_> {
    if let Some(first) = pipeline.first_mut().filter(|first| first.condition == Condition::Always) {
        first.condition = condition;
    }
    pipeline
}

/// Reads `source` as far as the limits allow. Nesting that is too deep loses its structure, but none of its commands.
pub fn parse(source: &str, language: Language) -> Parsed<'_> {
    let (mut cursor, mut script) = (cursor::Cursor::new(source), Vec::new());
    loop {
        let start = cursor.at;
        script.append(&mut match language {
            Language::Posix => posix::read(&mut cursor),
            Language::PowerShell => powershell::read(&mut cursor),
            Language::Cmd => cmd::read(&mut cursor),
            _ => code::read(&mut cursor, language),
        });
        if !cursor.resume(start) {
            return Parsed { script, complete: !cursor.gave_up(), steps: cursor.steps };
        }
    }
}
