//! What a tool call asks for, in terms that no longer depend on the client.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

#[derive(Debug)]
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
    },
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Dialect {
    Posix,
    PowerShell,
    Cmd,
}

#[derive(Debug)]
pub struct FileChange<'a> {
    pub kind: ChangeKind,
    pub path: Cow<'a, str>,
    /// The whole content for a write, the new text for an edit.
    pub text: Cow<'a, str>,
    /// Where a patch moves the file.
    pub moved_to: Option<Cow<'a, str>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChangeKind {
    Write,
    Edit,
    Delete,
}

/// The `operation.kind` of records and events.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum OperationKind {
    Shell,
    Read,
    Write,
    Edit,
    Delete,
    Fetch,
    Mcp,
    Subagent,
    Other,
}

impl<'a> Operation<'a> {
    pub fn shell(command: Cow<'a, str>) -> Self {
        Self::Shell { command, dialect: None }
    }

    pub fn file(kind: ChangeKind, path: Cow<'a, str>, text: Cow<'a, str>) -> Self {
        Self::Files(vec![FileChange { kind, path, text, moved_to: None }])
    }

    /// Splits a tool's name into its server and its own name, at the first `separator`.
    pub fn mcp(name: &str, separator: &str) -> Option<Self> {
        let (server, tool) =
            name.split_once(separator).filter(|(server, tool)| !server.is_empty() && !tool.is_empty())?;
        Some(Self::Mcp { server: server.to_owned().into(), tool: tool.to_owned().into() })
    }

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
