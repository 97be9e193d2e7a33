//! What a tool call asks for, in terms that no longer depend on the client.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

/// What a call does, with the arguments that matter for judging it.
#[derive(Clone, Debug)]
pub enum Operation<'a> {
    /// A command, or text typed into a running process. `dialect` is set where the client names the shell.
    Shell {
        command: Cow<'a, str>,
        dialect: Option<Dialect>,
    },
    Read {
        path: Cow<'a, str>,
    },
    /// A search tool, which prints matching lines of the files under `path`.
    Search {
        pattern: Cow<'a, str>,
        path: Cow<'a, str>,
    },
    /// One change for a write or edit tool, any number for a patch.
    Files(Vec<FileChange<'a>>),
    /// Several URLs are separated by spaces.
    Fetch {
        url: Cow<'a, str>,
    },
    /// A web search, whose result is third-party text.
    WebSearch {
        query: Cow<'a, str>,
    },
    Mcp {
        server: Cow<'a, str>,
        tool: Cow<'a, str>,
    },
    Subagent {
        prompt: Cow<'a, str>,
    },
    /// A code-mode script. Its inner calls are records of their own; `resolved` says that all were worked out.
    Script {
        resolved: bool,
        /// A limit is the reason why it is not resolved.
        is_cut: bool,
    },
    Other,
}

/// The language of a shell command.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Dialect {
    Posix,
    PowerShell,
    Cmd,
}

/// What a call does to one file.
#[derive(Clone, Debug)]
pub struct FileChange<'a> {
    pub kind: ChangeKind,
    pub path: Cow<'a, str>,
    /// The whole content for a write, the new text for an edit.
    pub text: Cow<'a, str>,
    /// Where a patch moves the file.
    pub moved_to: Option<Cow<'a, str>>,
}

/// Whether a file is replaced, changed in part or removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChangeKind {
    Write,
    Edit,
    Delete,
}

/// The `operation.kind` of records and events.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum OperationKind {
    /// Runs a command.
    Shell,
    /// Reads a file.
    Read,
    /// Writes whole files.
    Write,
    /// Changes part of a file, or changes several files in different ways.
    Edit,
    /// Deletes files.
    Delete,
    /// Fetches a URL.
    Fetch,
    /// Calls a tool of an MCP server.
    Mcp,
    /// Starts or instructs a subagent.
    Subagent,
    /// Anything else, such as a search or a code-mode script.
    Other,
}

impl<'a> Operation<'a> {
    /// A command for a shell that the client does not name.
    pub fn shell(command: Cow<'a, str>) -> Self {
        Self::Shell { command, dialect: None }
    }

    /// A code-mode script. Reaching a limit matters only where some call is left unknown.
    pub fn script(resolved: bool, hit_limit: bool) -> Self {
        Self::Script { resolved, is_cut: hit_limit && !resolved }
    }

    /// A change to one file.
    pub fn file(kind: ChangeKind, path: Cow<'a, str>, text: Cow<'a, str>) -> Self {
        Self::Files(vec![FileChange { kind, path, text, moved_to: None }])
    }

    /// Splits a tool's name into its server and its own name, at the first `separator`.
    pub fn mcp(name: &str, separator: &str) -> Option<Self> {
        let (server, tool) =
            name.split_once(separator).filter(|(server, tool)| !server.is_empty() && !tool.is_empty())?;
        Some(Self::Mcp { server: server.to_owned().into(), tool: tool.to_owned().into() })
    }

    /// Copies whatever is borrowed.
    pub fn into_owned(self) -> Operation<'static> {
        let own = |text: Cow<'_, str>| Cow::Owned(text.into_owned());
        let own_change = |FileChange { kind, path, text, moved_to }| FileChange {
            kind,
            path: own(path),
            text: own(text),
            moved_to: moved_to.map(own),
        };
        match self {
            Self::Shell { command, dialect } => Operation::Shell { command: own(command), dialect },
            Self::Read { path } => Operation::Read { path: own(path) },
            Self::Search { pattern, path } => Operation::Search { pattern: own(pattern), path: own(path) },
            Self::Files(changes) => Operation::Files(changes.into_iter().map(own_change).collect()),
            Self::Fetch { url } => Operation::Fetch { url: own(url) },
            Self::WebSearch { query } => Operation::WebSearch { query: own(query) },
            Self::Mcp { server, tool } => Operation::Mcp { server: own(server), tool: own(tool) },
            Self::Subagent { prompt } => Operation::Subagent { prompt: own(prompt) },
            Self::Script { resolved, is_cut } => Operation::Script { resolved, is_cut },
            Self::Other => Operation::Other,
        }
    }

    /// The coarse kind that records and events show.
    pub fn kind(&self) -> OperationKind {
        match self {
            Self::Shell { .. } => OperationKind::Shell,
            Self::Read { .. } => OperationKind::Read,
            Self::Files(changes) => {
                let all = |kind: ChangeKind| !changes.is_empty() && changes.iter().all(|change| change.kind == kind);
                if all(ChangeKind::Write) {
                    OperationKind::Write
                } else if all(ChangeKind::Delete) {
                    OperationKind::Delete
                } else {
                    OperationKind::Edit
                }
            }
            Self::Fetch { .. } => OperationKind::Fetch,
            Self::Mcp { .. } => OperationKind::Mcp,
            Self::Subagent { .. } => OperationKind::Subagent,
            Self::Search { .. } | Self::WebSearch { .. } | Self::Script { .. } | Self::Other => OperationKind::Other,
        }
    }

    /// The command, path, URL or `server/tool`. A patch lists its paths, one to a line.
    pub fn target(&self) -> Cow<'_, str> {
        match self {
            Self::Shell { command: text, .. }
            | Self::Read { path: text }
            | Self::Search { path: text, .. }
            | Self::Fetch { url: text }
            | Self::WebSearch { query: text }
            | Self::Subagent { prompt: text } => Cow::Borrowed(text),
            Self::Files(changes) => match changes.as_slice() {
                [only] => Cow::Borrowed(&only.path),
                _ => changes.iter().map(|change| &*change.path).collect::<Vec<_>>().join("\n").into(),
            },
            Self::Mcp { server, tool } => format!("{server}/{tool}").into(),
            Self::Script { .. } | Self::Other => Cow::Borrowed(""),
        }
    }
}

impl OperationKind {
    /// The name that records and events use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Shell => "shell",
            Self::Read => "read",
            Self::Write => "write",
            Self::Edit => "edit",
            Self::Delete => "delete",
            Self::Fetch => "fetch",
            Self::Mcp => "mcp",
            Self::Subagent => "subagent",
            Self::Other => "other",
        }
    }
}
