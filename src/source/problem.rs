//! Why some input could not be read.

use std::fmt;
use std::io;

use super::bytes::MAX_RECORD_BYTES;
use crate::parse::json::{MAX_DEPTH, Syntax};

/// The `check_name` of a `scanner_error`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Cause {
    Unreadable,
    InvalidJson,
    TruncatedRecord,
    RecordTooLarge,
    NestingTooDeep,
    LimitReached,
    DamagedArchive,
    DamagedDatabase,
    DatabaseLocked,
    NoTranscript,
    NoSession,
    InternalError,
    RecordSkipped,
    LinkNotFollowed,
}

impl Cause {
    /// The stable name that events use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Unreadable => "unreadable",
            Self::InvalidJson => "invalid_json",
            Self::TruncatedRecord => "truncated_record",
            Self::RecordTooLarge => "record_too_large",
            Self::NestingTooDeep => "nesting_too_deep",
            Self::LimitReached => "limit_reached",
            Self::DamagedArchive => "damaged_archive",
            Self::DamagedDatabase => "damaged_database",
            Self::DatabaseLocked => "database_locked",
            Self::NoTranscript => "no_transcript",
            Self::NoSession => "no_session",
            Self::InternalError => "internal_error",
            Self::RecordSkipped => "record_skipped",
            Self::LinkNotFollowed => "link_not_followed",
        }
    }

    /// The causes that may go away, so that reading is worth another try.
    pub const TRANSIENT: [Self; 3] = [Self::Unreadable, Self::DatabaseLocked, Self::DamagedDatabase];
}

/// A cause with its details. It never quotes the input.
#[derive(Clone, Debug)]
pub struct Problem {
    pub cause: Cause,
    pub detail: String,
    pub line: Option<u64>,
    /// In decompressed bytes.
    pub offset: Option<u64>,
}

impl Problem {
    /// A problem without a position.
    pub fn new(cause: Cause, detail: impl fmt::Display) -> Self {
        Self { cause, detail: detail.to_string(), line: None, offset: None }
    }

    /// Reading or judging a record panicked.
    pub fn panicked() -> Self {
        Self::new(Cause::InternalError, "a record made Telltale fail; please report this")
    }

    /// `what` is in the watcher's quarantine.
    pub fn skipped(what: impl fmt::Display) -> Self {
        Self::new(
            Cause::RecordSkipped,
            format_args!("{what} killed the watcher twice, and was skipped; please report this"),
        )
    }

    /// Tells apart the problems of one file and cause that are each reported. Of the others, only the first is.
    pub fn instance(&self) -> Option<&str> {
        (self.cause == Cause::RecordSkipped).then_some(&self.detail)
    }

    /// A file that was taken for a transcript of `client` holds nothing that its parser knows.
    pub(super) fn no_session(client: &str) -> Self {
        Self::new(
            Cause::NoSession,
            format_args!("it was taken for a store of {client}, but no session was found in it"),
        )
    }

    /// A record is over the size limit.
    pub(super) fn too_large() -> Self {
        Self::new(Cause::RecordTooLarge, format_args!("a record is over {} MiB", MAX_RECORD_BYTES >> 20))
    }

    /// More than `max` of `what` had to be kept in mind at once.
    pub(super) fn too_many(max: usize, what: &str) -> Self {
        Self::new(
            Cause::LimitReached,
            format_args!("there are more than {max} {what}; the oldest are no longer followed"),
        )
    }

    /// Adds the line and the byte offset.
    pub(super) fn at(self, line: u64, offset: u64) -> Self {
        Self { line: Some(line), offset: Some(offset), ..self }
    }

    /// Names the row or inner file, for sources that have no lines.
    pub(super) fn within(self, place: impl fmt::Display) -> Self {
        Self { detail: format!("{place}: {}", self.detail), ..self }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let (Some(line), Some(offset)) = (self.line, self.offset) {
            write!(f, "line {line}, byte {offset}: ")?;
        }
        f.write_str(&self.detail)
    }
}

impl From<Syntax> for Problem {
    fn from(syntax: Syntax) -> Self {
        match syntax {
            Syntax::Truncated => Self::new(Cause::TruncatedRecord, "a record is cut short"),
            Syntax::Invalid => Self::new(Cause::InvalidJson, "the bytes are not a JSON record"),
            Syntax::TooDeep => {
                Self::new(Cause::NestingTooDeep, format_args!("a record nests more than {MAX_DEPTH} levels deep"))
            }
            Syntax::TooManyValues => Self::new(Cause::RecordTooLarge, "a record holds more than 16 million values"),
        }
    }
}

impl From<io::Error> for Problem {
    fn from(error: io::Error) -> Self {
        match (error.raw_os_error(), error.kind()) {
            (None, io::ErrorKind::FileTooLarge) => Self::new(Cause::RecordTooLarge, error),
            (Some(_), _) | (None, io::ErrorKind::Unsupported) => Self::new(Cause::Unreadable, error),
            // Only a decompressor fails without the system having done so.
            (None, _) => Self::new(Cause::DamagedArchive, format_args!("the compressed data is damaged: {error}")),
        }
    }
}
