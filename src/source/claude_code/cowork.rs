//! Cowork, in Claude Desktop. Each session has a Claude Code store of its own, and an `audit.jsonl` that repeats it.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::ClaudeCode;
use crate::model::record::Session;
use crate::model::time::Time;
use crate::parse::json::Json;
use crate::source::emitter::Emitter;
use crate::source::lines::{self, LineParser};
use crate::source::{Format, Home, Listing, Place, Source, Transcript, editors, from_folder, sample};

/// The audit log. It is read only where the session's own transcript is gone.
pub const AUDIT: Format = Format {
    place,
    content: |sample| sample.values().any(|line| line.get("_audit_timestamp").exists() && Audit::is_record(line)),
    list: |file, _| Ok(list(file)),
    is_brief: true,
    ..Format::new("cowork-audit", "claude-code", lines::open::<Audit>)
};

const FOLDER: &str = "local-agent-mode-sessions";

/// Cowork's folder on each system.
pub fn stores(home: &Home) -> impl Iterator<Item = PathBuf> {
    let packaged = home.join("AppData/Local/Packages/Claude_pzs8sxrjxfjjc/LocalCache/Roaming/Claude");
    editors::in_settings_folders(home, "Claude").into_iter().chain([packaged]).map(|folder| folder.join(FOLDER))
}

/// The `agent` of a session at this path, if it is Cowork's.
pub fn agent(path: &Path) -> Option<String> {
    path.iter().any(|name| name == FOLDER).then(|| "cowork".to_owned())
}

fn place(path: &str) -> Place<'_> {
    let Some(inside) = from_folder(path, FOLDER) else { return Place::Unknown };
    match inside.split_once("/local_").and_then(|(_, session)| session.split_once('/')) {
        Some((_, "audit.jsonl")) => Place::Transcript(inside),
        // The user's own files.
        Some((_, "outputs/" | "uploads/")) => Place::Bookkeeping,
        _ => Place::Unknown,
    }
}

fn list(file: &Arc<Transcript>) -> Listing {
    let projects = fs::read_dir(file.path.with_file_name(".claude").join("projects")).into_iter().flatten().flatten();
    let mut files = projects.flat_map(|project| fs::read_dir(project.path()).into_iter().flatten().flatten());
    let has_transcript = files.any(|file| file.file_name().to_string_lossy().contains(".jsonl"));
    let details = file.path.parent().unwrap_or(&file.path).with_added_extension("json");
    let id = sample::with_side_file(&details, |details| details.get("cliSessionId").name())
        .or_else(|| sample::with_header(&file.path, |line| line.get("session_id").name()));
    let mut listing = Listing::one(file, id.or(file.folder_name(1).map(str::to_owned)).unwrap_or_default(), None);
    listing.sources.retain(|_| !has_transcript);
    listing
}

#[derive(Serialize, Deserialize)]
struct Audit(ClaudeCode);

impl LineParser for Audit {
    fn new(source: &Source) -> Self {
        Self(ClaudeCode::new(source))
    }

    fn is_record(value: Json<'_>) -> bool {
        value.get("type").is_string() && value.get("session_id").is_string()
    }

    fn time(record: Json<'_>) -> Option<Time> {
        record.any(&["timestamp", "_audit_timestamp"]).time()
    }

    fn parse<'a>(&mut self, record: Json<'a>, out: &mut Emitter<'a>) -> bool {
        record.get("cwd").update(&mut self.0.session.workspace);
        // A subagent's prompt stands in a user's turn, but its parent wrote it.
        let is_delegated = record.get("parent_tool_use_id").exists() && record.get("type").is("user");
        let content = record.at(&["message", "content"]);
        if is_delegated && !content.items().any(|block| block.get("tool_use_id").exists()) {
            out.message(&self.0.session, crate::model::record::Role::System, content.joined_text());
            return true;
        }
        self.0.parse(record, out)
            || ["result", "rate_limit_event", "tool_use_summary"].contains(&&*record.get("type").text())
    }

    fn session(&self) -> &Session {
        &self.0.session
    }
}
