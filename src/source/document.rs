//! Reads files that are one JSON document. They are rewritten whole, so they are read whole.

use super::bytes::{Bytes, blank_length};
use super::emitter::{Emitter, Position};
use super::{Cause, Problem, Progress, Reader, Reading, Sink, Source};
use crate::model::time::Time;
use crate::parse::json::{Json, Tape};

/// Writes a document's records to `out`. With `live`, records that are still growing are left for later.
pub type Parse = for<'a> fn(document: Json<'a>, out: &mut Emitter<'a>, live: bool);

struct DocumentReader {
    source: Source,
    live: bool,
    parse: Parse,
    clock: Position,
}

/// Opens a document, to be read by `parse`.
pub(super) fn open(source: &Source, reading: Reading<'_>, parse: Parse) -> Result<Box<dyn Reader>, Problem> {
    Ok(Box::new(DocumentReader { source: source.clone(), live: reading.live, parse, clock: Position::default() }))
}

/// Where the document starts. A redirected command may have printed a line before it.
pub fn start_of(bytes: &[u8]) -> usize {
    let start = blank_length(bytes);
    match bytes.get(start) {
        None | Some(b'{' | b'[') => start,
        Some(_) => memchr::memchr(b'{', bytes)
            .map_or(start, |object| bytes[..object].trim_ascii_end().strip_suffix(b"[").map_or(object, <[u8]>::len)),
    }
}

/// A file's bytes, and what is wrong with them. `tape` then holds the document, which begins at [`start_of`].
pub(super) fn load(source: &Source, tape: &mut Tape) -> (Vec<u8>, Option<Problem>) {
    let (bytes, unread) = Bytes::read_whole(&source.file.path);
    let text = &bytes[start_of(&bytes)..];
    let invalid = tape.first_fault(text).filter(|_| !text.is_empty()).map(|syntax| {
        let offset = bytes.len() - text.len() + tape.root(text).raw().len();
        Problem::from(syntax).at(memchr::memchr_iter(b'\n', &bytes[..offset]).count() as u64 + 1, offset as u64)
    });
    (bytes, unread.or(invalid))
}

/// Whether a problem may only mean that the client is in the middle of saving the file.
pub(super) fn is_being_saved(source: &Source, problem: Option<&Problem>) -> bool {
    problem.is_some_and(|problem| problem.cause != Cause::Unreadable) && source.file.is_fresh()
}

impl Reader for DocumentReader {
    fn next_time(&mut self) -> Option<Time> {
        None
    }

    fn step(&mut self, sink: &mut dyn Sink) -> bool {
        let mut tape = Tape::default();
        let (bytes, problem) = load(&self.source, &mut tape);
        self.clock.unfinished = self.live && is_being_saved(&self.source, problem.as_ref());
        if self.clock.unfinished {
            return false;
        }
        if let Some(problem) = problem {
            sink.problem(problem);
        }
        let mut out = Emitter::new(&self.source, sink, &mut self.clock);
        out.live = self.live;
        (self.parse)(tape.root(&bytes[start_of(&bytes)..]), &mut out, self.live);
        false
    }

    fn progress(&self) -> Progress {
        Progress { records: self.clock.records, unfinished: self.clock.unfinished, ..Progress::default() }
    }
}
