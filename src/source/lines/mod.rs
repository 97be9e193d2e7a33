//! Reads files of JSON lines for any [`LineParser`], from a cursor and through damage.

mod buffer;
mod recovery;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::bytes::{Bytes, blank_length};
use super::emitter::{Emitter, Position};
use super::{Cause, Problem, Progress, Reader, Reading, Sink, Source};
use crate::model::record::Session;
use crate::model::time::Time;
use crate::parse::json::{Json, Syntax, Tape};
use buffer::{Ending, Line, LineBuffer};
use recovery::Recovery;

/// One client's reading of its lines. Its state is saved in the cursor, so it holds no transcript text.
pub trait LineParser: Serialize + DeserializeOwned + 'static {
    fn new(source: &Source) -> Self;

    /// Whether an object is a whole line of this format, rather than a piece of one.
    fn is_record(value: Json<'_>) -> bool;

    fn time(record: Json<'_>) -> Option<Time> {
        record.get("timestamp").time()
    }

    /// Writes the line's records to `out`. False if its type is unknown.
    fn parse<'a>(&mut self, record: Json<'a>, out: &mut Emitter<'a>) -> bool;

    /// Writes what was held back for later lines, now that there are no more.
    fn finish(&mut self, _out: &mut Emitter<'_>) {}

    /// For a parser that holds text: the offset of the record from which the next reading must gather it again.
    fn rereads_from(&self) -> Option<u64> {
        None
    }

    fn session(&self) -> &Session;
}

#[derive(Serialize, Deserialize)]
struct Cursor<P> {
    offset: u64,
    fingerprint: Option<u64>,
    lines: u64,
    clock: Position,
    parser: P,
}

struct LineReader<P> {
    source: Source,
    live: bool,
    buffer: LineBuffer,
    tape: Tape,
    cursor: Cursor<P>,
    /// A line that was fetched for its time. The tape holds its first value.
    ahead: Option<Result<Fetched, Problem>>,
    /// The lines before [`LineParser::rereads_from`].
    lines_settled: u64,
}

struct Fetched {
    line: Line,
    start: usize,
    parsed: Result<usize, Syntax>,
}

/// Opens a file of lines at the saved cursor, or at its start if the cursor no longer fits.
pub(super) fn open<P: LineParser>(source: &Source, reading: Reading<'_>) -> Result<Box<dyn Reader>, Problem> {
    let mut buffer = LineBuffer::new(Bytes::open(&source.file.path)?);
    let saved = reading.cursor.and_then(|cursor| serde_json::from_str::<Cursor<P>>(cursor).ok());
    let cursor = saved
        .filter(|saved| saved.fingerprint.is_some_and(|fingerprint| buffer.resume(saved.offset, fingerprint)))
        .unwrap_or_else(|| Cursor {
            offset: 0,
            fingerprint: None,
            lines: 0,
            clock: Position::default(),
            parser: P::new(source),
        });
    Ok(Box::new(LineReader {
        source: source.clone(),
        live: reading.live,
        buffer,
        tape: Tape::default(),
        lines_settled: cursor.lines,
        cursor,
        ahead: None,
    }))
}

impl<P: LineParser> LineReader<P> {
    fn fetch(&mut self) -> Option<Result<Fetched, Problem>> {
        self.ahead.take().or_else(|| {
            let line = self.buffer.next().map_err(Problem::from).transpose()?;
            Some(line.map(|line| {
                let text = if line.ending == Ending::Skipped { &[] } else { self.buffer.text(&line) };
                let start = blank_length(text);
                Fetched { parsed: self.tape.parse(&text[start..]), start, line }
            }))
        })
    }

    /// Reads every record on a line, and gives how many bytes of it are done with.
    fn read_line(&mut self, Fetched { line, mut start, mut parsed }: Fetched, sink: &mut dyn Sink) -> usize {
        let text = self.buffer.text(&line);
        let (mut recovery, mut reported) = (Recovery::new(text), false);
        while start < text.len() {
            let record = self.tape.root(&text[start..]);
            match parsed {
                Ok(length) if record.is_object() => {
                    if let Some(limit) = self.tape.cut() {
                        sink.problem(Problem::from(limit).at(self.cursor.lines + 1, line.offset + start as u64));
                    }
                    let mut out = Emitter::new(&self.source, sink, &mut self.cursor.clock);
                    (out.raw, out.offset, out.live) = (record.raw(), Some(line.offset + start as u64), self.live);
                    out.at(P::time(record));
                    let known = self.cursor.parser.parse(record, &mut out);
                    if self.cursor.parser.rereads_from() == out.offset {
                        self.lines_settled = self.cursor.lines;
                    }
                    sink.count(known);
                    start += length + blank_length(&text[start + length..]);
                }
                _ if self.live && line.ending == Ending::Open => return start,
                _ => {
                    if !std::mem::replace(&mut reported, true) {
                        let problem = Problem::from(parsed.err().unwrap_or(Syntax::Invalid));
                        sink.problem(problem.at(self.cursor.lines + 1, line.offset + start as u64));
                    }
                    start = recovery.next_record(text, start + 1, &mut self.tape, P::is_record).unwrap_or(text.len());
                }
            }
            if start < text.len() {
                parsed = self.tape.parse(&text[start..]);
            }
        }
        text.len()
    }
}

impl<P: LineParser> Reader for LineReader<P> {
    fn next_time(&mut self) -> Option<Time> {
        self.ahead = self.fetch();
        let Fetched { line, start, .. } = self.ahead.as_ref()?.as_ref().ok()?;
        P::time(self.tape.root(&self.buffer.text(line)[*start..]))
    }

    fn step(&mut self, sink: &mut dyn Sink) -> bool {
        let (number, offset) = (self.cursor.lines + 1, self.cursor.offset);
        match self.fetch() {
            Some(Ok(fetched)) if fetched.line.ending == Ending::Open => {
                self.cursor.offset += self.read_line(fetched, sink) as u64
            }
            Some(Ok(fetched)) => {
                let next_offset = fetched.line.next_offset;
                if fetched.line.ending == Ending::Skipped {
                    sink.problem(Problem::too_large().at(number, offset));
                } else {
                    self.read_line(fetched, sink);
                }
                (self.cursor.lines, self.cursor.offset) = (number, next_offset);
                return true;
            }
            // An archive that is still being written is read again when it has grown.
            Some(Err(problem))
                if self.live && problem.cause == Cause::DamagedArchive && self.source.file.is_fresh() => {}
            Some(Err(problem)) => sink.problem(problem.at(number, offset)),
            None => {}
        }
        let mut out = Emitter::new(&self.source, sink, &mut self.cursor.clock);
        out.live = self.live;
        self.cursor.parser.finish(&mut out);
        sink.session(self.cursor.parser.session());
        false
    }

    fn position(&self) -> Option<u64> {
        Some(self.cursor.offset)
    }

    fn skip(&mut self) -> bool {
        let line = match self.ahead.take() {
            Some(fetched) => fetched.ok().map(|fetched| fetched.line),
            None => self.buffer.skip().ok().flatten(),
        };
        let Some(line) = line.filter(|line| line.next_offset > self.cursor.offset) else { return false };
        (self.cursor.lines, self.cursor.offset) = (self.cursor.lines + 1, line.next_offset);
        true
    }

    fn progress(&self) -> Progress {
        let Cursor { offset, lines, ref clock, ref parser, .. } = self.cursor;
        let (offset, lines) = parser.rereads_from().map_or((offset, lines), |offset| (offset, self.lines_settled));
        let cursor =
            Cursor { offset, fingerprint: self.buffer.fingerprint(offset), lines, clock: clock.clone(), parser };
        Progress {
            cursor: serde_json::to_string(&cursor).unwrap_or_default(),
            records: clock.records,
            unfinished: clock.unfinished,
        }
    }
}
