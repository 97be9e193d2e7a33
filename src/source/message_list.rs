//! Reads a document that holds a list of messages, one message at a time, so that it merges by time with its subagents.

use std::ops::Range;

use super::document;
use super::emitter::{Emitter, Position};
use super::{Problem, Progress, Reader, Reading, Sink, Source};
use crate::model::record::Session;
use crate::model::time::Time;
use crate::parse::json::{Json, Tape};

/// One client's reading of its messages. The file is rewritten whole, so each reading starts with a new parser.
pub trait MessageParser: 'static {
    /// The list in a document.
    fn messages(document: Json<'_>) -> Json<'_>;

    fn new(source: &Source, document: Json<'_>) -> Self;

    fn time(message: Json<'_>) -> Option<Time> {
        message.get("ts").time()
    }

    /// Writes a message's records to `out`. `later` is the JSON text of each message after it. False if its type is
    /// unknown.
    fn parse<'a>(&mut self, message: Json<'a>, later: impl Iterator<Item = &'a [u8]>, out: &mut Emitter<'a>) -> bool;

    fn session(&self) -> &Session;
}

struct ListReader<P> {
    source: Source,
    live: bool,
    bytes: Vec<u8>,
    /// Where the unread messages are in `bytes`. The next one is last.
    unread: Vec<Range<usize>>,
    /// What is wrong with the file, until it has been reported.
    problem: Option<Problem>,
    parser: P,
    clock: Position,
}

/// Opens a document, to be read by `P`.
pub(super) fn open<P: MessageParser>(source: &Source, reading: Reading<'_>) -> Result<Box<dyn Reader>, Problem> {
    let (mut tape, mut clock) = (Tape::default(), Position::default());
    let (bytes, problem) = document::load(source, &mut tape);
    clock.unfinished = reading.live && document::is_being_saved(source, problem.as_ref());
    let root = if clock.unfinished { Json::MISSING } else { tape.root(&bytes[document::start_of(&bytes)..]) };
    let span = |message: Json<'_>| {
        let start = message.raw().as_ptr().addr() - bytes.as_ptr().addr();
        start..start + message.raw().len()
    };
    let (mut unread, parser): (Vec<_>, _) = (P::messages(root).items().map(span).collect(), P::new(source, root));
    unread.reverse();
    let problem = problem.filter(|_| !clock.unfinished);
    Ok(Box::new(ListReader { source: source.clone(), live: reading.live, bytes, unread, problem, parser, clock }))
}

impl<P: MessageParser> Reader for ListReader<P> {
    fn next_time(&mut self) -> Option<Time> {
        P::time(Tape::default().read(&self.bytes[self.unread.last()?.clone()]))
    }

    fn step(&mut self, sink: &mut dyn Sink) -> bool {
        if let Some(problem) = self.problem.take() {
            sink.problem(problem);
        }
        let Some(span) = self.unread.pop() else {
            sink.session(self.parser.session());
            return false;
        };
        let mut tape = Tape::default();
        let (message, mut out) = (tape.read(&self.bytes[span]), Emitter::new(&self.source, sink, &mut self.clock));
        (out.raw, out.live) = (message.raw(), self.live);
        out.at(P::time(message));
        let known =
            self.parser.parse(message, self.unread.iter().rev().map(|span| &self.bytes[span.clone()]), &mut out);
        out.count(known);
        true
    }

    fn progress(&self) -> Progress {
        Progress { records: self.clock.records, unfinished: self.clock.unfinished, ..Progress::default() }
    }
}
