//! Pi: its own sessions, and the audit log of its governance extension.

mod audit;
mod session;

use std::borrow::Cow;
use std::path::PathBuf;

use super::emitter::Emitter;
use super::lone_call::ToolUse;
use super::{ClientPaths, Format, Home, Listing, Place, file_name, from_folder, lines, sample};
use crate::model::record::{Call, ChangeKind, Dialect, Operation, Session, Twin};
use crate::parse::json::{Json, join_lines};
use crate::parse::script;
use audit::Audit;
use lines::LineParser as _;
pub(super) use session::{Pi, is_header, tool_calls};

/// Where the client keeps its own files.
pub const PATHS: ClientPaths = ClientPaths {
    credentials: &["~/.pi/agent/auth.json", "~/.pi/agent/oauth.json"],
    settings: &["~/.pi/agent/settings.json"],
    transcripts: &["~/.pi/agent/sessions"],
    folders: &["~/.pi"],
    home_variables: &[("PI_CODING_AGENT_DIR", "~/.pi/agent")],
    stores: &["~/.pi/agent/sessions"],
    other_stores,
    ..ClientPaths::new("pi")
};

/// A session as JSON lines.
pub const SESSION: Format = Format {
    place: |path| match from_folder(path, "sessions").filter(|inside| inside.ends_with(".jsonl")) {
        Some(inside) if path.contains("/.pi/agent/sessions/") => Place::Transcript(inside),
        Some(inside) => Place::Likely(inside),
        None => Place::Unknown,
    },
    content: |sample| sample.values().any(|line| is_header(line) || session::is_own_message(line)),
    list: |file, _| {
        let id = sample::with_header(&file.path, |line| line.get("id").name().filter(|_| is_header(line)));
        let stem = file.stem();
        let named = || stem.split_once('_').map_or(&*stem, |(_started, id)| id).to_owned();
        Ok(Listing::one(file, id.unwrap_or_else(named), None))
    },
    ..Format::new("pi-session", "pi", lines::open::<Pi>)
};

/// The governance extension's log.
pub const AUDIT: Format = Format {
    place: |path| match path.ends_with("/.pi/agent/audit.jsonl") {
        true => Place::Transcript(file_name(path)),
        false => Place::Unknown,
    },
    content: |sample| sample.values().any(Audit::is_record),
    mixes_sessions: true,
    is_brief: true,
    ..Format::new("pi-audit", "pi", lines::open::<Audit>)
};

/// The audit log cuts commands to this many UTF-16 units.
const AUDITED_LENGTH: usize = 100;

fn other_stores(home: &Home) -> Vec<PathBuf> {
    // The governance extension does not follow Pi's variable, so its log may be in the default folder too.
    let audit_logs = [home.join(".pi/agent/audit.jsonl"), PATHS.locate(home, "~/.pi/agent/audit.jsonl")];
    home.variable("PI_CODING_AGENT_SESSION_DIR").into_iter().chain(audit_logs).collect()
}

/// Maps a call that stands alone. See [`super::lone_call()`].
pub(super) fn lone_call(tool_use: ToolUse<'_>) -> Call<'_> {
    tool_use.call(operation(tool_use.tool, tool_use.arguments))
}

/// Maps a tool and its arguments to an operation.
pub(super) fn operation<'a>(tool: &str, arguments: Json<'a>) -> Operation<'a> {
    let (text, path) = (|key: &str| arguments.get(key).text(), || arguments.any(&["path", "file_path"]).text());
    match tool {
        "bash" => Operation::Shell { command: text("command"), dialect: Some(Dialect::Posix) },
        "powershell" => Operation::Shell { command: text("command"), dialect: Some(Dialect::PowerShell) },
        "read" => Operation::Read { path: path() },
        "grep" => Operation::Search { pattern: text("pattern"), path: path() },
        "write" => Operation::file(ChangeKind::Write, path(), text("content")),
        "edit" => {
            let edits = arguments.get("edits").items().chain([arguments]);
            Operation::file(ChangeKind::Edit, path(), join_lines(edits.filter_map(|edit| edit.get("newText").str())))
        }
        "codemode" => {
            // The client lists computed calls with the script's result, so only a limit leaves a gap.
            let analysis = script::analyse(&text("code"));
            Operation::script(analysis.complete || !analysis.hit_limit, analysis.hit_limit)
        }
        // These come from extensions, under their usual names.
        "fetch" | "web_fetch" | "fetch_content" if arguments.get("url").exists() => {
            Operation::Fetch { url: text("url") }
        }
        "web_search" => Operation::WebSearch { query: text("query") },
        "subagent" => Operation::Subagent { prompt: arguments.any(&["task", "prompt"]).text() },
        other => other.strip_prefix("mcp__").and_then(|name| Operation::mcp(name, "__")).unwrap_or(Operation::Other),
    }
}

fn call<'a>(id: &'a str, tool: &'a str, arguments: Json<'a>) -> Call<'a> {
    Call::new(id.into(), tool.into(), arguments.text_or_json(), operation(tool, arguments))
}

/// What the audit log keeps of a call, short of the place where it may have been cut.
fn gist(call: &Call<'_>) -> String {
    let kept = ["bash", "read", "write"].contains(&&*call.tool);
    let target = if kept { call.operation.target() } else { Cow::Borrowed("") };
    format!("{} {}", call.tool, &target[..target.floor_char_boundary(AUDITED_LENGTH - "...".len())])
}

fn is_long(call: &Call<'_>, length: usize) -> bool {
    matches!(&call.operation, Operation::Shell { command, .. } if command.encode_utf16().nth(length).is_some())
}

/// Writes a call so that it is reported once, whether the session, the audit log or both hold it.
fn emit(session: &Session, call: Call<'_>, out: &mut Emitter<'_>) {
    let corrects = !out.source.file.format.is_brief && is_long(&call, AUDITED_LENGTH);
    let gist = gist(&call);
    out.twin_call(session, call, Some(Twin { gist: &gist, corrects }));
}
