//! Replays a chat's patch log. Only the latest requests are held, and a later reading starts again where they began.

use std::collections::{BTreeMap, HashMap};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::fork::Fork;
use super::pairing::{is_call, original_command};
use super::request::{Request, parts_of};
use crate::model::record::{Session, Tokens};
use crate::parse::json::{Json, Tape};
use crate::source::bytes::MAX_RECORD_BYTES;
use crate::source::emitter::Emitter;
use crate::source::lines::LineParser;
use crate::source::{Cause, Problem, Source};

// The values of `kind`. The remaining one, 1, sets a value.
const WHOLE: i64 = 0;
const PUSH: i64 = 2;
const DELETE: i64 = 3;

/// A request that is still unfinished after this many later ones is taken to be abandoned.
const MAX_HELD: usize = 4;
/// How many requests patches may touch before a new one is added.
const MAX_PATCHED_REQUESTS: usize = 4096;
/// Bounds how much deeper than a record a patched value can nest.
const MAX_PATH_KEYS: usize = 64;
/// What holding a part costs beyond its text.
const PART_BYTES: usize = 64;

/// Whether a line of a patch log changes the chat's requests.
pub fn concerns_requests(line: Json<'_>) -> bool {
    let first_key = line.get("k").items().next();
    PatchLog::is_record(line) && first_key.map_or(line.at(&["v", "requests"]).is_array(), |key| key.is("requests"))
}

/// The parser of a patch log.
#[derive(Serialize, Deserialize)]
pub struct PatchLog {
    session: Session,
    /// How many requests the chat had before the line at `held_from`.
    settled: usize,
    #[serde(skip)]
    held_from: Option<u64>,
    /// How many it has now, if that has changed.
    #[serde(skip)]
    length: Option<usize>,
    #[serde(skip)]
    held: BTreeMap<usize, Held>,
    /// The bytes that were copied for the held requests.
    #[serde(skip)]
    work: usize,
    #[serde(skip)]
    fork: Fork,
}

/// A request as JSON texts.
#[derive(Default)]
struct Held {
    offset: Option<u64>,
    fields: Vec<u8>,
    result: Vec<u8>,
    state: Vec<u8>,
    /// In order. A call that was cut stays until it is sent again, because it may have run; any other part is emptied.
    parts: Vec<Vec<u8>>,
    /// Where the items of `response` are in `parts`.
    response: Vec<usize>,
    /// The calls that were cut, by their id and tool.
    cut: HashMap<(String, String), usize>,
}

impl LineParser for PatchLog {
    fn new(source: &Source) -> Self {
        let session = super::new_session(source);
        Self {
            session,
            settled: 0,
            held_from: None,
            length: None,
            held: BTreeMap::new(),
            work: 0,
            fork: Fork::default(),
        }
    }

    fn is_record(value: Json<'_>) -> bool {
        value.get("kind").int().is_some() && (value.get("k").is_array() || value.get("v").is_object())
    }

    fn parse<'a>(&mut self, line: Json<'a>, out: &mut Emitter<'a>) -> bool {
        let Some(kind @ WHOLE..=DELETE) = line.get("kind").int() else { return false };
        let (value, path): (_, Vec<_>) = (line.get("v"), line.get("k").items().take(MAX_PATH_KEYS + 1).collect());
        match path[..] {
            _ if kind == WHOLE => {
                self.session.id = value.get("sessionId").name().unwrap_or_else(|| self.session.id.clone());
                out.at(value.get("creationDate").time());
                self.add_requests(Some(0), value.get("requests"), out);
            }
            [key] if key.is("requests") => {
                self.add_requests(if kind == PUSH { index(line.get("i")) } else { Some(0) }, value, out);
            }
            [key, at, ref inside @ ..] if key.is("requests") => {
                let Some(at) = index(at) else { return false };
                if path.len() > MAX_PATH_KEYS {
                    let detail = format_args!("a patch has more than {MAX_PATH_KEYS} keys in its path");
                    out.problem(Problem::new(Cause::NestingTooDeep, detail));
                    return true;
                }
                self.held_from = self.held_from.or(out.offset);
                // With the file's start lost, this is the first that is heard of the request.
                let request = self.held.entry(at).or_insert_with(|| Held { offset: out.offset, ..Held::default() });
                self.work += PART_BYTES + request.apply(Patch { kind, value, keep: index(line.get("i")) }, inside);
            }
            _ => {}
        }
        if self.work > MAX_RECORD_BYTES || self.held.len() > MAX_PATCHED_REQUESTS {
            self.release(out);
            out.problem(Problem::too_large().within("a request"));
        }
        true
    }

    fn finish(&mut self, out: &mut Emitter<'_>) {
        // The held requests are read again next time, so the saved totals leave them out.
        let mut session = self.session.clone();
        let last = self.held.keys().next_back();
        for (index, request) in &self.held {
            request.emit(*index, Some(index) == last, &mut session, &mut self.fork, out);
        }
        out.session(&session);
    }

    fn rereads_from(&self) -> Option<u64> {
        self.held_from
    }

    fn session(&self) -> &Session {
        &self.session
    }
}

fn index(number: Json<'_>) -> Option<usize> {
    u32::try_from(number.int()?).ok().map(|index| index as usize)
}

impl PatchLog {
    /// Cuts the list of requests to `keep`, then appends. What is cut did happen, so it is reported first.
    fn add_requests(&mut self, keep: Option<usize>, requests: Json<'_>, out: &mut Emitter<'_>) {
        let length = self.length.unwrap_or(self.settled);
        let start = keep.unwrap_or_else(|| self.held.keys().next_back().map_or(length, |last| length.max(last + 1)));
        let is_cut = self.held.range(start..).next().is_some();
        if is_cut || self.held.len() >= MAX_HELD || self.held.values().all(Held::has_ended) {
            self.release(out);
            (self.settled, self.held_from) = (start, out.offset);
            // A whole list is counted afresh, also when a later reading starts with it.
            self.session.tokens = if start == 0 { Tokens::default() } else { self.session.tokens };
        }
        let count = requests.items().count();
        for (fields, at) in requests.items().zip(start..) {
            let request = Held::new(fields, out.offset);
            // All but the last few of a compacted log are long over.
            if start == 0 && at + MAX_HELD < count {
                request.emit(at, false, &mut self.session, &mut self.fork, out);
            } else {
                self.held.insert(at, request);
            }
        }
        self.length = Some(start + count);
    }

    fn release(&mut self, out: &mut Emitter<'_>) {
        for (index, request) in std::mem::take(&mut self.held) {
            request.emit(index, false, &mut self.session, &mut self.fork, out);
        }
        self.work = 0;
    }
}

#[derive(Clone, Copy)]
struct Patch<'a> {
    kind: i64,
    value: Json<'a>,
    /// The length to which an array is cut before it is added to.
    keep: Option<usize>,
}

impl Held {
    fn new(fields: Json<'_>, offset: Option<u64>) -> Self {
        let mut request = Self { offset, ..Self::default() };
        request.replace(fields);
        request
    }

    fn replace(&mut self, fields: Json<'_>) {
        let [result, state] = ["result", "modelState"].map(|key| fields.get(key).raw().to_vec());
        let kept = ["requestId", "timestamp", "message", "modelId", "modeInfo", "isCanceled", "isSystemInitiated"];
        let kept: Value = kept.iter().map(|key| (*key, fields.get(key).to_value())).collect();
        (self.fields, self.result, self.state) = (kept.to_string().into_bytes(), result, state);
        self.splice(0, fields.get("response"));
    }

    /// Gives about how many bytes it copied.
    fn apply(&mut self, patch: Patch<'_>, path: &[Json<'_>]) -> usize {
        let Some((field, inside)) = path.split_first() else {
            self.replace(patch.value);
            return patch.value.raw().len();
        };
        match (&*field.text(), inside) {
            ("response", []) => {
                self.splice(if patch.kind == PUSH { patch.keep.unwrap_or(usize::MAX) } else { 0 }, patch.value);
                patch.value.raw().len() + PART_BYTES * patch.value.items().count()
            }
            ("response", [at, inside @ ..]) => match index(*at).and_then(|at| self.response.get(at)) {
                Some(_) if patch.kind == DELETE && inside.is_empty() => 0,
                Some(part) => patch.apply_to(&mut self.parts[*part], inside),
                None if inside.is_empty() => {
                    self.push(patch.value);
                    patch.value.raw().len()
                }
                None => 0,
            },
            // A request that is run again loses its result, whose calls did run.
            ("result", _) if patch.kind == DELETE => 0,
            ("result", _) => patch.apply_to(&mut self.result, inside),
            ("modelState", _) => patch.apply_to(&mut self.state, inside),
            ("message" | "modelId" | "modeInfo" | "isCanceled", _) => patch.apply_to(&mut self.fields, path),
            _ => 0,
        }
    }

    fn splice(&mut self, keep: usize, parts: Json<'_>) {
        let mut tape = Tape::default();
        for at in self.response.split_off(keep.min(self.response.len())) {
            match call_key(tape.read(&self.parts[at])) {
                Some(key) => drop(self.cut.insert(key, at)),
                None => self.parts[at] = Vec::new(),
            }
        }
        for part in parts_of(parts) {
            self.push(part);
        }
    }

    fn push(&mut self, part: Json<'_>) {
        if let Some(earlier) = call_key(part).and_then(|key| self.cut.remove(&key)) {
            let mut tape = Tape::default();
            let command = original_command(tape.read(&self.parts[earlier]));
            if !command.exists() || command.text() == original_command(part).text() {
                self.parts[earlier] = Vec::new();
            }
        }
        self.response.push(self.parts.len());
        self.parts.push(part.raw().to_vec());
    }

    fn has_ended(&self) -> bool {
        !self.result.is_empty() || matches!(Tape::default().read(&self.state).get("value").int(), Some(2 | 3))
    }

    fn emit(&self, index: usize, is_last: bool, session: &mut Session, fork: &mut Fork, out: &mut Emitter<'_>) {
        let parts = self.parts.iter().filter(|part| !part.is_empty());
        let texts: Vec<&Vec<u8>> = [&self.fields, &self.result, &self.state].into_iter().chain(parts).collect();
        let mut tapes: Vec<Tape> = texts.iter().map(|_| Tape::default()).collect();
        let mut values = tapes.iter_mut().zip(texts).map(|(tape, text)| tape.read(text));
        let [fields, result, state] = [(); 3].map(|()| values.next().unwrap_or(Json::MISSING));
        let request = Request { index, fields, parts: values.collect(), result, state, is_last };
        let mut out = out.child();
        out.offset = self.offset;
        request.emit(session, fork, &mut out);
    }
}

fn call_key(part: Json<'_>) -> Option<(String, String)> {
    is_call(part).then(|| (part.get("toolCallId").text().into_owned(), part.get("toolId").text().into_owned()))
}

impl Patch<'_> {
    /// Changes a JSON text at `path`, and gives its new length. VS Code nearly always replaces such a text whole.
    fn apply_to(self, text: &mut Vec<u8>, path: &[Json<'_>]) -> usize {
        if path.is_empty() && self.kind != PUSH {
            *text = self.value.raw().to_vec();
            return text.len();
        }
        let mut whole = Tape::default().read(text).to_value();
        if let Some(place) = path.iter().try_fold(&mut whole, child) {
            match (self.kind, place) {
                (PUSH, Value::Array(items)) => {
                    items.truncate(self.keep.unwrap_or(usize::MAX));
                    items.extend(self.value.items().map(Json::to_value));
                }
                (_, place) => *place = self.value.to_value(),
            }
        }
        *text = whole.to_string().into_bytes();
        text.len()
    }
}

/// A missing key is made. An index is never, so that a huge one takes no memory.
fn child<'v>(parent: &'v mut Value, key: &Json<'_>) -> Option<&'v mut Value> {
    match key.str() {
        Some(key) if parent.is_object() || parent.is_null() => Some(&mut parent[&*key]),
        Some(_) => None,
        None => parent.get_mut(index(*key)?),
    }
}
