//! Kiro CLI: interactive sessions as JSON lines, and the others as rows of a database.

mod database;
mod tools;

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::emitter::Emitter;
use super::lines::{self, LineParser};
use super::sqlite::{self, has_table, rows};
use super::{ClientPaths, Format, Home, Listing, Place, Source, Transcript, from_folder, is_uuid, sample};
use crate::model::record::{Call, Role, Session};
use crate::model::time::Time;
use crate::parse::json::{Json, join_lines};
use crate::util::compression;
use database::Conversation;
pub(super) use tools::lone_call;

/// Where the client keeps its own files.
pub const PATHS: ClientPaths = ClientPaths {
    programs: &["kiro-cli"],
    credentials: &["kiro-cli/data.sqlite3*", "~/.aws/sso/cache/kiro-auth-token*"],
    settings: &[".kiro/settings", ".kiro/agents", ".kiro/hooks"],
    instructions: &["~/.kiro/steering"],
    transcripts: &["~/.kiro/sessions", "kiro-cli/data.sqlite3*"],
    folders: &["~/.kiro", "~/.local/share/kiro-cli", "~/library/application support/kiro-cli"],
    home_variables: &[
        ("KIRO_HOME", "~/.kiro"),
        ("XDG_DATA_HOME", "~/.local/share"),
        ("LOCALAPPDATA", "~/AppData/Local"),
    ],
    stores: &["~/.kiro/sessions/cli"],
    other_stores: databases,
    ..ClientPaths::new("kiro")
};

/// A session as JSON lines.
pub const SESSION: Format = Format {
    place: |path| match from_folder(path, ".kiro").and_then(|store| store.strip_prefix(".kiro/")) {
        Some(inside) if inside.starts_with("sessions/cli/") && inside.ends_with(".jsonl") => Place::Transcript(inside),
        _ => Place::Unknown,
    },
    content: |sample| sample.values().any(|line| Kiro::is_record(line) && line.at(&["data", "message_id"]).exists()),
    list: |file, _| {
        let parent =
            with_details(file, |details| details.get("parent_session_id").name().filter(|_| !is_rewind(details)));
        Ok(Listing::one(file, file.stem(), parent))
    },
    ..Format::new("kiro-session", "kiro", lines::open::<Kiro>)
};

/// The database `data.sqlite3`, which also holds the login.
pub const DATABASE: Format = Format {
    place: |path| match path.to_ascii_lowercase().ends_with("/kiro-cli/data.sqlite3") {
        true => Place::Transcript(super::file_name(path)),
        false => Place::Unknown,
    },
    content: |sample| {
        sqlite::is_database_with(sample, |db| Ok(has_table(db, "conversations_v2")? && has_table(db, "auth_kv")?))
    },
    is_append_only: false,
    ..sqlite::format("kiro-database", "kiro", rows::list::<Conversation>, rows::open::<Conversation>)
};

fn databases(home: &Home) -> Vec<PathBuf> {
    let folders = ["~/.local/share", "~/Library/Application Support", "~/AppData/Local"];
    folders.map(|folder| PATHS.locate(home, &format!("{folder}/kiro-cli/data.sqlite3"))).into()
}

/// Reads the `.json` file beside a session.
fn with_details<T>(file: &Transcript, read: impl FnOnce(Json<'_>) -> T) -> T {
    sample::with_side_file(&file.sibling("json"), read)
}

fn is_rewind(details: Json<'_>) -> bool {
    details.get("session_created_reason").is("rewind")
}

#[derive(Serialize, Deserialize)]
struct Kiro {
    session: Session,
    /// When a rewind made this session, until its first own prompt. What comes before that is a copy.
    copies_before: Option<Time>,
    /// Whether this reading has looked at the file beside the session, which is written later than its first lines.
    #[serde(skip)]
    has_details: bool,
}

impl LineParser for Kiro {
    fn new(source: &Source) -> Self {
        let is_in_store = |id: String| {
            let original = source.file.path.with_file_name(format!("{id}.jsonl"));
            is_uuid(&id) && id != source.session && compression::find(&original).is_some()
        };
        let copies_before = with_details(&source.file, |details| {
            let has_original = is_rewind(details) && details.get("parent_session_id").name().is_some_and(is_in_store);
            // Prompts have their time in whole seconds.
            Time::from_millis(details.get("created_at").time().filter(|_| has_original)?.millis() / 1000 * 1000)
        });
        Self { session: source.new_session(), copies_before, has_details: false }
    }

    fn is_record(value: Json<'_>) -> bool {
        value.get("version").is_string() && value.get("kind").is_string()
    }

    fn time(record: Json<'_>) -> Option<Time> {
        Time::from_millis(record.at(&["data", "meta", "timestamp"]).int()?.checked_mul(1000)?)
    }

    fn parse<'a>(&mut self, record: Json<'a>, out: &mut Emitter<'a>) -> bool {
        if !std::mem::replace(&mut self.has_details, true) {
            with_details(&out.source.file, |details| {
                details.get("cwd").update(&mut self.session.workspace);
                let model = details.at(&["session_state", "rts_model_state", "model_info", "model_id"]);
                model.update(&mut self.session.model);
            });
        }
        let (kind, data) = (record.get("kind").text(), record.get("data"));
        self.copies_before.take_if(|made| kind == "Prompt" && Self::time(record).is_none_or(|time| time >= *made));
        (out.event_id, out.replayed) = (data.get("message_id").str(), self.copies_before.is_some());
        let blocks = |kind: &'static str| {
            data.get("content").items().filter(move |block| block.get("kind").is(kind)).map(|block| block.get("data"))
        };
        let text = join_lines(blocks("text").map(Json::text));
        match &*kind {
            "Prompt" => out.user_turn(&self.session, &text, &[]),
            "AssistantMessage" | "ToolResults" => out.message(&self.session, Role::Assistant, text),
            other => return ["Compaction", "Clear", "ResetTo", "CancelledPrompt"].contains(&other),
        }
        for asked in blocks("toolUse") {
            let call = tools::call(asked.get("name").text(), asked.get("input"));
            out.call(&self.session, Call { id: asked.get("toolUseId").text(), ..call });
        }
        for answer in blocks("toolResult") {
            out.result(&self.session, tools::result(answer));
        }
        true
    }

    fn session(&self) -> &Session {
        &self.session
    }
}
