//! Cursor's older plain-text transcripts: `user:` and `assistant:` turns, with `[Tool call] NAME` blocks.

use serde_json::{Map, Value};

use super::Cursor;
use crate::model::record::Role;
use crate::model::time::Time;
use crate::parse::json::Tape;
use crate::source::bytes::{Bytes, blank_length};
use crate::source::emitter::{Emitter, Position};
use crate::source::lines::LineParser as _;
use crate::source::{Problem, Progress, Reader, Reading, SETTLING_TIME, Sink, Source};

/// Values are not quoted and can span lines, so only these names start another argument.
const ARGUMENTS: &str = "command description working_directory timeout block_until_ms is_background \
    required_permissions path offset limit contents old_string new_string replace_all pattern glob output_mode \
    glob_pattern target_directory url search_term explanation server toolName arguments prompt subagent_type";

struct TextReader {
    source: Source,
    live: bool,
    clock: Position,
}

/// Opens a text transcript. It is always read whole.
pub fn open(source: &Source, reading: Reading<'_>) -> Result<Box<dyn Reader>, Problem> {
    Ok(Box::new(TextReader { source: source.clone(), live: reading.live, clock: Position::default() }))
}

impl Reader for TextReader {
    fn next_time(&mut self) -> Option<Time> {
        None
    }

    fn step(&mut self, sink: &mut dyn Sink) -> bool {
        let (bytes, problem) = Bytes::read_whole(&self.source.file.path);
        if let Some(problem) = problem {
            sink.problem(problem);
        }
        let text = String::from_utf8_lossy(&bytes[blank_length(&bytes)..]).replace("\r\n", "\n");
        let (mut parser, mut out) = (Cursor::new(&self.source), Emitter::new(&self.source, sink, &mut self.clock));
        out.live = self.live;
        let mut blocks = blocks(&text).peekable();
        while let Some(block) = blocks.next() {
            // Nothing marks the end of the last block.
            if blocks.peek().is_none() && out.should_wait(SETTLING_TIME) {
                break;
            }
            out.raw = block.as_bytes();
            let (head, body) = block.split_once('\n').unwrap_or((block, ""));
            match head.trim_end() {
                "user:" => parser.prompt(body, &mut out),
                "assistant:" | "A:" => parser.say(Role::Assistant, body, &mut out),
                head => {
                    if let Some(tool) = head.strip_prefix("[Tool call] ") {
                        // A patch is no list of arguments, and starts on the line of the tool's name.
                        let (tool, input) = match tool.split_once("*** Begin Patch") {
                            Some((tool, _)) => (tool.trim_end(), format!("*** Begin Patch\n{body}").into()),
                            None if body.trim_start().starts_with("*** Begin Patch") => (tool, body.into()),
                            None => (tool, arguments(body)),
                        };
                        parser.call(tool, Tape::default().read(input.to_string().as_bytes()), &mut out);
                    }
                }
            }
            out.count(true);
        }
        false
    }

    fn progress(&self) -> Progress {
        Progress { records: self.clock.records, unfinished: self.clock.unfinished, ..Progress::default() }
    }
}

/// The text, cut before each line that starts a turn, a call or a result.
fn blocks(mut text: &str) -> impl Iterator<Item = &str> {
    let is_head = |line: &str| {
        ["user:", "assistant:", "A:"].contains(&line.trim_end())
            || ["[Tool call] ", "[Tool result]"].iter().any(|start| line.starts_with(start))
    };
    std::iter::from_fn(move || {
        let mut lines = text.split_inclusive('\n');
        let length = lines.next()?.len() + lines.take_while(|line| !is_head(line)).map(str::len).sum::<usize>();
        let block;
        (block, text) = text.split_at(length);
        Some(block)
    })
}

fn arguments(body: &str) -> Value {
    let mut fields: Vec<(&str, String)> = Vec::new();
    for line in body.trim_end().lines() {
        let is_new = |name: &str| {
            ARGUMENTS.split(' ').any(|known| known == name) && fields.iter().all(|(seen, _)| *seen != name)
        };
        let start = line.strip_prefix("  ").and_then(|line| line.split_once(": ")).filter(|(name, _)| is_new(name));
        match (start, fields.last_mut()) {
            (Some((name, value)), _) => fields.push((name, value.to_owned())),
            (None, Some((_, value))) => value.extend(["\n", line]),
            (None, None) => fields.push(("input", line.to_owned())),
        }
    }
    fields.into_iter().map(|(name, value)| (name.to_owned(), value.into())).collect::<Map<_, _>>().into()
}
