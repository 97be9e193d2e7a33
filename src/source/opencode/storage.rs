//! The `storage/` tree of OpenCode up to 1.1, with one JSON file for each session, message and part.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::messages::Conversation;
use crate::model::time::Time;
use crate::parse::json::{Json, Tape};
use crate::source::bytes::{Bytes, blank_length};
use crate::source::discover::place_text;
use crate::source::emitter::{Emitter, Position};
use crate::source::{Listing, Problem, Progress, Reader, Reading, Sink, Source, Transcript, sample};
use crate::util::compression;

/// The JSON files in a folder, by name.
fn files_in(folder: &Path) -> std::io::Result<Vec<PathBuf>> {
    let mut files: Vec<PathBuf> = fs::read_dir(folder)?.flatten().map(|entry| entry.path()).collect();
    files.retain(|path| place_text(path, false).0.ends_with(".json"));
    files.sort();
    Ok(files)
}

/// The session's own file, which is under its project.
fn session_file(messages: &Transcript) -> Option<PathBuf> {
    let projects = fs::read_dir(messages.path.ancestors().nth(2)?.join("session")).ok()?;
    let name = format!("{}.json", messages.stem());
    projects.flatten().find_map(|project| compression::find(&project.path().join(&name)))
}

fn with_session<T>(messages: &Transcript, read: impl FnOnce(Json<'_>) -> T) -> T {
    match session_file(messages) {
        Some(path) => sample::with_header(&path, read),
        None => read(Json::MISSING),
    }
}

fn parts_folder(message: &Path) -> PathBuf {
    message.ancestors().nth(3).unwrap_or(message).join("part").join(id_of(message))
}

/// The session's own file, its messages and their parts.
pub fn members(folder: &Transcript) -> Vec<PathBuf> {
    let messages = files_in(&folder.path).unwrap_or_default();
    let parts = messages.iter().flat_map(|message| files_in(&parts_folder(message)).unwrap_or_default());
    session_file(folder).into_iter().chain(messages.iter().cloned()).chain(parts).collect()
}

/// The one session that a folder of messages holds.
pub fn list(messages: &Arc<Transcript>) -> Listing {
    Listing::one(messages, messages.stem(), with_session(messages, |session| session.get("parentID").name()))
}

/// The folder of messages that a message's or a part's file belongs to.
pub fn owner(path: &Path) -> Option<PathBuf> {
    let kind =
        path.ancestors().nth(2).filter(|kind| kind.parent().is_some_and(|storage| storage.ends_with("storage")))?;
    match kind.file_name()?.to_str()? {
        "message" => path.parent().map(Path::to_owned),
        "part" => {
            let session = sample::with_header(path, |part| part.get("sessionID").name())
                .filter(|id| !id.contains(['/', '\\', '.']))?;
            Some(kind.with_file_name("message").join(session))
        }
        _ => None,
    }
}

/// The state after the first messages, which can no longer change.
#[derive(Clone, Serialize, Deserialize)]
struct Cursor {
    settled: usize,
    last_settled: Option<String>,
    conversation: Conversation,
    clock: Position,
}

struct StorageReader {
    source: Source,
    live: bool,
    /// By time: ids wrap around.
    messages: Vec<(Option<Time>, PathBuf)>,
    next: usize,
    saved: Cursor,
    conversation: Conversation,
    clock: Position,
    unfinished: bool,
}

fn id_of(path: &Path) -> String {
    path.file_prefix().unwrap_or_default().to_string_lossy().into_owned()
}

/// Opens a session after the messages that can no longer change.
pub fn open(source: &Source, reading: Reading<'_>) -> Result<Box<dyn Reader>, Problem> {
    let timed = |path: PathBuf| (sample::with_header(&path, |message| message.at(&["time", "created"]).time()), path);
    let mut messages: Vec<_> = files_in(&source.file.path)?.into_iter().map(timed).collect();
    // One without a time is being written, and so is the newest.
    messages.sort_by_key(|(time, _)| (time.is_none(), *time));
    let is_cursor_valid = |saved: &Cursor| {
        saved.last_settled == saved.settled.checked_sub(1).and_then(|last| Some(id_of(&messages.get(last)?.1)))
    };
    let saved =
        reading.cursor.and_then(|cursor| serde_json::from_str(cursor).ok()).filter(is_cursor_valid).unwrap_or_else(
            || {
                let conversation =
                    with_session(&source.file, |session| Conversation::described(source.new_session(), session));
                Cursor { settled: 0, last_settled: None, conversation, clock: Position::default() }
            },
        );
    let (next, conversation, clock) = (saved.settled, saved.conversation.clone(), saved.clock.clone());
    Ok(Box::new(StorageReader {
        source: source.clone(),
        live: reading.live,
        messages,
        next,
        saved,
        conversation,
        clock,
        unfinished: false,
    }))
}

impl StorageReader {
    /// A file's JSON text, with `tape` holding it. Files are overwritten in place, so a live read can be torn.
    fn load(&mut self, path: &Path, tape: &mut Tape, sink: &mut dyn Sink) -> Vec<u8> {
        let (mut bytes, unread) = Bytes::read_whole(path);
        bytes.drain(..blank_length(&bytes));
        if let Some(problem) = unread.or(tape.first_fault(&bytes).map(Problem::from)) {
            if self.live && (Transcript { path: path.to_owned(), ..*self.source.file }).is_fresh() {
                self.unfinished = true;
                tape.read(b"");
            } else {
                sink.problem(problem.within(path.file_name().unwrap_or_default().display()));
            }
        }
        bytes
    }
}

impl Reader for StorageReader {
    fn next_time(&mut self) -> Option<Time> {
        self.messages.get(self.next)?.0
    }

    fn step(&mut self, sink: &mut dyn Sink) -> bool {
        let Some((_, path)) = self.messages.get(self.next).cloned() else {
            sink.session(&self.conversation.session);
            return false;
        };
        let (id, mut tape) = (id_of(&path), Tape::default());
        let message = self.load(&path, &mut tape, sink);
        let turn = self.conversation.turn(tape.root(&message));
        let parts = files_in(&parts_folder(&path)).unwrap_or_else(|error| {
            if error.kind() != std::io::ErrorKind::NotFound {
                sink.problem(Problem::from(error).within(format_args!("the parts of {id}")));
            }
            Vec::new()
        });
        for path in parts {
            let part = self.load(&path, &mut tape, sink);
            let mut out = Emitter::new(&self.source, sink, &mut self.clock);
            out.event_id = Some(id.as_str().into());
            self.unfinished |= !self.conversation.part(&turn, tape.root(&part), self.live, &mut out);
        }
        self.next += 1;
        self.unfinished |= !turn.ended;
        // A prompt's parts are written after its message, so the newest message is never settled.
        if !self.unfinished && self.next < self.messages.len() {
            self.saved = Cursor {
                settled: self.next,
                last_settled: Some(id),
                conversation: self.conversation.clone(),
                clock: self.clock.clone(),
            };
        }
        true
    }

    fn progress(&self) -> Progress {
        Progress {
            cursor: serde_json::to_string(&self.saved).unwrap_or_default(),
            records: self.clock.records,
            unfinished: self.unfinished,
        }
    }
}
