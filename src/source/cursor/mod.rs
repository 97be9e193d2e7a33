//! Cursor: the editor's database, and the agent transcripts. Those hold no ids, results or working folder, and hardly
//! any times.

mod database;
mod database_tools;
mod text;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::emitter::{Emitter, ShortHash};
use super::lines::{self, LineParser};
use super::lone_call::ToolUse;
use super::sqlite::{self, has_table, rows};
use super::{ClientPaths, Format, Listing, Place, Source, Transcript, client_text, editors, from_folder, patch};
use crate::model::record::{Call, ChangeKind, Dialect, Operation, Role, Session, Twin};
use crate::model::time::Time;
use crate::parse::json::{Json, join_lines};
use database::Composer;

/// Where the client keeps its own files.
pub const PATHS: ClientPaths = ClientPaths {
    credentials: &["cursor/user/globalstorage/state.vscdb*", "~/.config/cursor/auth.json"],
    settings: &["mcp.json", ".cursor/hooks.json", ".cursor/cli*.json"],
    transcripts: &[
        "~/.cursor/chats",
        "~/.cursor/projects/*/agent-transcripts",
        "cursor/user/globalstorage/state.vscdb*",
    ],
    stores: &["~/.cursor/projects"],
    other_stores: |home| editors::in_settings_folders(home, DATABASE_PATH).into(),
    ..ClientPaths::new("cursor")
};

/// A transcript as JSON lines.
pub const LINES: Format = Format {
    place: |path| place(path, ".jsonl"),
    content: |sample| sample.values().any(|line| is_turn(line) && line.entries().count() == 2),
    list: |file, _| Ok(list(file)),
    is_append_only: false,
    is_brief: true,
    ..Format::new("cursor-lines", "cursor", lines::open::<Cursor>)
};

/// A transcript as plain text, from earlier versions.
pub const TEXT: Format = Format {
    place: |path| place(path, ".txt"),
    content: |sample| {
        sample.text().starts_with(b"user:") && memchr::memmem::find(sample.text(), b"<user_query>").is_some()
    },
    list: |file, _| Ok(list(file)),
    is_append_only: false,
    is_brief: true,
    ..Format::new("cursor-text", "cursor", text::open)
};

/// The editor's database.
pub const DATABASE: Format = Format {
    place: |path| match path.strip_suffix(DATABASE_PATH) {
        Some(above) => Place::Transcript(&path[above.len() + "Cursor/User/".len()..]),
        // A copy of the database, which may be older.
        None if path.ends_with("/state.vscdb.backup") => Place::Bookkeeping,
        None => Place::Unknown,
    },
    content: |sample| {
        // Each project has a database with the same table, but without sessions.
        let sessions = "SELECT 1 FROM cursorDiskKV WHERE key > 'bubbleId:' AND key < 'bubbleId;' OR key > 'composerData:' AND key < 'composerData;'";
        sqlite::is_database_with(sample, |db| Ok(has_table(db, "cursorDiskKV")? && db.prepare(sessions)?.exists([])?))
    },
    is_append_only: false,
    ..sqlite::format("cursor-database", "cursor", rows::list::<Composer>, rows::open::<Composer>)
};

const DATABASE_PATH: &str = "Cursor/User/globalStorage/state.vscdb";
/// The tags around what the client adds to a prompt that has no `<user_query>`.
const CLIENT_TAGS: &[&str] = &["attached_files", "system_reminder", "additional_data", "image_files"];
const FOLDER: &str = "agent-transcripts";

fn place<'a>(path: &'a str, ending: &str) -> Place<'a> {
    let in_project = path.split_once("/.cursor/projects/").and_then(|(_, project)| project.split_once('/'));
    match (from_folder(path, FOLDER), in_project) {
        (Some(inside), Some(_)) if inside.ends_with(ending) => Place::Transcript(inside),
        (Some(inside), _) => Place::Likely(inside),
        // Terminal output, and descriptions of MCP tools.
        (None, Some((_, rest))) if !rest.is_empty() => Place::Bookkeeping,
        (None, _) => Place::Unknown,
    }
}

fn list(file: &Arc<Transcript>) -> Listing {
    let parent = file.folder_name(2).filter(|_| file.folder_name(1) == Some("subagents"));
    Listing::one(file, file.stem(), parent.map(str::to_owned))
}

fn is_turn(line: Json<'_>) -> bool {
    ["user", "assistant"].contains(&&*line.get("role").text()) && line.at(&["message", "content"]).exists()
}

/// The project's path, with `-` for each run of other characters than letters and digits.
fn slug_of(file: &Transcript) -> Option<&str> {
    (1..=3).find(|level| file.folder_name(*level) == Some(FOLDER)).and_then(|level| file.folder_name(level + 1))
}

#[derive(Clone, Serialize, Deserialize)]
struct Cursor {
    session: Session,
    /// How often each text has occurred. Lines can vanish from the file, so a record is identified by its text and this
    /// count, not by its position.
    occurrences: BTreeMap<ShortHash, u32>,
}

impl LineParser for Cursor {
    fn new(source: &Source) -> Self {
        Self { session: source.new_session(), occurrences: BTreeMap::new() }
    }

    fn is_record(value: Json<'_>) -> bool {
        is_turn(value) || value.get("type").is("turn_ended")
    }

    fn parse<'a>(&mut self, record: Json<'a>, out: &mut Emitter<'a>) -> bool {
        let content = record.at(&["message", "content"]);
        match &*record.get("role").text() {
            "user" => self.prompt(&content.joined_text(), out),
            "assistant" => self.say(Role::Assistant, content.joined_text().trim_end_matches("[REDACTED]"), out),
            _ => return Self::is_record(record),
        }
        for block in content.items().filter(|block| block.get("type").is("tool_use")) {
            self.call(&block.get("name").text(), block.get("input"), out);
        }
        true
    }

    fn session(&self) -> &Session {
        &self.session
    }
}

impl Cursor {
    fn name(&mut self, content: &str) -> String {
        let mark = ShortHash::of(content);
        let count = self.occurrences.entry(mark).or_default();
        *count = count.saturating_add(1);
        format!("derived-{mark}-{count}")
    }

    fn say(&mut self, role: Role, text: &str, out: &mut Emitter<'_>) {
        if !text.trim().is_empty() {
            out.key = Some(self.name(text));
            out.message(&self.session, role, text.trim().into());
        }
    }

    /// Only what is inside `<user_query>` was typed.
    fn prompt(&mut self, text: &str, out: &mut Emitter<'_>) {
        let stamp =
            text.split_once("<timestamp>").and_then(|(before, rest)| Some((before, rest.split_once("</timestamp>")?)));
        out.at(stamp.and_then(|(_, (time, _))| parse_time(time)));
        let speaker = if self.session.parent_id.is_some() { Role::System } else { Role::User };
        // The last such tag is the client's own. An attached file before it could hold another.
        match text.rsplit_once("<user_query>") {
            Some((context, query)) => {
                let context = stamp
                    .filter(|(before, _)| before.is_empty())
                    .and(context.split_once("</timestamp>"))
                    .map_or(context, |(_, rest)| rest);
                self.say(Role::System, context, out);
                self.say(speaker, query.rsplit_once("</user_query>").map_or(query, |(typed, _)| typed), out);
            }
            None if text.trim_start().starts_with('<') => self.say(Role::System, text, out),
            None => {
                let (typed, added) = client_text::split(text, CLIENT_TAGS);
                self.say(speaker, &typed, out);
                self.say(Role::System, &added, out);
            }
        }
        out.at(None);
    }

    fn call(&mut self, tool: &str, input: Json<'_>, out: &mut Emitter<'_>) {
        let slug = slug_of(&out.source.file).unwrap_or_default();
        if self.session.workspace.is_none() {
            let path = input.any(&["path", "working_directory", "target_directory"]).name();
            self.session.workspace = path.and_then(|path| Some(project_in(&path, slug)?.to_owned()));
        }
        let is_windows = matches!(slug.as_bytes(), [drive, b'-', ..] if drive.is_ascii_alphabetic());
        self.emit(tool, call(tool, input, is_windows.then_some(Dialect::PowerShell)), out);
    }

    /// Writes a call so that it is reported once, whether a transcript, the database or both hold it. `tool` is its
    /// name in the transcripts. Returns the call's id.
    fn emit(&mut self, tool: &str, call: Call<'_>, out: &mut Emitter<'_>) -> String {
        let (id, gist) = (self.name(&format!("{tool} {}", call.operation.target())), gist(tool, &call.operation));
        out.twin_call(&self.session, Call { id: (&id).into(), ..call }, Some(Twin { gist: &gist, corrects: false }));
        id
    }
}

/// What the transcripts and the database agree on about a call.
fn gist(tool: &str, operation: &Operation<'_>) -> String {
    let target = operation.target();
    let last_name = target.rsplit(['/', '\\']).next().unwrap_or_default();
    match operation {
        Operation::Files(_) => format!("change {last_name}"),
        Operation::Read { .. } | Operation::Mcp { .. } => format!("{} {last_name}", operation.kind().name()),
        Operation::Search { pattern, .. } => format!("search {pattern}"),
        Operation::Other => tool.replace('_', "").to_ascii_lowercase(),
        _ => format!("{} {}", operation.kind().name(), target.trim()),
    }
}

/// The start of `path` that has this slug. A slug cannot be turned back into a path, but a path can be checked.
fn project_in<'a>(path: &'a str, slug: &str) -> Option<&'a str> {
    let words = |text: &str| -> Vec<String> {
        text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).map(str::to_lowercase).collect()
    };
    let wanted = Some(words(slug)).filter(|wanted| !wanted.is_empty())?;
    let ends = path.match_indices(['/', '\\']).map(|(at, _)| at).chain([path.len()]);
    ends.take(wanted.len() + 2).map(|end| &path[..end]).find(|start| words(start) == wanted)
}

/// Reads `Monday, Aug 24, 2026, 3:01 PM (UTC-5)`.
fn parse_time(text: &str) -> Option<Time> {
    let (local, zone) = text.split_once(", ")?.1.split_once(" (UTC")?;
    let local = local.replace('\u{202f}', " ");
    let local = ["%b", "%B"]
        .iter()
        .find_map(|month| jiff::civil::DateTime::strptime(format!("{month} %d, %Y, %I:%M %p"), &local).ok())?;
    let (sign, offset) = zone.strip_suffix(')')?.split_at_checked(1).unwrap_or(("+", "0"));
    let (hours, minutes) = offset.split_once(':').unwrap_or((offset, "00"));
    Time::parse(&format!("{local}{sign}{hours:0>2}:{minutes}"))
}

/// Maps a call that stands alone. See [`super::lone_call()`].
pub(super) fn lone_call(tool_use: ToolUse<'_>) -> Call<'_> {
    match tool_use.tool {
        "ApplyPatch" if !tool_use.arguments.exists() => {
            Call { awaits_result: false, ..tool_use.call(patch::operation(tool_use.text)) }
        }
        tool => call(tool, tool_use.arguments, None),
    }
}

/// A call without an id. Cursor records no results.
fn call<'a>(tool: &'a str, input: Json<'a>, dialect: Option<Dialect>) -> Call<'a> {
    let cwd = input.get("working_directory").str().filter(|folder| !folder.is_empty());
    let call = Call::new("".into(), tool.into(), input.text_or_json(), operation(tool, input, dialect));
    Call { cwd, awaits_result: false, ..call }
}

fn operation<'a>(tool: &str, input: Json<'a>, dialect: Option<Dialect>) -> Operation<'a> {
    let text = |key: &str| input.get(key).text();
    let path = || input.any(&["path", "file_path", "target_file", "target_notebook"]).text();
    match tool {
        "Shell" | "run_terminal_cmd" => Operation::Shell { command: text("command"), dialect },
        "Read" | "ReadFile" | "read_file" => Operation::Read { path: path() },
        "Grep" | "rg" => Operation::Search { pattern: text("pattern"), path: path() },
        "Write" => Operation::file(ChangeKind::Write, path(), input.any(&["contents", "content"]).text()),
        "StrReplace" | "EditNotebook" => Operation::file(ChangeKind::Edit, path(), text("new_string")),
        "MultiStrReplace" => {
            let added = join_lines(input.get("edits").items().map(|edit| edit.get("new_string").text()));
            Operation::file(ChangeKind::Edit, path(), added)
        }
        "Delete" => Operation::file(ChangeKind::Delete, path(), Cow::Borrowed("")),
        "ApplyPatch" => patch::operation(&input.any(&["patch", "input"]).or(input).text()),
        "WebFetch" => Operation::Fetch { url: text("url") },
        "WebSearch" => Operation::WebSearch { query: text("search_term") },
        "CallMcpTool" => Operation::Mcp { server: text("server"), tool: text("toolName") },
        "Task" | "Subagent" => Operation::Subagent { prompt: text("prompt") },
        other => other.strip_prefix("mcp_").and_then(|name| Operation::mcp(name, "_")).unwrap_or(Operation::Other),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_in_words_are_read_with_their_offset() {
        for (words, utc) in [
            ("Monday, Aug 24, 2026, 3:01 PM (UTC-5)", "2026-08-24T20:01:00Z"),
            ("Friday, May 1, 2026, 12:10 AM (UTC+5:30)", "2026-04-30T18:40:00Z"),
            ("Monday, August 3, 2026, 9:00 AM (UTC)", "2026-08-03T09:00:00Z"),
        ] {
            assert_eq!(parse_time(words), Some(Time::parse(utc).unwrap()), "{words}");
        }
    }

    #[test]
    fn the_working_folder_is_the_start_of_a_path_that_fits_the_slug() {
        assert_eq!(project_in("/home/dev/shop-api/src/a.py", "home-dev-shop-api"), Some("/home/dev/shop-api"));
        assert_eq!(project_in(r"C:\Users\dev\game\a.cs", "c-Users-dev-game"), Some(r"C:\Users\dev\game"));
        assert_eq!(project_in("/etc/hosts", "home-dev-shop-api"), None);
    }
}
