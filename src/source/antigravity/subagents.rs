//! Finds a subagent's parent. A subagent's own files do not name it: only the parent's result names the subagent.

use std::collections::HashMap;
use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{LazyLock, Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::LOGS;
use crate::parse::json::Tape;
use crate::source::bytes::Bytes;
use crate::source::is_uuid;
use crate::util::compression;

/// A listing asks about every session of a store in turn. The store is looked at again only after this long.
const MAX_AGE: Duration = Duration::from_secs(1);

/// The subagents that each session of a store started.
#[derive(Default)]
struct Index {
    updated: Option<Instant>,
    /// By the session's folder: the size of its transcript when it was searched, and the ids that were found.
    children: HashMap<OsString, (u64, Vec<String>)>,
}

static INDEXES: LazyLock<Mutex<HashMap<PathBuf, Index>>> = LazyLock::new(Mutex::default);

/// The session in the folder `brain` that started the session `id`.
pub fn parent_of(brain: &Path, id: &str) -> Option<String> {
    let mut indexes = INDEXES.lock().unwrap_or_else(PoisonError::into_inner);
    let index = indexes.entry(brain.to_owned()).or_default();
    let is_new = !index.children.contains_key(&OsString::from(id));
    if is_new || index.updated.is_none_or(|updated| updated.elapsed() > MAX_AGE) {
        index.update(brain);
    }
    let parents =
        index.children.iter().filter(|(parent, (_, ids))| *parent != id && ids.iter().any(|child| child == id));
    parents.map(|(parent, _)| parent.to_string_lossy().into_owned()).min()
}

impl Index {
    fn update(&mut self, brain: &Path) {
        let mut earlier = std::mem::take(&mut self.children);
        for folder in fs::read_dir(brain).into_iter().flatten().flatten() {
            let path = compression::find(&folder.path().join(LOGS).join("transcript.jsonl")).unwrap_or_default();
            let size = path.metadata().map_or(0, |metadata| metadata.len());
            let known = earlier.remove(&folder.file_name()).filter(|(searched, _)| *searched == size);
            self.children.insert(folder.file_name(), known.unwrap_or_else(|| (size, children_in(&path))));
        }
        self.updated = Some(Instant::now());
    }
}

/// Only the client's own line counts, so that the output of a command cannot adopt a session.
fn children_in(transcript: &Path) -> Vec<String> {
    const ANNOUNCEMENT: &str = "Created the following subagents:";
    let ((bytes, _), mut tape, mut ids) = (Bytes::read_whole(transcript), Tape::default(), Vec::new());
    let finder = memchr::memmem::Finder::new(ANNOUNCEMENT);
    for line in bytes.split(|byte| *byte == b'\n').filter(|line| finder.find(line).is_some()) {
        let content = tape.read(line).get("content").text();
        if content.lines().take(3).any(|line| line == ANNOUNCEMENT) {
            let named = content.split("\"conversationId\":").skip(1).filter_map(|rest| rest.split('"').nth(1));
            ids.extend(named.filter(|id| is_uuid(id)).map(str::to_owned));
        }
    }
    ids
}
