//! Finds stores, reads bytes, and holds one parser per client. Only this folder knows a client's format.
//!
//! A new client is one module with a [`Format`], its [`ClientPaths`] and a `lone_call` function. It is listed in
//! [`FORMATS`], [`client_paths()`] and [`lone_call()`].

mod antigravity;
mod bytes;
mod claude_code;
mod client_paths;
mod client_text;
mod cline;
mod codex;
mod copilot;
mod cursor;
mod discover;
mod document;
mod droid;
mod editors;
mod emitter;
mod file;
mod gemini;
mod hermes;
mod homes;
mod kimi;
mod kiro;
mod lines;
mod links;
mod lone_call;
mod message_list;
mod no_session;
mod normalized;
mod openclaw;
mod opencode;
mod pi;
mod problem;
mod qwen;
mod sample;
mod sqlite;
mod surepath;
mod tree;
mod typed;
mod unsupported;
mod vscode;

use std::any::Any;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::model::record::patch;
use crate::model::record::{Record, Session};
use crate::model::time::Time;
pub use client_paths::{ClientPaths, client_paths, may_be_transcript};
pub use discover::{Found, identify, may_hold_transcript, owner, walk, walk_from};
pub use homes::Home;
pub use links::links_allow;
pub use lone_call::lone_call;
pub use problem::{Cause, Problem};
use sample::Sample;
pub use sqlite::{LOCK_TIMEOUT, set_lock_timeout};
pub use tree::{Tree, TreeReader, group};
pub use unsupported::{UnsupportedAgent, unsupported_agents};

/// Every format. If two recognise a file, the earlier one in this list reads it.
pub const FORMATS: &[&Format] = &[
    &codex::ROLLOUT,
    &vscode::SNAPSHOT,
    &vscode::PATCH_LOG,
    &vscode::TRANSCRIPT,
    &copilot::EVENTS,
    &copilot::HISTORY,
    &qwen::SESSION,
    &claude_code::SESSION,
    &claude_code::cowork::AUDIT,
    &opencode::kilo::DATABASE,
    &opencode::kilo::STORAGE,
    &opencode::DATABASE,
    &opencode::STORAGE,
    &opencode::EXPORT,
    &gemini::LINES,
    &gemini::DOCUMENT,
    &openclaw::SESSION,
    &openclaw::DATABASE,
    &droid::SESSION,
    &pi::SESSION,
    &pi::AUDIT,
    &cursor::LINES,
    &cursor::TEXT,
    &cursor::DATABASE,
    &cline::ROO_TASK,
    &cline::KILO_TASK,
    &cline::TASK,
    &cline::SESSION,
    &kimi::WIRE,
    &hermes::DATABASE,
    &kiro::SESSION,
    &kiro::DATABASE,
    &antigravity::FULL,
    &antigravity::SHORT,
    &surepath::V2,
    &surepath::V1,
];

/// How long a client gets to finish saving a file. Damage that lasts longer is reported.
const SETTLING_TIME: std::time::Duration = std::time::Duration::from_secs(5);

/// The ids of the clients, in the order of [`FORMATS`].
pub fn clients() -> Vec<&'static str> {
    FORMATS.iter().fold(Vec::new(), |mut clients, format| {
        if !clients.contains(&format.client) {
            clients.push(format.client);
        }
        clients
    })
}

/// How many of the formats belong to each client.
pub fn count_by_client(formats: impl Iterator<Item = &'static Format>) -> BTreeMap<String, u64> {
    let mut counts: BTreeMap<&str, u64> = BTreeMap::new();
    for format in formats {
        *counts.entry(format.client).or_default() += 1;
    }
    counts.into_iter().map(|(client, count)| (client.to_owned(), count)).collect()
}

/// One way in which a client stores sessions.
pub struct Format {
    /// Saved with cursors, so it never changes.
    pub name: &'static str,
    pub client: &'static str,
    /// Classifies a path. The path has `/` as its separator and no `.gz` or `.zst`; a folder's ends in `/`.
    place: fn(&str) -> Place<'_>,
    /// Whether a file's start is of this format.
    content: fn(&Sample) -> bool,
    /// The sessions in a file.
    list: List,
    open: Open,
    /// The transcript that changes when this other file does.
    owner: fn(&Path) -> Option<PathBuf>,
    /// A file beside the transcript that holds its newest part.
    pub companion: fn(&Path) -> Option<PathBuf>,
    /// The files of a transcript that is a folder.
    members: fn(&Transcript) -> Vec<PathBuf>,
    /// Whether the client only ever adds records, so that a loss of some is worth an alert.
    pub is_append_only: bool,
    /// Whether a file holds parts of any number of sessions. All of the client's sources are then read together.
    pub mixes_sessions: bool,
    /// Whether it repeats, in less detail, what another format holds. It is read after that one, for what is missing.
    is_brief: bool,
}

type List = fn(&Arc<Transcript>, Option<&Since>) -> Result<Listing, Problem>;
type Open = fn(&Source, Reading<'_>) -> Result<Box<dyn Reader>, Problem>;

impl Format {
    /// Defaults for a format with one session to a file, named as the file is.
    const fn new(name: &'static str, client: &'static str, open: Open) -> Self {
        Self {
            name,
            client,
            place: |_| Place::Unknown,
            content: |_| false,
            list: |file, _| Ok(Listing::one(file, file.stem(), None)),
            open,
            owner: |_| None,
            companion: |_| None,
            members: |file| vec![file.path.clone()],
            is_append_only: true,
            mixes_sessions: false,
            is_brief: false,
        }
    }

    /// The format with this saved name.
    pub fn named(name: &str) -> Option<&'static Self> {
        FORMATS.iter().copied().find(|format| format.name == name)
    }
}

/// What a path alone tells about its file. The text is the path inside the store.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Place<'a> {
    Unknown,
    /// It is a transcript, whatever it holds. A folder can be one too.
    Transcript(&'a str),
    /// It is where a transcript would be in a store that was moved. Its content decides.
    Likely(&'a str),
    /// It is part of the store and no transcript. A folder is not entered.
    Bookkeeping,
}

/// A file, or for one format a folder, that holds sessions.
pub struct Transcript {
    pub format: &'static Format,
    pub path: PathBuf,
    pub size: u64,
}

impl Transcript {
    /// With `since`, a database lists only the sessions that may have changed.
    pub fn list(self: &Arc<Self>, since: Option<&Since>) -> Result<Listing, Problem> {
        (self.format.list)(self, since)
    }

    /// The hash of the path inside the store, which holds on a copied disk. A loose file has its name hashed.
    pub fn path_hash(&self) -> String {
        let (path, suffix) = discover::place_text(&self.path, self.path.is_dir());
        let inside = match (self.format.place)(&path) {
            Place::Transcript(inside) | Place::Likely(inside) => inside.trim_end_matches('/'),
            Place::Unknown | Place::Bookkeeping => file_name(&path),
        };
        crate::redact::plain_hash(format!("{inside}{suffix}").as_bytes())
    }

    /// Every file that reading it reads.
    pub fn files(&self) -> Vec<PathBuf> {
        let companion = (self.format.companion)(&self.path).filter(|path| path.exists());
        (self.format.members)(self).into_iter().chain(companion).collect()
    }

    /// The file's name up to its first dot.
    fn stem(&self) -> String {
        self.path.file_prefix().unwrap_or_default().to_string_lossy().into_owned()
    }

    /// The file beside it that has the same stem and this ending.
    fn sibling(&self, ending: &str) -> PathBuf {
        self.path.with_file_name(format!("{}.{ending}", self.stem()))
    }

    /// The name of the folder that many levels above the file.
    fn folder_name(&self, levels: usize) -> Option<&str> {
        self.path.ancestors().nth(levels)?.file_name()?.to_str()
    }

    /// Whether it changed so lately that its writer may not be done.
    fn is_fresh(&self) -> bool {
        Time::now().since(self.modified()) < SETTLING_TIME
    }

    fn modified(&self) -> Time {
        self.path.metadata().and_then(|metadata| metadata.modified()).map(Time::from).unwrap_or_default()
    }
}

/// What the previous listing of a file recorded, so that the next can skip unchanged sessions.
#[derive(Debug, Default)]
pub struct Since {
    pub marker: String,
    /// The parts that had records still being written.
    pub unfinished: Vec<String>,
}

/// The sources in one transcript.
pub struct Listing {
    pub sources: Vec<Source>,
    /// For the next [`Since`].
    pub marker: String,
    /// False when sessions that cannot have changed were left out.
    pub complete: bool,
}

impl Listing {
    fn one(file: &Arc<Transcript>, session: String, parent: Option<String>) -> Self {
        let source = Source { file: Arc::clone(file), part: String::new(), session, parent, shared: None };
        Self { sources: vec![source], marker: String::new(), complete: true }
    }
}

/// The unit of reading, with one cursor: a file, or one session of a database.
#[derive(Clone)]
pub struct Source {
    pub file: Arc<Transcript>,
    /// Names the source within its file. Empty when it is the whole file.
    pub part: String,
    /// The session's id, as far as it is known before reading. It is used to group a session with its subagents.
    pub session: String,
    pub parent: Option<String>,
    /// What the sources of one file share, such as connections.
    shared: Option<Arc<dyn Any + Send + Sync>>,
}

impl Source {
    fn new_session(&self) -> Session {
        Session { id: self.session.clone(), parent_id: self.parent.clone(), ..Session::default() }
    }
}

#[derive(Clone, Copy, Debug, Default)]
struct Reading<'a> {
    /// Where an earlier reading stopped. One that no longer fits the source is ignored.
    pub cursor: Option<&'a str>,
    /// The client may still be writing, so an unfinished record is left for later and is no error.
    pub live: bool,
}

/// Reads one source. Giving a record again is harmless: the pipeline knows the ones it has seen.
trait Reader {
    /// The time of what [`Self::step`] would read, where the source has one.
    fn next_time(&mut self) -> Option<Time>;

    /// Reads one line or row. False at the end.
    fn step(&mut self, sink: &mut dyn Sink) -> bool;

    /// Names what [`Self::step`] would read, in the same way in every run. `None` if it reads the source as a whole.
    fn position(&self) -> Option<u64> {
        None
    }

    /// Passes over what is at [`Self::position`] without parsing it. False if it cannot go on after that.
    fn skip(&mut self) -> bool {
        false
    }

    fn progress(&self) -> Progress;
}

/// How far a source has been read.
#[derive(Debug, Default)]
pub struct Progress {
    /// Holds no transcript text beyond ids and the session's folder and model.
    pub cursor: String,
    /// The records read since the start of the source.
    pub records: u64,
    /// Some record is still being written in place.
    pub unfinished: bool,
}

/// Receives what a reader finds.
pub trait Sink {
    /// Is asked before the line or row at `position` is read, or with `None` the whole source. False skips it.
    fn admit(&mut self, position: Option<u64>) -> bool;

    fn record(&mut self, record: &Record<'_>);

    /// The session as it stands after the last record, with its token totals.
    fn session(&mut self, session: &Session);

    fn problem(&mut self, problem: Problem);

    /// A line or row was read. It is not `known` if its type is new to the parser.
    fn count(&mut self, known: bool);
}

fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

/// The path from the last folder of this name on.
fn from_folder<'a>(path: &'a str, folder: &str) -> Option<&'a str> {
    let is_whole = |at: &usize| path[..*at].ends_with('/') && path[at + folder.len()..].starts_with('/');
    path.rmatch_indices(folder).map(|(at, _)| at).find(is_whole).map(|at| &path[at..])
}

/// Whether an id from a transcript can be used as a file's name, without leading out of its folder.
fn is_plain_name(text: &str) -> bool {
    !text.is_empty() && !text.starts_with('.') && !text.contains(['/', '\\', ':'])
}

fn is_uuid(text: &str) -> bool {
    text.len() == 36 && uuid::Uuid::try_parse(text).is_ok()
}
