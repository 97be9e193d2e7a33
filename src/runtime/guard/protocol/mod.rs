//! What each client sends to a hook, and which answers it takes. No other part of the guard knows these forms.

mod answer;
mod input;

use std::path::PathBuf;

use serde_json::Value;

use crate::engine::ActionFields;
use crate::model::record::{Call, Operation, Outcome, ToolResult};
use crate::source::lone_call;
pub use answer::Answer;
pub use input::{SELF_TEST_FIELD, parse};

/// A client that the guard can be installed in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Client {
    ClaudeCode,
    Codex,
    /// Copilot CLI, and Copilot in VS Code
    #[value(alias = "vscode")]
    Copilot,
    Gemini,
    /// OpenCode 1 and 2
    Opencode,
    Pi,
    Cursor,
}

/// The form of a hook's input and answers. One settings file can reach several clients, so the input decides it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    ClaudeCode,
    Codex,
    Copilot,
    VsCode,
    Gemini,
    Cursor,
    /// That of Telltale's own plugins for OpenCode and Pi.
    Plugin,
}

/// Who sent an input.
#[derive(Clone)]
pub struct Caller {
    pub client: Client,
    pub protocol: Protocol,
    /// The session that acts, which may be a subagent's.
    pub session: String,
    /// For a subagent, a session above it.
    pub parent: Option<String>,
    pub transcript: Option<PathBuf>,
    pub cwd: Option<String>,
    /// Some clients name the model, which the transcript may not show yet.
    pub model: Option<String>,
    pub asking: Asking,
    /// The input is nested too deeply or has too many values, so a part of it was not read.
    pub is_cut: bool,
    /// `guard status` sent it, so nothing is remembered or logged.
    pub is_self_test: bool,
}

/// For which calls a client reliably honours the answer `ask`, by asking the user or denying the call.
#[derive(Clone, Copy, PartialEq)]
pub enum Asking {
    Never,
    /// With approvals off, Claude Code drops a hook's question where a check of its own would ask too, and runs the
    /// call. Those checks are about changes to files, and about commands that are put together at run time.
    ForPlainCalls,
    Always,
}

/// The event that triggered a hook.
pub enum Occasion {
    BeforeCall(HookCall),
    AfterCall(HookCall, HookResult),
    Prompt(String),
}

/// A tool call, with the tool's name and arguments as the client's transcript has them.
pub struct HookCall {
    /// Empty where the client gives none.
    id: String,
    tool: String,
    arguments: String,
    /// The server and tool of an MCP call whose name alone does not show them.
    mcp: Option<(String, String)>,
}

/// How a call ended.
pub struct HookResult {
    text: String,
    outcome: Outcome,
    exit_code: Option<i64>,
    /// The client's name for this hook, which the answer repeats.
    pub event: String,
    /// What the model will be given, where the client lets a hook replace it.
    pub replaceable: Option<Value>,
}

impl Client {
    /// The client's id in records and events.
    pub fn id(self) -> &'static str {
        match self {
            Self::ClaudeCode => "claude-code",
            Self::Codex => "codex",
            Self::Copilot => "copilot",
            Self::Gemini => "gemini",
            Self::Opencode => "opencode",
            Self::Pi => "pi",
            Self::Cursor => "cursor",
        }
    }

    /// The protocol of the client's own hooks.
    pub fn protocol(self) -> Protocol {
        match self {
            Self::ClaudeCode => Protocol::ClaudeCode,
            Self::Codex => Protocol::Codex,
            Self::Copilot => Protocol::Copilot,
            Self::Gemini => Protocol::Gemini,
            Self::Opencode | Self::Pi => Protocol::Plugin,
            Self::Cursor => Protocol::Cursor,
        }
    }
}

/// Whether a call is one of [`Asking::ForPlainCalls`]. It must be a single pipeline, or a harmless command could be
/// added just to set off one of Claude Code's checks.
pub fn is_plain(call: &Call<'_>, actions: &[ActionFields]) -> bool {
    let mut programs = actions.iter().filter_map(|action| action.get("program")?.as_str());
    let changes_files = actions.iter().any(|action| action["kind"] == "write" || action["kind"] == "delete");
    match &call.operation {
        Operation::Shell { command, .. } if command.contains(['$', '`', '<', '>', ';', '&', '\n']) => false,
        // Claude Code does not follow what Git does to files.
        Operation::Shell { .. } if changes_files => programs.all(|program| program == "git"),
        _ => !changes_files && programs.all(|program| !["mkdir", "rmdir", "touch"].contains(&program)),
    }
}

impl HookCall {
    /// The call as the client's parser would give it. `workspace` is the session's folder.
    pub fn to_call<'a>(&'a self, caller: &'a Caller, workspace: Option<&str>) -> Call<'a> {
        let unknown =
            || Call::new("".into(), self.tool.as_str().into(), self.arguments.as_str().into(), Operation::Other);
        let mut call = lone_call(caller.client.id(), &self.tool, &self.arguments).unwrap_or_else(unknown);
        if let Some((server, tool)) = &self.mcp {
            call.operation = Operation::Mcp { server: server.into(), tool: tool.into() };
        }
        let elsewhere = caller.cwd.as_deref().filter(|cwd| Some(*cwd) != workspace);
        Call { id: self.id.as_str().into(), cwd: call.cwd.or(elsewhere.map(Into::into)), ..call }
    }
}

impl HookResult {
    /// The result of `call`.
    pub fn to_result(&self, call: &Call<'_>) -> ToolResult<'_> {
        // After a write, a hook is given the file's content, which the model is not shown again.
        let text = if matches!(call.operation, Operation::Files(_)) { "" } else { &self.text };
        ToolResult::new("".into(), self.outcome, text.into()).with_exit_code(self.exit_code)
    }
}
