//! From a tool call to what it did: run, read, write, delete, fetch, send.
//!
//! The same act gives the same [`Action`] through a shell, a file tool, a fetch tool or MCP.

mod budget;
mod command_line;
mod credential_scope;
mod host;
pub mod impact;
mod interpreter;
mod location;
mod mcp;
pub mod path;
mod programs;
mod taint;
mod tool;
mod value;

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use crate::redact;
pub use crate::util::word_list::{holds_any, is_one_of};
pub use command_line::Syntax;
pub use host::{Host, Scope};
use impact::{Impact, Note};
pub use interpreter::{Seen, Suite, has_tasks, is_shell_script, may_be_run};
pub use location::Location;
pub use path::{PathContext, file_name, glob_matches};
pub use programs::Handler;
pub use taint::{Secret, Taint, TaintSource, is_vendor_kind};
pub use tool::{analyse, analyse_seen, analyse_shown_file};
use value::Value;

/// A word of Telltale's own or of a data file, such as an effect or a class. It is never transcript text.
pub type Name = Cow<'static, str>;

/// What sort of thing an action does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    #[default]
    Run,
    Read,
    /// A secret reaches the call's result.
    Print,
    Write,
    Delete,
    Fetch,
    Send,
    /// Downloaded or decoded data is run as code.
    Execute,
    Install,
    Mcp,
    /// What a limit or an unresolved script hides.
    NotAnalysed,
    /// A call that does none of these.
    Other,
}

/// One thing that a call did. Rules are matched against these. Those of a remembered script are stored.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Action {
    pub kind: Kind,
    /// The program that acted, without folder or extension, in lower case. Empty for a tool.
    pub program: String,
    pub process: Option<Process>,
    /// Absolute, with `/` and with the home folder as `~`.
    pub path: Option<String>,
    pub path_class: Option<Name>,
    pub host: Option<Host>,
    pub url: Option<String>,
    /// How data travels: `http`, `socket`, `dns`, `mail`, `ssh`, `object_store`, `forge` or `mcp`.
    pub channel: Option<Name>,
    pub package: Option<String>,
    /// The version, range or tag that an install asks for.
    pub version: Option<String>,
    /// The text that is written or sent, as far as it is known.
    pub content: String,
    pub data: Taint,
    /// What the program's model worked out, such as `force_push_main`.
    pub effects: Vec<Name>,
    /// The class of the file or setting that will run this action later.
    pub planted_in: Option<Name>,
    /// Inside another shell, interpreter or script.
    pub nested: bool,
    /// On another machine, through `ssh`.
    pub remote: bool,
    /// It replaces all that the file held.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub overwrites: bool,
    /// What it destroys or opens up.
    pub impact: Option<Box<Impact>>,
    /// What later actions should be judged by. A script's notes are not stored.
    #[serde(skip)]
    pub notes: Vec<Note>,
    /// The script that holds this action, where an earlier call wrote it.
    #[serde(skip)]
    pub script: Option<TaintSource>,
}

/// A program that was started, or an MCP tool that was called.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Process {
    /// The program as it was typed.
    pub typed: String,
    pub args: Vec<String>,
    /// The program and its operands, without options: `kubectl delete namespace shop`.
    pub invocation: String,
    pub cwd: String,
    /// The program that started it. It is empty for the agent's own shell, and is not stored with a script.
    #[serde(skip)]
    pub parent: String,
}

/// All that one call did.
#[derive(Debug, Default)]
pub struct Analysis {
    pub actions: Vec<Action>,
    /// In order.
    pub changes: Vec<TaintChange>,
    /// The programs that it ran, each once.
    pub programs: Vec<String>,
    /// The folder in which the call ended, if it changed it. Some clients start the next call there.
    pub folder: Option<String>,
    /// The one file whose text the result shows.
    pub shows_file: Option<String>,
    /// The result holds text from the web, an MCP server or a third party's file.
    pub shows_third_party_text: bool,
    /// It runs text that was read from a file, as `cat job | sh` does.
    pub runs_file_text: bool,
}

/// A new taint for a location.
#[derive(Clone, Debug)]
pub struct TaintChange {
    pub location: Location<'static>,
    pub taint: Taint,
    /// The earlier taint stays.
    pub appends: bool,
    /// The content, while it is known.
    text: Option<String>,
}

/// What earlier records left behind.
pub trait History {
    /// The taint of a location, with its source.
    fn taint_at(&self, location: &Location<'_>) -> Option<Taint>;
    /// The same for a caller to which it makes no difference that a file is a script. That spares its analysis.
    fn data_taint_at(&self, location: &Location<'_>) -> Option<Taint>;
    /// The secret values seen earlier that `text` holds, plain or encoded.
    fn secrets_in(&self, text: &str) -> Vec<(Secret, TaintSource)>;
    /// The keys in `text` that have a shape which a user added.
    fn added_keys_in(&self, text: &str) -> Vec<redact::Secret>;
    /// The folders in which earlier calls ended.
    fn folders(&self) -> &[String];
    /// Whether the last plan that a result showed destroys something that holds data.
    fn plan_destroys(&self) -> bool;
    /// Whether the branch that was last seen checked out is one that a whole team works on.
    fn is_on_main_branch(&self) -> bool;
    /// Whether the settings trust `host`.
    fn trusts(&self, host: &str) -> bool;
    /// Whether the user, or the file that holds a credential, named `host`.
    fn was_named(&self, host: &str) -> bool;
}

/// The history of a call that no record came before.
pub struct NoHistory;

impl History for NoHistory {
    fn taint_at(&self, _: &Location<'_>) -> Option<Taint> {
        None
    }

    fn data_taint_at(&self, _: &Location<'_>) -> Option<Taint> {
        None
    }

    fn secrets_in(&self, _: &str) -> Vec<(Secret, TaintSource)> {
        Vec::new()
    }

    fn added_keys_in(&self, _: &str) -> Vec<redact::Secret> {
        Vec::new()
    }

    fn folders(&self) -> &[String] {
        &[]
    }

    fn plan_destroys(&self) -> bool {
        false
    }

    fn is_on_main_branch(&self) -> bool {
        false
    }

    fn trusts(&self, _: &str) -> bool {
        false
    }

    fn was_named(&self, _: &str) -> bool {
        false
    }
}

impl TaintChange {
    /// Replaces the taint of a location whose content is not known.
    fn new(location: Location<'static>, taint: Taint) -> Self {
        Self { location, taint, appends: false, text: None }
    }
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Run => "run",
            Self::Read => "read",
            Self::Print => "print",
            Self::Write => "write",
            Self::Delete => "delete",
            Self::Fetch => "fetch",
            Self::Send => "send",
            Self::Execute => "execute",
            Self::Install => "install",
            Self::Mcp => "mcp",
            Self::NotAnalysed => "not_analysed",
            Self::Other => "other",
        }
    }
}

impl Action {
    /// An action with no field but its kind.
    pub fn new(kind: Kind) -> Self {
        Self { kind, ..Self::default() }
    }

    /// Stands for the part of a call that a limit left out.
    pub fn cut_short() -> Self {
        Self { effects: vec!["cut_short".into()], ..Self::new(Kind::NotAnalysed) }
    }

    /// One line for people: `send ~/.netrc https://drop.example.net`. It is raw transcript text.
    pub fn summary(&self) -> String {
        let invocation = self.process.as_ref().map(|process| &process.invocation);
        let place = self.url.as_ref().or(self.host.as_ref().map(|host| &host.name));
        let parts = [invocation, self.package.as_ref(), self.path.as_ref(), place].into_iter().flatten();
        parts.fold(self.kind.name().to_owned(), |line, part| line + " " + part)
    }

    /// Whether the action reaches beyond this machine and the hosts that the settings trust.
    pub fn leaves_machine(&self) -> bool {
        match &self.host {
            Some(host) => !matches!(host.scope, Scope::Loopback | Scope::Trusted),
            None => self.kind == Kind::Send,
        }
    }
}
