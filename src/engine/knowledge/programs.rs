//! What is known of programs: how each reads its command line, and what it does with it.

use std::collections::BTreeMap;

use foldhash::HashMap;
use serde::Deserialize;

use crate::engine::action::{Handler, Syntax, glob_matches};
use crate::source::client_paths;

/// A `[[program]]` entry.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Program {
    /// In lower case, without a folder or `.exe`.
    pub names: SpacedList,
    /// Names that mean this cmdlet in PowerShell, and another program elsewhere.
    #[serde(default)]
    powershell_aliases: SpacedList,
    /// Its name may go on after a dot, as `python3.12` and `mkfs.ext4` do.
    #[serde(default)]
    has_suffixes: bool,
    #[serde(default)]
    pub syntax: Syntax,
    /// The options that take a value.
    #[serde(default)]
    pub value_options: SpacedList,
    /// The first of these that fits a command line applies.
    #[serde(default)]
    pub does: Vec<Behaviour>,
    /// The code for a program that is too irregular for `does`. It applies when none of those fits.
    pub handler: Option<Handler>,
    /// Command lines, each with the actions that it must give.
    #[serde(default)]
    pub examples: BTreeMap<String, String>,
}

/// What a program does with one form of command line.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Behaviour {
    /// It fits if the operands start with one of these phrases, or if there are none. `*` is any word.
    #[serde(default)]
    pub subcommands: Vec<String>,
    /// It fits only with one of these options.
    pub with: Option<SpacedList>,
    /// It fits only with none of these options.
    pub without: Option<SpacedList>,
    /// What the operands after the subcommand are.
    pub operands: Option<Role>,
    /// What the words after `--` are.
    pub after_dashes: Option<Role>,
    /// What the values of some options are.
    #[serde(default)]
    pub options: BTreeMap<SpacedList, Role>,
    /// What the program takes its standard input for.
    pub input: Option<Role>,
    /// The `channel` over which it sends or fetches.
    pub channel: Option<String>,
    /// The files in which it finds its tasks.
    #[serde(default)]
    pub task_files: SpacedList,
    /// An `effect` that it has.
    pub effect: Option<String>,
    #[serde(default)]
    pub prints: Output,
    /// The service whose secret it prints.
    pub service: Option<String>,
}

/// What an operand, an option's value or the input is.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    /// A file that is read. `-`, or no operand, is the input.
    Read,
    /// A file that is emptied or overwritten.
    Write,
    /// The file that takes the output, which is then not printed.
    Output,
    Delete,
    /// A folder that is deleted with all in it.
    DeleteTree,
    /// A file or folder whose content is sent.
    Upload,
    /// Text that is sent.
    Send,
    /// The host, URL or bucket that is contacted.
    Host,
    /// The URL of the server that holds the bucket.
    Endpoint,
    /// Sources and then a destination. A place with a `:` is remote.
    Copy,
    /// The same, but any place that does not start as a path does is remote.
    CopyToAlias,
    /// A program and its arguments.
    Command,
    /// Text that a shell runs.
    Shell,
    /// A file that is run.
    Script,
    /// The name of a task in one of the `task_files`. No operand is the default task.
    Task,
    /// A file or folder of tests that are run. No operand is all tests.
    Tests,
    /// A file of tasks, in place of the `task_files`.
    TaskFile,
    /// The folder in which the program works.
    Folder,
}

/// What a program prints.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Output {
    /// Nothing of what it reads. A program that runs a command prints that command's output.
    #[default]
    Other,
    /// No text at all.
    Nothing,
    /// What it reads, or some lines of it.
    Content,
    /// Something that is made from what it reads, and is as secret.
    Derived,
    /// A stored secret.
    Secret,
    /// Local data, such as a database dump.
    Data,
}

/// Words with one space between them. Data files may use any white space.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(from = "String")]
pub struct SpacedList(String);

impl From<String> for SpacedList {
    fn from(text: String) -> Self {
        Self(text.split_whitespace().collect::<Vec<_>>().join(" "))
    }
}

impl std::ops::Deref for SpacedList {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

/// The programs by name.
pub struct Programs {
    entries: Vec<Program>,
    by_name: HashMap<String, usize>,
    by_powershell_alias: HashMap<String, usize>,
}

impl Program {
    /// A client's own command.
    fn agent(names: &[&str]) -> Self {
        Self { names: names.join(" ").into(), handler: Some(Handler::AGENT), ..Self::default() }
    }
}

impl Programs {
    /// Of two entries with one name, the earlier wins.
    pub(super) fn new(mut entries: Vec<Program>) -> Self {
        entries.extend(client_paths().map(|client| Program::agent(client.programs)));
        let index = |names: fn(&Program) -> &str| {
            let positions = entries.iter().enumerate().rev();
            positions
                .flat_map(|(position, entry)| {
                    names(entry).split_whitespace().map(move |name| (name.to_ascii_lowercase(), position))
                })
                .collect()
        };
        Self {
            by_name: index(|entry| &entry.names),
            by_powershell_alias: index(|entry| &entry.powershell_aliases),
            entries,
        }
    }

    pub fn get(&self, name: &str) -> Option<&Program> {
        let named = |name: &str| self.by_name.get(name).map(|position| &self.entries[*position]);
        named(name).or_else(|| named(name.split_once('.')?.0).filter(|program| program.has_suffixes))
    }

    /// The cmdlet that `name` stands for in PowerShell.
    pub fn powershell_alias(&self, name: &str) -> Option<&Program> {
        self.by_powershell_alias.get(name).map(|position| &self.entries[*position])
    }

    /// The first name that a pattern such as `cu?l` matches.
    pub fn name_matching(&self, pattern: &str) -> Option<&str> {
        self.entries.iter().flat_map(|entry| entry.names.split(' ')).find(|name| glob_matches(pattern, name))
    }
}
