//! OpenCode: the JSON tree, both generations of tables in `opencode.db`, and `opencode export` files.

mod database;
pub mod kilo;
mod messages;
mod storage;
mod tools;

use std::path::{Path, PathBuf};

use super::emitter::Emitter;
use super::lone_call::ToolUse;
use super::{ClientPaths, Format, Home, Listing, Place, document, file_name, from_folder, sample, sqlite};
use crate::model::record::Call;
use crate::parse::json::Json;
use crate::parse::script;
use messages::Conversation;

const DATA_FOLDER: &str = "~/.local/share/opencode";

/// Where the client keeps its own files.
pub const PATHS: ClientPaths = ClientPaths {
    credentials: &["~/.local/share/opencode/auth.json"],
    settings: &["opencode.json", "opencode.jsonc", ".opencode/plugin*", "~/.config/opencode/plugin*"],
    transcripts: &["~/.local/share/opencode/storage", "~/.local/share/opencode/opencode.db*"],
    folders: &[DATA_FOLDER],
    home_variables: &[("XDG_DATA_HOME", "~/.local/share")],
    stores: &[DATA_FOLDER],
    other_stores: |home| named_database(home, "OPENCODE_DB", DATA_FOLDER),
    ..ClientPaths::new("opencode")
};

/// The SQLite store, from 1.2 on.
pub const DATABASE: Format = Format {
    place: |path| database_place(path, "opencode"),
    content: |sample| sqlite::is_database_with(sample, database::has_sessions),
    ..sqlite::format("opencode-database", "opencode", database::list, database::open)
};

/// A session's folder of JSON files, up to 1.1.
pub const STORAGE: Format = Format {
    place: |path| storage_place(path, "opencode"),
    list: |folder, _| Ok(storage::list(folder)),
    owner: storage::owner,
    members: storage::members,
    ..Format::new("opencode-storage", "opencode", storage::open)
};

/// The document that `opencode export` prints.
pub const EXPORT: Format = Format {
    content: |sample| {
        sample.document().at(&["info", "id"]).text().starts_with("ses") && sample.document().get("messages").is_array()
    },
    list: |file, _| {
        let (id, parent) = sample::with_header(&file.path, |export| {
            (export.at(&["info", "id"]).name(), export.at(&["info", "parentID"]).name())
        });
        Ok(Listing::one(file, id.unwrap_or_else(|| file.stem()), parent))
    },
    is_append_only: false,
    ..Format::new("opencode-export", "opencode", |source, reading| document::open(source, reading, parse_export))
};

/// The database that `variable` names. A relative name is inside the data folder.
fn named_database(home: &Home, variable: &str, data_folder: &str) -> Vec<PathBuf> {
    let name = home.variable(variable).filter(|name| name != Path::new(":memory:"));
    name.map(|name| PATHS.locate(home, data_folder).join(name)).into_iter().collect()
}

fn database_place<'a>(path: &'a str, client: &str) -> Place<'a> {
    const BOOKKEEPING: [&str; 7] = ["snapshot/", "tool-output/", "shell/", "log/", "bin/", "worktree/", "auth.json"];
    let name = file_name(path);
    let in_data_folder = from_folder(path, client)
        .filter(|inside| path[..path.len() - inside.len()].ends_with("/share/"))
        .map(|inside| &inside[client.len() + 1..]);
    match name.strip_prefix(client).and_then(|rest| rest.split_once(".db")) {
        Some((channel, "")) if channel.is_empty() || in_data_folder.is_some() => Place::Transcript(name),
        Some((_, "-wal" | "-shm" | "-journal")) => Place::Bookkeeping,
        _ if in_data_folder.is_some_and(|inside| BOOKKEEPING.iter().any(|aside| inside.starts_with(aside))) => {
            Place::Bookkeeping
        }
        _ => Place::Unknown,
    }
}

/// A session is its folder of messages. Its own file and its parts are read from there.
fn storage_place<'a>(path: &'a str, client: &str) -> Place<'a> {
    let Some(inside) = from_folder(path, "storage") else { return Place::Unknown };
    match inside.split('/').collect::<Vec<_>>().as_slice() {
        [_, "message", session, ""] if session.starts_with("ses") => Place::Transcript(inside),
        [_, "part", message, ..] if message.starts_with("msg") => Place::Bookkeeping,
        [_, "part" | "session" | "session_diff", ..] if path.contains(&format!("/{client}/storage/")) => {
            Place::Bookkeeping
        }
        _ => Place::Unknown,
    }
}

/// Maps a call that stands alone. See [`super::lone_call()`].
pub(super) fn lone_call(tool_use: ToolUse<'_>) -> Call<'_> {
    match tool_use.tool {
        "execute" => tool_use.call(tools::script_operation(&script::analyse(&tool_use.arguments.get("code").text()))),
        tool => tools::call("".into(), tool, tool_use.arguments),
    }
}

fn parse_export<'a>(export: Json<'a>, out: &mut Emitter<'a>, _live: bool) {
    let mut conversation = Conversation::described(out.source.new_session(), export.get("info"));
    for message in export.get("messages").items() {
        let info = message.get("info");
        if info.exists() {
            out.event_id = info.get("id").str();
            let turn = conversation.turn(info);
            for part in message.get("parts").items() {
                conversation.part(&turn, part, false, out);
            }
        } else {
            out.event_id = message.get("id").str();
            conversation.message_v2(&message.get("type").text(), message, message.get("content").items(), false, out);
        }
    }
    out.session(&conversation.session);
}
