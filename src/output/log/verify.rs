//! Follows a log's hash chain to the first line that breaks it.

use std::fmt;
use std::path::{Path, PathBuf};

use super::{Entry, Head, Lines, LogError, files};
use crate::redact::plain_hash;

/// What a walk along the chain found.
#[derive(Debug, Default)]
pub struct Verified {
    pub lines: u64,
    pub first_sequence: Option<u64>,
    /// The last line that was in order.
    pub head: Option<Head>,
    pub fault: Option<Fault>,
}

/// The first place at which the chain breaks, and how.
#[derive(Debug)]
pub struct Fault {
    place: Place,
    problem: String,
}

#[derive(Clone, Debug, Default)]
struct Place {
    path: PathBuf,
    line: u64,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}: {}", self.place.path.display(), self.place.line, self.problem)
    }
}

/// Checks the log at `path` with its rotated files. `remembered` is the head that the watcher saved, with which the
/// log's end is checked too.
pub fn verify(path: &Path, remembered: Option<&Head>) -> Result<Verified, LogError> {
    let mut found = Verified::default();
    let (mut place, mut previous) = (Place { path: path.to_owned(), line: 0 }, Place::default());
    // Whether lines are missing or only moved is known once the rest has been read.
    let mut awaited: Option<u64> = None;
    for file in files(path)? {
        let mut lines = Lines::open(&file.path).map_err(LogError::at(&file.path))?;
        place = Place { path: file.path.clone(), line: 0 };
        while let Some(line) = lines.read().map_err(LogError::at(&file.path))? {
            place.line += 1;
            let entry = Entry::parse(line.bytes);
            if let (Some(fault), Some(sequence)) = (&mut found.fault, awaited) {
                if entry.is_some_and(|entry| entry.sequence == sequence) {
                    fault.problem = format!(
                        "lines were reordered: sequence {sequence} belongs here, and is on line {}",
                        place.line
                    );
                    return Ok(found);
                }
                continue;
            }
            let fault = |place: &Place, problem: String| Some(Fault { place: place.clone(), problem });
            let Some(entry) = entry else {
                let problem = if line.ended {
                    "the line was changed or added: it is no linked event"
                } else {
                    "the line is cut short"
                };
                return Ok(Verified { fault: fault(&place, problem.into()), ..found });
            };
            let head = Head { log_id: entry.log_id.clone(), sequence: entry.sequence, hash: plain_hash(line.bytes) };
            found.fault = match &found.head {
                Some(last) if last.log_id != entry.log_id => {
                    fault(&place, "the line was changed, or belongs to another log".into())
                }
                Some(last)
                    if entry.sequence.checked_sub(1) != Some(last.sequence)
                        && entry.prev_hash.as_ref() == Some(&last.hash) =>
                {
                    fault(&place, "the line was changed: its sequence number is wrong".into())
                }
                Some(last) if entry.sequence <= last.sequence => fault(
                    &place,
                    format!(
                        "the line was repeated or reordered: sequence {} follows {}",
                        entry.sequence, last.sequence
                    ),
                ),
                Some(last) if entry.sequence > last.sequence + 1 => {
                    awaited = Some(last.sequence + 1);
                    fault(&place, missing(last.sequence + 1, entry.sequence - 1, "before this line"))
                }
                Some(last) if entry.prev_hash.as_ref() != Some(&last.hash) => fault(
                    &previous,
                    format!(
                        "the line was changed: sequence {} does not have the hash that the next line gives",
                        last.sequence
                    ),
                ),
                // Retention removes whole files, and the watcher's oldest one is named for its first line.
                None if named_sequence(&file.path).is_some_and(|named| named < entry.sequence) => fault(
                    &place,
                    missing(named_sequence(&file.path).unwrap_or(1), entry.sequence - 1, "before this line"),
                ),
                _ if remembered.is_some_and(|kept| {
                    kept.log_id == head.log_id && kept.sequence == head.sequence && *kept != head
                }) =>
                {
                    fault(&place, "the line was changed: it does not have the hash that the watcher recorded".into())
                }
                _ => None,
            };
            match (&found.fault, awaited) {
                (Some(_), None) => return Ok(found),
                (Some(_), Some(_)) => {}
                (None, _) => {
                    found.lines += 1;
                    found.first_sequence.get_or_insert(entry.sequence);
                    found.head = Some(head);
                    previous.clone_from(&place);
                }
            }
        }
    }
    let last = found.head.as_ref().map_or(0, |head| head.sequence);
    let same_log = |kept: &&Head| found.head.as_ref().is_none_or(|head| head.log_id == kept.log_id);
    if let (None, Some(kept)) = (&found.fault, remembered.filter(same_log).filter(|kept| kept.sequence > last)) {
        found.fault = Some(Fault { place, problem: missing(last + 1, kept.sequence, "after this line") });
    }
    Ok(found)
}

fn named_sequence(path: &Path) -> Option<u64> {
    path.extension()?
        .to_str()
        .filter(|digits| digits.len() == super::writer::NAME_DIGITS)?
        .parse()
        .ok()
        .filter(|first| *first > 0)
}

fn missing(first: u64, last: u64, whereabouts: &str) -> String {
    if first == last {
        format!("sequence {first} is missing {whereabouts}")
    } else {
        format!("sequences {first} to {last} are missing {whereabouts}")
    }
}
