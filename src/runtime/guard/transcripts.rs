//! Finds the transcripts of the session that a hook names, and reads what was appended to them.

use std::collections::{BTreeSet, HashMap};
use std::fs;
use std::panic::{self, AssertUnwindSafe};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::folder::{self, Area, Folder};
use super::protocol::{Caller, Client};
use super::tracker::Tracker;
use crate::model::event::json_line;
use crate::model::time::Time;
use crate::source::{self, Home, Problem, Since, Sink as _, Source, Transcript, Tree, TreeReader};

/// The client waits for the answer, so a locked database is rather read at the next call.
const DATABASE_TIMEOUT: Duration = Duration::from_millis(250);
/// A subagent that has been still this long has ended. Only a hook of its own makes the guard look at it again.
const SUBAGENT_LIFETIME: Duration = Duration::from_hours(1);
const MAX_SUBAGENT_DEPTH: usize = 64;

/// How far the transcripts of a session tree have been read.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Transcripts {
    places: Vec<Place>,
    /// What the last listing of each database recorded.
    markers: Vec<(PathBuf, String)>,
}

/// One source: a file, or a session in a database.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Place {
    path: PathBuf,
    part: String,
    session: String,
    is_subagent: bool,
    cursor: String,
    records: u64,
    /// The file's size and time when it was last read to its end.
    stamp: Option<(u64, Time)>,
}

/// The root of the caller's session tree. Some clients name only a subagent, or only its parent.
pub fn root_of(caller: &Caller, folder: Option<&Folder>) -> String {
    let named = caller.parent.as_ref().unwrap_or(&caller.session);
    if caller.client != Client::Opencode && caller.parent.is_none() {
        return named.clone();
    }
    let note = |session: &str| folder.map(|folder| folder.file_for(Area::Roots, &[caller.client.id(), session]));
    let noted = |session: &str| folder::read_json::<String>(&note(session)?);
    if let Some(root) = noted(&caller.session) {
        return root;
    }
    let root = match caller.client {
        Client::Opencode => root_in_databases(named),
        _ => Some(noted(named).unwrap_or_else(|| named.clone())),
    };
    if let Some((note, root)) = note(&caller.session).zip(root.as_ref()) {
        // Without the note, the root is only looked up again.
        let _ = folder::write(&note, json_line(root).as_bytes());
    }
    root.unwrap_or_else(|| named.clone())
}

/// `None` while no database has the session.
fn root_in_databases(session: &str) -> Option<String> {
    let listings = databases().into_iter().filter_map(|file| file.list(None).ok());
    let parents: HashMap<String, Option<String>> =
        listings.flat_map(|listing| listing.sources).map(|source| (source.session, source.parent)).collect();
    let first = parents.get_key_value(session)?.0;
    std::iter::successors(Some(first), |id| parents.get(*id)?.as_ref()).take(MAX_SUBAGENT_DEPTH).last().cloned()
}

fn stores(client: Client) -> impl Iterator<Item = PathBuf> {
    let stores = Home::own().map(|home| home.stores_of(|id| id == client.id())).unwrap_or_default();
    stores.into_iter().map(|(_, store)| store)
}

fn files_in(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
}

fn open(path: &Path, client: Client) -> Option<Arc<Transcript>> {
    source::identify(path).ok().flatten().filter(|file| file.format.client == client.id()).map(Arc::new)
}

fn databases() -> Vec<Arc<Transcript>> {
    source::set_lock_timeout(DATABASE_TIMEOUT);
    let paths = stores(Client::Opencode).flat_map(|store| files_in(&store).chain([store]));
    let paths = paths.filter(|path| path.extension().is_some_and(|ending| ending == "db"));
    paths.filter_map(|path| open(&path, Client::Opencode)).collect()
}

/// The files that the client would keep for this session and its subagents.
fn expected_files(caller: &Caller, root: &str) -> Vec<PathBuf> {
    // An id becomes part of a path, so it must not lead out of the store.
    let root = Some(root).filter(|id| id.chars().all(|c| c.is_alphanumeric() || "-_".contains(c)));
    let Some(named) = caller.transcript.clone() else {
        let stores = stores(caller.client).filter(|_| caller.client == Client::Copilot);
        return stores.filter_map(|store| Some(store.join(root?).join("events.jsonl"))).collect();
    };
    let subagents = match caller.client {
        Client::ClaudeCode => Some(named.with_extension("").join("subagents")),
        Client::Gemini => root.map(|root| named.with_file_name(root)),
        _ => None,
    };
    let subagents = subagents.into_iter().flat_map(|folder| files_in(&folder));
    subagents.filter(|path| path.extension().is_some_and(|ending| ending == "jsonl")).chain([named]).collect()
}

fn stamp(path: &Path) -> Option<(u64, Time)> {
    let metadata = path.metadata().ok()?;
    Some((metadata.len(), metadata.modified().ok()?.into()))
}

impl Transcripts {
    /// Whether any transcript of the tree has been found.
    pub fn exist(&self) -> bool {
        !self.places.is_empty()
    }

    /// Gives the tracker every new record. False if the deadline came first; the next call then goes on from there.
    pub fn catch_up(&mut self, caller: &Caller, tracker: &mut Tracker<'_>, deadline: Instant) -> bool {
        let root = tracker.root.to_owned();
        let mut sources = match caller.client {
            Client::Opencode => self.changed_in_databases(&root, tracker),
            _ => self.changed_files(caller, &root, tracker),
        };
        sources.sort_by_key(|source| source.parent.is_some());
        let places: Vec<usize> = sources.iter().map(|source| self.place_of(source)).collect();
        // The stamp is taken first, so that whatever is appended during the reading changes it.
        let stamps: Vec<_> = sources.iter().map(|source| stamp(&source.file.path)).collect();
        let tree = Tree { root, sources };
        let mut reader = TreeReader::resuming(&tree, places.iter().map(|at| self.places[*at].cursor.clone()).collect());
        while let Some(index) = reader.next_source().filter(|_| Instant::now() < deadline) {
            tracker.set_source(tree.sources[index].file.format.is_append_only, self.places[places[index]].records);
            if panic::catch_unwind(AssertUnwindSafe(|| reader.step(&tree, tracker))).is_err() {
                tracker.problem(Problem::panicked());
                if !reader.has_position() {
                    reader.abandon();
                }
            }
        }
        for (index, progress, is_at_end) in reader.take_progress() {
            let place = &mut self.places[places[index]];
            place.stamp = stamps[index].filter(|_| is_at_end && !progress.unfinished);
            (place.cursor, place.records) = (progress.cursor, progress.records);
        }
        reader.next_source().is_none()
    }

    fn place_of(&mut self, source: &Source) -> usize {
        let (path, part) = (&source.file.path, &source.part);
        self.places.iter().position(|place| place.path == *path && place.part == *part).unwrap_or_else(|| {
            let (session, is_subagent) = (source.session.clone(), source.parent.is_some());
            self.places.push(Place {
                path: path.clone(),
                part: part.clone(),
                session,
                is_subagent,
                ..Place::default()
            });
            self.places.len() - 1
        })
    }

    fn changed_files(&self, caller: &Caller, root: &str, tracker: &mut Tracker<'_>) -> Vec<Source> {
        let is_active = |place: &&Place| {
            !place.is_subagent || place.stamp.is_none_or(|(_, time)| Time::now().since(time) < SUBAGENT_LIFETIME)
        };
        let known = self.places.iter().filter(is_active).map(|place| place.path.clone());
        let paths: BTreeSet<PathBuf> = known.chain(expected_files(caller, root)).collect();
        let is_read = |path: &Path| {
            self.places.iter().any(|place| place.path == path && place.stamp.is_some() && place.stamp == stamp(path))
        };
        let files = paths.iter().filter(|path| !is_read(path)).filter_map(|path| open(path, caller.client));
        let listings = files.filter_map(|file| file.list(None).map_err(|problem| tracker.problem(problem)).ok());
        listings.flat_map(|listing| listing.sources).collect()
    }

    fn changed_in_databases(&mut self, root: &str, tracker: &mut Tracker<'_>) -> Vec<Source> {
        let mut sources = Vec::new();
        for file in databases() {
            let saved = self.markers.iter().position(|(path, _)| *path == file.path);
            // Rows change in place, so the tree's own sessions are always looked at.
            let unfinished = self.places.iter().map(|place| place.part.clone()).collect();
            let since = saved.map(|at| Since { marker: self.markers[at].1.clone(), unfinished });
            match file.list(since.as_ref()) {
                Ok(listing) => {
                    self.markers.retain(|(path, _)| *path != file.path);
                    self.markers.push((file.path.clone(), listing.marker));
                    sources.extend(listing.sources);
                }
                Err(problem) => tracker.problem(problem),
            }
        }
        let is_known = |session: &str| self.places.iter().any(|place| place.session == session);
        let trees =
            source::group(sources, |_, session| (session != root && is_known(session)).then(|| root.to_owned()));
        trees.into_iter().filter(|tree| tree.root == root).flat_map(|tree| tree.sources).collect()
    }
}
