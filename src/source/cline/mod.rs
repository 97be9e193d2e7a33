//! Cline, and the task folders that its forks Roo Code and Kilo Code share with it.

mod session;
mod session_tools;
mod tags;
mod task;
mod task_tools;

use std::path::PathBuf;

use super::lone_call::ToolUse;
use super::{ClientPaths, Format, Home, Place, editors, from_folder, message_list};
use crate::model::record::{Call, Operation};
use crate::parse::json::Json;

/// Where Cline keeps its own files.
pub const PATHS: ClientPaths = ClientPaths {
    programs: &["cline"],
    credentials: &["~/.cline/data/secrets.json", "~/.cline/data/settings/providers.json"],
    settings: &[
        "cline_mcp_settings.json",
        "~/.cline/data/globalstate.json",
        "~/.cline/data/settings",
        ".cline/hooks",
        ".cline/plugins",
        ".clinerules/hooks",
        "~/documents/cline/hooks",
    ],
    instructions: &["~/documents/cline/rules", "~/.cline/rules"],
    transcripts: &["~/.cline/data/sessions", "~/.cline/data/tasks", "saoudrizwan.claude-dev/tasks"],
    folders: &["~/.cline", "~/.cline/data"],
    home_variables: &[
        ("CLINE_SESSION_DATA_DIR", "~/.cline/data/sessions"),
        ("CLINE_DATA_DIR", "~/.cline/data"),
        ("CLINE_DIR", "~/.cline"),
    ],
    stores: &["~/.cline/data/sessions", "~/.cline/data/tasks"],
    other_stores: |home| editors::task_folders(home, &[CLINE_EXTENSION]),
    ..ClientPaths::new("cline")
};

/// Where Roo Code, and its successor Zoo Code, keep their own files.
pub const ROO_PATHS: ClientPaths = ClientPaths {
    credentials: &["~/.vscode-mock/global-storage/secrets.json"],
    settings: &["rooveterinaryinc.roo-cline/settings", "zoocodeorganization.zoo-code/settings", ".roo/mcp.json"],
    instructions: &["~/.roo/rules*"],
    transcripts: &[
        "rooveterinaryinc.roo-cline/tasks",
        "zoocodeorganization.zoo-code/tasks",
        "~/.vscode-mock/global-storage/tasks",
    ],
    stores: &["~/.vscode-mock/global-storage/tasks"],
    other_stores: |home| editors::task_folders(home, &ROO_EXTENSIONS),
    ..ClientPaths::new("roo")
};

/// A session of the command line from version 3 on, and of the extension from version 4 on.
pub const SESSION: Format = Format {
    place: |path| match from_folder(path, "sessions").filter(|inside| inside.ends_with(".messages.json")) {
        Some(inside) if path.contains("/.cline/data/sessions/") => Place::Transcript(inside),
        Some(inside) => Place::Likely(inside),
        None => Place::Unknown,
    },
    content: |sample| {
        let document = sample.document();
        document.get("sessionId").is_string()
            && document.get("agent").is_string()
            && document.get("messages").is_array()
    },
    list: |file, _| Ok(session::list(file)),
    is_append_only: false,
    ..Format::new("cline-session", "cline", message_list::open::<session::Cline>)
};

/// A task of an earlier Cline. A task that lies in no known place, and shows no sign of Roo, counts as one too.
pub const TASK: Format = Format {
    place: |path| task_place(path, &[CLINE_EXTENSION, ".cline/data"]),
    content: |sample| task::is_history(sample.document()),
    ..task_format("cline-task", "cline")
};

/// A task of Roo Code.
pub const ROO_TASK: Format = Format {
    place: |path| task_place(path, &[ROO_EXTENSIONS[0], ROO_EXTENSIONS[1], ".vscode-mock/global-storage"]),
    content: |sample| task::is_history(sample.document()) && sample.document().items().take(1).any(is_roo_prompt),
    ..task_format("roo-task", "roo")
};

/// A task of Kilo Code's extension before April 2026.
pub const KILO_TASK: Format =
    Format { place: |path| task_place(path, &[KILO_EXTENSION]), ..task_format("kilo-task", "kilo") };

const CLINE_EXTENSION: &str = "saoudrizwan.claude-dev";
const ROO_EXTENSIONS: [&str; 2] = ["rooveterinaryinc.roo-cline", "zoocodeorganization.zoo-code"];
const KILO_EXTENSION: &str = "kilocode.kilo-code";
const HISTORY_FILE: &str = "api_conversation_history.json";

const fn task_format(name: &'static str, client: &'static str) -> Format {
    Format {
        list: |file, _| Ok(task::list(file)),
        is_append_only: false,
        ..Format::new(name, client, message_list::open::<task::Task>)
    }
}

/// Whether an editor's extension of this id keeps tasks.
pub(super) fn keeps_tasks(extension: &str) -> bool {
    [CLINE_EXTENSION, KILO_EXTENSION].contains(&extension) || ROO_EXTENSIONS.contains(&extension)
}

/// The folders of Kilo Code's tasks.
pub(super) fn kilo_task_folders(home: &Home) -> Vec<PathBuf> {
    editors::task_folders(home, &[KILO_EXTENSION])
}

/// Classifies a path, given the folders that hold the client's `tasks`.
fn task_place<'a>(path: &'a str, folders: &[&str]) -> Place<'a> {
    let Some(inside) = folders.iter().find_map(|folder| Some(&from_folder(path, folder)?[folder.len() + 1..])) else {
        return Place::Unknown;
    };
    match inside.split('/').collect::<Vec<_>>()[..] {
        ["tasks", _, HISTORY_FILE] => Place::Transcript(inside),
        // What the panel showed, half-written files, and snapshots of the project.
        ["tasks", _, name, ..] if !name.is_empty() => Place::Bookkeeping,
        ["checkpoints" | "cache" | "puppeteer", ..] => Place::Bookkeeping,
        _ => Place::Unknown,
    }
}

fn is_roo_prompt(message: Json<'_>) -> bool {
    message.get("content").joined_text().contains("# Current Workspace Directory (")
}

/// Maps a call of a tool of either of Cline's formats. See [`super::lone_call()`].
pub(super) fn lone_call(tool_use: ToolUse<'_>) -> Call<'_> {
    match session_tools::joined(session_tools::operations(tool_use.tool, tool_use.arguments)) {
        Operation::Other => lone_task_call(tool_use),
        operation => tool_use.call(operation),
    }
}

/// Maps a call of a task's tool. See [`super::lone_call()`].
pub(super) fn lone_task_call(tool_use: ToolUse<'_>) -> Call<'_> {
    task_tools::call(tool_use.tool.into(), tool_use.arguments)
}
