//! Appends to the log, rotates it, and picks up after a crash.

use std::fs::{self, File};
use std::io::{self, Seek as _, SeekFrom, Write as _};
use std::path::{Path, PathBuf};

use super::{Entry, Head, Lines, LogError, files};
use crate::model::event::EventId;
use crate::platform::{self, Lock};
use crate::redact::plain_hash;
use crate::settings::LogSettings;

/// Enough of a file's end to hold several whole lines.
const TAIL_BYTES: u64 = 64 << 10;
const LINE_START: &[u8] = br#"{"schema_version":""#;
/// A rotated file is named for its first sequence number, with this many digits.
pub(super) const NAME_DIGITS: usize = 12;

/// The one writer of a log.
pub struct Log {
    path: PathBuf,
    settings: LogSettings,
    file: File,
    head: Option<Head>,
    /// The start of a line that a crash or a full disk cut short.
    torn: Vec<u8>,
    removed_through: Option<u64>,
    /// The active file's size when it was last read or written.
    expected_size: u64,
    lock: Lock,
}

/// How a file ends.
#[derive(Default)]
struct Tail {
    head: Option<Head>,
    torn: Vec<u8>,
}

impl Log {
    /// Creates or continues the log, and locks it against other writers. A file that holds no events is refused.
    pub fn open(path: &Path, settings: &LogSettings) -> Result<Self, LogError> {
        let log = Self::open_own(path, settings)?;
        let only_torn = log.expected_size == log.torn.len() as u64 && is_start_of_event(&log.torn);
        if log.head.is_none() && !only_torn {
            return Err(LogError::Foreign(log.path));
        }
        Ok(log)
    }

    /// The same for a path that is known to be a log, whatever has been written over it since.
    pub fn open_own(path: &Path, settings: &LogSettings) -> Result<Self, LogError> {
        let mut log = Self {
            lock: lock(path)?,
            file: create(path, settings).map_err(LogError::at(path))?,
            path: path.to_owned(),
            settings: settings.clone(),
            head: None,
            torn: Vec::new(),
            removed_through: None,
            expected_size: 0,
        };
        log.find_head()?;
        Ok(log)
    }

    /// Whether the active file is where it was, and of the size that this writer left. If not, [`Self::find_head`]
    /// tells what remains.
    pub fn is_untouched(&self) -> bool {
        self.is_in_place() && self.size().is_ok_and(|size| size == self.expected_size)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The last line. `None` for an empty log.
    pub fn head(&self) -> Option<&Head> {
        self.head.as_ref()
    }

    /// Applies reloaded settings.
    pub fn configure(&mut self, settings: &LogSettings) {
        self.settings = settings.clone();
    }

    /// Continues from a head remembered elsewhere, when the files have lost it. Lines that were removed then show as
    /// a gap, and no sequence number is used twice.
    pub fn continue_after(&mut self, remembered: &Head) {
        if self.head.as_ref().is_none_or(|head| head.log_id == remembered.log_id && head.sequence < remembered.sequence)
        {
            self.head = Some(remembered.clone());
        }
    }

    /// The last sequence number that retention deleted since this was last asked.
    pub fn take_removed(&mut self) -> Option<u64> {
        self.removed_through.take()
    }

    /// Reads the head from the files. After a failed [`Self::append`], this tells how far it came.
    pub fn find_head(&mut self) -> Result<(), LogError> {
        let fail = LogError::at(&self.path);
        if !self.lock.is_held() {
            self.lock = lock(&self.path)?;
        }
        if !self.is_in_place() {
            self.file = create(&self.path, &self.settings).map_err(&fail)?;
        }
        let mut tail = read_tail(&self.path).map_err(&fail)?;
        if !tail.torn.is_empty() && Entry::parse(&tail.torn).is_some() {
            self.file.write_all(b"\n").map_err(&fail)?;
            tail = read_tail(&self.path).map_err(&fail)?;
        }
        if tail.head.is_none()
            && let Some(newest) = files(&self.path)?.iter().rfind(|file| file.first.is_some())
        {
            // A cut archive gives the lines before the cut. What it lacks is a gap like any other.
            let mut older = Tail::default();
            let _ = Lines::open(&newest.path).and_then(|lines| older.read(lines));
            tail.head = older.head;
        }
        self.expected_size = self.size().map_err(&fail)?;
        (self.head, self.torn) = (tail.head, tail.torn);
        Ok(())
    }

    /// Links the events, each one line of JSON, and writes them through to the disk.
    pub fn append<'a>(&mut self, events: impl IntoIterator<Item = &'a str>) -> Result<(), LogError> {
        let path = self.path.clone();
        self.try_append(events).map_err(LogError::at(&path))
    }

    fn try_append<'a>(&mut self, events: impl IntoIterator<Item = &'a str>) -> io::Result<()> {
        // `logrotate` has moved the file. Had it copied and truncated it, appending would simply go on.
        if !self.is_in_place() {
            self.file = create(&self.path, &self.settings)?;
            self.torn.clear();
        }
        let (mut batch, mut size) = (Vec::new(), self.size()?);
        for event in events {
            let mut line = self.link(event);
            if !self.torn.is_empty() {
                self.repair_torn_line(&mut line)?;
                size = self.size()?;
            } else if size > 0 && size + line.len() as u64 > self.settings.max_bytes {
                self.write(&mut batch)?;
                self.rotate()?;
                size = 0;
            }
            size += line.len() as u64;
            batch.append(&mut line);
        }
        self.write(&mut batch)?;
        // Asking the file would miss that it was emptied during the write.
        self.expected_size = size;
        Ok(())
    }

    fn link(&mut self, event: &str) -> Vec<u8> {
        let fields = event.strip_suffix('}').unwrap_or(event);
        let (log_id, sequence, previous) = match self.head.take() {
            Some(head) => (head.log_id, head.sequence.saturating_add(1), format!(r#","prev_hash":"{}""#, head.hash)),
            None => (EventId::random().to_string(), 1, String::new()),
        };
        let quoted_id = serde_json::Value::from(log_id.as_str());
        let mut line = format!(r#"{fields},"log_id":{quoted_id},"sequence":{sequence}{previous}}}"#).into_bytes();
        self.head = Some(Head { log_id, sequence, hash: plain_hash(&line) });
        line.push(b'\n');
        line
    }

    /// A tailer may already hold the start of the torn line. So the line is finished if `line` is the same one, and is
    /// cut off only if not.
    fn repair_torn_line(&mut self, line: &mut Vec<u8>) -> io::Result<()> {
        let torn = std::mem::take(&mut self.torn);
        if line.starts_with(&torn) {
            line.drain(..torn.len());
        } else if is_start_of_event(&torn) {
            // A handle that appends cannot truncate on Windows.
            platform::open_regular_with(File::options().write(true), &self.path)?
                .set_len(self.size()?.saturating_sub(torn.len() as u64))?;
        } else {
            line.insert(0, b'\n');
        }
        Ok(())
    }

    fn write(&mut self, batch: &mut Vec<u8>) -> io::Result<()> {
        if !batch.is_empty() {
            self.file.write_all(batch)?;
            batch.clear();
            self.file.sync_data()?;
        }
        Ok(())
    }

    /// Renames and starts a new file, which is what tailers follow. A crash between the two leaves no active file,
    /// and the next start finds the head in the renamed one.
    fn rotate(&mut self) -> io::Result<()> {
        let all = files(&self.path).map_err(io::Error::other)?;
        let first = all.last().and_then(|file| Some(file.first.as_ref()?.sequence));
        let unused = (first.unwrap_or(0)..).map(|number| self.rotated_path(number)).find(|path| !path.exists());
        fs::rename(&self.path, unused.unwrap_or_default())?;
        self.file = create(&self.path, &self.settings)?;

        let is_own_name = |path: &Path| path.extension().is_some_and(|digits| digits.len() == NAME_DIGITS);
        let mut rotated = files(&self.path).map_err(io::Error::other)?;
        rotated.retain(|file| file.path != self.path && is_own_name(&file.path));
        // The newest one stays whatever the setting: a tailer may not have finished it.
        for file in &rotated[..rotated.len().saturating_sub(self.settings.keep.max(1))] {
            let last = read_tail(&file.path).ok().and_then(|tail| Some(tail.head?.sequence));
            fs::remove_file(&file.path)?;
            self.removed_through = self.removed_through.max(last);
        }
        Ok(())
    }

    fn rotated_path(&self, first_sequence: u64) -> PathBuf {
        self.path.with_added_extension(format!("{first_sequence:0NAME_DIGITS$}"))
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.file.metadata()?.len())
    }

    fn is_in_place(&self) -> bool {
        platform::is_at(&self.file, &self.path)
    }
}

fn lock(path: &Path) -> Result<Lock, LogError> {
    let lock = platform::create_private_parent(path).and_then(|()| Lock::try_acquire(path));
    lock.map_err(LogError::at(path))?.ok_or_else(|| LogError::Held(path.to_owned()))
}

fn create(path: &Path, settings: &LogSettings) -> io::Result<File> {
    platform::create_private_parent(path)?;
    let file = platform::open_regular_with(platform::private_file().append(true), path)?;
    if let Some(group) = &settings.group {
        platform::share_with_group(path, group, 0o4)?;
        // In the state folder, the group may list `logs/` and only pass through the folder that holds the database.
        if Some(path) == super::default_path().as_deref() {
            for (folder, bits) in path.ancestors().skip(1).zip([0o5, 0o1]) {
                platform::share_with_group(folder, group, bits)?;
            }
        }
    }
    Ok(file)
}

/// Whether Telltale may have written these bytes. A power cut can leave NULs in place of the last write.
fn is_start_of_event(torn: &[u8]) -> bool {
    torn.iter().zip(LINE_START).all(|(byte, expected)| byte == expected || *byte == 0)
}

fn read_tail(path: &Path) -> io::Result<Tail> {
    let (mut file, mut tail) = (platform::open_regular(path)?, Tail::default());
    file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(TAIL_BYTES)))?;
    tail.read(Lines::new(file))?;
    Ok(tail)
}

impl Tail {
    fn read(&mut self, mut lines: Lines) -> io::Result<()> {
        while let Some(line) = lines.read()? {
            if !line.ended {
                self.torn = line.bytes.to_vec();
            } else if let Some(Entry { log_id, sequence, .. }) = Entry::parse(line.bytes) {
                self.head = Some(Head { log_id, sequence, hash: plain_hash(line.bytes) });
            }
        }
        Ok(())
    }
}
