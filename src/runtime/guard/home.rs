//! Passes facts between the guarded sessions of one home, so that a file staged in one is known in the next.
//!
//! Each session appends what it learns to one file, and reads what the others have appended since it last looked. When
//! the file is full it becomes the older of two.

use std::collections::VecDeque;
use std::fs;
use std::io::{self, Read as _, Seek as _, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::folder::{self, Area, Folder};
use crate::engine::shared::{Export, SharedFacts};
use crate::model::time::Time;
use crate::platform;

/// A new session takes in both files, and carries their facts through each of its calls.
const MAX_FILE_BYTES: u64 = 256 << 10;
/// The last hook to append may take a file this far past its limit.
const MAX_READ_BYTES: u64 = 16 << 20;

/// How far a session has read.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct HomeCursor {
    /// The identity of the file, which holds when it is renamed.
    file: u64,
    offset: u64,
}

/// One line of a file: the tree that wrote it, the time of its record, and the facts.
#[derive(Serialize, Deserialize)]
struct Line(u64, Time, Arc<SharedFacts>);

/// The older file and the current one.
fn files(folder: &Folder) -> [PathBuf; 2] {
    ["facts.1.jsonl", "facts.jsonl"].map(|name| folder.area(Area::Shared).join(name))
}

/// What trees other than `tree` have learned after `cursor` and within `span` of now, in order of time.
pub fn read(folder: &Folder, tree: u64, cursor: &mut HomeCursor, span: Duration) -> VecDeque<(Time, Arc<SharedFacts>)> {
    let [older, current] = files(folder);
    let is_in_current =
        current.metadata().is_ok_and(|metadata| platform::path_identity(&current, &metadata) == cursor.file);
    let mut lines = Vec::new();
    for path in [older, current].iter().skip(usize::from(is_in_current)) {
        // A file that is missing holds no facts yet.
        let _ = read_file(path, cursor, &mut lines);
    }
    let since = Time::now().minus(span);
    lines.retain(|Line(author, time, _)| *author != tree && *time >= since);
    lines.sort_by_key(|Line(_, time, _)| *time);
    lines.into_iter().map(|Line(_, time, facts)| (time, facts)).collect()
}

fn read_file(path: &Path, cursor: &mut HomeCursor, lines: &mut Vec<Line>) -> io::Result<()> {
    let mut file = platform::open_regular(path)?;
    let metadata = file.metadata()?;
    let identity = platform::file_identity(&file, &metadata);
    if cursor.file != identity || cursor.offset > metadata.len() {
        *cursor = HomeCursor { file: identity, offset: 0 };
    }
    let mut bytes = Vec::new();
    file.seek(SeekFrom::Start(cursor.offset))?;
    file.take(MAX_READ_BYTES).read_to_end(&mut bytes)?;
    for line in bytes.split_inclusive(|byte| *byte == b'\n').filter(|line| line.ends_with(b"\n")) {
        cursor.offset += line.len() as u64;
        lines.extend(serde_json::from_slice(line).ok());
    }
    Ok(())
}

/// Appends what the records of `tree` left behind. True if facts younger than `span` had to make room.
pub fn write(folder: &Folder, tree: u64, exports: Vec<Export>, span: Duration) -> io::Result<bool> {
    let mut kept = Vec::new();
    for export in exports {
        match export {
            Export::Learned(moment, facts) => kept.push((moment, facts)),
            Export::Cleared(moment, paths) => kept.push((moment, Arc::new(SharedFacts::clearing(paths)))),
            // Only facts from this hook can be withdrawn. Those already written stay, which errs on the safe side.
            Export::Undone(moment) => kept.retain(|(other, _)| *other != moment),
        }
    }
    if kept.is_empty() {
        return Ok(false);
    }
    let mut bytes = Vec::new();
    for (moment, facts) in kept {
        serde_json::to_writer(&mut bytes, &Line(tree, moment.time, facts))?;
        bytes.push(b'\n');
    }
    let [older, current] = files(folder);
    let is_full = current.metadata().is_ok_and(|metadata| metadata.len() > MAX_FILE_BYTES);
    let has_forgotten = is_full && older.exists() && folder::age(&older) < span;
    if is_full {
        fs::rename(&current, older)?;
    }
    folder::append(&current, &bytes).map(|()| has_forgotten)
}
