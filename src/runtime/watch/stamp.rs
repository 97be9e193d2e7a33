//! Tells from its metadata whether a transcript has changed.

use std::io;
use std::path::Path;
use std::time::UNIX_EPOCH;

use serde::{Deserialize, Serialize};

use crate::model::time::Time;
use crate::platform;
use crate::source::Format;

/// Up to this size, a change that added nothing has the whole file read again.
const CHEAP_TO_REREAD: u64 = 1 << 20;

/// A file's size, time and identity. If none has changed, the file is taken to be the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Stamp {
    /// Includes the companion's size. Windows does not update the time of an open file, so the size must show growth.
    pub size: u64,
    modified_nanos: u64,
    identity: u64,
}

impl Stamp {
    /// With a `format`, the stamp also covers the file's companion, such as a database's write-ahead log.
    pub fn of(path: &Path, format: Option<&Format>) -> io::Result<Self> {
        let mut stamp = Self::of_one(path)?;
        if let Some(companion) = format.and_then(|format| Self::of_one(&(format.companion)(path)?).ok()) {
            (stamp.size, stamp.modified_nanos) =
                (stamp.size + companion.size, stamp.modified_nanos.max(companion.modified_nanos));
        }
        Ok(stamp)
    }

    pub fn modified(self) -> Time {
        Time::from_millis((self.modified_nanos / 1_000_000) as i64).unwrap_or_default()
    }

    /// Changes when another file takes the path.
    pub fn identity(self) -> u64 {
        self.identity
    }

    /// Whether appends alone may explain the change. The reader also checks the cursor's fingerprint.
    pub fn may_continue(self, earlier: Self) -> bool {
        let is_edited = self.size == earlier.size && self != earlier && self.size <= CHEAP_TO_REREAD;
        self.identity == earlier.identity && self.size >= earlier.size && !is_edited
    }

    fn of_one(path: &Path) -> io::Result<Self> {
        let metadata = path.metadata()?;
        let modified =
            metadata.modified().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok()).unwrap_or_default();
        Ok(Self {
            size: metadata.len(),
            modified_nanos: modified.as_nanos() as u64,
            identity: platform::path_identity(path, &metadata),
        })
    }
}
