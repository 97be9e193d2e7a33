//! Reports a file that was taken for a client's transcript, and then held nothing that its parser knows.

use super::sample::Sample;
use super::{Problem, Progress, Reader, Reading, Sink, Source};
use crate::model::record::{Record, Session};
use crate::model::time::Time;

/// Opens a source. A file that is read from its start is checked for a session.
pub(super) fn open(source: &Source, reading: Reading<'_>) -> Result<Box<dyn Reader>, Problem> {
    let inner = (source.file.format.open)(source, reading)?;
    if !source.part.is_empty() || reading.cursor.is_some_and(|cursor| !cursor.is_empty()) {
        return Ok(inner);
    }
    let (source, tally) = (source.clone(), Tally::default());
    Ok(Box::new(CheckedReader { inner, source, live: reading.live, tally, is_undecided: false }))
}

#[derive(Default)]
struct Tally {
    /// There was a record, or a problem that was reported already.
    has_output: bool,
    known: u64,
    unknown: u64,
}

struct CheckedReader {
    inner: Box<dyn Reader>,
    source: Source,
    live: bool,
    tally: Tally,
    /// The client may only have begun to write, so the file is to be checked again.
    is_undecided: bool,
}

impl CheckedReader {
    /// Whether the file holds something other than a session of its client. An empty session has a header that the
    /// parser knows, and so is not an error.
    fn is_foreign(&self) -> bool {
        let (file, Tally { has_output, known, unknown }) = (&self.source.file, &self.tally);
        let has_other_content = |sample: Sample<'_>| {
            !matches!(sample.text().trim_ascii_end(), b"" | b"[]") && !(file.format.content)(&sample)
        };
        match (known, unknown) {
            _ if *has_output => false,
            (0, 0) => Sample::read(&file.path).is_ok_and(has_other_content),
            _ => unknown >= known,
        }
    }
}

impl Reader for CheckedReader {
    fn next_time(&mut self) -> Option<Time> {
        self.inner.next_time()
    }

    fn step(&mut self, sink: &mut dyn Sink) -> bool {
        if self.tally.has_output {
            return self.inner.step(sink);
        }
        let goes_on = self.inner.step(&mut CountingSink { inner: sink, tally: &mut self.tally });
        if !goes_on && self.is_foreign() {
            self.is_undecided = self.live && self.source.file.is_fresh();
            if !self.is_undecided {
                sink.problem(Problem::no_session(self.source.file.format.client));
            }
        }
        goes_on
    }

    fn position(&self) -> Option<u64> {
        self.inner.position()
    }

    fn skip(&mut self) -> bool {
        self.tally.has_output = true;
        self.inner.skip()
    }

    fn progress(&self) -> Progress {
        if self.is_undecided { Progress { unfinished: true, ..Progress::default() } } else { self.inner.progress() }
    }
}

struct CountingSink<'a> {
    inner: &'a mut dyn Sink,
    tally: &'a mut Tally,
}

impl Sink for CountingSink<'_> {
    fn admit(&mut self, position: Option<u64>) -> bool {
        self.inner.admit(position)
    }

    fn record(&mut self, record: &Record<'_>) {
        self.tally.has_output = true;
        self.inner.record(record);
    }

    fn session(&mut self, session: &Session) {
        self.inner.session(session);
    }

    fn problem(&mut self, problem: Problem) {
        self.tally.has_output = true;
        self.inner.problem(problem);
    }

    fn count(&mut self, known: bool) {
        *(if known { &mut self.tally.known } else { &mut self.tally.unknown }) += 1;
        self.inner.count(known);
    }
}
