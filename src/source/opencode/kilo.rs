//! Kilo Code, which has been a fork of OpenCode 1 since April 2026. Its earlier tasks are read with Cline's.

use super::{
    DATABASE as OPENCODE_DATABASE, STORAGE as OPENCODE_STORAGE, database_place, named_database, storage_place,
};
use crate::source::sqlite::{self, has_table};
use crate::source::{ClientPaths, Format, Place, cline};

const DATA_FOLDER: &str = "~/.local/share/kilo";

/// Where the client keeps its own files.
pub const PATHS: ClientPaths = ClientPaths {
    programs: &["kilo", "kilocode"],
    credentials: &["~/.local/share/kilo/auth.json", "~/.local/share/kilo/mcp-auth.json", "~/.kilocode/cli/config.json"],
    settings: &["kilo.json", "kilo.jsonc", ".kilo/plugin*", "~/.config/kilo/plugin*", "kilocode.kilo-code/settings"],
    instructions: &["~/.config/kilo/agents.md", "~/.kilocode/rules"],
    transcripts: &["~/.local/share/kilo/storage", "~/.local/share/kilo/kilo*.db*", "kilocode.kilo-code/tasks"],
    folders: &[DATA_FOLDER],
    home_variables: &[("XDG_DATA_HOME", "~/.local/share")],
    stores: &[DATA_FOLDER],
    other_stores: |home| [named_database(home, "KILO_DB", DATA_FOLDER), cline::kilo_task_folders(home)].concat(),
    ..ClientPaths::new("kilo")
};

/// The SQLite store.
pub const DATABASE: Format = Format {
    name: "kilo-database",
    client: "kilo",
    place: |path| database_place(path, "kilo"),
    content: |sample| sqlite::is_database_with(sample, |db| has_table(db, "kilo_board")),
    ..OPENCODE_DATABASE
};

/// A session's folder of JSON files, from the first versions.
pub const STORAGE: Format = Format {
    name: "kilo-storage",
    client: "kilo",
    place: |path| if path.contains("/kilo/storage/") { storage_place(path, "kilo") } else { Place::Unknown },
    ..OPENCODE_STORAGE
};
