//! The [`Emitter`] that parsers write records to, and text helpers that they share.

use std::borrow::Cow;
use std::fmt::Display;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Cause, Problem, Sink, Source, client_text};
use crate::model::record::{Body, Call, Extensions, Message, Origin, Record, Role, Session, Tokens, ToolResult, Twin};
use crate::model::time::Time;
use crate::parse::json::{Json, MAX_NAME_BYTES, MAX_VALUES, Syntax, Tape};

/// The time and record count that a reading has reached. It is part of every cursor.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Position {
    /// The last time that the source gave.
    time: Option<Time>,
    pub records: u64,
    /// Some record was held back, so the source is worth reading again even if it does not change.
    #[serde(skip)]
    pub unfinished: bool,
}

/// Gives each record of one line or row its time and origin.
pub struct Emitter<'a> {
    pub source: &'a Source,
    sink: &'a mut dyn Sink,
    clock: &'a mut Position,
    time_estimated: bool,
    pub event_id: Option<Cow<'a, str>>,
    pub offset: Option<u64>,
    pub raw: &'a [u8],
    pub replayed: bool,
    pub extensions: Option<Extensions>,
    /// See [`Origin::key`].
    pub key: Option<String>,
    /// What the next record cost. See [`Origin::tokens`].
    pub tokens: Tokens,
    /// The client may still be writing.
    pub live: bool,
}

impl<'a> Emitter<'a> {
    /// An emitter for one line or row.
    pub fn new(source: &'a Source, sink: &'a mut dyn Sink, clock: &'a mut Position) -> Self {
        Self {
            source,
            sink,
            clock,
            time_estimated: true,
            event_id: None,
            offset: None,
            raw: b"",
            replayed: false,
            extensions: None,
            key: None,
            tokens: Tokens::default(),
            live: false,
        }
    }

    /// An `Emitter` for records that come from other text than the current line's.
    pub fn child(&mut self) -> Emitter<'_> {
        Emitter { live: self.live, ..Emitter::new(self.source, self.sink, self.clock) }
    }

    /// Sets the time of the records that follow. Without one they get the nearest earlier time, else the file's.
    pub fn at(&mut self, time: Option<Time>) {
        self.time_estimated = time.is_none();
        self.clock.time = time.or(self.clock.time);
    }

    /// Whether the source gave a time for these records.
    pub fn has_time(&self) -> bool {
        !self.time_estimated
    }

    /// Sets which part of a document the records that follow come from.
    pub fn within(&mut self, part: Json<'a>, event_id: Json<'a>) {
        (self.raw, self.event_id) = (part.raw(), event_id.str());
    }

    /// Emits a message, unless it is blank.
    pub fn message(&mut self, session: &Session, role: Role, text: Cow<'_, str>) {
        if !text.trim_start().is_empty() {
            self.emit(session, Body::Message(Message { role, text }), None);
        }
    }

    /// Emits a user's turn: what the person typed as theirs, and then what the client added inside any of its `tags`.
    /// A subagent's prompts are written by its parent, so no part of them is the user's.
    pub fn user_turn(&mut self, session: &Session, text: &str, tags: &[&str]) {
        if session.parent_id.is_some() {
            return self.message(session, Role::System, text.into());
        }
        let (typed, added) = client_text::split(text, tags);
        self.message(session, Role::User, typed);
        self.message(session, Role::System, added.into());
    }

    /// Emits a prompt that the client's other store may hold too.
    pub fn twin_prompt(&mut self, session: &Session, role: Role, text: &str) {
        if !text.trim_start().is_empty() {
            let twin = Twin { gist: text.trim(), corrects: false };
            self.emit(session, Body::Message(Message { role, text: text.into() }), Some(twin));
        }
    }

    /// Emits a call. One without an id gets a derived one.
    pub fn call(&mut self, session: &Session, call: Call<'_>) {
        self.twin_call(session, call, None);
    }

    /// A call that the client's other store may hold too.
    pub fn twin_call(&mut self, session: &Session, mut call: Call<'_>, twin: Option<Twin<'_>>) {
        if call.id.is_empty() {
            call.id = self.derived_id().into();
        }
        // Some clients store arguments as JSON inside a string, which the check of the whole record does not see.
        if call.arguments.len() > MAX_VALUES
            && let Some(limit @ Syntax::TooManyValues) = Tape::default().first_fault(call.arguments.as_bytes())
        {
            self.problem(Problem::from(limit).within("a call's arguments"));
        }
        self.emit(session, Body::Call(call), twin);
    }

    /// Emits a result.
    pub fn result(&mut self, session: &Session, result: ToolResult<'_>) {
        self.emit(session, Body::Result(result), None);
    }

    /// Whether to hold a record back because the client may still write more of it. The wait ends once the file has not
    /// changed for `timeout`.
    pub fn should_wait(&mut self, timeout: Duration) -> bool {
        self.hold_back_if(self.live && Time::now().since(self.source.file.modified()) < timeout)
    }

    /// Whether to hold back a record that `may_change`. Only a source that is followed is read again for it.
    pub fn hold_back_if(&mut self, may_change: bool) -> bool {
        let waits = self.live && may_change;
        self.clock.unfinished |= waits;
        waits
    }

    /// Parses JSON that is stored inside a row or a record, and reports its faults as those of `place`.
    pub fn parse<'t>(&mut self, tape: &'t mut Tape, text: &'t [u8], place: impl Display) -> Json<'t> {
        if let Some(fault) = tape.first_fault(text).filter(|_| !text.is_empty()) {
            self.problem(Problem::from(fault).within(place));
        }
        tape.root(text)
    }

    /// An id for the next call, when the client gave it none.
    pub fn derived_id(&self) -> String {
        format!("derived-{}", self.clock.records)
    }

    /// Passes on the session's token totals, in case no later record carries them.
    pub fn session(&mut self, session: &Session) {
        self.sink.session(session);
    }

    /// Reports input that could not be read.
    pub fn problem(&mut self, problem: Problem) {
        self.sink.problem(problem);
    }

    /// Bounds a list that a parser keeps, and reports it if the oldest items have to go.
    pub fn keep_latest<T>(&mut self, items: &mut Vec<T>, max: usize, what: &str) {
        if items.len() > max {
            items.drain(..items.len() - max);
            self.problem(Problem::too_many(max, what));
        }
    }

    /// Counts a line, row or part, as one of a type that the parser knows or not.
    pub fn count(&mut self, known: bool) {
        self.sink.count(known);
    }

    fn emit(&mut self, session: &Session, body: Body<'_>, twin: Option<Twin<'_>>) {
        if has_cut_name(session, &body, self.event_id.as_deref()) {
            let detail =
                format_args!("an id, a model's name or a folder reaches {MAX_NAME_BYTES} bytes, where it is cut");
            self.problem(Problem::new(Cause::LimitReached, detail));
        }
        let file = &self.source.file;
        let time = *self.clock.time.get_or_insert_with(|| file.modified());
        let origin = Origin {
            event_id: self.event_id.as_deref(),
            offset: self.offset,
            ordinal: self.clock.records,
            raw: self.raw,
            key: self.key.as_deref(),
            twin,
            is_brief: file.format.is_brief,
            tokens: std::mem::take(&mut self.tokens),
        };
        self.clock.records += 1;
        self.sink.record(&Record {
            client: file.format.client,
            session,
            time,
            time_estimated: self.time_estimated,
            origin,
            replayed: self.replayed,
            extensions: self.extensions.as_ref(),
            body,
        });
    }
}

/// Whether a name is as long as [`Json::name`] leaves one. A cut can fall up to three bytes early, between characters.
fn has_cut_name(session: &Session, body: &Body<'_>, event_id: Option<&str>) -> bool {
    let Session { id, parent_id, agent, model, provider, workspace, user, .. } = session;
    let call_id = if let Body::Call(call) = body { Some(&*call.id) } else { None };
    let names = [parent_id, agent, model, provider, workspace, user].map(Option::as_deref);
    names.into_iter().chain([Some(&**id), call_id, event_id]).flatten().any(|name| name.len() + 3 >= MAX_NAME_BYTES)
}

/// A 16-bit hash that tells texts apart in a saved cursor. It is too short to confirm a guess at a secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ShortHash(u16);

impl ShortHash {
    /// Hashes the text without the white space around it.
    pub fn of(text: &str) -> Self {
        let [a, b, ..] = *blake3::hash(text.trim().as_bytes()).as_bytes();
        Self(u16::from_le_bytes([a, b]))
    }
}

impl std::fmt::Display for ShortHash {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:04x}", self.0)
    }
}

/// The whole number that follows the first `marker` in `text`.
pub fn number_after(text: &str, marker: &str) -> Option<i64> {
    let rest = &text[memchr::memmem::find(text.as_bytes(), marker.as_bytes())? + marker.len()..];
    let end = rest
        .char_indices()
        .find(|(at, c)| !c.is_ascii_digit() && (*at, *c) != (0, '-'))
        .map_or(rest.len(), |(at, _)| at);
    rest[..end].parse().ok()
}

/// The start of a result, where clients put their own status text.
pub fn head(text: &str) -> &str {
    &text[..text.floor_char_boundary(400)]
}

/// The text between the first `opening` and the next `closing`.
pub fn between<'t>(text: &'t str, opening: &str, closing: &str) -> Option<&'t str> {
    Some(text.split_once(opening)?.1.split_once(closing)?.0)
}

/// Words as a POSIX command line, quoted where they need it.
pub fn shell_line(words: &[Cow<'_, str>]) -> String {
    let is_plain =
        |word: &str| !word.is_empty() && word.chars().all(|c| c.is_alphanumeric() || "-_./:=@%+,".contains(c));
    let quoted = words
        .iter()
        .map(|word| if is_plain(word) { word.to_string() } else { format!("'{}'", word.replace('\'', r"'\''")) });
    quoted.collect::<Vec<_>>().join(" ")
}

/// A `file://` URL as a path. Any other text stays as it is.
pub fn path_of_url(url: Cow<'_, str>) -> Cow<'_, str> {
    let Some(rest) = url.strip_prefix("file://") else { return url };
    let path = percent_encoding::percent_decode_str(rest).decode_utf8_lossy();
    let has_drive = matches!(path.as_bytes(), [b'/', letter, b':', ..] if letter.is_ascii_alphabetic());
    Cow::Owned(path[usize::from(has_drive)..].to_owned())
}

/// The fields of a JSON object that have a value.
pub fn extensions(facts: serde_json::Value) -> Extensions {
    let serde_json::Value::Object(mut fields) = facts else { return Extensions::new() };
    fields.retain(|_, value| !value.is_null());
    fields
}

/// The web addresses in free text, separated by spaces.
pub fn urls_in(text: &str) -> String {
    let words = text.split(|c: char| c.is_whitespace() || "<>[]\"`".contains(c));
    let urls =
        words.filter_map(|word| Some(&word[["http://", "https://"].iter().filter_map(|s| word.find(s)).min()?..]));
    urls.map(|url| url.trim_end_matches(['.', ',', ';', ')', '\''])).collect::<Vec<_>>().join(" ")
}
