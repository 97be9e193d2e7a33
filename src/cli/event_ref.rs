//! An event's id as people type it: whole, or only its start.

use std::collections::BTreeSet;
use std::path::Path;
use std::str::FromStr;

use super::input::Input;
use super::{Exit, Failure};
use crate::investigate::forensics::reread;
use crate::investigate::forensics::trace::{self, IdSearch};
use crate::model::event::EventId;

/// Fewer digits would too often name another event than the one that is meant.
const MIN_DIGITS: usize = 6;

/// An event's id, or its start.
#[derive(Clone, Debug)]
pub enum EventRef {
    Whole(EventId),
    Start(String),
}

impl FromStr for EventRef {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is_start =
            (MIN_DIGITS..36).contains(&text.len()) && text.chars().all(|c| c.is_ascii_hexdigit() || c == '-');
        match text.parse() {
            Ok(id) => Ok(Self::Whole(id)),
            Err(_) if is_start => Ok(Self::Start(text.to_ascii_lowercase())),
            Err(_) => Err(format!("expected an event's id, or at least its first {MIN_DIGITS} digits")),
        }
    }
}

impl EventRef {
    /// The one event that it names, in the log or else in the transcripts.
    pub fn resolve(&self, log: Option<&Path>, input: &Input) -> Result<EventId, Failure> {
        let start = match self {
            Self::Whole(id) => return Ok(*id),
            Self::Start(start) => start,
        };
        // A log that cannot be read is reported when the event itself is looked up.
        let mut ids: BTreeSet<EventId> = log.and_then(|log| trace::ids_starting(log, start).ok()).unwrap_or_default();
        if ids.is_empty() {
            reread(&input.pipeline, &input.plan, |_| IdSearch(start), |id| ids.extend([id]));
        }
        match ids.first() {
            Some(id) if ids.len() == 1 => Ok(*id),
            Some(_) => {
                let longer: Vec<String> = ids.iter().take(10).map(|id| id.to_string()).collect();
                Err(Failure::usage(format_args!("several events start with {start}: {}", longer.join(", "))))
            }
            None => {
                input.note_plan_errors();
                let advice = "name the PATH that was scanned, or a --log that holds the event";
                Err(Failure::new(Exit::Incomplete, format_args!("no event here starts with {start}; {advice}")))
            }
        }
    }
}
