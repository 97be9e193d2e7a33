//! What the guard keeps of a session tree between calls, and the file that holds it.
//!
//! The file is locked while a hook works on it, so parallel hooks take turns. It is overwritten in place, because
//! replacing a file makes some file systems wait for the disk. A checksum shows a write that was cut short. The facts
//! are then rebuilt from the transcript.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read as _, Seek as _, Write as _};
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::folder;
use super::home::HomeCursor;
use super::tracker::TrackedCall;
use super::transcripts::Transcripts;
use crate::engine::SessionState;
use crate::model::record::Session;
use crate::platform;
use crate::redact::{Key, Redacted};
use crate::runtime::pipeline::SeenCounts;

/// The first byte of the file says whether a hook is at work. One that dies leaves it set.
const IDLE: u8 = b'-';
const BUSY: u8 = b'+';
/// That byte, the checksum and the length.
const HEADER_BYTES: usize = 17;
const MAX_FILE_BYTES: u64 = 256 << 20;

/// A session tree, as far as the guard has followed it. Like the watcher's state, it holds no secret.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Memory {
    pub facts: SessionState,
    pub transcripts: Transcripts,
    /// The latest sessions of the tree, each with the number of its records.
    pub sessions: Vec<(Session, u64)>,
    /// The calls for which a hook or a transcript record is still expected, oldest first.
    pub calls: VecDeque<TrackedCall>,
    /// The digests of the latest records, by which a record that is written twice is known.
    pub recent_records: SeenCounts,
    /// The latest results that held injected orders: their session, their entry, and the tool that gave them.
    pub injections: VecDeque<(String, u64, Redacted)>,
    pub call_count: u64,
    /// Rises with each result and each fact of another session, after which an earlier verdict may be outdated.
    pub revision: u64,
    pub home: HomeCursor,
}

/// How a session's file was found.
#[derive(Clone, Copy, PartialEq)]
pub enum Condition {
    New,
    Sound,
    /// The last hook died at its work.
    Abandoned,
    Damaged,
}

/// The locked file of a session tree.
pub struct MemoryFile(File);

impl MemoryFile {
    /// Waits until no other hook works on the session.
    pub fn open(path: &Path, key: &Key) -> io::Result<(Self, Memory, Condition)> {
        let mut file = folder::open(platform::private_file().read(true).write(true), path)?;
        file.lock()?;
        let mut bytes = Vec::with_capacity(file.metadata()?.len().min(MAX_FILE_BYTES) as usize + 1);
        (&file).take(MAX_FILE_BYTES).read_to_end(&mut bytes)?;
        file.rewind()?;
        file.write_all(&[BUSY])?;
        let memory = decode(&bytes, key);
        let condition = match (bytes.as_slice(), &memory) {
            ([], _) => Condition::New,
            ([BUSY], _) | ([BUSY, ..], Some(_)) => Condition::Abandoned,
            (_, Some(_)) => Condition::Sound,
            (_, None) => Condition::Damaged,
        };
        Ok((Self(file), memory.unwrap_or_default(), condition))
    }

    /// Writes the memory, and lets the next hook in.
    pub fn save(mut self, memory: &Memory, key: &Key) -> io::Result<()> {
        let mut bytes = vec![IDLE; HEADER_BYTES];
        serde_json::to_writer(&mut bytes, memory)?;
        let (header, body) = bytes.split_at_mut(HEADER_BYTES);
        header[1..9].copy_from_slice(&checksum(body, key));
        header[9..].copy_from_slice(&(body.len() as u64).to_le_bytes());
        self.0.rewind()?;
        self.0.write_all(&bytes)
    }
}

/// It is keyed, because facts that were digested under another key are of no use.
fn checksum(body: &[u8], key: &Key) -> [u8; 8] {
    key.digest(&[blake3::hash(body).as_bytes()]).to_le_bytes()
}

fn decode(bytes: &[u8], key: &Key) -> Option<Memory> {
    let (header, rest) = bytes.split_first_chunk::<HEADER_BYTES>()?;
    let body = rest.get(..usize::try_from(u64::from_le_bytes(*header.last_chunk()?)).ok()?)?;
    (header[1..9] == checksum(body, key)).then(|| serde_json::from_slice(body).ok()).flatten()
}
