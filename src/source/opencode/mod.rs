//! OpenCode: the JSON tree, both generations of tables in `opencode.db`, and `opencode export` files.

mod connection;
mod database;
mod messages;
mod storage;
mod tools;

use std::path::{Path, PathBuf};

use super::out::Out;
use super::{Format, Home, Listing, Place, document, file_name, from_folder, sample};
use crate::parse::json::Json;
use messages::Conversation;

pub const DATABASE: Format = Format {
    stores,
    place: database_place,
    content: |sample| sample.starts_with(b"SQLite format 3\0") && database::has_sessions(sample.path),
    list: database::list,
    owner: |path| Some(PathBuf::from(path.to_str()?.strip_suffix("-wal")?)),
    companion: |path| Some(connection::beside(path, "-wal")),
    ..Format::new("opencode-database", "opencode", database::open)
};

pub const STORAGE: Format = Format {
    place: storage_place,
    list: |folder, _| Ok(storage::list(folder)),
    owner: storage::owner,
    members: storage::members,
    ..Format::new("opencode-storage", "opencode", storage::open)
};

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
    only_grows: false,
    ..Format::new("opencode-export", "opencode", |source, reading| document::open(source, reading, parse_export))
};

fn stores(home: &Home) -> Vec<PathBuf> {
    let data = home.folder("XDG_DATA_HOME", ".local/share").join("opencode");
    let named = home.variable("OPENCODE_DB").filter(|name| name != Path::new(":memory:")).map(|name| data.join(name));
    std::iter::once(data).chain(named).collect()
}

fn database_place(path: &str) -> Place<'_> {
    const ASIDE: [&str; 7] = ["snapshot/", "tool-output/", "shell/", "log/", "bin/", "worktree/", "auth.json"];
    let name = file_name(path);
    let in_data_folder = path.rsplit_once("/share/opencode/").map(|(_, inside)| inside);
    match name.strip_prefix("opencode").and_then(|rest| rest.split_once(".db")) {
        Some((_, "")) if name == "opencode.db" || in_data_folder.is_some() => Place::Transcript(name),
        Some((_, "-wal" | "-shm" | "-journal")) => Place::Bookkeeping,
        _ if in_data_folder.is_some_and(|inside| ASIDE.iter().any(|aside| inside.starts_with(aside))) => {
            Place::Bookkeeping
        }
        _ => Place::Unknown,
    }
}

/// A session is its folder of messages. Its own file and its parts are read from there.
fn storage_place(path: &str) -> Place<'_> {
    let Some(inside) = from_folder(path, "storage") else { return Place::Unknown };
    match inside.split('/').collect::<Vec<_>>().as_slice() {
        [_, "message", session, ""] if session.starts_with("ses") => Place::Transcript(inside),
        [_, "part", message, ..] if message.starts_with("msg") => Place::Bookkeeping,
        [_, "part" | "session" | "session_diff", ..] if path.contains("/opencode/storage/") => Place::Bookkeeping,
        _ => Place::Unknown,
    }
}

fn parse_export<'a>(export: Json<'a>, out: &mut Out<'a>, _live: bool) {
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
