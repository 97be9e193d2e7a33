//! Copilot Chat in VS Code: snapshots and patch logs in `chatSessions`, and the extension's `transcripts`.

mod fork;
mod pairing;
mod patch_log;
mod request;
mod tools;
mod transcript;

use std::borrow::Cow;
use std::path::Path;
use std::sync::Arc;

use super::emitter::{Emitter, head, path_of_url};
use super::lone_call::ToolUse;
use super::{
    ClientPaths, Format, Listing, Place, Source, Transcript, cline, document, editors, from_folder, lines, sample,
};
use crate::model::record::{Call, Role, Session};
use crate::parse::json::Json;
use patch_log::PatchLog;
use request::Request;
use transcript::Events;

/// Where the client keeps its own files.
pub const PATHS: ClientPaths = ClientPaths {
    settings: &["mcp.json"],
    transcripts: &["workspacestorage/*/chatsessions"],
    home_variables: editors::VARIABLES,
    other_stores: editors::vscode_folders,
    ..ClientPaths::new("copilot")
};

/// A chat as one JSON document.
pub const SNAPSHOT: Format = Format {
    place: |path| place(path, &CHAT_FOLDERS, ".json"),
    content: |sample| {
        let (chat, requests) = (sample.document(), sample.document().get("requests"));
        let is_request =
            |request: Json<'_>| request.get("message").exists() && request.any(&["variableData", "response"]).exists();
        requests.is_array()
            && (chat.any(&["responderUsername", "creationDate"]).exists() || requests.items().any(is_request))
    },
    list: |file, _| Ok(list(file, &["sessionId"])),
    is_append_only: false,
    ..Format::new("vscode-snapshot", "copilot", |source, reading| document::open(source, reading, parse_snapshot))
};

/// A chat as a log of changes to that document.
pub const PATCH_LOG: Format = Format {
    place: |path| place(path, &CHAT_FOLDERS, ".jsonl"),
    content: |sample| sample.values().any(patch_log::concerns_requests),
    list: |file, _| Ok(list(file, &["v", "sessionId"])),
    is_append_only: false,
    ..Format::new("vscode-patch-log", "copilot", lines::open::<PatchLog>)
};

/// The extension keeps only the latest twenty or so, so their loss is no sign of tampering.
pub const TRANSCRIPT: Format = Format {
    place: |path| match path.contains("/GitHub.copilot-chat/") || path.contains("/github.copilot-chat/") {
        true => place(path, &["transcripts"], ".jsonl"),
        false => Place::Unknown,
    },
    content: |sample| sample.values().any(transcript::is_from_vscode),
    list: |file, _| Ok(list(file, &["data", "sessionId"])),
    is_append_only: false,
    is_brief: true,
    ..Format::new("vscode-transcript", "copilot", lines::open::<Events>)
};

const CHAT_FOLDERS: [&str; 3] = ["chatSessions", "emptyWindowChatSessions", "transferredChatSessions"];

fn place<'a>(path: &'a str, folders: &[&str], ending: &str) -> Place<'a> {
    let inside =
        folders.iter().find_map(|folder| from_folder(path, folder)).filter(|inside| inside.matches('/').count() == 1);
    match inside {
        Some(inside) if inside.ends_with(ending) => Place::Transcript(inside),
        None if is_bookkeeping(path) => Place::Bookkeeping,
        _ => Place::Unknown,
    }
}

/// Most of the user folder is other extensions' data and copies of edited files.
fn is_bookkeeping(path: &str) -> bool {
    let Some((above, inside)) = path.rsplit_once("/User/") else { return false };
    if !editors::is_vscode_data(above) {
        return false;
    }
    match inside.split_terminator('/').collect::<Vec<_>>()[..] {
        [] | ["workspaceStorage" | "globalStorage" | "profiles"] | ["workspaceStorage" | "profiles", _] => false,
        ["profiles", _, "globalStorage"] => false,
        ["globalStorage", extension, ..] | ["profiles", _, "globalStorage", extension, ..]
            if cline::keeps_tasks(extension) =>
        {
            false
        }
        ["workspaceStorage", _, extension, ref rest @ ..] if extension.eq_ignore_ascii_case("GitHub.copilot-chat") => {
            rest.first().is_some_and(|folder| *folder != "transcripts")
        }
        ref names => !names.iter().any(|name| CHAT_FOLDERS.contains(name)),
    }
}

fn list(file: &Arc<Transcript>, id_at: &[&str]) -> Listing {
    let id = sample::with_header(&file.path, |header| header.at(id_at).name());
    Listing::one(file, id.unwrap_or_else(|| file.stem()), None)
}

/// The folder in `workspaceStorage` that the file belongs to.
fn storage_of(file: &Transcript) -> Option<&Path> {
    file.path
        .ancestors()
        .take(4)
        .find(|folder| folder.parent().is_some_and(|above| above.ends_with("workspaceStorage")))
}

fn new_session(source: &Source) -> Session {
    let workspace = storage_of(&source.file).and_then(|storage| {
        sample::with_header(&storage.join("workspace.json"), |project| {
            let of_file = || Some(path_of(project.get("workspace"))?.rsplit_once('/')?.0.to_owned());
            path_of(project.get("folder")).map(Cow::into_owned).or_else(of_file)
        })
    });
    Session { agent: Some("vscode".into()), workspace, ..source.new_session() }
}

/// Who wrote a prompt, as far as its text tells. VS Code starts a request of its own when a background command ends.
fn prompt_role(text: &str) -> Role {
    let is_notification = text.starts_with("[Terminal ") && head(text).contains(" notification: ");
    if is_notification { Role::System } else { Role::User }
}

/// The path of a URI, which is an object or a string, and may name a remote host.
fn path_of(uri: Json<'_>) -> Option<Cow<'_, str>> {
    if let Some(text) = uri.str() {
        let Some((_scheme, rest)) = text.split_once("://") else { return Some(text) };
        return Some(path_of_url(format!("file://{}", &rest[rest.find('/')?..]).into()));
    }
    let path = uri.any(&["fsPath", "path"]).str()?;
    let has_drive = matches!(path.as_bytes(), [b'/', _, b':', ..]);
    Some(if has_drive { path[1..].to_owned().into() } else { path })
}

/// Maps a call that stands alone. See [`super::lone_call()`].
pub(super) fn lone_call(tool_use: ToolUse<'_>) -> Call<'_> {
    tool_use.call(tools::operation(tool_use.tool, tool_use.arguments))
}

fn parse_snapshot<'a>(chat: Json<'a>, out: &mut Emitter<'a>, _live: bool) {
    let mut session = new_session(out.source);
    session.id = chat.get("sessionId").name().unwrap_or(session.id);
    out.at(chat.get("creationDate").time());
    let (last, mut fork) = (chat.get("requests").items().count(), fork::Fork::default());
    for (fields, number) in chat.get("requests").items().zip(1..) {
        let parts = request::parts_of(fields.get("response")).collect();
        let (result, state) = (fields.get("result"), fields.get("modelState"));
        let request = Request { index: number - 1, fields, parts, result, state, is_last: number == last };
        request.emit(&mut session, &mut fork, out);
        out.count(fields.is_object());
    }
    out.session(&session);
}
